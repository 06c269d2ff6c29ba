"""How flows share links, radios and uplinks: max-min fairly, in proportion to their weights."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

from fairmesh_agent.protocol.base.neighbour import per_mbps
from fairmesh_lab.simulator.medium import Arc


class Claim(NamedTuple):
    uses: dict[Hashable, float]
    """The share of each resource that one Mbit/s of the flow takes."""
    needs: frozenset[Hashable]
    demand_mbps: float
    """Also its weight. Infinite for a download, whose weight is 1."""


def claim(arcs: Iterable[Arc], gateway: str, uplink_mbps: float, demand_mbps: float) -> Claim:
    uses: dict[Hashable, float] = defaultdict(float, {gateway: per_mbps(uplink_mbps)})
    needs: set[Hashable] = {gateway}
    for arc in arcs:
        needs.update(arc.needs)
        for resource, share in arc.uses.items():
            uses[resource] += share
    return Claim(uses, frozenset(needs), demand_mbps)


def fair_rates_mbps(claims: Sequence[Claim]) -> list[float]:
    """Progressive filling: all rates rise together, and each stops at its demand or at a full resource."""
    needed = frozenset().union(*(each.needs for each in claims))
    weights = [1.0 if each.demand_mbps == math.inf else each.demand_mbps for each in claims]
    users: dict[Hashable, dict[int, float]] = defaultdict(dict)
    for index, each in enumerate(claims):
        for resource, share in each.uses.items():
            if share * weights[index] and resource in needed:
                users[resource][index] = share * weights[index]
    for index, each in enumerate(claims):
        if each.demand_mbps < math.inf:
            users[index] = {index: 1.0}
    room, levels = dict.fromkeys(users, 1.0), [math.inf] * len(claims)
    limits = {resource: 1 / sum(shares.values()) for resource, shares in users.items()}
    while limits:
        level = limits[full := min(limits, key=limits.__getitem__)]
        for index in list(users[full]):
            levels[index] = level
            for resource in (index, *claims[index].uses):
                if index in users.get(resource, ()):
                    room[resource] -= level * users[resource].pop(index)
                    if users[resource]:
                        limits[resource] = max(level, room[resource] / sum(users[resource].values()))
                    else:
                        del limits[resource]
    return [level * weight for level, weight in zip(levels, weights, strict=True)]
