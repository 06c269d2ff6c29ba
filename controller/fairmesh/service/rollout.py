"""Brings every router to the last roll-out. Each report is answered with the order that it still lacks.

So nothing is queued and nothing needs resuming: a lost message, a rebooted router and a restarted controller
are all put right by the next report.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple, get_args

from fairmesh.service.assignments import LEFT_ALONE, Assignment
from fairmesh.service.inventory import Inventory, Router
from fairmesh.service.retuning import Retuning, channels_of
from fairmesh.service.store import Rollout, Store
from fairmesh.text import counted, some_of
from fairmesh_agent.control.messages import Instructions, Order, Progress, Report

State = Literal["confirmed", "trial", "pending", "waiting", "failed", "absent"]
STATES: tuple[State, ...] = get_args(State)

MOST_RETRIES = 2
_MEANWHILE = 1
"""Added to the tag for a router whose planned gateway has no uplink yet."""


class Staleness(NamedTuple):
    text: str
    gain: float | None
    """The share by which a new forest beats the live one. None for other kinds of plan."""


class Campaign:
    def __init__(
        self, rollout: Rollout, inventory: Inventory, store: Store, live: Iterable[str] = ()
    ) -> None:
        self.rollout = rollout
        self._inventory = inventory
        self._store = store
        self.acknowledged = store.acknowledgements(rollout.number)
        """What each router last said of this roll-out, also while it is silent."""
        self.staleness: Staleness | None = None
        self._unsaved: dict[str, str] = {}
        self._retries: Counter[str] = Counter()
        self._retuning = Retuning(self._who_retunes_together(live))

    def _who_retunes_together(self, live: Iterable[str]) -> set[str]:
        """Nobody if the channels stay, or if a controller that has since restarted began to confirm them."""
        before = self._store.rollout(self.rollout.number - 1)
        stay = channels_of(self.rollout.assignments) == channels_of(before.assignments if before else {})
        return set() if stay or "confirmed" in self.acknowledged.values() else {*live, *self.acknowledged}

    def save(self) -> None:
        if self._unsaved:
            self._store.acknowledge(self.rollout.number, self._unsaved)
            self._unsaved = {}

    def note(self, router: Router) -> State:
        """Keep what its last report acknowledges."""
        state = self.state(router)
        self._retuning.note(router.id, router.report, on_trial=state == "trial")
        if state != "pending" and self.acknowledged.get(router.id) != state:
            self.acknowledged[router.id] = self._unsaved[router.id] = state
        return state

    def order_for(self, router: Router) -> Order | None:
        report, state = router.report, self.note(router)
        tag, instructions = self._wanted(router)
        progress = self._progress(report, tag)
        if progress is None:
            return Order(report.session, report.sequence, self.rollout.number, tag, instructions)
        if progress.phase == "undone" and state != "failed":
            self._retries[router.id] += 1
            return Order(report.session, report.sequence, self.rollout.number, tag, instructions)
        if self._retuning.is_open:
            return None
        # A planned parent may be dead for now, which is no reason to drop the plan.
        if progress.phase == "trial" and report.role != "detached" and (progress.reached or progress.late):
            return Order(report.session, report.sequence, self.rollout.number, tag)
        return None

    def state(self, router: Router) -> State:
        tag, _ = self._wanted(router)
        progress = self._progress(router.report, tag)
        if progress is None:
            return "pending"
        if progress.phase == "undone":
            # A router that tried other channels again on its own would only cut off its neighbours.
            gave_up = self._retries[router.id] >= MOST_RETRIES or self._retuning.is_open
            return "failed" if gave_up else "pending"
        if progress.phase == "confirmed":
            return "confirmed" if tag == self.rollout.tag else "waiting"
        return "trial"

    def states(self, now: float) -> dict[str, State]:
        states: dict[str, State] = dict.fromkeys(self.rollout.assignments, "absent")
        routers = self._inventory.routers.values()
        return states | {router.id: self.state(router) for router in routers if now < router.stale_at}

    def is_under_way(self, now: float) -> bool:
        return not {"pending", "trial"}.isdisjoint(self.states(now).values())

    def _wanted(self, router: Router) -> tuple[int, Instructions]:
        """Once it has its whole part, a router keeps it: routing deals with an uplink that fails later."""
        tag, part = self.rollout.tag, self.rollout.assignments.get(router.id, LEFT_ALONE)
        gateway = router.id if part.instructions.gateway else part.needs_gateway
        if gateway is None or self._progress(router.report, tag):
            return tag, part.instructions
        root = self._inventory.routers.get(gateway)
        if root is not None and root.report.has_uplink:
            return tag, part.instructions
        return tag + _MEANWHILE, part.meanwhile

    def _progress(self, report: Report, tag: int) -> Progress | None:
        progress = report.progress
        return (
            progress if progress and (progress.rollout, progress.tag) == (self.rollout.number, tag) else None
        )


def work_to_do(assignments: Mapping[str, Assignment], live: Mapping[str, Report]) -> list[str]:
    """What no order can bring about."""
    waiting = Counter(part.needs_gateway for part in assignments.values())
    work, silent = [], defaultdict(list)
    for router, part in sorted(assignments.items()):
        is_gateway, is_relay = part.instructions.gateway, part.instructions.radio.role == "relay"
        if router not in live:
            silent["gateway" if is_gateway else "relay" if is_relay else "router"].append(router)
        elif is_gateway and not live[router].has_uplink:
            behind = f"; {counted(waiting[router], 'router')} will use it" if waiting[router] else ""
            task = f"give {router} a working uplink"
            if live[router].standby:
                task = f"take {router} off standby, for its uplink is a backup or has no IPv4"
            work.append(task + behind)
    return work + [
        f"bring up {counted(len(ids), kind)}: {some_of(ids)}" for kind, ids in sorted(silent.items())
    ]
