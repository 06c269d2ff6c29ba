"""Reasons, found without a search, why a mesh has no plan at all or no best one."""

import numpy as np

from fairmesh.errors import InputError
from fairmesh.planners.slots.mesh import Indexes, Mesh
from fairmesh.planners.slots.proof.closed_form import richest_choice
from fairmesh.planners.slots.routing import dead_ends, distance_to
from fairmesh.planners.slots.sharing import Sharing
from fairmesh.text import counted, some_of


def refuse_unlimited(mesh: Mesh) -> None:
    if not len(mesh.busiest):
        raise InputError("nothing limits the service level: every node's demand_mbps is 0")
    needed = mesh.marked | (mesh.demand_mbps > 0)
    gateways = needed.sum() + sum(not needed[group].any() for group in dead_ends(mesh))
    has_sites = all(mesh.is_site[group].any() for group in dead_ends(mesh))
    if has_sites and gateways <= mesh.gateway_count and np.isinf(mesh.uplink_mbps[mesh.busiest]).all():
        raise InputError(
            f"nothing limits the service level: with {counted(mesh.gateway_count, 'gateway')}, every node "
            "that has demand can be one. Give them uplink_mbps, or lower properties.slots.gateways"
        )


def cut_off(mesh: Mesh) -> str | None:
    """Why some router can reach no working gateway, whatever the choice."""
    stranded = [group for group in dead_ends(mesh) if not mesh.marked[group].any()]
    if barred := [group for group in stranded if not mesh.is_site[group].any()]:
        return (
            f"no usable link leads from {_named(mesh, np.concatenate(barred))} to the rest of the mesh, and "
            "backhaul_site or a given route forbids a gateway there"
        )
    if len(stranded) + mesh.marked.sum() > mesh.gateway_count:
        # Without a marked gateway the largest part is the mesh, and the others are what is cut off from it.
        parts = sorted(stranded, key=len)[: None if mesh.marked.any() else -1]
        return (
            f"no usable link leads from {_named(mesh, np.concatenate(parts))} to the rest of the mesh, so it "
            f"needs {len(stranded) + mesh.marked.sum()} gateways, not {mesh.gateway_count}: "
            "add gateways, or raise tx_power_mw"
        )
    sites = (mesh.marked | (mesh.marked.sum() < mesh.gateway_count)) & (mesh.uplink_mbps > 0)
    distance = distance_to(mesh, np.flatnonzero(sites), mesh.per_rate(1.0))
    if len(starved := mesh.busiest[np.isinf(distance[mesh.busiest])]):
        return (
            f"the traffic of {_named(mesh, starved)} meets a link or an uplink of 0 Mbit/s on every way out"
        )
    return None


def overcrowded(mesh: Mesh, sharing: Sharing) -> str | None:
    """Why the frame has too few slots to give one to each router with demand."""
    limits = [(clique, 1) for clique in sharing.cliques]
    if sharing.sets is not None:
        limits.append((np.ones(mesh.link_count, dtype=np.bool_), int(sharing.sets.sum(axis=1).max())))
    for links, at_once in limits:
        confined = (mesh.least_by_sender(links.astype(np.float64)) == 1) & (mesh.demand_mbps > 0)
        senders = confined.sum() - confined[richest_choice(mesh, confined.astype(np.float64))].sum()
        if senders > at_once * mesh.slots:
            return (
                f"at least {senders} of the routers {_named(mesh, np.flatnonzero(confined))} must send, and "
                f"interference lets only {at_once} of them send at a time. That takes "
                f"{-(-senders // at_once)} slots or more, and the frame has {mesh.slots}"
            )
    return None


def _named(mesh: Mesh, nodes: Indexes) -> str:
    return some_of([mesh.labels[node] for node in nodes])
