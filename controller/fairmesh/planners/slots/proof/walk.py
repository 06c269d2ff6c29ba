"""The compiled walk through all forests that the price sets allow.

A forest is built from its leaves. The router in hand either adopts a child, which is then in hand, or is
closed: it gets no more children, so its load and its whole slots are final. A price set's bill starts at its
bound for split routes, grows by every detour and every rounding up, and may never pass the frame.
"""

from typing import NamedTuple

import numpy as np

from fairmesh.planners.common.compiled import compiled, inner
from fairmesh.planners.slots.mesh import NO_LINK, Floats, Indexes, Records

EXHAUSTED, PAUSED = -1, 0

NODE = np.dtype(
    [
        ("load_mbps", np.float64),  # its own demand and that of its closed children
        ("most_mbps", np.float64),
        ("link", np.intp),
        ("open", np.intp),  # a router that may yet get children
        ("first_move", np.intp),
        ("move_count", np.intp),
        ("adopted_by_move", np.intp),
    ]
)
LINK = np.dtype([("sender", np.intp), ("receiver", np.intp), ("slots_per_mbps", np.float64)])
STEP = np.dtype(
    [
        ("router", np.intp),
        ("root", np.intp),  # where the chain of adoptions began: it has no parent yet
        ("first_child_move", np.intp),  # children are adopted in one order only
        ("closed_count", np.intp),
        ("load_before_mbps", np.float64),
    ]
)
# The planes of `Walk.link_prices`: for a slot; what 1 Mbit/s has paid ahead; what it loses by the link.
_WHOLE, _PREPAID, _DETOUR = range(3)


class Walk(NamedTuple):
    nodes: Records
    links: Records
    moves: Indexes
    """By node, its links out, which close it, and then its links in, which adopt."""
    order: Indexes
    steps: Records
    link_prices: Floats
    """[link, plane, price set]"""
    detour: Floats
    """[node, price set]: what 1 Mbit/s pays extra along the chain of adoptions."""
    left: Floats
    """[depth, price set]: the frame less the bill."""


@compiled
def advance(walk: Walk, path: Indexes, frame_slots: int, tries: int) -> int:
    """Retrace `path`, one move for each depth, and go on from there. Returns a whole forest's depth."""
    depth, retracing = 0, True
    walk.steps[0]["router"] = walk.steps[0]["root"] = walk.order[0]
    while tries > 0 or retracing:
        tries -= 1
        if path[depth] == walk.nodes[walk.steps[depth]["router"]]["move_count"]:
            path[depth] = 0
            depth -= 1
            if depth < 0:
                return EXHAUSTED
            _take_back(walk, depth, path[depth])
        elif _take(walk, depth, path[depth], frame_slots):
            depth += 1
            if walk.steps[depth]["closed_count"] == len(walk.order):
                return depth
            continue
        path[depth] += 1
        if retracing:
            retracing = False
            for deeper in range(depth + 1, len(path)):
                path[deeper] = 0
    return PAUSED


@inner
def _take(walk: Walk, depth: int, move: int, frame_slots: int) -> bool:
    step = walk.steps[depth]
    link = walk.moves[walk.nodes[step["router"]]["first_move"] + move]
    if walk.links[link]["sender"] == step["router"]:
        return _close(walk, depth, link, frame_slots)
    return move >= step["first_child_move"] and _adopt(walk, depth, link, move)


@inner
def _adopt(walk: Walk, depth: int, link: int, move: int) -> bool:
    step, after, index = walk.steps[depth], walk.steps[depth + 1], walk.links[link]["sender"]
    child = walk.nodes[index]
    if not child["open"] or child["link"] != NO_LINK or index == step["root"]:
        return False
    for price_set in range(walk.left.shape[1]):
        detour = walk.link_prices[link, _DETOUR, price_set]
        if step["router"] != step["root"]:
            detour += walk.detour[step["router"], price_set]
        walk.detour[index, price_set] = detour
        walk.left[depth + 1, price_set] = walk.left[depth, price_set] - child["load_mbps"] * detour
        if walk.left[depth + 1, price_set] < 0:
            return False
    child["link"], child["adopted_by_move"] = link, move
    after["router"], after["root"], after["first_child_move"] = index, step["root"], 0
    after["closed_count"] = step["closed_count"]
    return True


@inner
def _close(walk: Walk, depth: int, link: int, frame_slots: int) -> bool:
    step, after = walk.steps[depth], walk.steps[depth + 1]
    router, parent = walk.nodes[step["router"]], walk.nodes[walk.links[link]["receiver"]]
    is_root, load_mbps = step["router"] == step["root"], router["load_mbps"]
    # A closed router has a link and is not open; a gateway has no link.
    if (not parent["open"] and parent["link"] != NO_LINK) if is_root else link != router["link"]:
        return False
    slots = np.ceil(load_mbps * walk.links[link]["slots_per_mbps"])
    if slots > frame_slots or parent["load_mbps"] + load_mbps > parent["most_mbps"]:
        return False
    prices = walk.link_prices[link]
    for price_set in range(walk.left.shape[1]):
        cost = slots * prices[_WHOLE, price_set] - load_mbps * prices[_PREPAID, price_set]
        if is_root:
            cost += load_mbps * prices[_DETOUR, price_set]
        walk.left[depth + 1, price_set] = walk.left[depth, price_set] - cost
        if walk.left[depth + 1, price_set] < 0:
            return False
    router["link"], router["open"] = link, 0
    step["load_before_mbps"] = parent["load_mbps"]
    parent["load_mbps"] += load_mbps
    after["closed_count"] = step["closed_count"] + 1
    if is_root:
        place = 0
        while place < len(walk.order) - 1 and not walk.nodes[walk.order[place]]["open"]:
            place += 1
        after["router"] = after["root"] = walk.order[place]
        after["first_child_move"] = 0
    else:
        after["router"], after["root"] = walk.links[link]["receiver"], step["root"]
        after["first_child_move"] = router["adopted_by_move"] + 1
    return True


@inner
def _take_back(walk: Walk, depth: int, move: int) -> None:
    step = walk.steps[depth]
    router = walk.nodes[step["router"]]
    link = walk.links[walk.moves[router["first_move"] + move]]
    if link["sender"] != step["router"]:
        walk.nodes[link["sender"]]["link"] = NO_LINK
        return
    router["open"] = 1
    walk.nodes[link["receiver"]]["load_mbps"] = step["load_before_mbps"]
    if step["router"] == step["root"]:
        router["link"] = NO_LINK
