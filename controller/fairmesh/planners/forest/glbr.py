"""Greedy load-balanced routing: Algorithm 2 of Lin and Wen."""

import heapq
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.forest.mesh import Mesh
from fairmesh.planners.forest.routing import Routing, shortest_forest, within_hop_limit

_UNATTACHED = -1


class _Bid(NamedTuple):
    """What it takes to attach a router by an arc. The lowest wins, and none ever falls."""

    overloads: bool
    path_mbps: float
    branch_mbps: float
    gateway_mbps: float
    neighbours: int
    arc: int


class Growth:
    """Trees that grow from their gateways, one router at a time, where the path is least loaded."""

    def __init__(self, mesh: Mesh) -> None:
        self.arc = [_UNATTACHED] * mesh.size
        self._mesh = mesh
        self._tail: list[int] = mesh.tail.tolist()
        self._head: list[int] = mesh.head.tolist()
        self._capacity_mbps: list[float] = mesh.capacity_mbps.tolist()
        self._demand_mbps: list[float] = mesh.demand_mbps.tolist()
        self._neighbours: list[int] = np.diff(mesh.first_arc).tolist()
        self._load_mbps = [0.0] * mesh.size
        self._entering: list[list[int]] = [[] for _ in range(mesh.size + 1)]
        for arc, head in enumerate(self._head):
            self._entering[head].append(arc)

    def grow(self, gateways: Iterable[int]) -> Iterator[int]:
        """Attach the gateways, then the routers that can reach them and are not yet taken. Yields each."""
        bids: list[_Bid] = []
        for gateway in gateways:
            uplink = int(self._mesh.first_arc[gateway + 1]) - 1
            self._attach(uplink, bids)
            yield gateway
        while bids:
            bid = heapq.heappop(bids)
            if self.arc[self._tail[bid.arc]] != _UNATTACHED:
                continue
            if (present := self._bid(bid.arc)) > bid:
                heapq.heappush(bids, present)
            else:
                self._attach(bid.arc, bids)
                yield self._tail[bid.arc]

    def _path(self, node: int) -> list[int]:
        path, root = [], len(self.arc)
        while node != root:
            path.append(node)
            node = self._head[self.arc[node]]
        return path

    def _bid(self, arc: int) -> _Bid:
        router, path = self._tail[arc], self._path(self._head[arc])
        demand, loads = self._demand_mbps[router], [self._load_mbps[node] for node in path]
        overloads = demand > self._capacity_mbps[arc] or any(
            load + demand > self._capacity_mbps[self.arc[node]]
            for node, load in zip(path, loads, strict=True)
        )
        *on_links, gateway_mbps = loads
        branch_mbps = on_links[-1] if on_links else 0.0
        return _Bid(
            overloads, sum(on_links) + demand, branch_mbps, gateway_mbps, self._neighbours[router], arc
        )

    def _attach(self, arc: int, bids: list[_Bid]) -> None:
        router = self._tail[arc]
        self.arc[router] = arc
        path = self._path(router)
        for node in path:
            self._load_mbps[node] += self._demand_mbps[router]
        if len(path) <= self._mesh.hop_limit:
            for entering in self._entering[router]:
                if self.arc[self._tail[entering]] == _UNATTACHED:
                    heapq.heappush(bids, self._bid(entering))


def glbr(mesh: Mesh, run: Run) -> Routing:
    """On fixed gateways. Routers that time or the hop limit leaves over join by the fewest hops."""
    growth = Growth(mesh)
    for _ in growth.grow(np.flatnonzero(mesh.built).tolist()):
        if run.expired:
            break
    chosen = np.array(growth.arc)[mesh.tail]
    rest = mesh.keeping((chosen == _UNATTACHED) | (chosen == np.arange(len(chosen))))
    return within_hop_limit(shortest_forest(rest).on(mesh))
