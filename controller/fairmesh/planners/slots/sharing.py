"""Which links can share a slot.

Link a needs the power `p_a ≥ η_a + Σ F_ab·p_b` over the slot's other links b, where η_a is what it needs
alone and `F_ab = η_a·snr(receiver of a, sender of b)`. Here each slot may choose its own powers, so what
cannot share a slot here cannot in any plan.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from fairmesh.planners.common.run import Run
from fairmesh.planners.slots.mesh import Flags, Floats, Indexes, Mesh

MOST_LINKS = 8000
"""The table of conflicts grows with the square of this."""

_MOST_CLIQUES = 256
_MOST_SETS_TRIED = 400_000
_MOST_SETS_KEPT = 40_000
_BATCH_CELLS = 500_000


class Sharing(NamedTuple):
    conflict: Flags
    cliques: Flags
    sets: csr_array | None = None

    def with_sets(self, mesh: Mesh, run: Run) -> "Sharing":
        """The same with the link sets, where they can be listed."""
        return self._replace(sets=link_sets(mesh, self.conflict, run))


def study_sharing(mesh: Mesh, run: Run) -> Sharing | None:
    """None if the mesh has too many links, or none."""
    conflict = conflicts(mesh, run)
    if conflict is None or not mesh.link_count:
        return None
    return Sharing(conflict, cliques_around_sites(mesh, conflict, run))


def conflicts(mesh: Mesh, run: Run) -> Flags | None:
    """[link, link]: the two share a node, or are in each other's conflict set (28). None if too large."""
    if mesh.link_count > MOST_LINKS:
        return None
    table = np.empty((mesh.link_count, mesh.link_count), dtype=np.bool_)
    least, b = mesh.least_power, np.arange(mesh.link_count)
    for batch in np.array_split(b, 1 + mesh.link_count**2 // _BATCH_CELLS):
        if run.expired:
            return None
        a = batch[:, None]
        on_a, on_b = _coupling(mesh, a, b), _coupling(mesh, b, a)
        too_loud = 1 - on_a * on_b < np.maximum(least[a] + on_a * least, least + on_b * least[a])
        for end in (mesh.sender[a], mesh.receiver[a]):
            too_loud |= (end == mesh.sender) | (end == mesh.receiver)
        table[batch] = too_loud
    return table


def _coupling(mesh: Mesh, victims: Indexes, rivals: Indexes) -> Floats:
    return mesh.least_power[victims] * mesh.snr[mesh.receiver[victims], mesh.sender[rivals]]


def grow_clique(conflict: Flags, preferred: Indexes) -> Flags:
    """Links of which no two can share a slot, taken greedily in this order."""
    clique = np.zeros(len(conflict), dtype=np.bool_)
    allowed = ~clique
    for link in preferred.tolist():
        if allowed[link]:
            clique[link] = True
            allowed &= conflict[link]
    return clique


def cliques_around_sites(mesh: Mesh, conflict: Flags, run: Run) -> Flags:
    """[clique, link]: one clique grown outwards from each node, or from an even spread of them."""
    nearness = mesh.snr + mesh.snr.T + np.diag(np.full(mesh.size, np.inf))
    nearest_site = np.zeros(mesh.size)
    cliques: dict[bytes, Flags] = {}
    for _ in range(min(mesh.size, _MOST_CLIQUES)):
        site = nearest_site.argmin()
        nearest_site = np.maximum(nearest_site, nearness[site])
        ends = nearness[site, mesh.sender], nearness[site, mesh.receiver]
        clique = grow_clique(conflict, np.lexsort((-np.maximum(*ends), -np.minimum(*ends))))
        cliques[clique.tobytes()] = clique
        if run.expired:
            break
    return np.array(list(cliques.values()))


def link_sets(mesh: Mesh, conflict: Flags, run: Run) -> csr_array | None:
    """[set, link]: every set of links that can share a slot and has room for no more. None if too many."""
    sets = np.arange(mesh.link_count)[:, None]
    full, tries_left = [], _MOST_SETS_TRIED
    while len(sets):
        grown = []
        for batch in np.array_split(sets, 1 + sets.size * mesh.link_count // _BATCH_CELLS):
            joins = ~conflict[batch].any(axis=1) & (np.arange(mesh.link_count) > batch[:, -1:])
            rows, links = np.nonzero(joins)
            tries_left -= len(rows)
            if tries_left < 0 or run.expired:
                return None
            tried = np.column_stack([batch[rows], links])
            grown.append(tried[_can_share(mesh, tried)])
        larger = np.concatenate(grown)
        full.append(_incidence(sets[~_within(sets, larger)], mesh.link_count))
        sets = larger
    if not full or sum(part.shape[0] for part in full) > _MOST_SETS_KEPT:
        return None
    return csr_array(vstack(full))


def _can_share(mesh: Mesh, sets: Indexes) -> Flags:
    """Whether `(I − F)p = η` has a solution with 0 < p ≤ 1."""
    system = -_coupling(mesh, sets[:, :, None], sets[:, None, :])
    diagonal = np.arange(sets.shape[1])
    system[:, diagonal, diagonal] = 1.0
    fits: Flags = np.linalg.det(system) > 0
    power = np.linalg.solve(system[fits], mesh.least_power[sets[fits]][:, :, None])
    fits[fits] = ((power > 0) & (power <= 1)).all(axis=(1, 2))
    return fits


def _within(sets: Indexes, larger: Indexes) -> Flags:
    """Which sets are a larger one less one link."""
    parts = np.concatenate([np.delete(larger, place, axis=1) for place in range(larger.shape[1])])
    whole_row = np.dtype((np.void, sets.itemsize * sets.shape[1]))
    keys, part_keys = (np.ascontiguousarray(rows).view(whole_row).ravel().tolist() for rows in (sets, parts))
    known = set(part_keys)
    return np.array([key in known for key in keys], dtype=np.bool_)


def _incidence(sets: Indexes, link_count: int) -> csr_array:
    starts = np.arange(len(sets) + 1) * sets.shape[1]
    return csr_array((np.ones(sets.size), sets.ravel(), starts), shape=(len(sets), link_count))
