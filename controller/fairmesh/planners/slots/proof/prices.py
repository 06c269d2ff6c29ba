"""Prices found for one choice of gateways, which bound every other choice too."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csgraph

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Program
from fairmesh.planners.slots.mesh import Floats, Indexes, Mesh
from fairmesh.planners.slots.proof.frame_limit import FrameLimit

ROUNDING = 1 + 1e-7
"""A frame is taken to be this much longer, so that rounding never turns an exact fit into a misfit."""

_BATCH_CELLS = 100_000
# Any finite price is valid for a link that carries nothing, and an infinite one would spoil the sums.
_DEAD_LINK_FRAMES = 1e5


class PriceSet:
    """Fair prices for a slot on each link, and a price for 1 Mbit/s on each uplink."""

    def __init__(self, mesh: Mesh, prices: Floats, on_uplink: Floats | None = None) -> None:
        self.mesh, self.prices = mesh, prices
        self.on_uplink = np.zeros(mesh.size) if on_uplink is None else on_uplink
        self.uplink_worth = self.on_uplink * np.where(self.on_uplink > 0, mesh.uplink_mbps, 0.0)
        dead_link = _DEAD_LINK_FRAMES * mesh.slots / (mesh.rate_mbps.max() or 1.0)
        self.per_mbps = np.minimum(mesh.per_rate(prices * mesh.slots), dead_link)
        # [gateway, node]: the least that 1 Mbit/s pays on its way from the node out by that gateway.
        self.way_out = csgraph.dijkstra(mesh.graph(self.per_mbps).T) + self.on_uplink[:, None]

    @classmethod
    def mean(cls, price_sets: Sequence["PriceSet"]) -> "PriceSet":
        """Fair too, and smoother: it fits no choice exactly, but is good for many."""
        prices = np.mean([each.prices for each in price_sets], axis=0)
        return cls(price_sets[0].mesh, prices, np.mean([each.on_uplink for each in price_sets], axis=0))

    def spare_slots(self, gateways: Indexes, level: float) -> float:
        """What is left of the frame when all traffic takes its cheapest way out."""
        bill = level * self.mesh.demand_mbps @ self.way_out[gateways].min(axis=0)
        return float(self.mesh.slots * ROUNDING + self.uplink_worth[gateways].sum() - bill)

    def bounds(self, choices: Indexes, run: Run) -> Floats:
        """For each row of `choices`, the service level at which nothing is left."""
        mesh = self.mesh
        paid = np.ascontiguousarray(self.way_out[:, mesh.busiest] * mesh.demand_mbps[mesh.busiest])
        bounds = np.full(len(choices), np.inf)
        batch = max(1, _BATCH_CELLS // mesh.size)
        for start in range(0, len(choices), batch):
            if run.expired:
                break
            gateways = choices[start : start + batch]
            nearest = paid[gateways[:, 0]]
            for column in gateways.T[1:]:
                np.minimum(nearest, paid[column], out=nearest)
            bill = nearest.sum(axis=1)
            budget = mesh.slots * ROUNDING + self.uplink_worth[gateways].sum(axis=1)
            np.divide(budget, bill, out=bounds[start : start + batch], where=bill > 0)
        return bounds


class SplitRouting:
    """The linear program for one choice of gateways, in which routes may split and slots are divisible."""

    def __init__(self, mesh: Mesh, limit: FrameLimit) -> None:
        self.mesh, self.limit = mesh, limit
        self._unit_mbps = mesh.rate_mbps.max() or 1.0
        self._program = lp = Program("max", presolve="off")
        served = lp.variable(cost=mesh.slots)
        slots = [lp.variable() for _ in range(mesh.link_count)]
        per_slot = mesh.rate_mbps / self._unit_mbps / mesh.slots
        share = mesh.demand_mbps / mesh.demand_mbps.sum()
        self._uplinks = []
        for node in range(mesh.size):
            kept = {slots[link]: per_slot[link] for link in mesh.links_into(node)} | {served: share[node]}
            kept |= {slots[link]: -per_slot[link] for link in mesh.links_from(node)}
            self._uplinks.append(lp.constrain(kept, upper=0))
        self._frame = limit.constrain(lp, slots, lp.variable(upper=mesh.slots))

    def price_set(self, gateways: Indexes, run: Run) -> PriceSet | None:
        mesh, lp = self.mesh, self._program
        uplink_mbps = np.zeros(mesh.size)
        uplink_mbps[gateways] = mesh.uplink_mbps[gateways]
        for row, limit_mbps in zip(self._uplinks, uplink_mbps, strict=True):
            lp.set_limits(row, -np.inf, limit_mbps / self._unit_mbps)
        duals = np.abs(lp.solve(run).duals)
        if not len(duals):
            return None
        prices, scale = self.limit.prices(duals[self._frame])
        on_uplink = np.zeros(mesh.size)
        on_uplink[gateways] = duals[self._uplinks][gateways] / scale / self._unit_mbps
        return PriceSet(mesh, prices, np.where(np.isfinite(uplink_mbps), on_uplink, 0.0))
