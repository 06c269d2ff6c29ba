"""Which links conflict, and sets of links that all do. Such a clique has one frame to share."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Vector

Indexes = NDArray[np.int64]
Mask = NDArray[np.bool_]

_OVERLOADED = 1.001
_MOST_NEW_CLIQUES = 60


class Interference:
    def __init__(
        self, router_count: int, tails: Indexes, heads: Indexes, hops: int, listed: list[tuple[int, int]]
    ) -> None:
        self._tails, self._heads, self.hops = tails, heads, hops
        self._near = np.eye(router_count, dtype=bool)
        if hops > 1:
            graph = csr_array((np.ones(len(tails)), (tails, heads)), shape=self._near.shape)
            for router in range(0, router_count, 256):
                rows = np.arange(router, min(router + 256, router_count))
                self._near[rows] = np.isfinite(
                    csgraph.dijkstra(graph, indices=rows, limit=min(hops, router_count) - 1)
                )
        self._listed: dict[int, list[int]] = defaultdict(list)
        for one, other in listed:
            self._listed[one].append(other)
            self._listed[other].append(one)

        arcs = np.tile(np.arange(len(tails)), 2)
        ends = np.concatenate([tails, heads])
        self.cliques = csr_array((np.ones(len(arcs)), (ends, arcs)), shape=(router_count, len(tails)))
        """A row for each clique known so far. Row r, for each router r, holds that router's own links."""
        self.centres = list(range(router_count))
        """For each clique, the router at the heart of it."""

    def of(self, arc: int) -> Mask:
        """The other arcs that conflict with this one."""
        silenced = self._near[self._tails[arc]] | self._near[self._heads[arc]]
        conflicts: Mask = silenced[self._tails] | silenced[self._heads]
        conflicts[self._listed.get(arc, [])] = True
        conflicts[arc] = False
        return conflicts

    def among(self, arcs: Indexes) -> Mask:
        """The conflict graph of some arcs, as a matrix."""
        return np.array([self.of(arc)[arcs] for arc in arcs.tolist()], dtype=bool).reshape(2 * [len(arcs)])

    def learn_cliques(self, loads: Vector, run: Run) -> int:
        """Look greedily for new cliques that these shares of the frame overload. Returns how many."""
        loaded = np.flatnonzero(loads > 0)
        conflicts, weights = self.among(loaded), loads[loaded]
        around = np.array([weights[row].sum() for row in conflicts]) + weights
        by_arc = self.cliques.tocsc()
        covered = np.zeros(len(loaded), dtype=bool)
        known = len(self.centres)
        for seed in np.argsort(-around, kind="stable").tolist():
            if around[seed] <= _OVERLOADED or len(self.centres) - known == _MOST_NEW_CLIQUES or run.expired:
                break
            if covered[seed]:
                continue
            members = heavy_clique(conflicts, weights, seed)
            if weights[members].sum() <= _OVERLOADED:
                continue
            covered[members] = True
            if by_arc[:, loaded[members]].sum(axis=1).max() < len(members):
                self._add_clique(loaded[members].tolist(), loads)
        return len(self.centres) - known

    def _add_clique(self, members: list[int], loads: Vector) -> None:
        """Idle arcs join too, or the next routing would dodge the row without relieving the air."""
        candidates = np.logical_and.reduce([self.of(arc) for arc in members])
        while candidates.any():
            members.append(int(candidates.argmax()))
            candidates &= self.of(members[-1])
        old = self.cliques
        indices = np.concatenate([old.indices, sorted(members)])
        self.cliques = csr_array(
            (np.ones(len(indices)), indices, np.append(old.indptr, len(indices))),
            shape=(old.shape[0] + 1, old.shape[1]),
        )
        ends = np.concatenate([self._tails[members], self._heads[members]])
        self.centres.append(int(np.bincount(ends, np.tile(loads[members], 2)).argmax()))


def heavy_clique(conflicts: Mask, weights: Vector, seed: int) -> list[int]:
    """Grow a clique from the seed, each time by the vertex that leaves the most weight within reach."""
    candidates = np.flatnonzero(conflicts[seed])
    inner, inner_weights = conflicts[np.ix_(candidates, candidates)], weights[candidates]
    within_reach = inner @ inner_weights + inner_weights
    remaining = np.ones(len(candidates), dtype=bool)
    members = [seed]
    while remaining.any():
        best = np.where(remaining, within_reach, -1).argmax()
        members.append(int(candidates[best]))
        dropped = remaining & ~inner[best]
        within_reach -= inner_weights[dropped] @ inner[dropped]
        remaining &= inner[best]
    return members
