"""Rounding prices to cuts.

The routers beyond some priced distance form a set, and all their demand has to leave it. The capacity out of
the set over that demand bounds the service level: it is the bound for prices of 1 on the cut and 0 elsewhere.
The best such cut is never worse than the prices it came from, and it is found in tens of rounds where the
prices themselves take thousands. Each round tries distances that halve from the greatest, shifted a little.
"""

import math
from collections.abc import Hashable
from itertools import zip_longest

from fairmesh_agent.protocol.wire.messages import CUT_LEVELS, LARGEST_COUNT, RoundStart, Sums

_GOLDEN = 0.618


def first_cut(distance: float, start: RoundStart) -> int:
    """The first of this round's nested sets that holds a router at this distance; `CUT_LEVELS` for none."""
    if distance <= 0 or start.top_distance <= 0:
        return CUT_LEVELS
    halvings = math.log2(start.top_distance) - math.log2(distance) - start.round * _GOLDEN % 1
    return max(0, min(CUT_LEVELS, math.ceil(halvings)))


def cut_shares(
    own_cut: int, demand_mbps: float, exits: list[tuple[Hashable, int, float]]
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """One router's capacity out of each set and its demand within each, in bit/s, rounded on the safe side.

    An exit is (medium, the far end's first cut, capacity). Exits on one medium share its airtime, so they
    carry no more than the fastest would alone.
    """
    capacities_bps = [0] * max((far_cut for _, far_cut, _ in exits if far_cut > own_cut), default=0)
    for level in range(own_cut, len(capacities_bps)):
        fastest_mbps: dict[Hashable, float] = {}
        for medium, far_cut, capacity_mbps in exits:
            if far_cut > level:
                fastest_mbps[medium] = max(capacity_mbps, fastest_mbps.get(medium, 0.0))
        capacities_bps[level] = math.ceil(min(1e6 * sum(fastest_mbps.values()), LARGEST_COUNT))
    demand_bps = math.floor(min(1e6 * demand_mbps, LARGEST_COUNT))
    return tuple(capacities_bps), (0,) * own_cut + (demand_bps,) * (CUT_LEVELS - own_cut)


def tightest_cut(sums: Sums) -> float:
    pairs = zip_longest(sums.cut_capacities_bps, sums.cut_demands_bps, fillvalue=0)
    ratios = (capacity / demand for capacity, demand in pairs if demand and 0 < capacity < LARGEST_COUNT)
    return min(ratios, default=math.inf)
