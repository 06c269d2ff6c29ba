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
from scipy.sparse import csgraph, csr_array, diags_array, hstack

from fairmesh.errors import InputError
from fairmesh.network.model import Link, Medium, Network
from fairmesh.planners.forest.air import NO_GROUP, Air
from fairmesh.planners.forest.settings import ForestSettings

Floats = NDArray[np.float64]
Indexes = NDArray[np.int64]
Mask = NDArray[np.bool_]

TOLERANCE = 1e-9
"""Relative. Sums of the same demands differ by less than this, whatever their order."""

_DEEPEST_DEAD_END = 100


@dataclass(frozen=True, eq=False)
class Mesh:
    """The routers that can be served, and their arcs in order of tail and head. Some may be parallel."""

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
    number: Indexes
    """Each arc's place in the mesh as it was built, by which `air` and `media` know it."""
    air: Air
    media: list[Medium | None]
    """None unless the arc has parallel ones."""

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
    def radios(self) -> Indexes:
        """For each arc, the radios at its two ends."""
        return self.air.ends[self.number]

    @property
    def radio_count(self) -> int:
        return len(self.air.radios) + 1

    @cached_property
    def shares(self) -> csr_array:
        """By arc and radio, the part of the arc's air time that the radio loses."""
        return self.air.shares[self.number]

    @cached_property
    def surely_in_use(self) -> Mask:
        """By radio: it is the only way out of a router that has demand."""
        own, starts = self.radios[:, 0], self.first_arc[:-1]
        is_only = np.minimum.reduceat(own, starts) == np.maximum.reduceat(own, starts)
        sure = np.zeros(self.radio_count, dtype=bool)
        sure[own[starts[is_only & (self.demand_mbps > 0)]]] = True
        return sure

    @cached_property
    def sure_shares(self) -> csr_array:
        """Like `shares`, but no column's sum passes the peak, whichever radios a forest uses.

        After the radios come their groups, each with the mean of what its radios in use send and receive.
        """
        air, sure = self.air, self.surely_in_use.astype(np.float64)
        shares = self.shares @ diags_array(sure) + air.least_shares[self.number] @ diags_array(1 - sure)
        if air.has_groups:
            groups = air.group[self.radios].ravel()
            entries = (groups != NO_GROUP) / air.group_size[groups], (np.arange(len(groups)) // 2, groups)
            shares = hstack([shares, csr_array(entries, shape=(len(self.tail), len(air.group_size)))])
        shares = csr_array(shares)
        shares.eliminate_zeros()
        return shares

    @cached_property
    def is_first(self) -> Mask:
        """Of the arcs between two routers."""
        return np.asarray(np.diff(self.tail * (self.size + 1) + self.head, prepend=-1) > 0)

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

    def arcs_between(self, tails: Indexes, heads: Indexes, among: Indexes | None = None) -> Indexes:
        """Of parallel arcs, the first."""
        span = self.size + 1
        among = np.arange(len(self.tail)) if among is None else among
        return among[np.searchsorted((self.tail * span + self.head)[among], tails * span + heads)]

    def shortest_arcs(self, lengths: Floats) -> Indexes:
        """One arc from each router to each neighbour."""
        if self.is_first.all():
            return np.arange(len(lengths))
        return np.lexsort((lengths, self.is_first.cumsum()))[self.is_first]

    def downhill(self, lengths: Floats, arcs: Indexes) -> csr_array:
        """The graph of these arcs reversed, for searches from the root. None of them may be parallel."""
        return csr_array((lengths[arcs], (self.head[arcs], self.tail[arcs])), shape=(self.size + 1,) * 2)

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
            number=self.number[arcs],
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
    live = network.live_arcs()
    served = _served(network, list(live), settings.budget)
    nodes = [node for node, is_served in zip(network.nodes, served, strict=True) if is_served]
    index = {node.id: position for position, node in enumerate(nodes)}
    built = np.array([node.properties.gateway for node in nodes])
    install_cost = np.array([node.properties.install_cost for node in nodes]) * ~built

    rows: list[tuple[int, int, float, float, Link | None, Medium | None]] = []
    for (source, target), links in live.items():
        if source in index and not built[index[source]]:
            for link in links:
                figures, medium = (link.properties.capacity_limit_mbps, link.cost), link.medium
                rows.append((index[source], index[target], *figures, link, medium if links[1:] else None))
    affordable = (install_cost <= settings.budget * (1 + TOLERANCE)) & (settings.budget > 0)
    affordable &= [node.properties.backhaul_site for node in nodes]
    for router in np.flatnonzero(built | affordable).tolist():
        rows.append((router, len(nodes), nodes[router].properties.uplink_limit_mbps, 0.0, None, None))

    rows.sort(key=lambda row: row[:2])
    arcs = np.array([row[:4] for row in rows], dtype=np.float64)
    return Mesh(
        settings=settings,
        ids=list(index),
        demand_mbps=np.array([node.properties.total_demand_mbps for node in nodes], dtype=np.float64),
        install_cost=install_cost,
        built=built,
        tail=arcs[:, 0].astype(np.int64),
        head=arcs[:, 1].astype(np.int64),
        capacity_mbps=arcs[:, 2].copy(),
        metric=arcs[:, 3].copy(),
        number=np.arange(len(rows)),
        air=Air.of(network, [row[4] for row in rows]),
        media=[row[5] for row in rows],
    )


def _served(network: Network, pairs: list[tuple[str, str]], budget: float) -> Mask:
    """The islands that have a gateway, and, largest first, those for which the budget can buy one."""
    index = {node.id: position for position, node in enumerate(network.nodes)}
    ends = [index[source] for source, _ in pairs], [index[target] for _, target in pairs]
    links = csr_array((np.ones(len(pairs)), ends), shape=(len(index), len(index)))
    count, island_of = csgraph.connected_components(links, directed=False)
    served = np.zeros(count, dtype=bool)
    served[island_of[[index[gateway] for gateway in network.gateways]]] = True
    cheapest = np.full(count, math.inf)
    places = [node.properties for node in network.nodes]
    np.minimum.at(cheapest, island_of, [at.install_cost if at.backhaul_site else math.inf for at in places])

    left = budget * (1 + TOLERANCE)
    for island in np.argsort(-np.bincount(island_of), kind="stable"):
        if budget and not served[island] and cheapest[island] <= left:
            served[island] = True
            left -= cheapest[island]
    if served.any():
        return np.asarray(served[island_of])
    if budget and math.isinf(cheapest.min()):
        raise InputError('the network has no gateway, and every router has "backhaul_site": false')
    if budget:
        raise InputError(
            f"the network has no gateway, and a budget of {budget:g} buys none: "
            f"the lowest install_cost is {cheapest.min():g}"
        )
    raise InputError(
        'the network has no gateway: mark one with --gateway NAME or "gateway": true, or set a budget'
    )
