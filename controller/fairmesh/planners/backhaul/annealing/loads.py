"""A routing's loads and broken limits, updated by the move, with commit and roll-back. Compiled.

The state is six arrays of records. What a move changes is chained through the records themselves,
so a move costs only as much as it touches.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fairmesh.planners.common.compiled import compiled, inner

NONE = -1
RELAY, WIRE, ACCESS = range(3)


def _record(floats: str, integers: str) -> np.dtype[np.void]:
    fields = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()]
    return np.dtype(fields)


# A field named old_… holds the value as of the last commit. A penalty is extra weight on a limit that has
# been broken for a while, which drives the search out of a dead end.
ROUTER = _record(
    "own_mbps sent_mbps old_sent_mbps first_hop_ms old_first_hop_ms "
    "lateness old_lateness pull old_pull penalty",
    "wired first_arc end_arc first_offer end_offer hops old_hops rerouted reassigned touched next_touched",
)
# Anything with a load and a limit: first the arcs, then each router's RELAY, WIRE and ACCESS, then for each
# radio what it hears and what its own links carry. What it hears is limited only while they carry anything.
RESOURCE = _record(
    "mbps old_mbps limit_mbps capacity_mbps delay_ms penalty",
    "head first_user first_share end_share touched next_touched",
)
# The load on an arc counts `factor` times on a radio's resource.
SHARE = _record("factor", "resource")
# One hop of one router's path. As of the last commit, the steps over an arc form a list of its users.
STEP = _record("", "router arc old_arc next previous")
# A client's offers form a ring.
OFFER = _record("mbps hop_ms", "router sibling siblings taken old_taken")
TOTALS = _record(
    "packet_kbit max_delay_ms max_jitter_ms per_ms per_jitter_ms per_mbps slack_mbps violation",
    "arcs first_radio max_hops touched_router touched_resource in_trouble random",
)

# A slight pull toward quick, short paths leaves room for the moves that mend something.
_PULL_PER_DELAY = 0.02
_PULL_PER_HOP = 0.002


class State(NamedTuple):
    routers: Any
    resources: Any
    steps: Any
    offers: Any
    shares: Any
    totals: Any


@inner
def touch(state: State, index: int) -> None:
    router, totals = state.routers[index], state.totals[0]
    if not router.touched:
        router.touched, router.next_touched = 1, totals.touched_router
        totals.touched_router = index


@inner
def load(state: State, index: int, mbps: float) -> None:
    resource, totals = state.resources[index], state.totals[0]
    resource.mbps += mbps
    if not resource.touched:
        resource.touched, resource.next_touched = 1, totals.touched_resource
        totals.touched_resource = index


@inner
def carry(state: State, index: int, mbps: float) -> None:
    """Add traffic to a router's path, and to the line at its end."""
    totals = state.totals[0]
    here = index
    for hop in range(state.routers[index].hops):
        arc = state.steps[index * totals.max_hops + hop].arc
        here = state.resources[arc].head
        load(state, arc, mbps)
        for place in range(state.resources[arc].first_share, state.resources[arc].end_share):
            load(state, state.shares[place].resource, mbps * state.shares[place].factor)
        load(state, totals.arcs + 3 * here + RELAY, mbps)
    load(state, totals.arcs + 3 * here + WIRE, mbps)


@inner
def is_hearing(state: State, index: int) -> bool:
    place: int = index - state.totals[0].first_radio
    return place >= 0 and place % 2 == 0


@inner
def is_overloaded(state: State, index: int) -> bool:
    resource, slack_mbps = state.resources[index], state.totals[0].slack_mbps
    if is_hearing(state, index) and state.resources[index + 1].mbps <= slack_mbps:
        return False
    return bool(resource.mbps > resource.limit_mbps + slack_mbps)


@inner
def evaluate(state: State) -> tuple[float, float]:
    """How the violation has changed since the last commit, and how the pull and the penalties have."""
    totals = state.totals[0]
    violation = pull = 0.0
    index = totals.touched_resource
    while index != NONE:
        resource = state.resources[index]
        limit_mbps = resource.limit_mbps + totals.slack_mbps
        excess_mbps, old_excess_mbps = resource.mbps - limit_mbps, resource.old_mbps - limit_mbps
        if is_hearing(state, index):
            excess_mbps *= state.resources[index + 1].mbps > totals.slack_mbps
            old_excess_mbps *= state.resources[index + 1].old_mbps > totals.slack_mbps
        overload_mbps = max(0.0, excess_mbps) - max(0.0, old_excess_mbps)
        violation += overload_mbps * totals.per_mbps
        pull += overload_mbps * totals.per_mbps * resource.penalty
        if index < totals.arcs and abs(resource.mbps - resource.old_mbps) > totals.slack_mbps:
            # Past the limit it is the overload that grows, and the delay stays finite.
            resource.delay_ms = totals.packet_kbit / (
                resource.capacity_mbps - min(resource.mbps, resource.limit_mbps)
            )
            user = resource.first_user
            while user != NONE:
                touch(state, state.steps[user].router)
                user = state.steps[user].next
        index = resource.next_touched

    index = totals.touched_router
    while index != NONE:
        router = state.routers[index]
        delay_ms, variance = router.first_hop_ms, router.first_hop_ms * router.first_hop_ms
        for step in range(index * totals.max_hops, index * totals.max_hops + router.hops):
            hop_ms = state.resources[state.steps[step].arc].delay_ms
            delay_ms += hop_ms
            variance += hop_ms * hop_ms
        router.lateness = max(0.0, delay_ms - totals.max_delay_ms) * totals.per_ms
        if variance > totals.max_jitter_ms * totals.max_jitter_ms:
            router.lateness += (math.sqrt(variance) - totals.max_jitter_ms) * totals.per_jitter_ms
        router.pull = _PULL_PER_DELAY * delay_ms * totals.per_ms + _PULL_PER_HOP * router.hops
        violation += router.lateness - router.old_lateness
        pull += router.pull - router.old_pull + (router.lateness - router.old_lateness) * router.penalty
        index = router.next_touched
    return violation, pull


@inner
def commit(state: State) -> None:
    totals = state.totals[0]
    while totals.touched_resource != NONE:
        resource = state.resources[totals.touched_resource]
        resource.old_mbps = resource.mbps
        resource.touched, totals.touched_resource = 0, resource.next_touched
    while totals.touched_router != NONE:
        router = state.routers[totals.touched_router]
        router.old_lateness, router.old_pull = router.lateness, router.pull
        if router.reassigned:
            router.old_sent_mbps, router.old_first_hop_ms = router.sent_mbps, router.first_hop_ms
            for offer in range(router.first_offer, router.end_offer):
                state.offers[offer].old_taken = state.offers[offer].taken
        if router.rerouted:
            _relist_users(state, totals.touched_router)
        router.touched = router.rerouted = router.reassigned = 0
        totals.touched_router = router.next_touched


@inner
def _relist_users(state: State, index: int) -> None:
    router, steps = state.routers[index], state.steps
    first = index * state.totals[0].max_hops
    for place in range(first, first + router.old_hops):
        step = steps[place]
        if step.previous == NONE:
            state.resources[step.old_arc].first_user = step.next
        else:
            steps[step.previous].next = step.next
        if step.next != NONE:
            steps[step.next].previous = step.previous
    for place in range(first, first + router.hops):
        step = steps[place]
        resource = state.resources[step.arc]
        step.old_arc, step.previous, step.next = step.arc, NONE, resource.first_user
        if resource.first_user != NONE:
            steps[resource.first_user].previous = place
        resource.first_user = place
    router.old_hops = router.hops


@inner
def roll_back(state: State) -> None:
    totals = state.totals[0]
    while totals.touched_resource != NONE:
        resource = state.resources[totals.touched_resource]
        resource.mbps = resource.old_mbps
        if totals.touched_resource < totals.arcs:
            resource.delay_ms = totals.packet_kbit / (
                resource.capacity_mbps - min(resource.mbps, resource.limit_mbps)
            )
        resource.touched, totals.touched_resource = 0, resource.next_touched
    while totals.touched_router != NONE:
        router = state.routers[totals.touched_router]
        router.lateness, router.pull = router.old_lateness, router.old_pull
        if router.reassigned:
            router.sent_mbps, router.first_hop_ms = router.old_sent_mbps, router.old_first_hop_ms
            for offer in range(router.first_offer, router.end_offer):
                state.offers[offer].taken = state.offers[offer].old_taken
        if router.rerouted:
            router.hops = router.old_hops
            first = totals.touched_router * totals.max_hops
            for place in range(first, first + router.hops):
                state.steps[place].arc = state.steps[place].old_arc
        router.touched = router.rerouted = router.reassigned = 0
        totals.touched_router = router.next_touched


@inner
def tally_clients(state: State, index: int) -> None:
    """Bring a router's traffic and first hop in line with the offers that are taken at it."""
    router = state.routers[index]
    touch(state, index)
    router.reassigned = 1
    access_mbps = router.first_hop_ms = 0.0
    for place in range(router.first_offer, router.end_offer):
        offer = state.offers[place]
        if offer.taken:
            access_mbps += offer.mbps
            router.first_hop_ms = max(router.first_hop_ms, offer.hop_ms)
    resource = state.totals[0].arcs + 3 * index + ACCESS
    load(state, resource, access_mbps - state.resources[resource].mbps)
    carry(state, index, router.own_mbps + access_mbps - router.sent_mbps)
    router.sent_mbps = router.own_mbps + access_mbps


@compiled
def recount(state: State) -> None:
    """Work everything out afresh from the paths and the taken offers."""
    totals = state.totals[0]
    for index in range(len(state.resources)):
        resource = state.resources[index]
        resource.mbps = resource.old_mbps = 0.0
        resource.first_user, resource.delay_ms = NONE, totals.packet_kbit / resource.capacity_mbps
    for index in range(len(state.routers)):
        router = state.routers[index]
        router.sent_mbps = router.old_lateness = 0.0
        router.old_hops, router.rerouted = 0, 1
        tally_clients(state, index)
    totals.violation = evaluate(state)[0]
    commit(state)
