"""Ruling out arcs: a router carries at least the routers that it dominates, and cannot hang below them."""

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.forest.dominators import nearest_dominators
from fairmesh.planners.forest.mesh import TOLERANCE, Floats, Mesh
from fairmesh.planners.forest.routing import least_hops
from fairmesh.planners.forest.tree import Tree


def narrowed(mesh: Mesh, peak: float, run: Run, rounds: int = 4) -> tuple[Mesh, Floats] | None:
    """The mesh without arcs that no forest of at most this peak uses, and each router's least load.

    Losing arcs makes new dominators, so it pays to repeat. None means that there is no such forest.
    """
    least_mbps = mesh.demand_mbps
    for done in range(rounds + 1):
        hops = least_hops(mesh)
        if hops.max() > mesh.hop_limit:
            return None
        if done == rounds or run.expired:
            break
        tree = Tree(nearest_dominators(mesh.tail, mesh.head, mesh.root))
        least_mbps = tree.sum_below(mesh.demand_mbps)
        usable = (
            (mesh.limits_mbps(peak) >= least_mbps[mesh.tail] * (1 - TOLERANCE))
            & (np.append(hops, -1)[mesh.head] < mesh.hop_limit)
            & ~tree.is_above(mesh.tail, mesh.head)
        )
        if usable.all():
            break
        mesh = mesh.keeping(usable)
    return mesh, least_mbps
