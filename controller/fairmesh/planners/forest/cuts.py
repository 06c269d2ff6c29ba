"""A bound on the peak utilisation from maximum flows.

The traffic may split, but three things that hold for forests are kept: loads are multiples of the demands'
common grain, a router sends no more than its best arc carries, and an arc too weak for the routers that its
tail dominates is of no use. Radios and hop limits are left out, which can only lower the bound.
"""

import math

import numpy as np
from scipy.sparse import csgraph, csr_array

from fairmesh.planners.common.run import Run
from fairmesh.planners.forest.incumbent import PROOF_TOLERANCE, ForestIncumbent
from fairmesh.planners.forest.mesh import TOLERANCE, Floats, Mesh

# SciPy counts flow in 32 bits.
_MOST_UNITS = 2**30


def raise_floor(mesh: Mesh, least_mbps: Floats, incumbent: ForestIncumbent, run: Run) -> None:
    """Bisect for the lowest peak at which the demand can flow."""
    if can_flow(mesh, 0.0, least_mbps):
        return
    incumbent.prove(next_peak(mesh, 0.0))
    high, trial = incumbent.value, just_under(incumbent.value, mesh)
    while not run.expired and incumbent.bound < high * (1 - PROOF_TOLERANCE / 2):
        if can_flow(mesh, trial, least_mbps):
            high = min(trial, float((mesh.limits_mbps(trial) * mesh.airtime_per_mbps).max()))
        else:
            incumbent.prove(next_peak(mesh, trial))
        trial = math.sqrt(incumbent.bound * high)


def just_under(peak: float, mesh: Mesh) -> float:
    """If no forest has this peak or less, one of `peak` is optimal."""
    return min(peak * (1 - PROOF_TOLERANCE / 2), mesh.highest_peak)


def next_peak(mesh: Mesh, peak: float) -> float:
    """Given that the arcs' limits at `peak` admit no forest, the lowest peak that might."""
    if peak >= mesh.highest_peak:
        return math.inf
    limits = mesh.limits_mbps(peak)
    binding = (mesh.airtime_per_mbps > 0) & (limits < mesh.total_mbps * (1 - TOLERANCE))
    least_load = mesh.demand_mbps[mesh.demand_mbps > 0].min(initial=math.inf)
    next_loads = np.maximum(limits[binding] + mesh.grain_mbps, least_load)
    return max(peak, float((next_loads * mesh.airtime_per_mbps[binding]).min(initial=math.inf)))


def can_flow(mesh: Mesh, peak: float, least_mbps: Floats | None = None) -> bool:
    """False proves that no forest has this peak or less."""
    if not mesh.total_mbps:
        return True
    limits = mesh.limits_mbps(peak)
    least_mbps = mesh.demand_mbps if least_mbps is None else least_mbps
    limits[limits < least_mbps[mesh.tail] * (1 - TOLERANCE)] = 0
    offered = mesh.demand_mbps + np.bincount(mesh.head, limits, mesh.size + 1)[:-1]
    limits = np.minimum(limits, offered[mesh.tail])
    best_arc = np.zeros(mesh.size)
    np.maximum.at(best_arc, mesh.tail, limits)

    # New uplinks meet in one node, which passes as much as the budget's best choice of them could.
    routers = np.arange(mesh.size)
    exits, (shop, source) = routers + mesh.size + 1, 2 * mesh.size + np.array([1, 2])
    for_sale = mesh.is_uplink & ~mesh.built[mesh.tail]
    shares = knapsack(limits[for_sale], mesh.install_cost[mesh.tail[for_sale]], mesh.budget)
    tails = np.concatenate([np.full(mesh.size, source), routers, exits[mesh.tail], [shop]])
    heads = np.concatenate([routers, exits, np.where(for_sale, shop, mesh.head), [mesh.root]])
    rates = np.concatenate([mesh.demand_mbps, best_arc, limits, [shares @ limits[for_sale]]])

    # Demands are rounded down and limits up, so that rounding proves nothing false.
    unit = max(mesh.grain_mbps, mesh.total_mbps / _MOST_UNITS)
    units = np.minimum(rates, mesh.total_mbps) / unit
    whole = np.where(tails == source, np.floor(units * (1 + 1e-12)), np.ceil(units * (1 - 1e-12)))
    graph = csr_array((whole, (tails, heads)), shape=(source + 1, source + 1))
    graph.data = graph.data.clip(0, 2 * _MOST_UNITS - 1).astype(np.int32)  # parallel arcs have added up
    return bool(csgraph.maximum_flow(graph, source, mesh.root).flow_value >= whole[: mesh.size].sum())


def knapsack(gains: Floats, costs: Floats, budget: float) -> Floats:
    """The share of each item to buy for the greatest gain, where items can be bought in part."""
    order = np.argsort(-np.divide(gains, costs, out=np.full(len(costs), math.inf), where=costs > 0))
    left = budget - (np.cumsum(costs[order]) - costs[order])
    shares = np.empty(len(costs))
    shares[order] = np.divide(left, costs[order], out=np.ones(len(costs)), where=costs[order] > 0)
    return shares.clip(0, 1)
