"""Benders cuts: what one placement's prices say about every other placement.

Price the demand rows at p and the balance rows at μ, both in [0, 1], and keep the capacities. For any y,

    shortfall(y) ≥ Σ p_j D_j − Σ U_b μ_b − Σ y_i gain_i

A station gains its host's D_i (p_i − μ_i), the best use of its air time at p_j − μ_i a unit, and
B × (drop in μ) on each arc charged to it. This holds for any prices, so those of closed sites, of which
the subproblem knows nothing, may be filled in by rule of thumb.
"""

from dataclasses import dataclass

import numpy as np

from fairmesh.planners.common.solver import Vector
from fairmesh.planners.relays.nodesets import Flags
from fairmesh.planners.relays.problem import DOWN, UP, Indexes, Pairs, Problem
from fairmesh.planners.relays.subproblem import SERVED_WITHIN, Routing


@dataclass(frozen=True)
class Cut:
    """shortfall ≥ need − gains · y, with the base stations counted into `need`."""

    need: float
    gains: Vector

    @classmethod
    def over_sites(cls, problem: Problem, need: float, gains: Vector) -> "Cut":
        return cls(float(need - gains[problem.is_base].sum()), gains * problem.is_site)

    def after_swaps(self, y: Flags, leaving: Indexes, entering: Indexes) -> Vector:
        return self.need - float(self.gains @ y) + self.gains[leaving] - self.gains[entering]

    def terms(self) -> list[tuple[int, float]]:
        return [(site, gain) for site, gain in enumerate(self.gains.tolist()) if gain]

    def tightened(self) -> "Cut":
        """For shortfall = 0 and whole y: no one site needs credit for more than all of the need."""
        need = self.need - SERVED_WITHIN
        most = max(need - float(self.gains.clip(max=0).sum()), SERVED_WITHIN)
        scale = min(most, max(float(self.gains.max()), SERVED_WITHIN), 1.0)
        return Cut(need / scale, self.gains.clip(max=most) / scale)


def cuts_from(routing: Routing) -> list[Cut]:
    """One cut where the backbone has room. Else two, with closed sites on either side of its bottleneck."""
    model, problem = routing.model, routing.model.problem
    access, is_station = problem.access, problem.flags(routing.stations)
    potentials = routing.prices[model.balance_rows].clip(0, 1) * is_station
    airtime_prices = -routing.prices[model.airtime_rows].clip(max=0)

    # A host's price is that of its best other station: what it would pay if its own were closed.
    live = np.flatnonzero(is_station[access.station])
    direction, station = access.direction[live], access.station[live]
    offers = potentials[direction, station] + airtime_prices[station] * access.airtime[live]
    prices = np.ones_like(potentials)
    np.minimum.at(prices, (direction, access.subscriber[live]), offers)

    sides = (np.fmin, np.fmax) if potentials.any() else (np.fmin,)
    return [
        cut_at(problem, prices, _spread(problem, potentials, is_station, side), is_station) for side in sides
    ]


def cut_at(problem: Problem, prices: Vector, potentials: Vector, is_station: Flags) -> Cut:
    access = problem.access
    margins = prices[access.direction, access.subscriber] - potentials[access.direction, access.station]
    gains = (problem.demand * (prices - potentials)).sum(axis=0)
    gains += airtime_gains(access, margins, problem.size) + _arc_gains(problem, potentials, is_station)
    need = (prices * problem.demand).sum() - problem.uplink @ potentials.max(axis=0)
    return Cut.over_sites(problem, need, gains)


def airtime_gains(pairs: Pairs, margins: Vector, size: int) -> Vector:
    """For every place at once, a continuous knapsack: fill its air time with the best-paying traffic."""
    paying = np.flatnonzero(margins > 0)
    paying = paying[np.lexsort((pairs.airtime[paying] / margins[paying], pairs.station[paying]))]
    station, demand = pairs.station[paying], pairs.demand[paying]

    airtime = demand * pairs.airtime[paying]
    before = np.cumsum(airtime) - airtime
    left = 1 - (before - before[np.searchsorted(station, station)])
    taken = np.divide(left, airtime, out=np.ones_like(left), where=airtime > 0).clip(0, 1)
    return np.bincount(station, taken * demand * margins[paying], size).astype(np.float64)


def _arc_gains(problem: Problem, potentials: Vector, is_station: Flags) -> Vector:
    """An arc needs both its ends, so either may be charged: a closed one, else the one far from the wire."""
    tail, head = problem.arcs.tail, problem.arcs.head
    up_drop = potentials[UP, tail] - potentials[UP, head]
    down_drop = potentials[DOWN, head] - potentials[DOWN, tail]
    certainty = is_station.astype(np.int8) + problem.is_base
    to_tail = np.where(
        certainty[tail] == certainty[head], up_drop > down_drop, certainty[tail] < certainty[head]
    )
    worth = problem.arcs.capacity * np.maximum(up_drop, down_drop).clip(min=0)
    return np.bincount(np.where(to_tail, tail, head), worth, problem.size).astype(np.float64)


def _spread(problem: Problem, potentials: Vector, is_station: Flags, choose: np.ufunc) -> Vector:
    """Potentials for the closed sites, layer by layer, from those of their backbone neighbours."""
    tail, head = problem.arcs.tail, problem.arcs.head
    spread = np.where(is_station, potentials, np.nan)
    for known, near, far in ((spread[UP], head, tail), (spread[DOWN], tail, head)):
        while (edge := np.isnan(known[far]) & ~np.isnan(known[near])).any():
            choose.at(known, far[edge], known[near[edge]])
    return np.nan_to_num(spread, nan=1.0)
