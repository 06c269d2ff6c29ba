"""The demo's story in virtual time."""

import math
from collections.abc import Mapping
from itertools import pairwise

from fairmesh.network import Network
from fairmesh.planners.forest import ForestPlan, assess, plan_forest
from fairmesh_agent.protocol.base.settings import Guidance
from fairmesh_lab.demo.story import Calls, proof_of, without
from fairmesh_lab.evening.schedule import Schedule
from fairmesh_lab.lab.survey import route_of
from fairmesh_lab.simulator import SimulatedMesh
from fairmesh_lab.simulator.sharing import claim, fair_rates_mbps
from fairmesh_lab.simulator.users import Users

_LONGEST_OUTAGE_S = 60.0
_PLANNING_S = 3.0
_SCENE_S = 25.0
"""The search goes on for minutes, but what it finds first is most of the gain."""


class SimulatedTheatre:
    def __init__(self, network: Network) -> None:
        self._network = self._powered = network
        self._mesh = SimulatedMesh(network, traffic=True)

    def route_statically(self, parents: Mapping[str, str]) -> tuple[ForestPlan, dict[str, float]]:
        return self._carry(assess(self._network, parents))

    def start_agents(self) -> tuple[ForestPlan, dict[str, float], Calls]:
        mesh = self._mesh
        mesh.run_until(lambda: all(map(mesh.is_online, mesh.nodes)), _LONGEST_OUTAGE_S)
        before = mesh.forest()
        journal = Users(mesh, Schedule(_SCENE_S, dict.fromkeys(mesh.nodes, 1), []), seed=0).play()
        return *self._carry(mesh.forest()), Calls(before, len(journal.failures))

    def kill(self, gateway: str, watched: list[str]) -> float:
        self._mesh.cut_router(gateway)
        self._powered = without(gateway, self._powered)
        outage_s = self._mesh.run_until(lambda: all(map(self._mesh.is_online, watched)), _LONGEST_OUTAGE_S)
        return math.inf if outage_s is None else outage_s

    def rebalance(self) -> tuple[ForestPlan, dict[str, float]]:
        self._mesh.run_for(_SCENE_S)
        return self._carry(self._mesh.forest())

    def roll_out(self) -> tuple[ForestPlan, dict[str, float], str]:
        """There is no broker in virtual time, so the routers are simply told."""
        plan = plan_forest(self._powered, time_limit_s=_PLANNING_S)
        for router in self._powered.nodes_by_id():
            self._mesh.guide(router, Guidance(plan.parents.get(router), router in plan.gateways))
        return *self.rebalance(), proof_of(plan)

    def _carry(self, forest: ForestPlan) -> tuple[ForestPlan, dict[str, float]]:
        demands, nodes = self._mesh.demands_mbps, self._network.nodes_by_id()
        routes = {router: route for router in nodes if (route := route_of(forest, router))}
        uplinks = {router: node.uplink_limit_mbps for router, node in nodes.items()}
        arcs = self._mesh.medium.arcs
        claims = [
            claim((arcs[b, a] for a, b in pairwise(route)), route[-1], uplinks[route[-1]], demands[router])
            for router, route in routes.items()
        ]
        delivered = dict(zip(routes, fair_rates_mbps(claims), strict=True))
        return forest, {router: delivered.get(router, 0.0) / demand for router, demand in demands.items()}
