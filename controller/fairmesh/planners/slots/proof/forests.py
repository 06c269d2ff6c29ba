"""Branch and bound over the forests of one choice of gateways, with whole slots, at one service level.

A forest is built from its leaves. The router in hand either adopts a child, which is then in hand, or is
closed: it gets no more children, so its load and its whole slots are final. A tariff's bill starts at its
bound for split routes, grows by every detour and every rounding up, and may never pass the frame.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from fairmesh.planners.common.compiled import compiled
from fairmesh.planners.common.compiling import inner
from fairmesh.planners.slots.mesh import NO_LINK, NO_PARENT, Floats, Indexes, Mesh, Records
from fairmesh.planners.slots.proof.tariff import ROUNDING, Tariff
from fairmesh.planners.slots.routing import airtime

EXHAUSTED, PAUSED = -1, 0

_NODE = np.dtype(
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
_LINK = np.dtype([("sender", np.intp), ("receiver", np.intp), ("slots_per_mbps", np.float64)])
_STEP = np.dtype(
    [
        ("router", np.intp),
        ("root", np.intp),  # where the chain of adoptions began: it has no parent yet
        ("first_child_move", np.intp),  # children are adopted in one order only
        ("closed_count", np.intp),
        ("load_before_mbps", np.float64),
    ]
)
# The planes of `_Walk.link_prices`.
_WHOLE, _PREPAID, _DETOUR, _OWN = range(4)


class _Walk(NamedTuple):
    nodes: Records
    links: Records
    moves: Indexes
    """By node, its links out, which close it, and then its links in, which adopt."""
    order: Indexes
    steps: Records
    link_prices: Floats
    """[link, plane, tariff]"""
    detour: Floats
    """[node, tariff]: what 1 Mbit/s pays extra along the chain of adoptions."""
    left: Floats
    """[depth, tariff]: the frame less the bill."""


class Forests:
    """The search's place is one move for each depth, so it can go on under other tariffs than it began with."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self._distance = csgraph.dijkstra(mesh.graph(airtime(mesh)))
        ends = np.concatenate([mesh.sender, mesh.receiver])
        self._moves = np.argsort(ends, kind="stable") % mesh.link_count
        self._nodes = np.zeros(mesh.size, _NODE)
        self._nodes["move_count"] = counts = np.bincount(ends, minlength=mesh.size)
        self._nodes["first_move"] = counts.cumsum() - counts
        self._nodes["load_mbps"], self._nodes["link"] = mesh.demand_mbps, NO_LINK
        self._links = np.zeros(mesh.link_count, _LINK)
        self._links["sender"], self._links["receiver"] = mesh.sender, mesh.receiver

    def begin(self, gateways: Indexes, level: float) -> None:
        mesh = self.mesh
        self.gateways, self.level = gateways, level
        self._path = np.zeros(2 * mesh.size + 1, dtype=np.intp)
        self._is_router = np.ones(mesh.size, dtype=np.bool_)
        self._is_router[gateways] = False
        farthest_first = np.argsort(-self._distance[:, gateways].min(axis=1), kind="stable")
        self._order = farthest_first[self._is_router[farthest_first]]
        self._nodes["open"] = self._is_router
        self._nodes["most_mbps"] = np.where(self._is_router, np.inf, mesh.uplink_mbps * ROUNDING / level)
        self._links["slots_per_mbps"] = np.minimum(mesh.per_rate(level * mesh.slots / ROUNDING), 1e200)

    def charge(self, tariffs: Sequence[Tariff]) -> None:
        mesh, level = self.mesh, self.level
        way_out = level * np.column_stack([tariff.way_out[self.gateways].min(axis=0) for tariff in tariffs])
        prepaid = level * np.column_stack([tariff.per_mbps for tariff in tariffs])
        own = np.column_stack([tariff.own_charge(level) for tariff in tariffs])
        whole = np.column_stack([tariff.prices for tariff in tariffs])
        worth = np.array([tariff.uplink_worth[self.gateways].sum() for tariff in tariffs])
        detour = prepaid + way_out[mesh.receiver] - way_out[mesh.sender]
        self._link_prices = np.ascontiguousarray(np.stack([whole, prepaid, detour, own[mesh.sender]], axis=1))
        bill = mesh.demand_mbps @ way_out + self._is_router @ own
        self._left = np.tile(mesh.slots * ROUNDING + worth - bill, (len(self._path), 1))

    def advance(self, tries: int) -> int:
        """`EXHAUSTED`, `PAUSED`, or more at a forest that every tariff allows."""
        self._reached = self._nodes.copy()
        steps, detour = np.zeros(len(self._path), _STEP), np.zeros((self.mesh.size, self._left.shape[1]))
        walk = _Walk(
            self._reached, self._links, self._moves, self._order, steps, self._link_prices, detour, self._left
        )
        self._depth = _advance(walk, self._path, self.mesh.slots, tries)
        return self._depth

    def forest(self) -> tuple[Indexes, Floats]:
        """Where the search stands: the parents, and each link's slots."""
        routers = self._reached[self._is_router]
        parent, slots = np.full(self.mesh.size, NO_PARENT), np.zeros(self.mesh.link_count)
        parent[self._is_router] = self.mesh.receiver[routers["link"]]
        slots[routers["link"]] = np.ceil(
            routers["load_mbps"] * self._links["slots_per_mbps"][routers["link"]]
        )
        return parent, slots

    def skip(self) -> None:
        self._path[self._depth - 1] += 1


@compiled
def _advance(walk: _Walk, path: Indexes, frame_slots: int, tries: int) -> int:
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
def _take(walk: _Walk, depth: int, move: int, frame_slots: int) -> bool:
    step = walk.steps[depth]
    link = walk.moves[walk.nodes[step["router"]]["first_move"] + move]
    if walk.links[link]["sender"] == step["router"]:
        return _close(walk, depth, link, frame_slots)
    return move >= step["first_child_move"] and _adopt(walk, depth, link, move)


@inner
def _adopt(walk: _Walk, depth: int, link: int, move: int) -> bool:
    step, after, index = walk.steps[depth], walk.steps[depth + 1], walk.links[link]["sender"]
    child = walk.nodes[index]
    if not child["open"] or child["link"] != NO_LINK or index == step["root"]:
        return False
    for tariff in range(walk.left.shape[1]):
        detour = walk.link_prices[link, _DETOUR, tariff]
        if step["router"] != step["root"]:
            detour += walk.detour[step["router"], tariff]
        walk.detour[index, tariff] = detour
        walk.left[depth + 1, tariff] = walk.left[depth, tariff] - child["load_mbps"] * detour
        if walk.left[depth + 1, tariff] < 0:
            return False
    child["link"], child["adopted_by_move"] = link, move
    after["router"], after["root"], after["first_child_move"] = index, step["root"], 0
    after["closed_count"] = step["closed_count"]
    return True


@inner
def _close(walk: _Walk, depth: int, link: int, frame_slots: int) -> bool:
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
    for tariff in range(walk.left.shape[1]):
        cost = slots * prices[_WHOLE, tariff] - load_mbps * prices[_PREPAID, tariff] - prices[_OWN, tariff]
        if is_root:
            cost += load_mbps * prices[_DETOUR, tariff]
        walk.left[depth + 1, tariff] = walk.left[depth, tariff] - cost
        if walk.left[depth + 1, tariff] < 0:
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
def _take_back(walk: _Walk, depth: int, move: int) -> None:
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
