"""The Lagrangean multipliers that one router owns, and how it takes a step.

The method is that of Lin and Wen, "Fair inter-TAP routing and backhaul assignment for wireless mesh
networks". Relaxing the constraints leaves one shortest-path problem, in which a link is as long as

    headroom    Σ price · per_mbps, over the link and its two radios
    flow        1 + the same, and on reaching a gateway its branch's price and its own

With u the utilisation and f the flow in the priced tree, a step is

    headroom    price ← price · scale · (1 + size · (u · pivot − 1))      pivot: the best bound so far
    flow        price ← max(0, price + size · capacity² · (u − 1))
                branch prices ← the nearest point of the polar cone to (branch prices + size · f)
                gateway price ← scale · (gateway price + size · f − pivot)
"""

import math
from collections.abc import Hashable, Iterable

from fairmesh_agent.protocol.wire.messages import Step

LOWEST_PRICE = 1e-9
HIGHEST_PRICE = 1e12


class Usage:
    """What the priced tree of one round puts on a router's resources."""

    def __init__(self) -> None:
        self.utilisations: dict[Hashable, float] = {}
        self.capacities_mbps: dict[Hashable, float] = {}
        self.branch_flows_mbps: dict[int, float] = {}
        self.gateway_flow_mbps: float | None = None


def project_onto_polar(prices: dict[int, float], fairness: float) -> dict[int, float]:
    """The nearest prices under which no fair set of loads costs more than 0.

    Jain's index is at least `fairness` in a circular cone around the diagonal, and the polar of that is a
    circular cone around the negative diagonal.
    """
    if not prices:
        return {}
    root, mean = math.sqrt(len(prices)), math.fsum(prices.values()) / len(prices)
    along, across = -mean * root, math.sqrt(math.fsum((price - mean) ** 2 for price in prices.values()))
    sine, cosine = math.sqrt(fairness), math.sqrt(1 - fairness)
    if along >= 0 and across * cosine <= along * sine:
        return prices
    reach = along * cosine + across * sine
    if reach <= 0 or not across:
        return dict.fromkeys(prices, 0.0)
    return {
        router_id: reach * (sine * (price - mean) / across - cosine / root)
        for router_id, price in prices.items()
    }


class Prices:
    def __init__(self, flow: bool, fairness: float) -> None:
        self.flow = flow
        self.fairness = fairness
        self.resources: dict[Hashable, float] = {}
        self.branches: dict[int, float] = {}
        self.gateway = 0.0

    def of(self, key: Hashable) -> float:
        # The leader's scale keeps the mean price at 1, so a new resource starts out as an average one.
        return self.resources.setdefault(key, 0.0 if self.flow else 1.0)

    def set_branches(self, router_ids: Iterable[int]) -> None:
        branches = {router_id: self.branches.get(router_id, 0.0) for router_id in router_ids}
        if branches.keys() != self.branches.keys():
            self.branches = project_onto_polar(branches, self.fairness)

    def squared_subgradient(self, usage: Usage) -> float:
        if not self.flow:
            # A relative step measures each component against its own price.
            return sum(self.of(key) * used * used for key, used in usage.utilisations.items())
        flows_mbps = [*usage.branch_flows_mbps.values(), usage.gateway_flow_mbps or 0.0]
        flows_mbps += [
            (used - 1) * usage.capacities_mbps[key]
            for key, used in usage.utilisations.items()
            if used > 1 or self.of(key) > 0
        ]
        return sum(flow * flow for flow in flows_mbps)

    def take_step(self, step: Step, usage: Usage) -> None:
        moved = {key: self._stepped(key, step, usage) for key in usage.utilisations}
        self.resources = {key: min(price, HIGHEST_PRICE) for key, price in moved.items()}
        if self.flow and usage.gateway_flow_mbps is not None:
            flows_mbps = usage.branch_flows_mbps
            raised = {
                router_id: price + step.size * flows_mbps.get(router_id, 0.0)
                for router_id, price in self.branches.items()
            }
            self.branches = project_onto_polar(raised, self.fairness)
            price = step.scale * (self.gateway + step.size * usage.gateway_flow_mbps - step.pivot)
            self.gateway = max(-HIGHEST_PRICE, min(price, HIGHEST_PRICE))

    def _stepped(self, key: Hashable, step: Step, usage: Usage) -> float:
        price, used = self.of(key), usage.utilisations[key]
        if self.flow:
            return max(0.0, price + step.size * usage.capacities_mbps[key] ** 2 * (used - 1))
        return max(LOWEST_PRICE, price * step.scale * (1 + step.size * (used * step.pivot - 1)))
