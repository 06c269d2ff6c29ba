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
_DEAD_LINK_FRAMES = 1e5
_OVERTIME_PENALTY = 1000.0


class Tariff:
    """Fair prices in two parts, and a price for each uplink.

    A link has at least the slots that its traffic fills, and at least the whole slots that its sender's own
    demand needs. One part of its price is charged on the first count and the rest on the second.
    """

    def __init__(self, mesh: Mesh, prices: Floats, on_own_slots: Floats, on_uplink: Floats) -> None:
        self.mesh, self.prices, self.on_own_slots, self.on_uplink = mesh, prices, on_own_slots, on_uplink
        dead_link = _DEAD_LINK_FRAMES * mesh.slots / (mesh.rate_mbps.max() or 1.0)
        self.per_mbps = np.minimum(mesh.per_rate((prices - on_own_slots) * mesh.slots), dead_link)
        distance = csgraph.dijkstra(mesh.graph(self.per_mbps))
        # [gateway, node]: the least that 1 Mbit/s pays on its way from the node out by that gateway.
        self.way_out = np.ascontiguousarray((distance + on_uplink).T)
        self.uplink_worth = on_uplink * np.where(on_uplink > 0, mesh.uplink_mbps, 0.0)
        self._own_charge = -1.0, np.zeros(mesh.size)

    @classmethod
    def flat(cls, mesh: Mesh, prices: Floats) -> "Tariff":
        return cls(mesh, prices, np.zeros(mesh.link_count), np.zeros(mesh.size))

    @classmethod
    def mean(cls, tariffs: Sequence["Tariff"]) -> "Tariff":
        """Fair too, and smoother: it fits no choice exactly, but is good for many."""
        parts = zip(*((each.prices, each.on_own_slots, each.on_uplink) for each in tariffs), strict=True)
        return cls(tariffs[0].mesh, *(np.mean(part, axis=0) for part in parts))

    def own_charge(self, level: float) -> Floats:
        """By node, the least that its own slots cost if it is not a gateway."""
        if level != self._own_charge[0]:
            charge = self.mesh.least_by_sender(self.on_own_slots * self.mesh.own_slots(level))
            self._own_charge = level, np.where(np.isfinite(charge), charge, 0.0)
        return self._own_charge[1]

    def bounds(self, choices: Indexes, level: float, run: Run) -> Floats:
        """For each row X of `choices`, among plans that reach `level`:

        w·Σ dᵢ·way_out(X, i) ≤ S + the worth of X's uplinks − the own charges of the routers.
        """
        mesh, own = self.mesh, self.own_charge(level)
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
            cost = nearest.sum(axis=1)
            budget = mesh.slots * ROUNDING - own.sum() + (own + self.uplink_worth)[gateways].sum(axis=1)
            unlimited = np.where(budget < 0, 0.0, np.inf)
            bounds[start : start + batch] = np.divide(budget, cost, out=unlimited, where=cost > 0)
        return bounds


class SplitRouting:
    """The linear program for one choice of gateways, in which routes may split and slots are divisible."""

    def __init__(self, mesh: Mesh, limit: FrameLimit, own_slots: Floats) -> None:
        self.mesh, self.limit, self.own_slots = mesh, limit, own_slots
        self._unit_mbps = mesh.rate_mbps.max() or 1.0
        self._program = lp = Program("max", presolve="off")
        links, nodes = range(mesh.link_count), range(mesh.size)
        # Traffic is in units of the quickest link's rate.
        served = lp.variable(cost=mesh.slots, upper=1e6)
        flow = [lp.variable(upper=np.inf if rate else 0.0) for rate in mesh.rate_mbps]
        is_parent = [lp.variable() for _ in links]
        slots = [lp.variable() for _ in links]
        leaving = [lp.variable() for _ in nodes]
        # A frame may run over at a penalty, so that even a hopeless choice yields prices.
        length = lp.variable(cost=-_OVERTIME_PENALTY, lower=mesh.slots)

        share = mesh.demand_mbps / mesh.demand_mbps.sum()
        for node in nodes:
            sent = {flow[link]: 1.0 for link in mesh.links_from(node)} | {leaving[node]: 1.0}
            lp.equate(sent | {flow[link]: -1.0 for link in mesh.links_into(node)} | {served: -share[node]})
        self._uplinks = [lp.constrain({leaving[node]: 1.0}, upper=0) for node in nodes]
        self._parents = [
            lp.constrain({is_parent[link]: 1.0 for link in mesh.links_from(node)}) for node in nodes
        ]
        filled = np.nan_to_num(mesh.per_rate(mesh.slots * self._unit_mbps), posinf=0.0).clip(0, 1e9)
        for link in links:
            lp.constrain({flow[link]: filled[link], slots[link]: -1.0}, upper=0)
        self._own = [
            lp.constrain({is_parent[link]: own_slots[link], slots[link]: -1.0}, upper=0) for link in links
        ]
        self._frame = limit.constrain(lp, slots, length)

    def tariff(self, gateways: Indexes, run: Run) -> Tariff | None:
        mesh, lp = self.mesh, self._program
        chosen = np.isin(np.arange(mesh.size), gateways)
        for node in range(mesh.size):
            lp.set_limits(
                self._uplinks[node], -np.inf, mesh.uplink_mbps[node] / self._unit_mbps if chosen[node] else 0
            )
            lp.set_limits(self._parents[node], float(not chosen[node]), np.inf)
        duals = np.abs(lp.solve(run).duals)
        if not len(duals):
            return None
        prices, scale = self.limit.prices(duals[self._frame])
        on_own_slots = np.minimum(duals[self._own] / scale, prices)
        limited = chosen & np.isfinite(mesh.uplink_mbps)
        on_uplink = np.where(limited, duals[self._uplinks] / scale / self._unit_mbps, 0.0)
        return Tariff(mesh, prices, on_own_slots, on_uplink)
