"""Who is how many hops from whom, as far out as memory allows."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array, eye_array

from fairmesh.planners.forest.mesh import Mesh

_WIDEST_HOPS = 64


def rings(mesh: Mesh, most_pairs: int = 1_000_000) -> Iterator[csr_array]:
    """Matrices of the routers (columns) that are exactly 0, 1, 2, … hops from each router (rows)."""
    ring = seen = eye_array(mesh.size, dtype=bool, format="csr")
    neighbours = np.diff(mesh.links.indptr)
    for _ in range(min(mesh.hop_limit, _WIDEST_HOPS) + 1):
        yield ring
        if seen.nnz + np.minimum(ring @ neighbours, mesh.size).sum() > most_pairs:
            return
        ring = (ring @ mesh.links) > seen
        if not ring.nnz:
            return
        seen = seen + ring
