"""Which sites could serve each router and client if it were the only one to send."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from fairmesh.planners.backhaul.problem import Problem
from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Vector

Mask = NDArray[np.bool_]

_SEARCHES_AT_ONCE = 64
_MARGIN = 1 + 1e-9


def lone_reach(problem: Problem, run: Run, *, skip_sites: bool = False) -> Mask:
    """A row of sites for each router, then for each client. A row that is not worked out is all true.

    That happens when the time runs out, and with `skip_sites` to whoever a line of their own would serve.
    """
    largest_mbps = np.full(problem.size, -math.inf)
    np.maximum.at(largest_mbps, problem.line_site, problem.line_mbps)

    senders: dict[float, list[tuple[int, int, float]]] = defaultdict(list)
    reach = np.zeros((problem.size + len(problem.client_mbps), problem.size), dtype=bool)
    own = [(router, router, 0.0, 0.0) for router in range(problem.size)]
    offered = [(problem.size + o.client, o.router, o.mbps, o.hop_ms) for o in problem.offers]
    for row, router, client_mbps, hop_ms in own + offered:
        mbps = problem.own_mbps[router] + client_mbps
        if skip_sites and mbps <= largest_mbps[router]:
            reach[row] = True
        else:
            senders[mbps].append((row, router, hop_ms))

    for mbps, alike in senders.items():
        for start in range(0, len(alike), _SEARCHES_AT_ONCE):
            rows, routers, first_hops_ms = zip(*alike[start : start + _SEARCHES_AT_ONCE], strict=True)
            if run.expired:
                reach[list(rows)] = True
                continue
            near = within_limits(problem, lone_delays_ms(problem, mbps), routers, first_hops_ms)
            for row, router, sites in zip(rows, routers, near, strict=True):
                wire_mbps = problem.own_mbps + mbps
                wire_mbps[router] = mbps
                reach[row] |= sites & (wire_mbps <= largest_mbps + problem.slack_mbps)
    return reach


def lone_delays_ms(problem: Problem, mbps: float) -> Vector:
    """Each arc's delay with this load and no other; infinite where it does not fit."""
    fits = (mbps <= problem.most_mbps + problem.slack_mbps) & (mbps < problem.capacity_mbps)
    return np.where(fits, problem.packet_kbit / np.where(fits, problem.capacity_mbps - mbps, 1), math.inf)


def within_limits(
    problem: Problem, arc_ms: Vector, routers: Sequence[int], first_hops_ms: Sequence[float]
) -> Mask:
    """For each router, where some path meets the delay limit and some path meets the jitter limit."""
    near = np.ones((len(routers), problem.size), dtype=bool)
    for power, limit_ms in ((1, problem.max_delay_ms), (2, problem.max_jitter_ms)):
        if math.isfinite(limit_ms):
            spent = (np.array(first_hops_ms)[:, None] / limit_ms) ** power
            graph = problem.graph((arc_ms / limit_ms) ** power)
            near &= spent + csgraph.dijkstra(graph, indices=routers, limit=_MARGIN) <= _MARGIN
    return near
