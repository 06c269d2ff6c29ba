"""What a flow should buy on a given path when airtime has a price.

A flow whose delay has the weight μ pays μ·(F·Σ(1 − x) + σ/R) + Σ price·x. Once R is fixed, a hop is either
short, with just the share R/W, or long, with all that its neighbours on the path can leave. No two hops in a
row are long.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from fairmesh.planners.common.solver import Vector
from fairmesh.planners.deadlines.problem import Path, Problem


@dataclass(frozen=True)
class Prices:
    weights: Vector
    """By flow; they sum to 1."""
    arcs: Vector
    """Of a whole frame on each arc, in ms."""
    uplinks: Vector
    """Of a whole uplink, by router."""
    total: float
    """Of all the cliques' frames and all the uplinks."""

    @cached_property
    def by_arc(self) -> list[float]:
        """For loops over a few arcs, where a list is much quicker than an array."""
        return list(self.arcs.tolist())

    def towards(self, other: "Prices", step: float) -> "Prices":
        return Prices(
            self.weights + step * (other.weights - self.weights),
            self.arcs + step * (other.arcs - self.arcs),
            self.uplinks + step * (other.uplinks - self.uplinks),
            self.total + step * (other.total - self.total),
        )


class Offer(NamedTuple):
    """One way to carry a flow."""

    flow: int
    path: Path
    shares: tuple[float, ...]
    rate_mbps: float
    delay_ms: float


class Allocator:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._speeds = lru_cache(maxsize=50_000)(self._speeds_of)

    def _speeds_of(self, path: Path) -> tuple[list[float], list[float], float]:
        """The share that 1 Mbit/s takes on each hop and on its slower neighbour, and the path's top rate."""
        own = self._problem.share_per_mbps[list(path)].tolist()
        beside = [max(pair) for pair in zip([0.0, *own], [*own[1:], 0.0], strict=False)]
        return own, beside, 1 / max(map(sum, zip(own, beside, strict=True)))

    def frugal(self, index: int, path: Path, wanted_mbps: float = 0.0) -> Offer:
        """Short hops only, at the flow's own rate or a higher one."""
        own, _, most_mbps = self._speeds(path)
        mbps = max(self._problem.flows[index].rate_mbps, min(wanted_mbps, most_mbps))
        return self._offer(index, path, [mbps * each for each in own], mbps)

    def on_path(self, index: int, path: Path, prices: Prices) -> Offer | None:
        """Good shares, and the best ones if the path has one hop. None if it is too slow for the flow."""
        flow, weight = self._problem.flows[index], float(prices.weights[index])
        own, beside, most_mbps = self._speeds(path)
        if most_mbps < flow.rate_mbps * (1 - 1e-9):
            return None
        if not weight:
            return self.frugal(index, path)
        gains = [weight * self._problem.frame_ms - prices.by_arc[arc] for arc in path]
        long_hops = _best_long_hops(gains) if max(gains) > 0 else set()
        slope = sum(
            [gain * (beside[hop] if hop in long_hops else -own[hop]) for hop, gain in enumerate(gains)]
        )
        wanted_mbps = math.sqrt(weight * flow.burst_kbit / slope) if slope > 0 else math.inf
        mbps = max(flow.rate_mbps, min(wanted_mbps, most_mbps))
        shares = [1 - mbps * beside[hop] if hop in long_hops else mbps * own[hop] for hop in range(len(path))]
        return self._offer(index, path, shares, mbps)

    def _offer(self, index: int, path: Path, shares: list[float], mbps: float) -> Offer:
        wait_ms = self._problem.frame_ms * (len(path) - sum(shares))
        return Offer(index, path, tuple(shares), mbps, wait_ms + self._problem.flows[index].burst_kbit / mbps)

    def cost(self, offer: Offer, prices: Prices) -> float:
        flow, by_arc = self._problem.flows[offer.flow], prices.by_arc
        cost = float(prices.weights[offer.flow]) * (offer.delay_ms - flow.deadline_ms)
        cost += sum([by_arc[arc] * share for arc, share in zip(offer.path, offer.shares, strict=True)])
        return cost + self.uplink_cost(offer.flow, self._problem.far_end(flow, offer.path), prices)

    def uplink_cost(self, index: int, end: int, prices: Prices) -> float:
        price = float(prices.uplinks[end])
        return price and price * self._problem.uplink_share(self._problem.flows[index], end)


def _best_long_hops(gains: list[float]) -> set[int]:
    """The hops, no two in a row, whose gains have the largest sum."""
    without_last: tuple[float, tuple[int, ...]] = (0.0, ())
    best = without_last
    for hop, gain in enumerate(gains):
        taken = (without_last[0] + gain, (*without_last[1], hop))
        without_last, best = best, taken if taken[0] > best[0] else best
    return set(best[1])
