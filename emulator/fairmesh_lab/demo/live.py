"""The demo's story in the namespace lab."""

import time
from collections.abc import Mapping
from contextlib import ExitStack

from fairmesh.planners.forest import ForestPlan
from fairmesh_lab.demo.story import proof_of, without
from fairmesh_lab.lab import Stream
from fairmesh_lab.lab.control import ControlPlane
from fairmesh_lab.lab.experiment import Experiment, OnProgress
from fairmesh_lab.lab.static import static_routes
from fairmesh_lab.lab.survey import live_forest

_WARM_UP_S = 0.5
_MEASURE_S = 2.5
_LONGEST_SEARCH_S = 90.0
_CONTROLLER_PLANNING_S = 3.0
_LOOK_EVERY_S = 0.3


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

    def start_agents(self) -> tuple[ForestPlan, dict[str, float]]:
        self._experiment.start()
        self._wait_for_the_search()
        return self._carry()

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

    def _wait_for_the_search(self) -> None:
        """It passes through worse forests before it returns to the best, so only its end is measured."""
        agent, began_at = self._lab[self._powered.gateways[0]].agent, time.monotonic()
        best, has_begun = 0.0, False
        while time.monotonic() - began_at < _LONGEST_SEARCH_S:
            self._lab.check_daemons()
            level = live_forest(self._lab).service_level or 0.0
            best = max(best, level)
            self._on_progress("Balancing", f"service level {level:.2f}; the best so far is {best:.2f}")
            status = agent.status()
            if status and status["rounds_running"]:
                has_begun = True
            elif status and has_begun:
                return
            time.sleep(_LOOK_EVERY_S)

    def _carry(self) -> tuple[ForestPlan, dict[str, float]]:
        self._on_progress("Measuring", "every router's traffic, both ways")
        with self._experiment.traffic() as traffic:
            time.sleep(_WARM_UP_S)
            deliveries = traffic.measure(_MEASURE_S)
        return live_forest(self._lab), {router: delivery.share for router, delivery in deliveries.items()}
