"""An evening in the lab: the users' traffic, faults meanwhile, and what the daemons cost."""

import time
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from statistics import fmean

from fairmesh.text import counted, printable
from fairmesh_lab.evening.journal import Journal
from fairmesh_lab.evening.schedule import Schedule
from fairmesh_lab.lab.evening_result import EveningResult, RouterEvening
from fairmesh_lab.lab.experiment import Experiment, OnProgress, Setup, silently
from fairmesh_lab.lab.meters import Meters
from fairmesh_lab.lab.users import Users
from fairmesh_lab.scenario import Event

_LOOK_EVERY_S = 2.0


def for_evening(setup: Setup) -> Setup:
    """Demand is measured, and loss hits only multicast: capacities already allow for a radio's retries."""
    return replace(setup, measured_demand=True, lossy_unicast=False)


def settle(experiment: Experiment, settle_s: float, on_progress: OnProgress = silently) -> None:
    """Until the daemons have run for so long. A young babeld flaps, so every daemon gets the same time."""
    while (left_s := experiment.started_at + settle_s - time.monotonic()) > 0:
        on_progress("Settling", f"until {settle_s:g} s after the start")
        experiment.lab.check_daemons()
        time.sleep(min(left_s, _LOOK_EVERY_S))


class Evening:
    def __init__(
        self, experiment: Experiment, schedule: Schedule, on_progress: OnProgress = silently
    ) -> None:
        self._experiment = experiment
        self._lab = experiment.lab
        self._schedule = schedule
        self._on_progress = on_progress
        self._users = Users(experiment.lab, schedule)
        self._parents: dict[str, str] = {}
        self._parent_changes = dict.fromkeys(experiment.lab.routers, 0)

    @property
    def journal(self) -> Journal:
        return self._users.journal

    def play(self, events: Iterable[Event] = ()) -> EveningResult:
        """The daemons must have been switched on. The events are cuts and repairs, in the order of time."""
        users, setup, duration_s = self._users, self._experiment.setup, self._schedule.duration_s
        due, meters = deque(events), Meters(self._lab, setup.daemon)
        with users:
            while (users.now_s < duration_s or due) and not users.done.is_set():
                while due and due[0].at_s <= users.now_s:
                    self._on_progress(f"At {due[0].at_s:g} s", printable(due[0].title))
                    due.popleft().play(self._experiment.stage())
                self._look()
                users.done.wait(min(_LOOK_EVERY_S, (due[0].at_s if due else duration_s) - users.now_s))
            costs = meters.read()
            while not users.done.wait(_LOOK_EVERY_S):
                self._lab.check_daemons()
                self._report()
        self._report()
        routers = {
            name: RouterEvening(
                **dict(self.journal.experience([name])),
                **costs[name]._asdict(),
                online=bool(self.journal.round_trips_s[name]),
                parent_changes=self._parent_changes[name],
            )
            for name in self._lab.routers
        }
        return EveningResult(
            **dict(self.journal.experience(self._lab.routers)),
            **dict(setup.routing()),
            load=setup.load,
            scale=self._lab.layout.scale,
            duration_s=duration_s,
            latest_start_s=max(users.start_delays_s, default=0.0),
            mean_start_delay_s=fmean(users.start_delays_s or [0.0]),
            routers=routers,
            failures=self.journal.failures,
        )

    def _look(self) -> None:
        self._lab.check_daemons()
        for name, parent in self._lab.parents().items():
            self._parent_changes[name] += self._parents.get(name, parent) != parent
            self._parents[name] = parent
        self._report()

    def _report(self) -> None:
        failed = [failure.what for failure in self.journal.failures]
        self._on_progress(
            "Evening",
            f"{len(self.journal.finished)} of {counted(len(self._schedule.downloads), 'download')} done, "
            f"{failed.count('download')} failed; {counted(failed.count('call'), 'call')} broken",
        )
