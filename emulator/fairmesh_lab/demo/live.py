"""The demo's story in the namespace lab."""

import math
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress

from fairmesh.planners.forest import ForestPlan
from fairmesh_lab.demo.story import Calls, proof_of, without
from fairmesh_lab.evening.schedule import PATIENCE_S, Schedule
from fairmesh_lab.lab import LabTimeoutError, Stream
from fairmesh_lab.lab.control import ControlPlane
from fairmesh_lab.lab.experiment import Experiment, OnProgress
from fairmesh_lab.lab.static import static_routes
from fairmesh_lab.lab.survey import live_forest
from fairmesh_lab.lab.users import Users

_WARM_UP_S = 2.5
"""The agents need about this long to see the congestion."""
_MEASURE_S = 2.5
_LONGEST_SEARCH_S = 60.0
_QUIET_S = 12.0
_CONTROLLER_PLANNING_S = 3.0
_LOOK_EVERY_S = 0.5


class LiveTheatre:
    def __init__(self, experiment: Experiment, control: ControlPlane, on_progress: OnProgress) -> None:
        self._control = control
        self._experiment = experiment
        self._lab = experiment.lab
        self._powered = experiment.lab.network
        self._on_progress = on_progress

    def route_statically(self, parents: Mapping[str, str]) -> tuple[ForestPlan, dict[str, float]]:
        self._on_progress("Routing", "shortest paths, as static routes")
        with static_routes(self._lab, parents):
            self._lab.wait_until_online()
            return self._carry()

    def start_agents(self) -> tuple[ForestPlan, dict[str, float], Calls]:
        self._experiment.start()
        lab = self._lab
        with Users(lab, Schedule(math.inf, dict.fromkeys(lab.routers, 1), [])) as users:
            echoes = users.journal.round_trips_s
            lab.wait_for(lambda: all(echoes[name] for name in lab.routers), "every call to be answered")
            before = live_forest(lab)
            self._wait_for_a_better_forest(before)
            heard = {name: len(echoes[name]) for name in lab.routers}
            with suppress(LabTimeoutError):
                lab.wait_for(
                    lambda: all(len(echoes[name]) > heard[name] for name in heard),
                    "every call's next echo",
                    timeout_s=PATIENCE_S + 1,
                )
        return *self._carry(), Calls(before, len(users.journal.failures))

    def kill(self, gateway: str, watched: list[str]) -> float:
        self._on_progress("Cutting", f"the power of {gateway}")
        self._powered = without(gateway, self._powered)
        with ExitStack() as running:
            streams = [running.enter_context(Stream(self._lab[router])) for router in watched]
            self._lab.wait_until_flowing(streams)
            self._lab.faults.cut_router(gateway)
            self._lab.wait_until_flowing(streams)
        return max(stream.outage_s for stream in streams)

    def rebalance(self) -> tuple[ForestPlan, dict[str, float]]:
        """Another whole search would double the demo's time, so this shows its first seconds."""
        return self._carry()

    def roll_out(self) -> tuple[ForestPlan, dict[str, float], str]:
        control, powered = self._control, len(self._powered.nodes)
        self._on_progress("Planning", "the controller, on what the routers report over MQTT")
        control.wait_until_links_are_known(self._powered)
        made = control.plan("forest", _CONTROLLER_PLANNING_S)
        self._on_progress("Rolling out", f"a signed order for each of {powered} routers")
        began_at = time.monotonic()
        control.apply(made["id"])
        planned = len(made["network"]["nodes"])
        confirmed = control.wait_until_rolled_out(confirmed=planned)["routers"]["confirmed"]
        outcome = f"{confirmed} routers confirmed in {time.monotonic() - began_at:.1f} s."
        return *self._carry(), f"{outcome}\n{proof_of(ForestPlan(**made['plan']))}"

    def _wait_for_a_better_forest(self, forest: ForestPlan) -> None:
        """The search goes on for minutes, but what it finds first is most of the gain."""
        began_at, changed_at = time.monotonic(), math.inf
        while time.monotonic() < min(changed_at + _QUIET_S, began_at + _LONGEST_SEARCH_S):
            time.sleep(_LOOK_EVERY_S)
            self._lab.check_daemons()
            earlier, forest = forest, live_forest(self._lab)
            if forest.parents != earlier.parents:
                changed_at = time.monotonic()
            level = forest.service_level or 0.0
            self._on_progress("Balancing", f"service level {level:.2f}, with a call from every router")

    def _carry(self) -> tuple[ForestPlan, dict[str, float]]:
        self._on_progress("Measuring", "every router's traffic, both ways")
        with self._experiment.traffic() as traffic:
            time.sleep(_WARM_UP_S)
            deliveries = traffic.measure(_MEASURE_S)
        return live_forest(self._lab), {router: delivery.share for router, delivery in deliveries.items()}
