"""The rows that the paper's two models share: gateways, single parents and the flow of traffic."""

import numpy as np

from fairmesh.planners.common.solver import Program, Vector
from fairmesh.planners.slots.mesh import Indexes, Mesh
from fairmesh.planners.slots.routing import dead_ends, shortest_routes


class Routes:
    """Traffic is in units of the quickest link's rate. `level` is w, as a share of `top_level`."""

    def __init__(self, mip: Program, mesh: Mesh, top_level: float) -> None:
        self.mesh = mesh
        self.unit_mbps = mesh.rate_mbps.max(initial=0.0) or 1.0
        self.level = mip.variable(upper=1.0)
        self.is_gateway = [
            mip.variable(lower=float(marked), upper=float(site), integer=True)
            for marked, site in zip(mesh.marked, mesh.is_site, strict=True)
        ]
        self.is_parent = [mip.binary() for _ in range(mesh.link_count)]
        self.flow = [mip.variable() for _ in range(mesh.link_count)]

        demand = top_level * mesh.demand_mbps / self.unit_mbps
        uplink = np.minimum(mesh.uplink_mbps / self.unit_mbps, demand.sum())
        for node, is_gateway in enumerate(self.is_gateway):
            kept = {self.flow[link]: 1.0 for link in mesh.links_into(node)} | {self.level: demand[node]}
            kept |= {self.flow[link]: -1.0 for link in mesh.links_from(node)}
            mip.constrain(kept | {is_gateway: -uplink[node]}, upper=0)  # (3), (34)
            mip.constrain(kept, lower=0)  # (4), (35)
            mip.equate(
                {self.is_parent[link]: 1.0 for link in mesh.links_from(node)} | {is_gateway: 1.0}, 1
            )  # (6)
        mip.equate(dict.fromkeys(self.is_gateway, 1.0), mesh.gateway_count)  # (13)
        # Flow keeps only routers with demand out of loops. This leaves the others a way out too.
        for group in dead_ends(mesh):
            mip.constrain({self.is_gateway[node]: 1.0 for node in group}, lower=1)

    def gateways(self, values: Vector) -> Indexes:
        return np.flatnonzero(values[self.is_gateway] > 0.5)

    def parents(self, values: Vector) -> Indexes | None:
        """Routers with traffic keep their parents. The others may be in loops, so they are routed anew."""
        mesh, is_parent = self.mesh, values[self.is_parent] > 0.5
        carries = mesh.demand_mbps > 0
        while not carries[parents := mesh.receiver[is_parent & carries[mesh.sender]]].all():
            carries[parents] = True
        allowed = mesh.with_links(is_parent | ~carries[mesh.sender])
        return shortest_routes(allowed, self.gateways(values), np.ones(allowed.link_count))
