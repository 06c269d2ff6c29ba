"""Annealing of gateways and routes, with the schedule only estimated.

Each column of `prices` gives a lower estimate of the frame that a forest needs: the sum of its links' slots
times their prices. A forest is judged by a blend of the highest estimate and their root mean square.
"""

import math
from typing import NamedTuple

import numpy as np

from fairmesh.planners.common.compiled import compiled, inner
from fairmesh.planners.common.run import Run
from fairmesh.planners.slots.mesh import NO_LINK, NO_PARENT, Floats, Indexes, Mesh
from fairmesh.planners.slots.search.forest import (
    Forest,
    chance,
    need,
    other_link,
    pick,
    rehang,
    slots_by_link,
    tolerated,
)
from fairmesh.planners.slots.tiny import quickest

_GATEWAY_MOVES = 0.15
_COLDEST = 0.04
_MOVES_A_NODE = 1000
_STAGES = 30
_MOST_MOVES_A_CALL = 30_000


class Estimate(NamedTuple):
    prices: Floats
    """[link, column]"""
    frames: Floats
    """By column. The last entry is the uplinks' overload."""
    booked_link: Indexes
    booked_need: Floats
    """By node, what `frames` holds of it."""
    blend: float


def anneal_routes(mesh: Mesh, forest: Forest, prices: Floats, blend: float, heat: float, run: Run) -> None:
    """At a `heat` of 1, a move that lengthens one average router's route by a hop is often taken."""
    size, moves = mesh.size, _MOVES_A_NODE * mesh.size
    estimate = Estimate(prices, np.zeros(prices.shape[1] + 1), np.full(size, NO_LINK), np.zeros(size), blend)
    slots = np.minimum(slots_by_link(forest), forest.frame_slots)
    if slots.any():
        hop_cost = (slots @ prices).max() / slots.sum() * np.quantile(slots[slots > 0], 0.3)
    else:
        hop_cost = 1.0
    stages = max(_STAGES, moves // _MOST_MOVES_A_CALL)
    for temperature in np.geomspace(heat, _COLDEST, stages) * max(hop_cost, 1e-3):
        if run.expired:
            return
        quickest(_anneal, mesh, run)(forest, estimate, temperature, moves // stages)


@compiled
def _anneal(forest: Forest, estimate: Estimate, temperature: float, moves: int) -> None:
    size = len(forest.nodes)
    for index in range(size):
        _book(forest, estimate, index)
    cost = _cost(estimate)
    for _ in range(moves):
        index = pick(forest.rng_state, size)
        old_link = forest.nodes[index]["link"]
        if old_link == NO_LINK:
            continue
        # Either the router takes another link, or it becomes a gateway and the one that it replaces does.
        mover = index
        if chance(forest.rng_state) < _GATEWAY_MOVES:
            mover = _gateway_to_replace(forest, index)
            if forest.nodes[mover]["marked"] or not forest.nodes[index]["is_site"]:
                continue
        movers_link = forest.nodes[mover]["link"]
        if mover != index:
            _move(forest, estimate, index, movers_link)
        link = other_link(forest, mover)
        if link != NO_LINK:
            _move(forest, estimate, mover, link)
            new_cost = _cost(estimate)
            if new_cost - cost <= tolerated(forest.rng_state, temperature):
                cost = new_cost
                continue
            _move(forest, estimate, mover, movers_link)
        if mover != index:
            _move(forest, estimate, index, old_link)


@inner
def _gateway_to_replace(forest: Forest, index: int) -> int:
    """Mostly the router's own, and now and then another tree's."""
    hop = index if chance(forest.rng_state) < 0.8 else pick(forest.rng_state, len(forest.nodes))
    while forest.nodes[hop]["parent"] != NO_PARENT:
        hop = forest.nodes[hop]["parent"]
    return hop


@inner
def _move(forest: Forest, estimate: Estimate, index: int, link: int) -> None:
    old_parent = forest.nodes[index]["parent"]
    rehang(forest, index, link)
    _book(forest, estimate, index)
    _book(forest, estimate, old_parent)


@inner
def _book(forest: Forest, estimate: Estimate, hop: int) -> None:
    """Bring the estimate up to date from this node to its gateway."""
    frames, prices = estimate.frames, estimate.prices
    while hop != NO_PARENT:
        link, slots = forest.nodes[hop]["link"], need(forest, hop)
        old_link, old_slots = estimate.booked_link[hop], estimate.booked_need[hop]
        if link != old_link or slots != old_slots:
            estimate.booked_link[hop], estimate.booked_need[hop] = link, slots
            if link == NO_LINK:
                frames[-1] += slots
                slots = 0.0
            if old_link == NO_LINK:
                frames[-1] -= old_slots
                old_slots = 0.0
            new_prices, old_prices = prices[link], prices[old_link]
            for column in range(len(new_prices)):
                frames[column] += slots * new_prices[column] - old_slots * old_prices[column]
        hop = forest.nodes[hop]["parent"]


@inner
def _cost(estimate: Estimate) -> float:
    columns = len(estimate.frames) - 1
    highest = squares = 0.0
    for column in range(columns):
        frame = estimate.frames[column]
        highest = frame if frame > highest else highest
        squares += frame * frame
    spread = math.sqrt(squares / columns)
    return float(highest + estimate.blend * (spread - highest) + estimate.frames[-1])
