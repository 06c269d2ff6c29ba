"""The annealer's moves and its loop. Compiled."""

import math

from fairmesh.planners.backhaul.annealing.loads import (
    ACCESS,
    NONE,
    RELAY,
    WIRE,
    State,
    carry,
    commit,
    evaluate,
    is_overloaded,
    roll_back,
    tally_clients,
    touch,
)
from fairmesh.planners.backhaul.problem import Indexes
from fairmesh.planners.common.compiled import compiled, inner

NO_VIOLATION = 1e-11
_MOVES_BETWEEN_SURVEYS = 128
_FOCUS = 0.5
_PENALTY_MEMORY = 0.98


@inner
def _random(state: State) -> float:
    """Knuth's MMIX generator: several times quicker than numba's own, and part of the state."""
    totals = state.totals[0]
    totals.random = totals.random * 6364136223846793005 + 1442695040888963407
    return float((totals.random >> 24) & (2**39 - 1)) / 2**39


@inner
def _move_client(state: State, index: int) -> int:
    """Hand one of a router's clients to another router, and return that one."""
    router = state.routers[index]
    count = router.end_offer - router.first_offer
    start = int(_random(state) * count)
    for turn in range(start, start + count):
        offer = state.offers[router.first_offer + (turn if turn < count else turn - count)]
        if offer.taken and offer.siblings:
            other = offer.sibling
            for _ in range(int(_random(state) * offer.siblings)):
                other = state.offers[other].sibling
            offer.taken, state.offers[other].taken = 0, 1
            receiver: int = state.offers[other].router
            tally_clients(state, index)
            tally_clients(state, receiver)
            return receiver
    return NONE


@inner
def _take_detour(state: State, index: int, kept_hops: int, detour: Indexes, detour_hops: int) -> bool:
    """Replace the end of a router's path, unless that makes it loop or too long."""
    router, max_hops = state.routers[index], state.totals[0].max_hops
    if kept_hops + detour_hops > max_hops:
        return False
    first = index * max_hops
    for hop in range(detour_hops):
        visited = state.resources[detour[hop]].head
        if visited == index:
            return False
        for place in range(first, first + kept_hops):
            if state.resources[state.steps[place].arc].head == visited:
                return False
    touch(state, index)
    carry(state, index, -router.sent_mbps)
    for hop in range(detour_hops):
        state.steps[first + kept_hops + hop].arc = detour[hop]
    router.hops, router.rerouted = kept_hops + detour_hops, 1
    carry(state, index, router.sent_mbps)
    return True


@inner
def _reroute(state: State, index: int, detour: Indexes) -> int:
    """Leave a path for a neighbour's, perhaps taking along all who shared the link that is left."""
    hops, max_hops = state.routers[index].hops, state.totals[0].max_hops
    if hops == 0:
        return NONE
    kept_hops = int(_random(state) * hops) if _random(state) < 0.5 else 0
    left_arc = state.steps[index * max_hops + kept_hops].arc
    fork = state.resources[state.steps[index * max_hops + kept_hops - 1].arc].head if kept_hops else index

    here, length = fork, 0
    for _ in range(2 if _random(state) < 0.25 else 1):
        router = state.routers[here]
        if not router.wired:
            detour[length] = router.first_arc + int(_random(state) * (router.end_arc - router.first_arc))
            here = state.resources[detour[length]].head
            length += 1
    if here == fork:
        return NONE
    for place in range(here * max_hops, here * max_hops + state.routers[here].hops):
        detour[length] = state.steps[place].arc
        if state.resources[detour[length]].head == state.resources[detour[0]].head:
            return NONE
        length += 1
    if not _take_detour(state, index, kept_hops, detour, length):
        return NONE

    user = state.resources[left_arc].first_user if _random(state) < 0.3 else NONE
    while user != NONE:
        sharer = state.steps[user].router
        if not state.routers[sharer].rerouted:
            _take_detour(state, sharer, user - sharer * max_hops, detour, length)
        user = state.steps[user].next
    return index


@inner
def _rival(state: State, index: int) -> int:
    """A router that shares a link with this one; for a backhaul, a neighbour."""
    router = state.routers[index]
    if router.hops == 0:
        arcs = router.end_arc - router.first_arc
        return state.resources[router.first_arc + int(_random(state) * arcs)].head if arcs else index
    # Links fill up toward the backhaul.
    hop = router.hops - 1 if _random(state) < 0.5 else int(_random(state) * router.hops)
    user = state.resources[state.steps[index * state.totals[0].max_hops + hop].arc].first_user
    chosen, highest = index, 0.0
    while user != NONE:
        lot = _random(state)
        if lot > highest:
            chosen, highest = state.steps[user].router, lot
        user = state.steps[user].next
    return chosen


@inner
def _survey(state: State, troubled: Indexes) -> int:
    """List the routers that are late, or whose traffic passes anything overloaded, and count them."""
    totals = state.totals[0]
    count = 0
    for index in range(len(state.routers)):
        router, here = state.routers[index], index
        suffers = router.lateness > 0 or is_overloaded(state, totals.arcs + 3 * index + ACCESS)
        for place in range(index * totals.max_hops, index * totals.max_hops + router.hops):
            arc = state.steps[place].arc
            here = state.resources[arc].head
            suffers |= is_overloaded(state, arc) or is_overloaded(state, totals.arcs + 3 * here + RELAY)
            for share in range(state.resources[arc].first_share, state.resources[arc].end_share):
                suffers |= is_overloaded(state, state.shares[share].resource)
        if suffers or is_overloaded(state, totals.arcs + 3 * here + WIRE):
            troubled[count] = index
            count += 1
    return count


@inner
def _update_penalties(state: State, growth: float) -> None:
    memory = _PENALTY_MEMORY if growth else 0.0
    for index in range(len(state.resources)):
        resource = state.resources[index]
        resource.penalty = memory * resource.penalty + growth * is_overloaded(state, index)
    for index in range(len(state.routers)):
        router = state.routers[index]
        router.penalty = memory * router.penalty + growth * (router.lateness > 0)


@compiled
def anneal(
    state: State,
    zone: Indexes,
    troubled: Indexes,
    detour: Indexes,
    moves: int,
    temperature: float,
    cooling: float,
    penalty_growth: float,
    tidying: bool,
) -> int:
    """Try moves at routers in trouble or in the zone, until nothing is violated. Returns how many.

    When tidying, no move may break a limit, and all are tried.
    """
    totals = state.totals[0]
    for move in range(moves):
        if totals.violation < NO_VIOLATION and not tidying:
            return move
        if move % _MOVES_BETWEEN_SURVEYS == 0:
            totals.in_trouble = _survey(state, troubled)
            _update_penalties(state, penalty_growth)
        temperature *= cooling

        index = zone[int(_random(state) * len(zone))]
        if totals.in_trouble and _random(state) < _FOCUS:
            index = troubled[int(_random(state) * totals.in_trouble)]
            if _random(state) < 0.5:
                index = _rival(state, index)

        # Whoever receives traffic may pass some on, in a chain of up to three.
        for _ in range(3):
            receiver = _move_client(state, index) if _random(state) < 0.6 else NONE
            if receiver == NONE:
                receiver = _reroute(state, index, detour)
            if receiver == NONE or _random(state) < 0.5:
                break
            index = _rival(state, receiver) if receiver == index or _random(state) < 0.4 else receiver

        violation, pull = evaluate(state)
        allowed = not tidying or totals.violation + violation < NO_VIOLATION
        change = violation + pull
        if allowed and (change <= 0 or _random(state) < math.exp(-change / temperature)):
            totals.violation += violation
            commit(state)
        else:
            roll_back(state)
    return moves
