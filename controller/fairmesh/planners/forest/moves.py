"""The inner loop of the annealing, compiled.

The energy is the total flow, plus a price for each Mbit/s by which a rule is broken: a link, uplink or
radio over its limit, or loads outside the cone √(αE)·‖f‖₂ ≤ Σf, which is Jain's index ≥ α.
Rates are in units of the mean demand, and the root is the last node.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairmesh.planners.common.compiled import compiled
from fairmesh.planners.forest.mesh import Indexes

Records = NDArray[Any]

ARC = np.dtype(
    [(name, np.int64) for name in ("tail", "head", "tail_radio", "head_radio", "first_share", "end_share")]
    + [(name, np.float64) for name in ("load", "limit", "price", "airtime_per_load")]
)
# A node's sums are over the arcs that enter it, and its `cone` is αE, or 0 where no fairness is asked.
NODE = np.dtype(
    [(name, np.int64) for name in ("arc", "first_arc", "arc_count")]
    + [(name, np.float64) for name in ("cone", "sum", "sum_of_squares", "unfairness", "price")]
)
# A radio's `load` is that of its own links. Without any it is idle, and has no `excess` whatever it hears.
RADIO = np.dtype([(name, np.float64) for name in ("load", "airtime", "excess", "price")])
SHARE = np.dtype([("radio", np.int64), ("share", np.float64)])

ROUNDING = 1e-9
LONGEST_CHAIN = 3


@compiled
def _push(
    arcs: Records, nodes: Records, radios: Records, shares: Records, router: int, amount: float
) -> tuple[float, float]:
    """Add load from a router up to the root. Returns the change in penalties, and in unpriced excess."""
    penalty = excess = 0.0
    while router != len(nodes) - 1:
        arc = arcs[nodes[router]["arc"]]
        before, after = arc["load"], arc["load"] + amount
        arc["load"] = after
        over = max(after, arc["limit"]) - max(before, arc["limit"])
        penalty += arc["price"] * over
        excess += over

        radios[arc["tail_radio"]]["load"] += amount
        radios[arc["head_radio"]]["load"] += amount
        airtime = amount * arc["airtime_per_load"]
        for entry in range(arc["first_share"], arc["end_share"]):
            radio = radios[shares[entry]["radio"]]
            radio["airtime"] += shares[entry]["share"] * airtime
            over = max(radio["airtime"] - 1, 0.0) * (radio["load"] > ROUNDING) - radio["excess"]
            radio["excess"] += over
            penalty += radio["price"] * over
            excess += over

        router = arc["head"]
        node = nodes[router]
        if node["cone"]:
            node["sum"] += amount
            node["sum_of_squares"] += after * after - before * before
            unfairness = max(0.0, math.sqrt(abs(node["cone"] * node["sum_of_squares"])) - node["sum"])
            penalty += node["price"] * (unfairness - node["unfairness"])
            excess += unfairness - node["unfairness"]
            node["unfairness"] = unfairness
    return penalty, excess


@compiled
def _shift(arcs: Records, nodes: Records, radios: Records, shares: Records, new: int) -> tuple[float, float]:
    """Move a router and its subtree onto another of its arcs."""
    router = arcs[new]["tail"]
    load = arcs[nodes[router]["arc"]]["load"]
    penalty_off, excess_off = _push(arcs, nodes, radios, shares, router, -load)
    nodes[router]["arc"] = new
    penalty_on, excess_on = _push(arcs, nodes, radios, shares, router, load)
    return penalty_off + penalty_on, excess_off + excess_on


@compiled
def _depth(arcs: Records, nodes: Records, node: int, avoiding: int) -> int:
    """The arcs from a node to the root, or −1 if the way leads through `avoiding`."""
    depth = 0
    while node != len(nodes) - 1:
        if node == avoiding:
            return -1
        node = arcs[nodes[node]["arc"]]["head"]
        depth += 1
    return depth


@compiled
def _height(arcs: Records, nodes: Records, router: int, queue: Indexes) -> int:
    """The hops from a router that is no gateway down to its furthest descendant."""
    queue[0] = router
    height, start, end = -1, 0, 1
    while start < end:
        height += 1
        level_end = end
        for position in range(start, level_end):
            node = nodes[queue[position]]
            for arc in range(node["first_arc"], node["first_arc"] + node["arc_count"]):
                neighbour = arcs[arc]["head"]
                is_parallel = arc > node["first_arc"] and arcs[arc - 1]["head"] == neighbour
                if arcs[nodes[neighbour]["arc"]]["head"] == queue[position] and not is_parallel:
                    queue[end] = neighbour
                    end += 1
        start = level_end
    return height


@compiled
def wander(
    arcs: Records,
    nodes: Records,
    radios: Records,
    shares: Records,
    first_shifts: Indexes,
    dice: Indexes,
    allowances: NDArray[np.float64],
    hop_limit: int,
    excess: float,
    best: Indexes,
    scratch: Indexes,
) -> bool:
    """Try one move for each of `first_shifts`, and keep it if it raises the energy by less than allowed.

    A move is a short chain of shifts by neighbouring routers, so that a subtree can be turned round,
    or leave a child behind. Returns whether `best` now holds a forest that breaks no rule.
    """
    undo, queue = scratch[:LONGEST_CHAIN], scratch[LONGEST_CHAIN:]
    flow, least_flow = 0.0, math.inf
    for move in range(len(first_shifts)):
        new, die = first_shifts[move], dice[move]
        more_flow = more_penalty = more_excess = 0.0
        shifts, keep = 0, False
        while shifts < LONGEST_CHAIN:
            router = arcs[new]["tail"]
            node = nodes[router]
            old = node["arc"]
            depth = -1 if new == old else _depth(arcs, nodes, arcs[new]["head"], router)
            if depth < 0:
                break
            more_flow += arcs[old]["load"] * (depth - _depth(arcs, nodes, arcs[old]["head"], router))
            penalty_change, excess_change = _shift(arcs, nodes, radios, shares, new)
            more_penalty += penalty_change
            more_excess += excess_change
            undo[shifts] = old
            shifts += 1
            keep = more_flow + more_penalty < allowances[move]
            if keep or die & 1:
                break
            # Each further shift spends 21 bits of the die: 1 on going on, 10 on a neighbour, 10 on its arc.
            neighbour = nodes[arcs[node["first_arc"] + ((die >> 1 & 1023) * node["arc_count"] >> 10)]["head"]]
            new = neighbour["first_arc"] + ((die >> 11 & 1023) * neighbour["arc_count"] >> 10)
            die >>= 21

        if keep and hop_limit < len(best):
            for step in range(shifts):
                router = arcs[undo[step]]["tail"]
                hops = _depth(arcs, nodes, arcs[nodes[router]["arc"]]["head"], router)
                keep = keep and hops + _height(arcs, nodes, router, queue) <= hop_limit
        if not keep:
            for step in range(shifts):
                _shift(arcs, nodes, radios, shares, undo[shifts - 1 - step])
            continue

        flow += more_flow
        excess += more_excess
        if excess < ROUNDING * len(best) and flow < least_flow - ROUNDING:
            least_flow = flow
            for router in range(len(best)):
                best[router] = nodes[router]["arc"]
    return least_flow < math.inf


def compile_now() -> None:
    indexes = np.empty(0, np.int64)
    state = np.empty(0, ARC), np.empty(0, NODE), np.empty(0, RADIO), np.empty(0, SHARE)
    wander(*state, indexes, indexes, np.empty(0), 0, 0.0, indexes, indexes)
