"""Branch and bound over the forests of one choice of gateways, with whole slots, at one service level."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csgraph

from fairmesh.planners.common.run import Run
from fairmesh.planners.slots.mesh import NO_LINK, NO_PARENT, Floats, Indexes, Mesh
from fairmesh.planners.slots.proof.prices import ROUNDING, PriceSet
from fairmesh.planners.slots.proof.walk import LINK, NODE, STEP, Walk, advance
from fairmesh.planners.slots.routing import airtime
from fairmesh.planners.slots.tiny import quickest

_TRIES_A_CALL = 300_000
_TRIES_A_SLOW_CALL = 3000


class Forests:
    """The search can go on under other price sets than it began with."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self._distance = csgraph.dijkstra(mesh.graph(airtime(mesh)))
        ends = np.concatenate([mesh.sender, mesh.receiver])
        self._moves = np.argsort(ends, kind="stable") % mesh.link_count
        self._nodes = np.zeros(mesh.size, NODE)
        self._nodes["move_count"] = counts = np.bincount(ends, minlength=mesh.size)
        self._nodes["first_move"] = counts.cumsum() - counts
        self._nodes["load_mbps"], self._nodes["link"] = mesh.demand_mbps, NO_LINK
        self._links = np.zeros(mesh.link_count, LINK)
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

    def charge(self, price_sets: Sequence[PriceSet]) -> None:
        mesh, level = self.mesh, self.level
        way_out = level * np.column_stack(
            [price_set.way_out[self.gateways].min(axis=0) for price_set in price_sets]
        )
        prepaid = level * np.column_stack([price_set.per_mbps for price_set in price_sets])
        whole = np.column_stack([price_set.prices for price_set in price_sets])
        detour = prepaid + way_out[mesh.receiver] - way_out[mesh.sender]
        self._link_prices = np.ascontiguousarray(np.stack([whole, prepaid, detour], axis=1))
        self._left = np.zeros((len(self._path), len(price_sets)))
        self._left[0] = [price_set.spare_slots(self.gateways, level) for price_set in price_sets]

    def advance(self, run: Run) -> int:
        """`EXHAUSTED`, `PAUSED`, or more at a forest that every price set allows."""
        self._walk = Walk(
            nodes=self._nodes.copy(),
            links=self._links,
            moves=self._moves,
            order=self._order,
            steps=np.zeros(len(self._path), STEP),
            link_prices=self._link_prices,
            detour=np.zeros((self.mesh.size, self._left.shape[1])),
            left=self._left,
        )
        loop = quickest(advance, self.mesh, run)
        tries = _TRIES_A_CALL if loop is advance else _TRIES_A_SLOW_CALL
        self._depth = loop(self._walk, self._path, self.mesh.slots, tries)
        return self._depth

    def forest(self) -> tuple[Indexes, Floats]:
        """Where the search stands: the parents, and each link's slots."""
        routers = self._walk.nodes[self._is_router]
        parent, slots = np.full(self.mesh.size, NO_PARENT), np.zeros(self.mesh.link_count)
        parent[self._is_router] = self.mesh.receiver[routers["link"]]
        slots[routers["link"]] = np.ceil(
            routers["load_mbps"] * self._links["slots_per_mbps"][routers["link"]]
        )
        return parent, slots

    def skip(self) -> None:
        self._path[self._depth - 1] += 1
