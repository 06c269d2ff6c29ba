"""Section 6.2: simulated annealing over the bits X_i^λ, scored by relays + 1000 × violation."""

import math
from functools import lru_cache, reduce
from itertools import count
from operator import or_

from fairmesh.planners.relays.channels import Colouring
from fairmesh.planners.relays.deadline import check_time
from fairmesh.planners.relays.nodesets import NodeSet, members
from fairmesh.planners.relays.search import PENALTY, Search

# The paper gives no schedule. Over each cycle the chance of taking a worse flip falls evenly to 0, and
# then stays there, which is plain descent. Most flips add a relay, so the chance must start low.
_HOTTEST_CHANCE = 0.05
_COOLING_SWEEPS, _COLD_SWEEPS = 2, 4
_FRUITLESS_CYCLES = 200
_PLACEMENTS_REMEMBERED = 100_000


def solve(search: Search) -> None:
    problem, rng = search.problem, search.run.rng
    bits = [(site, channel) for site in members(problem.sites) for channel in range(search.channels.count)]

    @lru_cache(maxsize=_PLACEMENTS_REMEMBERED)
    def shortfall_mbps(stations: NodeSet) -> float:
        routing = search.route(stations)
        return 0.0 if routing.serves_all else routing.shortfall * problem.unit_mbps

    def score(channels: Colouring, to_beat: float = math.inf) -> float:
        stations: NodeSet = reduce(or_, channels)
        violation: float = _broken_channel_rules(search, channels, stations)
        if problem.relays_in(stations) + PENALTY * violation >= to_beat:
            return math.inf  # no need to solve the subproblem
        violation += shortfall_mbps(stations)
        if not violation and problem.relays_in(stations) < search.to_beat:
            search.offer(search.route(stations), channels)
        return problem.relays_in(stations) + PENALTY * violation

    channels = search.base_colouring
    current = lowest = score(channels)
    improved_in = 0
    for cycle in count():
        if search.settled or cycle - improved_in > _FRUITLESS_CYCLES:
            return
        for flip in range((_COOLING_SWEEPS + _COLD_SWEEPS) * len(bits)):
            check_time(search.run)
            site, channel = bits[rng.integers(len(bits))]
            flipped = [*channels[:channel], channels[channel] ^ (1 << site), *channels[channel + 1 :]]
            chance = _HOTTEST_CHANCE * (1 - flip / (_COOLING_SWEEPS * len(bits)))
            to_beat = math.inf if rng.random() < chance else current
            if (new := score(flipped, to_beat)) < to_beat:
                channels, current = flipped, new
            if current < lowest:
                lowest, improved_in = current, cycle


def _broken_channel_rules(search: Search, channels: Colouring, stations: NodeSet) -> int:
    """Second channels at one station (8), and pairs that interfere on one channel (12)."""
    interference = search.problem.interference
    extra_channels = sum(users.bit_count() for users in channels) - stations.bit_count()
    clashes = sum(
        (interference[station] & users).bit_count() for users in channels for station in members(users)
    )
    return extra_channels + clashes // 2
