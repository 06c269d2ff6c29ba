"""The problem as arrays.

Every uplink, built or affordable, is an arc to one extra node, the root, which stands for the Internet.
A forest is then a tree: each router picks one of its arcs, and a gateway is a router that picks its uplink.
Links, uplinks and branches need no cases of their own.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

from fairmesh.errors import InputError
from fairmesh.network.model import Network
from fairmesh.planners.forest.settings import ForestSettings

Floats = NDArray[np.float64]
Indexes = NDArray[np.int64]
Mask = NDArray[np.bool_]

TOLERANCE = 1e-9
"""Relative. Sums of the same demands differ by less than this, whatever their order."""

NO_RADIO = 0
_DEEPEST_DEAD_END = 100


@dataclass(frozen=True, eq=False)
class Mesh:
    """The routers that can be served, and their arcs in order of tail."""

    settings: ForestSettings
    ids: list[str]
    demand_mbps: Floats
    install_cost: Floats
    """0 for a gateway that is built."""
    built: Mask
    tail: Indexes
    head: Indexes
    capacity_mbps: Floats
    metric: Floats
    radios: Indexes
    """For each arc, the radios at its two ends."""
    radio_count: int

    @property
    def size(self) -> int:
        return len(self.ids)

    @property
    def root(self) -> int:
        return len(self.ids)

    @cached_property
    def is_uplink(self) -> Mask:
        return np.asarray(self.head == self.root)

    @cached_property
    def sites(self) -> Indexes:
        """The routers that may become gateways."""
        wired = self.tail[self.is_uplink]
        return wired[~self.built[wired]]

    @cached_property
    def links(self) -> csr_array:
        """The arcs between routers, as a matrix from tail to head."""
        ends = self.tail[~self.is_uplink], self.head[~self.is_uplink]
        return csr_array((np.ones(len(ends[0]), dtype=bool), ends), shape=(self.size, self.size))

    @cached_property
    def island(self) -> Indexes:
        return np.asarray(csgraph.connected_components(self.links, directed=False)[1], dtype=np.int64)

    @cached_property
    def choices(self) -> Indexes:
        """The arcs that are left once the dead ends, whose routers have no choice, are peeled off."""
        arcs = np.arange(len(self.tail))
        is_way_out = np.append(self.built, True)
        is_way_out[self.sites] = True
        for _ in range(_DEEPEST_DEAD_END):
            has_choice = np.bincount(self.tail[arcs], minlength=self.size + 1) > 1
            useful = (has_choice | is_way_out)[self.head[arcs]]
            if useful.all():
                break
            arcs = arcs[useful]
        return arcs[has_choice[self.tail[arcs]]]

    @cached_property
    def total_mbps(self) -> float:
        return float(self.demand_mbps.sum())

    @cached_property
    def typical_mbps(self) -> float:
        return self.total_mbps / self.size or 1.0

    @cached_property
    def grain_mbps(self) -> float:
        """The largest rate of which every demand, and so every load, is a multiple; 0 if there is none."""
        largest = self.demand_mbps.max()
        if not largest:
            return 0.0
        parts = 1
        for share in np.unique(self.demand_mbps / largest).tolist():
            fraction = Fraction(share).limit_denominator(10_000)
            parts = math.lcm(parts, fraction.denominator)
            if parts > 10_000 or not math.isclose(fraction, share, rel_tol=1e-13):
                return 0.0
        return float(largest / parts)

    @cached_property
    def airtime_per_mbps(self) -> Floats:
        """1/capacity. An arc of no capacity takes none: any load overloads the arc itself."""
        return np.divide(1, self.capacity_mbps, out=np.zeros(len(self.tail)), where=self.capacity_mbps > 0)

    @cached_property
    def highest_peak(self) -> float:
        """No forest has a higher peak, unless it loads an arc of no capacity and so has an infinite one."""
        return 2 * self.size * self.total_mbps * float(self.airtime_per_mbps.max()) or 1.0

    @property
    def hop_limit(self) -> int:
        return self.size if self.settings.max_hops is None else min(self.settings.max_hops, self.size)

    @property
    def fairness(self) -> float:
        return self.settings.fairness if self.settings.objective == "flow" else 0.0

    @property
    def budget(self) -> float:
        return self.settings.budget * (1 + TOLERANCE)

    @cached_property
    def first_arc(self) -> Indexes:
        return np.searchsorted(self.tail, np.arange(self.size + 1))

    def arcs_between(self, tails: Indexes, heads: Indexes) -> Indexes:
        span = self.size + 1
        return np.searchsorted(self.tail * span + self.head, tails * span + heads)

    def downhill(self, lengths: Floats) -> csr_array:
        """The graph with its arcs reversed, for searches from the root."""
        return csr_array((lengths, (self.head, self.tail)), shape=(self.size + 1, self.size + 1))

    def limits_mbps(self, peak: float) -> Floats:
        """The most that each arc can carry at a utilisation of `peak` or less."""
        limits = np.full(len(self.tail), self.total_mbps)
        limited = np.isfinite(self.capacity_mbps) & math.isfinite(peak)
        limits[limited] = np.minimum(self.capacity_mbps[limited] * peak, self.total_mbps)
        if grain := self.grain_mbps:
            limits = np.floor(limits / grain * (1 + TOLERANCE)) * grain
        return limits

    def keeping(self, arcs: Mask) -> "Mesh":
        return replace(
            self,
            tail=self.tail[arcs],
            head=self.head[arcs],
            capacity_mbps=self.capacity_mbps[arcs],
            metric=self.metric[arcs],
            radios=self.radios[arcs],
        )

    def with_gateways(self, gateways: Mask) -> "Mesh":
        """The routing problem that is left once these gateways, and no others, are built."""
        return replace(self.keeping(gateways[self.tail] == self.is_uplink), built=gateways)

    def held_to(self, peak: float) -> "Mesh":
        """The problem of the least flow among the forests of at most this peak."""
        limited = np.isfinite(self.capacity_mbps) & math.isfinite(peak)
        capacity = np.multiply(self.capacity_mbps, peak, out=np.full(len(limited), math.inf), where=limited)
        settings = self.settings.model_copy(update={"objective": "flow", "fairness": 0.0})
        return replace(self, settings=settings, capacity_mbps=capacity)


def build_mesh(network: Network, settings: ForestSettings) -> Mesh:
    served = _served(network, settings.budget)
    nodes = [node for node, is_served in zip(network.nodes, served, strict=True) if is_served]
    index = {node.id: position for position, node in enumerate(nodes)}
    built = np.array([node.properties.gateway for node in nodes])
    install_cost = np.array([node.properties.install_cost for node in nodes]) * ~built
    radio_index: dict[tuple[str, str], int] = {}

    def radio(router: str, name: str | None) -> int:
        return NO_RADIO if name is None else radio_index.setdefault((router, name), len(radio_index) + 1)

    rows = []
    for (source, target), link in network.arcs().items():
        if source in index and not built[index[source]]:
            figures = link.properties
            ends = radio(source, figures.source_radio), radio(target, figures.target_radio)
            rows.append((index[source], index[target], *ends, figures.capacity_limit_mbps, link.cost))
    affordable = (install_cost <= settings.budget * (1 + TOLERANCE)) & (settings.budget > 0)
    for router in np.flatnonzero(built | affordable).tolist():
        rows.append((router, len(nodes), NO_RADIO, NO_RADIO, nodes[router].properties.uplink_limit_mbps, 0.0))

    arcs = np.array(sorted(rows), dtype=np.float64)
    return Mesh(
        settings=settings,
        ids=list(index),
        demand_mbps=np.array([node.properties.demand_mbps for node in nodes], dtype=np.float64),
        install_cost=install_cost,
        built=built,
        tail=arcs[:, 0].astype(np.int64),
        head=arcs[:, 1].astype(np.int64),
        radios=arcs[:, 2:4].astype(np.int64),
        radio_count=len(radio_index) + 1,
        capacity_mbps=arcs[:, 4].copy(),
        metric=arcs[:, 5].copy(),
    )


def _served(network: Network, budget: float) -> Mask:
    """The islands that have a gateway, and, largest first, those for which the budget can buy one."""
    index = {node.id: position for position, node in enumerate(network.nodes)}
    ends = [index[link.source] for link in network.links], [index[link.target] for link in network.links]
    links = csr_array((np.ones(len(network.links)), ends), shape=(len(index), len(index)))
    count, island_of = csgraph.connected_components(links, directed=False)
    served = np.zeros(count, dtype=bool)
    served[island_of[[index[gateway] for gateway in network.gateways]]] = True
    cheapest = np.full(count, math.inf)
    np.minimum.at(cheapest, island_of, [node.properties.install_cost for node in network.nodes])

    left = budget * (1 + TOLERANCE)
    for island in np.argsort(-np.bincount(island_of), kind="stable"):
        if budget and not served[island] and cheapest[island] <= left:
            served[island] = True
            left -= cheapest[island]
    if served.any():
        return np.asarray(served[island_of])
    if budget:
        raise InputError(
            f"the network has no gateway, and a budget of {budget:g} buys none: "
            f"the lowest install_cost is {cheapest.min():g}"
        )
    raise InputError(
        'the network has no gateway: mark one with --gateway NAME or "gateway": true, or set a budget'
    )
