"""A forest as the searches hold it, with the figures that follow from it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph

from fairmesh.network.model import Medium
from fairmesh.planners.forest.mesh import TOLERANCE, Floats, Indexes, Mask, Mesh
from fairmesh.planners.forest.tree import Tree


@dataclass(frozen=True, eq=False)
class Routing:
    mesh: Mesh
    arc: Indexes
    """Each router's arc to its parent."""

    @classmethod
    def of_parents(cls, mesh: Mesh, parent: Indexes) -> "Routing":
        return cls(mesh, mesh.arcs_between(np.arange(mesh.size), parent))

    @classmethod
    def of_names(cls, mesh: Mesh, parents: Mapping[str, str], links: Mapping[str, Medium]) -> "Routing":
        """The inverse of `by_name`. The mesh must have all the arcs."""
        index = {name: position for position, name in enumerate(mesh.ids)}
        heads = np.array([index[parents[name]] if name in parents else mesh.root for name in mesh.ids])
        arc = cls.of_parents(mesh, heads).arc
        for name in links.keys() & index.keys():
            while mesh.media[mesh.number[arc[index[name]]]] not in (None, links[name]):
                arc[index[name]] += 1
        return cls(mesh, arc)

    @cached_property
    def parent(self) -> Indexes:
        return self.mesh.head[self.arc]

    @cached_property
    def gateways(self) -> Mask:
        return self.mesh.is_uplink[self.arc]

    @cached_property
    def tree(self) -> Tree:
        return Tree(self.parent)

    @cached_property
    def load_mbps(self) -> Floats:
        return self.tree.sum_below(self.mesh.demand_mbps)

    @property
    def hops(self) -> Indexes:
        return self.tree.depth - 1

    @cached_property
    def flow_mbps(self) -> float:
        return float(self.load_mbps[~self.gateways].sum())

    @cached_property
    def link_utilisation(self) -> Floats:
        """Of each router's link to its parent, or of its uplink."""
        capacity, load = self.mesh.capacity_mbps[self.arc], self.load_mbps
        return np.divide(load, capacity, out=np.where(load > 0, math.inf, 0.0), where=capacity > 0)

    @cached_property
    def airtime(self) -> Floats:
        """By radio, and 0 for one that is not in use."""
        mesh, in_use = self.mesh, np.zeros(self.mesh.radio_count)
        in_use[mesh.radios[self.arc[self.load_mbps > 0]]] = 1
        return np.asarray(self.arc_airtime @ mesh.shares * in_use if mesh.radio_count > 1 else 0 * in_use)

    @cached_property
    def arc_airtime(self) -> Floats:
        """By arc, what its own load takes."""
        return np.bincount(self.arc, self.load_mbps, len(self.mesh.tail)) * self.mesh.airtime_per_mbps

    @property
    def has_its_radios(self) -> bool:
        """No router uses more channels than it has radios."""
        air = self.mesh.air
        if not air.has_groups:
            return True
        used = np.bincount(air.group[np.unique(self.mesh.radios[self.arc])], minlength=len(air.group_size))
        return bool((used <= air.group_size).all())

    @cached_property
    def utilisation(self) -> Floats:
        """Of each router's arc, or of a radio at its ends if that is fuller."""
        return np.asarray(np.maximum(self.link_utilisation, self.airtime[self.mesh.radios[self.arc]].max(1)))

    @cached_property
    def peak(self) -> float:
        """The highest utilisation: 1 / the service level."""
        return float(max(self.link_utilisation.max(), self.airtime.max()))

    @cached_property
    def crowding(self) -> Floats:
        """By router: 1 where its arc sets the peak, falling steeply to 0 for emptier ones."""
        if math.isinf(self.peak) or not self.peak:
            return np.isinf(self.utilisation).astype(np.float64)
        return (self.utilisation / self.peak) ** 16

    @cached_property
    def jain(self) -> Floats:
        """Jain's index by node: among a gateway's branches, among the root's gateways, and 1 for the rest."""
        shares = self.load_mbps / self.mesh.typical_mbps
        sums = np.bincount(self.parent, shares)
        spread = np.bincount(self.parent, shares**2) * branch_counts(self.mesh, self.gateways)
        return np.asarray(np.divide(sums**2, spread, out=np.ones(len(sums)), where=spread > 0))

    @property
    def fairness(self) -> float:
        return float(self.jain.min())

    @property
    def unfairness(self) -> Floats:
        """By node, how far its index falls short."""
        return (self.mesh.fairness * (1 - TOLERANCE) - self.jain).clip(0)

    @cached_property
    def violation(self) -> float:
        """How far the forest is from keeping the rules of `flow`; 0 if it keeps them."""
        if self.mesh.settings.objective == "headroom":
            return 0.0
        return float(self.unfairness.max()) + max(0.0, 1 - (1 + TOLERANCE) / max(self.peak, 1.0))

    def on(self, mesh: Mesh) -> "Routing":
        """The same forest in a mesh of the same routers that has all its arcs."""
        return Routing(mesh, np.searchsorted(mesh.number, self.mesh.number[self.arc]))

    def by_name(self) -> tuple[dict[str, str], dict[str, Medium]]:
        """Each router's parent and, where they have several links, the one that it uses."""
        mesh, children = self.mesh, np.flatnonzero(~self.gateways).tolist()
        media = {mesh.ids[child]: mesh.media[mesh.number[self.arc[child]]] for child in children}
        parents = {mesh.ids[child]: mesh.ids[self.parent[child]] for child in children}
        return parents, {child: medium for child, medium in media.items() if medium}


def branch_counts(mesh: Mesh, gateways: Mask) -> Indexes:
    """By node: a gateway's neighbours that are no gateways, the root's gateways, and 0 for the rest."""
    is_branch = np.append(gateways, False)[mesh.head] & ~gateways[mesh.tail] & mesh.is_first
    return np.append(np.bincount(mesh.head[is_branch], minlength=mesh.size), gateways.sum())


def least_hops(mesh: Mesh) -> Floats:
    """From each router to the nearest uplink; infinite where there is no way."""
    graph = mesh.downhill(np.ones(len(mesh.tail)), np.flatnonzero(mesh.is_first))
    return np.asarray(csgraph.dijkstra(graph, indices=mesh.root)[:-1] - 1)


def shortest_forest(mesh: Mesh, lengths: Floats | None = None) -> Routing:
    """Shortest paths by arc lengths of 0 or more, or by hops. It heeds neither hop limit nor budget."""
    lengths = np.ones(len(mesh.tail)) if lengths is None else lengths
    arcs = mesh.shortest_arcs(lengths)
    _, parent = csgraph.dijkstra(mesh.downhill(lengths, arcs), indices=mesh.root, return_predecessors=True)
    return Routing(mesh, mesh.arcs_between(np.arange(mesh.size), parent[:-1], arcs))


def within_hop_limit(routing: Routing) -> Routing:
    """Put each router that is too deep on a path of fewest hops, which makes no other router deeper."""
    mesh = routing.mesh
    if routing.hops.max() <= mesh.hop_limit:
        return routing
    direct = shortest_forest(mesh)
    moved = direct.tree.sum_below((routing.hops > mesh.hop_limit).astype(np.float64)) > 0
    return Routing(mesh, np.where(moved, direct.arc, routing.arc))


def roomiest_forest(mesh: Mesh) -> Routing:
    """Shortest paths by airtime, which keep off weak links."""
    airtime = mesh.airtime_per_mbps / (mesh.airtime_per_mbps.max() or 1.0)
    hop = 0.01 * float(np.median(airtime)) or 1e-9
    return within_hop_limit(shortest_forest(mesh, np.where(mesh.capacity_mbps > 0, airtime + hop, mesh.size)))
