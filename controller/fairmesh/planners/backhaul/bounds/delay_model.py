"""A relaxation that knows of delay: its rows, and its cheapest columns at given prices.

A link whose delay is d carries at most C − P/d. So one Mbit/s that allows the link a delay of d takes up
1 / (C − P/d) of it, and these shares add up to 1 at most. Traffic may split, and each part, a column,
divides its budget of delay among its links as it likes, in whole steps.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csc_array

from fairmesh.planners.backhaul.bounds.pricing import spread_prices
from fairmesh.planners.backhaul.problem import Indexes, Problem
from fairmesh.planners.common.solver import Vector

# Capping a share only relaxes the program, and keeps it well scaled.
_HEAVIEST_WEIGHT = 1e3


class Paths(NamedTuple):
    """By router and budget: the least price to a backhaul, the first arc, and the steps spent on it."""

    price: Vector
    first_arc: Indexes
    spent: Indexes


class DelayModel:
    """The rows are arcs, then each router's relay, access and wire, then the demands; all in Mbit/s."""

    def __init__(self, problem: Problem, steps: int) -> None:
        self.problem, self.steps = problem, steps
        first_rows = (len(problem.head) + block * problem.size for block in range(4))
        self.relay, self.access, self.wire, self.demands = first_rows

        # One budget is kept: of variance where jitter is the tighter limit even on long paths, else of delay.
        power = 2 if 2 * problem.max_jitter_ms <= problem.max_delay_ms else 1
        limit_ms = problem.max_jitter_ms if power == 2 else problem.max_delay_ms
        # Steps are rounded down, so k of them allow a delay of up to k + 1.
        step_ms = np.minimum(limit_ms * (np.arange(1, steps + 2) / steps) ** (1 / power), problem.max_hop_ms)
        carried_mbps = problem.capacity_mbps[:, None] - problem.packet_kbit / step_ms
        most_mbps = np.maximum(problem.most_mbps[:, None], 1e-100)
        self._weight = most_mbps / np.clip(carried_mbps, most_mbps / _HEAVIEST_WEIGHT, most_mbps)
        fewest = (carried_mbps < 0).sum(axis=1)
        self._span = np.column_stack([fewest, np.maximum(fewest, self._weight.argmin(axis=1))])
        """The fewest and the most steps that are worth spending on each arc."""

        # A demand is a client's traffic or a router's own. A source is one way for it to enter the mesh.
        senders, clients = np.flatnonzero(problem.own_mbps > 0), len(problem.client_mbps)
        own = [(clients + index, router, 0.0, 0.0) for index, router in enumerate(senders)]
        demand, router, _, first_hop_ms = np.array([*problem.offers, *own]).reshape(-1, 4).T
        self.demand_mbps = np.concatenate([problem.client_mbps, problem.own_mbps[senders]])
        self.demand_of, self._router = demand.astype(np.int64), router.astype(np.int64)
        self._budget = np.floor(steps * (1 - (first_hop_ms / limit_ms) ** power) + 1e-6).astype(np.int64)
        self._is_client = self.demand_of < clients

    def limits_mbps(self, wires: dict[int, float]) -> Vector:
        problem = self.problem
        wire_mbps = np.zeros(problem.size)
        wire_mbps[list(wires)] = list(wires.values())
        limits = [problem.most_mbps, problem.relay_mbps, problem.access_mbps, wire_mbps, self.demand_mbps]
        return np.concatenate(limits).clip(max=problem.total_mbps)

    def cheapest_paths(self, sites: list[int], prices: Vector) -> Paths:
        problem, arc_prices = self.problem, prices[: self.relay]
        least = np.full((problem.size, self.steps + 1), math.inf)
        least[sites] = prices[self.wire + np.array(sites, dtype=np.int64), None]
        span = self._span.copy()
        span[arc_prices == 0, 1] = span[arc_prices == 0, 0]
        span[np.isfinite(least[problem.tail, 0]), 1] = -1  # a path ends at the first backhaul
        paths = Paths(least, np.full(least.shape, -1), np.zeros(least.shape, dtype=np.int64))
        price = arc_prices[:, None] * self._weight + prices[self.relay + problem.head, None]
        spread_prices(*paths, problem.tail, problem.head, price, span)
        return paths

    def source_prices(self, paths: Paths, prices: Vector) -> Vector:
        access = prices[self.access + self._router] * self._is_client
        return np.asarray(paths.price[self._router, self._budget] + access)

    def demand_prices(self, source_prices: Vector) -> Vector:
        """What one Mbit/s of each demand pays. At 1 it would rather go unserved."""
        least = np.ones(len(self.demand_mbps))
        np.minimum.at(least, self.demand_of, source_prices)
        return least

    def columns(self, paths: Paths, sources: Indexes) -> csc_array:
        """Follow the sources' paths, all together, a hop at a time."""
        numbers, here, budget = np.arange(len(sources)), self._router[sources], self._budget[sources]
        clients = self._is_client[sources]
        ones = [
            (self.demands + self.demand_of[sources], numbers),
            (self.access + here[clients], numbers[clients]),
        ]
        hops = []
        while len(numbers):
            goes_on = paths.first_arc[here, budget] >= 0
            ones.append((self.wire + here[~goes_on], numbers[~goes_on]))
            numbers, here, budget = numbers[goes_on], here[goes_on], budget[goes_on]
            arcs, spent = paths.first_arc[here, budget], paths.spent[here, budget]
            here, budget = self.problem.head[arcs], budget - spent
            ones.append((self.relay + here, numbers))
            hops.append((numbers, arcs, spent))
        numbers, arcs, spent = np.hstack(hops)
        places = np.hstack([(arcs, numbers), *ones])
        weights = np.concatenate([self._weight[arcs, spent], np.ones(places.shape[1] - len(arcs))])
        shape = self.demands + len(self.demand_mbps), len(sources)
        return coo_array((weights, tuple(places)), shape=shape).tocsc()
