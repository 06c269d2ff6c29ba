"""Rounding prices to cuts.

The routers beyond some priced distance form a set, and all their demand has to leave it. The capacity out of
the set over that demand bounds the service level: it is the bound for prices of 1 on the cut and 0 elsewhere.
The best such cut is never worse than the prices it came from, and it is found in tens of rounds where the
prices themselves take thousands. Each round tries distances that halve from the greatest, shifted a little.
"""

import math
from collections.abc import Hashable

from fairmesh_agent.protocol.messages import CUT_LEVELS, Sums, Verdict

_GOLDEN = 0.618


def first_cut(distance: float, verdict: Verdict) -> int:
    """The first of this round's nested sets that holds a router at this distance; `CUT_LEVELS` for none."""
    if distance <= 0 or verdict.top_distance <= 0:
        return CUT_LEVELS
    halvings = math.log2(verdict.top_distance) - math.log2(distance) - verdict.round * _GOLDEN % 1
    return max(0, min(CUT_LEVELS, math.ceil(halvings)))


def cut_shares(
    own_cut: int, demand_mbps: float, exits: list[tuple[Hashable, int, float]]
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """One router's capacity out of each set, and its demand within each.

    An exit is (medium, the far end's first cut, capacity). Exits on one medium share its airtime, so they
    carry no more than the fastest would alone.
    """
    capacities_mbps = [0.0] * CUT_LEVELS
    exits = [way_out for way_out in exits if way_out[1] > own_cut]
    for level in range(own_cut, max((far_cut for _, far_cut, _ in exits), default=0)):
        fastest: dict[Hashable, float] = {}
        for medium, far_cut, capacity_mbps in exits:
            if far_cut > level:
                fastest[medium] = max(capacity_mbps, fastest.get(medium, 0.0))
        capacities_mbps[level] = sum(fastest.values())
    return tuple(capacities_mbps), (0.0,) * own_cut + (demand_mbps,) * (CUT_LEVELS - own_cut)


def tightest_cut(sums: Sums) -> float:
    pairs = zip(sums.cut_capacities_mbps, sums.cut_demands_mbps, strict=False)
    return min((capacity / demand for capacity, demand in pairs if demand > 0), default=math.inf)
