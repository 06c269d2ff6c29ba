"""Quick choices of gateways and routes, for the searches to start from."""

import numpy as np
from scipy.sparse import csgraph

from fairmesh.planners.common.run import Run
from fairmesh.planners.slots.mesh import NO_PARENT, Floats, Indexes, Mesh


def dead_ends(mesh: Mesh) -> list[Indexes]:
    """The groups of nodes that reach each other and no one else. Each must hold a gateway."""
    count, group = csgraph.connected_components(mesh.graph(np.ones(mesh.link_count)), connection="strong")
    has_exit = group[mesh.sender][group[mesh.sender] != group[mesh.receiver]]
    return [np.flatnonzero(group == end) for end in np.setdiff1d(np.arange(count), has_exit)]


def airtime(mesh: Mesh) -> Floats:
    """By link, the time that a bit takes, the quickest link's being 1. A dead link is a last resort."""
    time = mesh.per_rate(mesh.rate_mbps.max(initial=0.0))
    return np.where(np.isfinite(time), time, mesh.size * time[np.isfinite(time)].max(initial=1.0))


def distance_to(mesh: Mesh, gateways: Indexes, length: Floats) -> Floats:
    return np.asarray(csgraph.dijkstra(mesh.graph(length).T, indices=gateways, min_only=True))


def median_gateways(mesh: Mesh, length: Floats, run: Run) -> Indexes:
    """Gateways that keep the demand's way short, by greedy choice and then swaps (the p-median)."""
    distance = csgraph.dijkstra(mesh.graph(length))
    reached = np.isfinite(distance)
    cost = np.where(reached, distance, 0.0) * (mesh.demand_mbps / mesh.demand_mbps.sum())[:, None]
    # Worst of all is a router that is cut off; next, one whose traffic ends at a dead uplink.
    useless = 1 + cost.max(axis=1).sum()
    cost[np.ix_(mesh.demand_mbps > 0, mesh.uplink_mbps == 0)] = useless
    cost[~reached] = mesh.size * useless + 1

    def best_beside(others: list[int]) -> int:
        totals = np.minimum(cost, cost[:, others].min(axis=1, initial=np.inf)[:, None]).sum(axis=0)
        totals[others] = totals[~mesh.is_site] = np.inf
        return int(totals.argmin())

    chosen = [int(node) for node in np.flatnonzero(mesh.marked)]
    marked_count = len(chosen)
    for group in dead_ends(mesh):
        if not mesh.marked[group].any():
            sites = group[mesh.is_site[group]]
            chosen.append(int(sites[cost[np.ix_(group, sites)].sum(axis=0).argmin()]))
    while len(chosen) < mesh.gateway_count and not run.expired:
        chosen.append(best_beside(chosen))
    if run.expired:
        spare = run.rng.permutation(np.setdiff1d(np.flatnonzero(mesh.is_site), chosen))
        chosen += spare[: mesh.gateway_count - len(chosen)].tolist()
    before = None
    while chosen != before:
        before = chosen.copy()
        for place in range(marked_count, len(chosen)):
            if not run.expired:
                chosen[place] = best_beside(chosen[:place] + chosen[place + 1 :])
    return np.array(chosen)


def shortest_routes(mesh: Mesh, gateways: Indexes, length: Floats) -> Indexes | None:
    """Each node's parent on its way to the nearest gateway; none if some node has no way."""
    to_dead_uplink = np.isin(mesh.receiver, gateways[mesh.uplink_mbps[gateways] == 0])
    outwards = mesh.graph(length + to_dead_uplink * length.sum()).T
    distance, parent, _ = csgraph.dijkstra(
        outwards, indices=gateways, min_only=True, return_predecessors=True
    )
    return np.maximum(parent, NO_PARENT).astype(np.intp) if np.isfinite(distance).all() else None
