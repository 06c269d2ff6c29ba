"""What could be bought for a mesh, and the forests that would follow.

A purchase is an arc: the uplink of a router that has none makes it a gateway, and any other arc is upgraded.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fairmesh.network.model import Network
from fairmesh.network.parts import without
from fairmesh.planners.common.run import Run
from fairmesh.planners.forest.advice.changes import carried_out
from fairmesh.planners.forest.advice.result import Change, Improvement, gain
from fairmesh.planners.forest.annealing import anneal
from fairmesh.planners.forest.incumbent import ForestIncumbent
from fairmesh.planners.forest.mesh import TOLERANCE, Indexes, Mesh, build_mesh
from fairmesh.planners.forest.planner import assess
from fairmesh.planners.forest.result import ForestPlan
from fairmesh.planners.forest.routing import Routing, roomiest_forest
from fairmesh.planners.forest.settings import ForestSettings

_GREATEST_UPGRADE = 10.0
_CAPACITY_DIGITS = 3


@dataclass(frozen=True)
class Outcome:
    bought: tuple[int, ...]
    routing: Routing


class UpgradeOptions:
    def __init__(self, network: Network, best: ForestPlan, max_hops: int | None) -> None:
        self._network = network = without(network, best.unreachable)
        free = network.with_nodes({node.id: {"install_cost": 0.0} for node in network.nodes})
        self.mesh = build_mesh(free, ForestSettings(budget=1, max_hops=max_hops))
        self._today_level = best.service_level
        self.today = Outcome((), Routing.of_names(self.mesh_with(()), best.parents, best.links))

    def is_new_gateway(self, arc: int) -> bool:
        return bool(self.mesh.is_uplink[arc] and not self.mesh.built[self.mesh.tail[arc]])

    def arcs_used(self, routing: Routing) -> Indexes:
        return routing.on(self.mesh).arc

    def uplinks(self, routers: Indexes) -> Indexes:
        """Of those routers that may have one."""
        last = self.mesh.first_arc[routers + 1] - 1
        return np.asarray(last[self.mesh.is_uplink[last]])

    def mesh_with(self, bought: tuple[int, ...]) -> Mesh:
        """An upgrade is tried at ten times the capacity, or at the mesh's usual capacity if that is more."""
        mesh = self.mesh
        gateways, capacity = mesh.built.copy(), mesh.capacity_mbps.copy()
        limited = capacity[mesh.airtime_per_mbps > 0]
        for arc in bought:
            if self.is_new_gateway(arc):
                gateways[mesh.tail[arc]] = True
            else:
                usual = np.median(limited) if len(limited) else mesh.total_mbps
                capacity[arc] = max(_GREATEST_UPGRADE * capacity[arc], usual)
        return replace(mesh, capacity_mbps=capacity).with_gateways(gateways)

    def buy(self, before: Outcome, *arcs: int) -> Outcome:
        """No router moves, save that a new gateway takes its subtree."""
        bought = (*before.bought, *arcs)
        mesh = self.mesh_with(bought)
        arcs_used = np.where(mesh.built, self.mesh.first_arc[1:] - 1, self.arcs_used(before.routing))
        return Outcome(bought, Routing(self.mesh, arcs_used).on(mesh))

    def rerouted(self, outcome: Outcome, run: Run, steps: int) -> Outcome:
        incumbent = ForestIncumbent(outcome.routing.mesh)
        incumbent.offer(outcome.routing)
        incumbent.offer(roomiest_forest(incumbent.mesh))
        anneal(incumbent.solution or outcome.routing, incumbent, run, steps)
        return Outcome(outcome.bought, incumbent.solution or outcome.routing)

    def improvement(self, outcome: Outcome) -> Improvement:
        """Each line at the least capacity that keeps the service level. Needless upgrades are dropped.

        The level that is promised is then measured on the network with just those capacities.
        """
        routing, mesh, changes = outcome.routing, self.mesh, []
        # Where only new uplinks would set a limit, they too are sized for a tenfold gain.
        peak = routing.peak or 1 / (_GREATEST_UPGRADE * (self._today_level or 0.0) or 1.0)
        airtime, used = routing.airtime.copy(), self.arcs_used(routing)
        in_use = airtime > 0
        for arc in outcome.bought:
            router, load = mesh.tail[arc], float(routing.load_mbps[mesh.tail[arc]])
            if self.is_new_gateway(arc):
                needed = min(_rounded_up(load / peak), mesh.capacity_mbps[arc])
                changes.append(Change(kind="gateway", router=mesh.ids[router], to_mbps=needed))
            elif used[router] == arc and load:
                shares = mesh.shares[[arc]].toarray()[0] * in_use
                airtime -= shares * routing.link_utilisation[router]
                room = ((peak - airtime[shares > 0]) / shares[shares > 0]).min(initial=peak)
                needed = _rounded_up(load / room)
                airtime += shares * load / max(needed, mesh.capacity_mbps[arc])
                if needed > mesh.capacity_mbps[arc]:
                    changes.append(self._upgrade(arc, needed))
        parents, links = routing.by_name()
        reached = assess(carried_out(self._network, changes), parents, links=links).service_level
        level = 1 / peak if reached is None or reached * peak >= 1 - TOLERANCE else reached
        return Improvement(changes=changes, service_level=level, gain=gain(self._today_level, level))

    def _upgrade(self, arc: int, to_mbps: float) -> Change:
        mesh = self.mesh
        return Change(
            kind="uplink" if mesh.is_uplink[arc] else "link",
            router=mesh.ids[mesh.tail[arc]],
            neighbour=None if mesh.is_uplink[arc] else mesh.ids[mesh.head[arc]],
            link=mesh.media[arc],
            from_mbps=mesh.capacity_mbps[arc],
            to_mbps=to_mbps,
        )


def _rounded_up(mbps: float) -> float:
    if not mbps:
        return 0.0
    decimals = _CAPACITY_DIGITS - 1 - math.floor(math.log10(mbps))
    return round(math.ceil(mbps * 10.0**decimals * (1 - TOLERANCE)) / 10.0**decimals, decimals)
