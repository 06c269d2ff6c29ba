"""The paper's two bounds, widened to uneven rates and uplinks."""

import math

import numpy as np

from fairmesh.planners.slots.mesh import Floats, Indexes, Mesh


def closed_form_bound(mesh: Mesh) -> float:
    # Where neither applies, some node with demand must still use a link or a limited uplink.
    capacities = np.concatenate([mesh.rate_mbps, mesh.uplink_mbps[np.isfinite(mesh.uplink_mbps)]])
    some_node = float(capacities.max(initial=0.0) / mesh.demand_mbps[mesh.busiest[-1]])
    return min(uplink_bound(mesh), reception_bound(mesh), some_node)


def uplink_bound(mesh: Mesh) -> float:
    """(21): all demand leaves by G uplinks, and each node's own by its uplink or by one of its links."""
    exit_mbps = mesh.uplink_mbps.copy()
    np.maximum.at(exit_mbps, mesh.sender, mesh.rate_mbps)
    alone = np.min(exit_mbps[mesh.busiest] / mesh.demand_mbps[mesh.busiest])
    return float(
        min(mesh.uplink_mbps[richest_choice(mesh, mesh.uplink_mbps)].sum() / mesh.demand_mbps.sum(), alone)
    )


def reception_bound(mesh: Mesh) -> float:
    """(27): a gateway hears one link at a time, and all demand but the gateways' own must be heard."""
    by_radio_mbps = np.delete(mesh.demand_mbps, richest_choice(mesh, mesh.demand_mbps)).sum()
    if by_radio_mbps == 0:
        return math.inf
    return float(mesh.gateway_count * mesh.rate_mbps.max(initial=0.0) / by_radio_mbps)


def richest_choice(mesh: Mesh, worth: Floats) -> Indexes:
    """The gateways of the highest total worth: the marked nodes, then the best, with ties in file order."""
    return np.lexsort((-worth, ~mesh.is_site, ~mesh.marked))[: mesh.gateway_count]
