"""A bound for meshes with too many choices of gateways to list.

At fair prices, w·Σ dᵢ·distance(i, gateways) ≤ S. The least of that sum over all choices is a p-median
problem, which a Lagrangean relaxation bounds from below. The prices are a mixture of fair ones, whose weights
shift towards those that the relaxation's traffic finds dearest.
"""

from itertools import count

import numpy as np
from scipy.sparse import csgraph

from fairmesh.planners.common.run import Run
from fairmesh.planners.slots.incumbent import SlotsIncumbent
from fairmesh.planners.slots.mesh import Floats, Indexes, Mesh
from fairmesh.planners.slots.proof.closed_form import richest_choice
from fairmesh.planners.slots.proof.frame_limit import SetCover, ShortestFrame
from fairmesh.planners.slots.proof.prices import ROUNDING
from fairmesh.planners.slots.sharing import Sharing, link_sets

_STEPS_A_ROUND = 12
_ROUNDS_A_WINDOW = 15
_PATIENCE_ROUNDS = 1000
_WORTHWHILE_GAIN = 0.002
_MOST_ROWS = 500
_NEWCOMERS_WEIGHT = 0.05
_MEMORY = 0.97
_FIRST_WINDOW_LINKS = 150
_SETS_A_WINDOW = 15_000


def bound_by_median(mesh: Mesh, sharing: Sharing, incumbent: SlotsIncumbent, run: Run) -> None:
    """Until the run expires or the bound stops falling."""
    rows = sharing.cliques.astype(np.float64)
    weights = np.full(len(rows), 1 / len(rows))
    median, windows = _Median(mesh), _Windows(mesh, sharing)
    usual_slots = np.zeros(mesh.link_count)
    record, record_round = np.inf, 0
    for round_ in count(1):
        if run.expired or incumbent.settled or round_ - record_round > _PATIENCE_ROUNDS:
            return
        least_cost, slots = median.relax(weights @ rows, run)
        bound = mesh.slots * ROUNDING / least_cost if least_cost > 0 else np.inf
        incumbent.prove(bound)
        if bound < record * (1 - _WORTHWHILE_GAIN):
            record, record_round = bound, round_

        frames = rows @ slots
        weights *= np.exp((frames / (frames.max() or 1.0) - 1) / (1 + round_ / 100) ** 0.5)
        weights = np.maximum(weights, 1e-4 * weights.max())
        usual_slots = _MEMORY * usual_slots + slots
        if round_ % _ROUNDS_A_WINDOW == 0:
            prices = windows.prices(usual_slots, run)
            if prices is not None and prices @ usual_slots > weights @ rows @ usual_slots / weights.sum():
                kept = np.argsort(-weights)[: _MOST_ROWS - 1]
                rows = np.vstack([rows[kept], prices])
                weights = np.append(weights[kept], _NEWCOMERS_WEIGHT * weights.sum())
        weights /= weights.sum()


class _Median:
    """Each router offers a fee to be served. The G sites that would gain most from the offers are opened."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.fee = np.zeros(len(mesh.busiest))
        self.slots_per_mbps = mesh.per_rate(float(mesh.slots))

    def relax(self, prices: Floats, run: Run) -> tuple[float, Floats]:
        """At a service level of 1: the least that the slots can cost, and the relaxation's slots by link."""
        mesh, demand_mbps = self.mesh, self.mesh.demand_mbps[self.mesh.busiest]
        graph = mesh.graph(mesh.per_rate(prices * mesh.slots))
        distance, previous = csgraph.dijkstra(graph, indices=mesh.busiest, return_predecessors=True)
        cost = np.ascontiguousarray((distance * demand_mbps[:, None]).T)
        dearest = cost[np.isfinite(cost)].max()
        sent_mbps = np.zeros_like(cost)
        least_cost = 0.0
        for _ in range(_STEPS_A_ROUND):
            gain = np.maximum(self.fee - cost, 0.0).sum(axis=1)
            gateways = richest_choice(mesh, gain)
            value = self.fee.sum() - gain[gateways].sum()
            least_cost = max(least_cost, value)
            served = cost[gateways] < self.fee
            sent_mbps[gateways] += served * demand_mbps / _STEPS_A_ROUND
            unserved = 1 - served.sum(axis=0)
            target = min(
                np.minimum(cost[gateways].min(axis=0), dearest).sum(),
                1.02 * least_cost if least_cost > 0 else np.inf,
            )
            self.fee = np.maximum(self.fee + unserved * (target - value) / max(1, unserved @ unserved), 0.0)
            if run.expired:
                break
        return least_cost, self._slots(sent_mbps, previous)

    def _slots(self, sent_mbps: Floats, previous: Indexes) -> Floats:
        mesh, slots = self.mesh, np.zeros(self.mesh.link_count)
        hop, source = np.nonzero(sent_mbps)
        flow_mbps = sent_mbps[hop, source]
        while len(hop):
            onward = previous[source, hop] >= 0
            hop, source, flow_mbps = hop[onward], source[onward], flow_mbps[onward]
            before = previous[source, hop].astype(np.intp)
            links = mesh.links_between(before, hop)
            np.add.at(slots, links, flow_mbps * self.slots_per_mbps[links])
            hop = before
        return slots


class _Windows:
    """Cliques miss that interference adds up. A part of the mesh whose link sets can be listed does not."""

    def __init__(self, mesh: Mesh, sharing: Sharing) -> None:
        self.mesh, self.sharing = mesh, sharing
        self.size = _FIRST_WINDOW_LINKS
        self.whole = None if sharing.sets is None else ShortestFrame(SetCover(sharing.sets), mesh.link_count)

    def prices(self, slots: Floats, run: Run) -> Floats | None:
        """Fair prices around a random site, as dear as can be for these slots."""
        if self.whole:
            return self.whole.prices(slots, run)
        mesh, site = self.mesh, run.rng.integers(self.mesh.size)
        nearness = np.where(np.arange(mesh.size) == site, np.inf, mesh.snr[site])
        nearest_first = np.argsort(-np.minimum(nearness[mesh.sender], nearness[mesh.receiver]))
        inside = np.isin(np.arange(mesh.link_count), nearest_first[: self.size])
        sets = link_sets(mesh.with_links(inside), self.sharing.conflict[np.ix_(inside, inside)], run)
        too_many = sets is None or sets.shape[0] > _SETS_A_WINDOW
        self.size = min(mesh.link_count, 1 + int(self.size * (0.85 if too_many else 1.08)))
        if (
            sets is None
            or (found := ShortestFrame(SetCover(sets), inside.sum()).prices(slots[inside], run)) is None
        ):
            return None
        prices = np.zeros(mesh.link_count)
        prices[inside] = found
        return prices
