"""Each flow's best path when airtime has a price, and the bound that follows.

At a given rate it is a shortest path on two copies of the mesh: after a short hop, and after a long one.
Its cost is concave in the rate, so chords between a few rates bound it at all rates.
"""

import math

import numpy as np
from scipy.sparse import csgraph, csr_array

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Vector
from fairmesh.planners.deadlines.interference import Indexes
from fairmesh.planners.deadlines.offers import Allocator, Offer, Prices
from fairmesh.planners.deadlines.problem import Flow, Path, Problem

_ARCS_PER_BATCH = 100_000
# Added to each hop, it picks the shortest of equally cheap paths.
_HAIR = 1e-11


class Pricer:
    def __init__(self, problem: Problem, allocator: Allocator) -> None:
        self._problem, self._allocator = problem, allocator
        count = len(problem.routers)
        fastest_in, fastest_out = np.zeros(count), np.zeros(count)
        np.maximum.at(fastest_in, problem.heads, problem.rate_mbps)
        np.maximum.at(fastest_out, problem.tails, problem.rate_mbps)
        beside_mbps = np.maximum(np.maximum(fastest_in[problem.tails], fastest_out[problem.heads]), 1e-12)
        self._beside_per_mbps = 1 / beside_mbps
        self._most_mbps = problem.rate_mbps * beside_mbps / (problem.rate_mbps + beside_mbps)
        """The most that an arc can guarantee as one hop of several."""
        self._direct_paths = [_direct_paths(problem, flow) for flow in problem.flows]

        # Copy 0 is left by short and long hops, and copy 1, which long hops enter, by short ones.
        tails = np.concatenate([problem.tails, problem.tails, problem.tails + count])
        heads = np.concatenate([problem.heads, problem.heads + count, problem.heads])
        layout = np.argsort(tails, kind="stable")
        self._heads = heads[layout]
        self._starts = np.searchsorted(tails[layout], np.arange(2 * count))
        self._cost_index = layout % (2 * problem.arc_count)

    def improved(self, offers: list[Offer], prices: Prices, run: Run) -> list[Offer] | None:
        """For each offer, the best of its own path and of the path that is cheapest at the same rate."""
        kept = [self._allocator.on_path(offer.flow, offer.path, prices) or offer for offer in offers]
        paying = [
            offer for offer in kept if prices.weights[offer.flow] or self._allocator.cost(offer, prices)
        ]
        flows = np.array([offer.flow for offer in paying], dtype=np.int64)
        rates_mbps = np.array([offer.rate_mbps for offer in paying])
        found = self._cheapest_paths(flows, rates_mbps, rates_mbps, rates_mbps, prices, run)
        if found is None:
            return None
        paths = dict(zip(flows.tolist(), found[1], strict=True))
        return [self._best(offer, [paths.get(offer.flow, ())], prices) for offer in kept]

    def proved(
        self, offers: list[Offer], prices: Prices, rate_count: int, run: Run
    ) -> tuple[float, list[Offer]] | None:
        """A lower bound on the objective, and each flow's best offer, from a search over all rates."""
        grids = [self._grid(offer, prices, rate_count) for offer in offers]
        flows = np.repeat([offer.flow for offer in offers], [len(grid) for grid in grids])
        below = np.concatenate([[grid[0], *grid[:-1]] for grid in grids])
        above = np.concatenate([[*grid[1:], grid[-1]] for grid in grids])
        found = self._cheapest_paths(flows, np.concatenate(grids), below, above, prices, run)
        if found is None:
            return None
        bound_ms, best, first = -prices.total, [], 0
        for offer, grid in zip(offers, grids, strict=True):
            costs, paths = found[0][first : first + len(grid)], found[1][first : first + len(grid)]
            first += len(grid)
            flow, weight = self._problem.flows[offer.flow], prices.weights[offer.flow]
            least = _least_under_chords(grid, np.asarray(costs), weight * flow.burst_kbit)
            direct = [self._allocator.cost(each, prices) for each in self._direct_offers(offer.flow, prices)]
            bound_ms += min([least - weight * flow.deadline_ms, *direct])
            best.append(self._best(offer, paths, prices))
        return bound_ms, best

    def _best(self, offer: Offer, paths: list[Path], prices: Prices) -> Offer:
        others = (
            self._allocator.on_path(offer.flow, path, prices)
            for path in dict.fromkeys(paths)
            if path and path != offer.path
        )
        offers = [offer, *filter(None, others), *self._direct_offers(offer.flow, prices)]
        return offer if len(offers) == 1 else min(offers, key=lambda each: self._allocator.cost(each, prices))

    def _direct_offers(self, index: int, prices: Prices) -> list[Offer]:
        """A path of one hop has no neighbours to leave time for, and `on_path` is exact for it."""
        return list(
            filter(None, (self._allocator.on_path(index, path, prices) for path in self._direct_paths[index]))
        )

    def _grid(self, offer: Offer, prices: Prices, rate_count: int) -> Vector:
        flow = self._problem.flows[offer.flow]
        most_mbps = self._most_mbps.max()
        if not prices.weights[offer.flow] or most_mbps <= flow.rate_mbps:
            return np.array([flow.rate_mbps])
        # Chords err the most where they are long, so they are shortest around the likely optimum.
        likely_mbps = (self._allocator.on_path(offer.flow, offer.path, prices) or offer).rate_mbps
        near = likely_mbps * np.geomspace(0.7, 1 / 0.7, rate_count // 2 | 1)
        everywhere = np.geomspace(flow.rate_mbps, most_mbps, rate_count - rate_count // 2)
        return np.unique(np.concatenate([near, everywhere]).clip(flow.rate_mbps, most_mbps))

    def _hop_costs(
        self, flows: Indexes, rates: Vector, below: Vector, above: Vector, prices: Prices
    ) -> Vector:
        """A row for each trial: the costs of all short hops, then of all long ones.

        A chord must lie below the cost on all its length. So an arc stays open if it could carry the trial
        rate below, and is free if its cost would fall under zero by the trial rate above.
        """
        problem = self._problem
        waiting = prices.weights[flows, None] * problem.frame_ms
        per_share = prices.arcs - waiting
        per_mbps = per_share * problem.share_per_mbps
        short = np.where(waiting + per_mbps * above[:, None] < 0, 0, waiting + per_mbps * rates[:, None])
        long = prices.arcs - per_share * self._beside_per_mbps * rates[:, None]
        # Where a share is dearer than the wait that it saves, a long hop cannot pay.
        long[per_share >= 0] = np.inf
        closed = self._most_mbps < below[:, None] * (1 - 1e-9)
        for trial, index in enumerate(flows.tolist()):
            if problem.flows[index].given_path:
                closed[trial] |= problem.off_path(problem.flows[index])
        short[closed] = long[closed] = np.inf
        inbound = np.array([problem.flows[flow].inbound for flow in flows.tolist()])
        for costs in short, long:
            costs[inbound] = costs[inbound][:, problem.reverse]
        return np.hstack([short, long])

    def _cheapest_paths(
        self, flows: Indexes, rates: Vector, below: Vector, above: Vector, prices: Prices, run: Run
    ) -> tuple[list[float], list[Path]] | None:
        """One shortest path for each trial of a flow at a rate. None if the run ends first."""
        costs: list[float] = []
        paths: list[Path] = []
        step = max(1, _ARCS_PER_BATCH // self._problem.arc_count)
        for first in range(0, len(flows), step):
            if run.expired:
                return None
            batch = slice(first, first + step)
            hop_costs = self._hop_costs(flows[batch], rates[batch], below[batch], above[batch], prices)
            for cost, path in self._search(flows[batch].tolist(), hop_costs, prices):
                costs.append(cost)
                paths.append(path)
        return costs, paths

    def _search(self, flows: list[int], hop_costs: Vector, prices: Prices) -> list[tuple[float, Path]]:
        """All trials are searched at once, as the parts of one large graph."""
        problem, count = self._problem, len(self._problem.routers)
        trials = np.arange(len(flows))[:, None]
        data = (hop_costs[:, self._cost_index] + _HAIR).ravel()
        heads = (self._heads + trials * 2 * count).astype(np.int32).ravel()
        starts = np.append(self._starts + trials * len(self._heads), len(data)).astype(np.int32)
        graph = csr_array((data, heads, starts), shape=(len(starts) - 1,) * 2)
        bases = range(0, len(flows) * 2 * count, 2 * count)
        anchors = [base + problem.flows[flow].anchor for base, flow in zip(bases, flows, strict=True)]
        distances, previous, _ = csgraph.dijkstra(
            graph, indices=anchors, min_only=True, return_predecessors=True
        )

        found = []
        for base, index in zip(bases, flows, strict=True):
            flow = problem.flows[index]
            cost, state = min(
                (distances[state] + self._allocator.uplink_cost(index, end, prices), state)
                for end in flow.ends
                for state in (base + end, base + count + end)
            )
            walk = []
            while state >= 0 and math.isfinite(cost):
                walk.append(state % count)
                state = int(previous[state])
            found.append((cost - _HAIR * count, problem.path_from_anchor(flow, reversed(walk))))
        return found


def _direct_paths(problem: Problem, flow: Flow) -> list[Path]:
    ends = [end for end in flow.ends if (flow.anchor, end) in problem.arc_between]
    paths = [problem.path_from_anchor(flow, [flow.anchor, end]) for end in ends]
    return [path for path in paths if problem.carries(flow)[path[0]]]


def _least_under_chords(rates_mbps: Vector, costs: Vector, weighted_burst: float) -> float:
    """The least of cost(R) + μσ/R, with the cost replaced by its chords."""
    reachable = np.isfinite(costs)
    rates_mbps, costs = rates_mbps[reachable], costs[reachable]
    least = (costs + weighted_burst / rates_mbps).min(initial=np.inf)
    slopes = np.maximum(np.diff(costs) / np.diff(rates_mbps), 1e-30)
    best_mbps = np.sqrt(weighted_burst / slopes).clip(rates_mbps[:-1], rates_mbps[1:])
    inside = costs[:-1] + slopes * (best_mbps - rates_mbps[:-1]) + weighted_burst / best_mbps
    return float(inside.min(initial=least))
