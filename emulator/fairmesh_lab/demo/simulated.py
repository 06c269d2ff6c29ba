"""The demo's story in virtual time."""

import math
from collections.abc import Mapping

from fairmesh.network import Network
from fairmesh.planners.forest import ForestPlan, assess
from fairmesh_lab.lab.survey import route_of
from fairmesh_lab.simulator import SimulatedMesh
from fairmesh_lab.simulator.traffic import delivered_mbps

_LONGEST_OUTAGE_S = 60.0


class SimulatedTheatre:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._mesh = SimulatedMesh(network, traffic=True)

    def route_statically(self, parents: Mapping[str, str]) -> tuple[ForestPlan, dict[str, float]]:
        return self._carry(assess(self._network, parents))

    def start_agents(self) -> tuple[ForestPlan, dict[str, float]]:
        self._mesh.run_until_settled()
        return self._carry(self._mesh.forest())

    def kill(self, gateway: str, watched: list[str]) -> float:
        self._mesh.cut_router(gateway)
        outage_s = self._mesh.run_until(lambda: all(map(self._mesh.is_online, watched)), _LONGEST_OUTAGE_S)
        return math.inf if outage_s is None else outage_s

    def rebalance(self) -> tuple[ForestPlan, dict[str, float]]:
        return self.start_agents()

    def _carry(self, forest: ForestPlan) -> tuple[ForestPlan, dict[str, float]]:
        demands, nodes = self._mesh.demands_mbps, self._network.nodes_by_id()
        routes = {router: route for router in nodes if (route := route_of(forest, router))}
        uplinks = {router: node.uplink_limit_mbps for router, node in nodes.items()}
        delivered = delivered_mbps(demands, routes, self._mesh.medium, uplinks)
        return forest, {router: delivered.get(router, 0.0) / demand for router, demand in demands.items()}
