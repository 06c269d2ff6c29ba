"""The demo's story in the namespace lab."""

import time
from collections.abc import Mapping
from contextlib import ExitStack

from fairmesh.planners.forest import ForestPlan
from fairmesh_lab.lab import Stream
from fairmesh_lab.lab.experiment import Experiment, OnProgress
from fairmesh_lab.lab.static import static_routes
from fairmesh_lab.lab.survey import live_forest

_WARM_UP_S = 1.0
_MEASURE_S = 3.0
_QUIET_S = 4.0
_BALANCE_S = 20.0
_REBALANCE_S = 12.0


class LiveTheatre:
    def __init__(self, experiment: Experiment, on_progress: OnProgress) -> None:
        self._experiment = experiment
        self._lab = experiment.lab
        self._on_progress = on_progress

    def route_statically(self, parents: Mapping[str, str]) -> tuple[ForestPlan, dict[str, float]]:
        self._on_progress("Routing", "shortest paths, as static routes")
        with static_routes(self._lab, parents):
            self._lab.wait_until_online()
            return self._carry()

    def start_agents(self) -> tuple[ForestPlan, dict[str, float]]:
        self._experiment.start()
        self._experiment.settle(_BALANCE_S, _QUIET_S)
        return self._carry()

    def kill(self, gateway: str, watched: list[str]) -> float:
        self._on_progress("Cutting", f"the power of {gateway}")
        with ExitStack() as running:
            streams = [running.enter_context(Stream(self._lab[router])) for router in watched]
            for stream in streams:
                stream.wait_until_flowing()
            self._lab.faults.cut_router(gateway)
            for stream in streams:
                stream.wait_until_flowing()
        return max(stream.outage_s for stream in streams)

    def rebalance(self) -> tuple[ForestPlan, dict[str, float]]:
        self._experiment.settle(_REBALANCE_S, _QUIET_S)
        return self._carry()

    def _carry(self) -> tuple[ForestPlan, dict[str, float]]:
        self._on_progress("Measuring", "every router's traffic, both ways")
        with self._experiment.traffic() as traffic:
            time.sleep(_WARM_UP_S)
            deliveries = traffic.measure(_MEASURE_S)
        return live_forest(self._lab), {router: delivery.share for router, delivery in deliveries.items()}
