"""Local search over seats, powers and parents together, until every router has the slots that it needs.

Each move starts with an allowance, the worsening that it may cause, pays its costs from that, and is undone
if it runs out. Routers that stay unserved grow in weight, so others give way and routes bend around them.
"""

import math

from fairmesh.planners.common.compiled import compiled, inner
from fairmesh.planners.slots.mesh import NO_LINK, NO_PARENT
from fairmesh.planners.slots.search.forest import Forest, chance, need, other_link, pick, rehang, tolerated
from fairmesh.planners.slots.search.frame import Frame, own_slot, rival, shortfall, strain, toggle, undo

_TEMPERATURE = 0.05
_CLAIMS_A_SWEEP = 16
_RETUNE_CHANCE = 0.4
_REROUTE_CHANCE = 0.1
_WEIGHT_GAIN = 0.03
_WEIGHT_DECAY = 0.002
# Without a price on airtime, routes would wander until they had used up all the room.
_AIRTIME_PRICE = 0.2
# A detour that costs this much in airtime alone is seldom worth trying out.
_LONG_DETOUR = 0.5
_LONG_DETOUR_CHANCE = 0.1


@compiled
def pack(forest: Forest, frame: Frame, sweeps: int) -> float:
    """The fewest seats that were missing or failing after any sweep. At 0 it stops: that is a plan."""
    for index in range(len(forest.nodes)):
        _follow(forest, frame, index)
        _give_up(frame, index, frame.radios[index]["need"])
        frame.journal[0] = 0
    fewest = math.inf
    for _ in range(sweeps):
        for router in range(len(forest.nodes)):
            if frame.radios[router]["parent"] != NO_PARENT:
                _visit(forest, frame, router)
        unserved = _reweigh(frame)
        if unserved == 0:
            return 0.0
        fewest = unserved if unserved < fewest else fewest
    return fewest


@inner
def _visit(forest: Forest, frame: Frame, router: int) -> None:
    radio = frame.radios[router]
    for _ in range(_CLAIMS_A_SWEEP):
        if radio["seats"] >= radio["need"]:
            break
        _claim(frame, router, pick(frame.rng_state, len(frame.crowd)))
    if radio["seats"] > 0:
        _shift(frame, router, pick(frame.rng_state, len(frame.crowd)))
    if chance(frame.rng_state) < _RETUNE_CHANCE:
        _retune(frame, router)
    if chance(frame.rng_state) < _REROUTE_CHANCE:
        _reroute(forest, frame, router)


@inner
def _reweigh(frame: Frame) -> float:
    """Add weight to whoever is unserved, and count the seats concerned."""
    unserved = 0.0
    for index in range(len(frame.radios)):
        radio = frame.radios[index]
        radio["weight"] += (1 - radio["weight"]) * _WEIGHT_DECAY
        if radio["need"] > radio["seats"]:
            unserved += radio["need"] - radio["seats"]
            radio["weight"] += _WEIGHT_GAIN
    for slot in range(len(frame.crowd)):
        for place in range(frame.crowd[slot]):
            router = frame.senders[slot, place]
            if shortfall(frame, router, slot) > 0:
                unserved += 1
                frame.radios[router]["weight"] += _WEIGHT_GAIN
    return unserved


@inner
def _claim(frame: Frame, router: int, slot: int) -> None:
    """Take a seat in the slot, and turn out those who cannot share it."""
    if frame.sends[router, slot]:
        return
    start = frame.journal[0]
    allowance = (
        tolerated(frame.rng_state, _TEMPERATURE)
        + frame.radios[router]["weight"]
        + strain(frame, slot, math.inf)
    )
    toggle(frame, router, slot)
    while allowance >= 0 and strain(frame, slot, allowance) > allowance:
        loser = rival(frame, router, slot)
        allowance -= frame.radios[loser]["weight"]
        toggle(frame, loser, slot)
    if allowance < 0:
        undo(frame, start)
    frame.journal[0] = start


@inner
def _shift(frame: Frame, router: int, slot: int) -> None:
    """Move one of the router's seats to the slot, in exchange with a rival if there is no room."""
    if frame.sends[router, slot]:
        return
    start, old_slot = frame.journal[0], own_slot(frame, router)
    allowance = (
        tolerated(frame.rng_state, _TEMPERATURE)
        + strain(frame, slot, math.inf)
        + strain(frame, old_slot, math.inf)
    )
    toggle(frame, router, old_slot)
    toggle(frame, router, slot)
    if strain(frame, slot, allowance) > allowance:
        other = rival(frame, router, slot)
        if not frame.sends[other, old_slot]:
            toggle(frame, other, slot)
            toggle(frame, other, old_slot)
    allowance -= strain(frame, slot, allowance)
    if strain(frame, old_slot, allowance) > allowance:
        undo(frame, start)
    frame.journal[0] = start


@inner
def _retune(frame: Frame, router: int) -> None:
    """Change the router's power: mostly a little, at times by half or double."""
    radio = frame.radios[router]
    old_power, step = radio["power"], 2 * chance(frame.rng_state) - 1
    power = _usable(old_power * math.exp(0.7 * step * step * step), radio["least_power"])
    if power != old_power:
        allowance = tolerated(frame.rng_state, _TEMPERATURE) + _strain_around(frame, router, math.inf)
        radio["power"] = power
        if _strain_around(frame, router, allowance) > allowance:
            radio["power"] = old_power


@inner
def _usable(power: float, least_power: float) -> float:
    return least_power if power < least_power else 1.0 if power > 1.0 else power


@inner
def _strain_around(frame: Frame, router: int, enough: float) -> float:
    total = 0.0
    for slot in range(len(frame.crowd)):
        if frame.sends[router, slot]:
            total += strain(frame, slot, enough - total)
    return total


@inner
def _reroute(forest: Forest, frame: Frame, router: int) -> None:
    """Take another parent. The old way gives up the seats that it can spare, and the new way seeks more."""
    link = other_link(forest, router)
    if link == NO_LINK:
        return
    radio, start = frame.radios[router], frame.journal[0]
    old_link, old_parent, old_power = forest.nodes[router]["link"], radio["parent"], radio["power"]
    parent, least_power = forest.links[link]["receiver"], forest.links[link]["least_power"]

    allowance = (
        tolerated(frame.rng_state, _TEMPERATURE)
        + _airtime_cost(forest, router)
        + _airtime_cost(forest, parent)
    )
    rehang(forest, router, link)
    allowance -= _airtime_cost(forest, router) + _airtime_cost(forest, old_parent)
    if allowance < -_LONG_DETOUR and chance(frame.rng_state) > _LONG_DETOUR_CHANCE:
        rehang(forest, router, old_link)
        return

    allowance -= _give_up(frame, router, 0.0)
    radio["power"] = _usable(old_power * math.sqrt(least_power / radio["least_power"]), least_power)
    allowance -= _follow(forest, frame, router) + _follow(forest, frame, old_parent)
    allowance -= _reseat(frame, old_parent) + _reseat(frame, router)
    if allowance < 0:
        undo(frame, start)
        radio["power"] = old_power
        rehang(forest, router, old_link)
        _follow(forest, frame, router)
        _follow(forest, frame, parent)
    frame.journal[0] = start


@inner
def _airtime_cost(forest: Forest, hop: int) -> float:
    total = 0.0
    while forest.nodes[hop]["parent"] != NO_PARENT:
        total += forest.links[forest.nodes[hop]["link"]]["price"] * need(forest, hop)
        hop = forest.nodes[hop]["parent"]
    return _AIRTIME_PRICE * total


@inner
def _follow(forest: Forest, frame: Frame, hop: int) -> float:
    """Copy links and needs from the forest, from this node to its gateway. Returns the cost."""
    cost = 0.0
    while hop != NO_PARENT:
        radio, node, slots = frame.radios[hop], forest.nodes[hop], need(forest, hop)
        cost += radio["weight"] * (slots - radio["need"])
        radio["need"], radio["parent"] = slots, node["parent"]
        if node["link"] != NO_LINK:
            radio["least_power"] = forest.links[node["link"]]["least_power"]
        hop = node["parent"]
    return cost


@inner
def _give_up(frame: Frame, router: int, kept: float) -> float:
    """Leave all but `kept` seats. Returns the cost."""
    cost = 0.0
    while frame.radios[router]["seats"] > kept:
        slot = own_slot(frame, router)
        cost -= strain(frame, slot, math.inf)
        toggle(frame, router, slot)
        cost += frame.radios[router]["weight"] + strain(frame, slot, math.inf)
    return cost


@inner
def _reseat(frame: Frame, hop: int) -> float:
    """From this router to its gateway, leave spare seats and take free ones. Returns the cost."""
    cost, slots = 0.0, len(frame.crowd)
    while frame.radios[hop]["parent"] != NO_PARENT:
        radio = frame.radios[hop]
        cost += _give_up(frame, hop, radio["need"])
        slot = pick(frame.rng_state, slots)
        for _ in range(slots):
            if radio["seats"] >= radio["need"]:
                break
            slot = slot + 1 if slot + 1 < slots else 0
            if not frame.sends[hop, slot] and shortfall(frame, hop, slot) <= 0:
                before = frame.journal[0]
                toggle(frame, hop, slot)
                if strain(frame, slot, 0.0) > 0:
                    undo(frame, before)
                else:
                    cost -= radio["weight"]
        hop = radio["parent"]
    return cost
