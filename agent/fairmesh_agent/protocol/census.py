"""Reading a router's part of the live forest, and noticing when it calls for new rounds."""

import math
from typing import NamedTuple

from fairmesh_agent.protocol.context import fingerprint
from fairmesh_agent.protocol.links import Links
from fairmesh_agent.protocol.round import Census
from fairmesh_agent.protocol.steering import jain_index
from fairmesh_agent.protocol.sums import Maxima, Totals
from fairmesh_agent.protocol.tree import Tree
from fairmesh_agent.protocol.wire.messages import Load

_MATERIAL_SHARE = 0.1


def _token(child_tag: int, parent_tag: int, load: Load) -> int:
    return fingerprint(child_tag, parent_tag, float(load.demand_mbps), float(load.airtime))


def take_census(tag: int, tree: Tree, restless: bool) -> Census:
    load = tree.load
    check = -sum(_token(child.tag, tag, theirs) for child, theirs in tree.children.items())
    totals = Totals(demand_mbps=tree.demand_mbps, detached=int(not tree.attached), restless=int(restless))
    maxima = Maxima(peak=max(tree.utilisations().values(), default=0.0))
    if tree.parent:
        check += _token(tag, tree.parent.tag, load)
        totals = totals._replace(flow_mbps=load.demand_mbps)
    elif tree.is_root:
        branches = tree.branch_loads_mbps().values()
        fairness = jain_index(sum(branches), sum(branch * branch for branch in branches), len(branches))
        totals = totals._replace(gateways=1, squared_gateway_loads=load.demand_mbps * load.demand_mbps)
        maxima = maxima._replace(branch_unfairness=1 - fairness)
    uplink_per_mbps = tree.uplink_per_mbps if tree.is_root else None
    return Census(tree.demand_mbps, uplink_per_mbps, tree.parent, check, totals, maxima)


class Circumstances(NamedTuple):
    """The inputs of the problem that are this router's to know."""

    demand_mbps: float
    topology: object

    @classmethod
    def of(cls, tree: Tree, links: Links, wishes: object) -> "Circumstances":
        capacities = {neighbour.link_tag: neighbour.per_mbps for neighbour in links.neighbours.values()}
        return cls(tree.demand_mbps, (capacities, tree.is_root and tree.uplink_per_mbps + 1, wishes))

    def differ_from(self, other: "Circumstances") -> bool:
        same_demand = math.isclose(self.demand_mbps, other.demand_mbps, rel_tol=_MATERIAL_SHARE)
        return not same_demand or self.topology != other.topology
