"""The problem in numbers. Routers, directed links (arcs) and flows are indexes.

A flow that holds the share x of the frame on each hop is guaranteed the rate R = min W·x,
and so the delay F·Σ(1 − x) + σ/R.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from fairmesh.errors import InputError
from fairmesh.network.model import Network
from fairmesh.network.names import router_names
from fairmesh.planners.common.solver import Vector
from fairmesh.planners.deadlines.interference import Interference
from fairmesh.planners.deadlines.settings import PLACE, DeadlinesSettings, FlowRequest, requested_flows

Path = tuple[int, ...]
"""Arcs, in the direction of the traffic."""
Routes = tuple[Path, ...]
"""A path for each flow."""

ROUNDING = 1e-9


@dataclass(frozen=True)
class Flow:
    id: str
    label: str
    rate_mbps: float
    burst_kbit: float
    deadline_ms: float
    anchor: int
    """The end that is named: the source, unless the flow is inbound."""
    ends: tuple[int, ...]
    """Where its other end may be."""
    inbound: bool
    uses_uplink: bool
    given_path: Path | None


class Problem:
    def __init__(self, network: Network, settings: DeadlinesSettings) -> None:
        self.slots = settings.slots
        self.frame_ms = settings.frame_ms
        self.routers = [node.id for node in network.nodes]
        self.labels = list(router_names(network).values())
        self._index = {name: index for index, name in enumerate(self.routers)}
        self.uplink_mbps = np.array([node.properties.uplink_limit_mbps for node in network.nodes])
        self._gateways = [self._index[name] for name in network.gateways]
        requests = requested_flows(network, settings)

        capacities = {
            (self._index[source], self._index[target]): 0.0
            if link.properties.is_dead
            else link.properties.capacity_mbps
            for (source, target), link in network.arcs().items()
        }
        # Sorted by tail, arcs are already in the order of a sparse adjacency matrix.
        pairs = sorted(capacities)
        self.arc_between = {pair: arc for arc, pair in enumerate(pairs)}
        self.flows = [self._flow(request, settings) for request in requests]
        self.tails, self.heads = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        self.reverse = np.array([self.arc_between[head, tail] for tail, head in pairs], dtype=np.int64)
        self.rate_mbps: Vector = np.array(
            [settings.rate_mbps if capacities[pair] is None else capacities[pair] for pair in pairs], float
        )
        self.share_per_mbps: Vector = np.divide(
            1.0, self.rate_mbps, out=np.zeros(len(pairs)), where=self.rate_mbps > 0
        )
        listed = [
            (self._listed_arc(one, index), self._listed_arc(other, index))
            for index, (one, other) in enumerate(settings.conflicts)
        ]
        self.interference = Interference(
            len(self.routers), self.tails, self.heads, settings.interference_hops, listed
        )

    def _flow(self, request: FlowRequest, settings: DeadlinesSettings) -> Flow:
        anchor, *named = (self._index[end] for end in (request.source, request.target) if end is not None)
        given = [self._index[router] for router in request.path or ()]
        gateways = [given[0 if request.source is None else -1]] if given else self._gateways
        wide_enough = [gateway for gateway in gateways if self.uplink_mbps[gateway] >= request.rate_mbps]
        return Flow(
            id=request.id,
            label=self.labels[anchor] if request.id == self.routers[anchor] else request.id,
            rate_mbps=request.rate_mbps,
            burst_kbit=settings.burst_of(request),
            deadline_ms=settings.deadline_of(request),
            anchor=anchor,
            ends=tuple(named or wide_enough),
            inbound=request.source is None,
            uses_uplink=not named,
            given_path=tuple(self.arc_between[hop] for hop in pairwise(given)) or None,
        )

    def _listed_arc(self, link: tuple[str, str], index: int) -> int:
        pair = self._index.get(link[0], -1), self._index.get(link[1], -1)
        if pair not in self.arc_between:
            raise InputError(f"{PLACE}.conflicts[{index}]: there is no link from {link[0]!r} to {link[1]!r}")
        return self.arc_between[pair]

    @property
    def arc_count(self) -> int:
        return len(self.tails)

    @property
    def size(self) -> int:
        """Pairs of a flow and an arc, which is what the paper's models grow with."""
        return len(self.flows) * self.arc_count

    def carries(self, flow: Flow) -> NDArray[np.bool_]:
        """The arcs that the flow may take, and that are fast enough for it."""
        fast_enough = self.rate_mbps >= flow.rate_mbps
        return fast_enough & ~self.off_path(flow) if flow.given_path else fast_enough

    def off_path(self, flow: Flow) -> NDArray[np.bool_]:
        """The arcs that are not on the flow's given path."""
        barred = np.ones(self.arc_count, dtype=np.bool_)
        barred[list(flow.given_path or ())] = False
        return barred

    def path_from_anchor(self, flow: Flow, routers: Iterable[int]) -> Path:
        """The path along a walk that starts at the flow's anchor, with any loop cut out."""
        simple: list[int] = []
        for router in routers:
            if router in simple:
                del simple[simple.index(router) :]
            simple.append(router)
        return tuple(self.arc_between[hop] for hop in pairwise(simple[::-1] if flow.inbound else simple))

    def far_end(self, flow: Flow, path: Path) -> int:
        return int(self.tails[path[0]] if flow.inbound else self.heads[path[-1]])

    def routers_on(self, path: Path) -> list[str]:
        return [self.routers[self.tails[path[0]]], *(self.routers[self.heads[arc]] for arc in path)]

    def arc_label(self, arc: int) -> str:
        return f"{self.labels[self.tails[arc]]}→{self.labels[self.heads[arc]]}"

    def uplink_share(self, flow: Flow, gateway: int) -> float:
        """How much of a gateway's uplink the flow takes when it ends there."""
        return float(flow.rate_mbps / self.uplink_mbps[gateway]) if flow.uses_uplink else 0.0

    def uplink_loads(self, routes: Routes) -> Vector:
        loads = np.zeros(len(self.routers))
        for flow, path in zip(self.flows, routes, strict=True):
            gateway = self.far_end(flow, path)
            loads[gateway] += self.uplink_share(flow, gateway)
        return loads


def whole_slots(slots: Vector) -> Vector:
    """Rounded up, so that even the least traffic gets a slot."""
    return np.ceil(slots * (1 - ROUNDING))
