"""A router's state, put into words and plain figures."""

import math
from collections import Counter
from typing import TYPE_CHECKING

from fairmesh_agent.protocol.neighbour import Neighbour
from fairmesh_agent.protocol.status import NeighbourStatus, Role, Status
from fairmesh_agent.protocol.wire.envelope import Reason

if TYPE_CHECKING:
    from fairmesh_agent.protocol.router import Router

_COUNTERS = (
    *("requests", "acks", "nacks", "moves", "gateway_changes", "parent_losses", "rounds"),
    *("packets_sent", "packets_received", "bytes_sent", "bytes_received"),
)


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def describe(router: "Router") -> Status:
    context, tree, standing = router.context, router.tree, router.steering.standing
    settings, attached = context.settings, tree.attached
    offer, parent = (tree.offer, tree.parent) if attached else (None, None)
    role: Role = "gateway" if tree.is_root else "attached" if attached else "detached"
    flow = router.steering.is_flow(settings)
    standing = standing if attached else None
    service_level = 1 / standing.peak if standing and standing.peak else None
    bound, gap = router.episodes.bound if attached else None, None
    if standing and bound and not _unmet_constraints(router):
        ratio = standing.flow_mbps / bound if flow else bound * standing.peak
        gap = max(0.0, ratio - 1) if ratio > 0 else None
    levels = [resource.level for resource in offer.resources if not resource.is_share] if offer else []
    return Status(
        node_id=settings.node_id,
        role=role,
        parent=parent.node_id if parent else None,
        parent_interface=parent.hop.interface if parent else None,
        gateway=offer.gateway if offer else None,
        hops=len(offer.ancestors) - 1 if offer else None,
        reason=router.attachment.reason if attached else _why_detached(router),
        objective="flow" if flow else "headroom",
        demand_mbps=tree.demand_mbps,
        load_mbps=tree.load.demand_mbps,
        uplink_mbps=_finite(settings.uplink_mbps),
        link_utilisation=tree.load.airtime if attached else None,
        path_utilisation=max(levels, default=0.0) if offer else None,
        service_level=service_level,
        total_flow_mbps=standing.flow_mbps if standing else None,
        branch_fairness=standing.branch_fairness if standing else None,
        gateway_fairness=standing.gateway_fairness if standing else None,
        bound=bound,
        gap=gap,
        rounds_running=attached and router.episodes.round is not None,
        neighbours=[*(_neighbour(router, n) for n in router.links.neighbours.values()), *_strangers(router)],
        routes=_routes(router),
        problems=[*_clones(router), *router.downlink.problems(), *_unmet_constraints(router)],
        counters={name: context.counters[name] for name in _COUNTERS},
        rejected={reason.value: context.rejected[reason] for reason in Reason},
    )


def _why_detached(router: "Router") -> str:
    if asking := router.handshake.asking:
        return f"waiting for an answer through {asking.node_id}"
    if not router.links.ports:
        return "no mesh interface is up"
    if not router.links.neighbours:
        return "no neighbour answers" + (
            ", and packets with another key arrive" * bool(router.context.rejected[Reason.BAD_MAC])
        )
    return "no neighbour offers a way to a gateway that may be used"


def _routes(router: "Router") -> dict[str, str]:
    names = {hop: neighbour.node_id for hop, neighbour in router.links.neighbours.items()}
    return {str(prefix): names.get(hop, hop.address) for prefix, hop in router.downlink.next_hops().items()}


def _note(router: "Router", neighbour: Neighbour) -> str:
    tree = router.tree
    offer = tree.offers.get(neighbour)
    if neighbour.quality.unicast_delivery < 1:
        return "the link passes multicast but loses unicast"
    if neighbour is tree.parent or neighbour in tree.children or tree.is_root:
        return ""
    if offer is None:
        return "it has no way to a gateway"
    if router.context.tag in offer.ancestors:
        return "its way leads through this router"
    if not tree.usable_offer(neighbour):
        return (
            "its gateway is forbidden"
            if offer.gateway in router.context.settings.forbid_gateways
            else "its path is too long"
        )
    if not (tree.parent and tree.attached):
        return ""
    outcome = router.preference.compare(tree.parent, neighbour)
    return outcome if isinstance(outcome, str) else f"about to be asked: {outcome[1].reason}"


def _neighbour(router: "Router", neighbour: Neighbour) -> NeighbourStatus:
    tree, prices = router.tree, router.episodes.prices
    offer = tree.offers.get(neighbour)
    return NeighbourStatus(
        node_id=neighbour.node_id,
        interface=neighbour.hop.interface,
        address=neighbour.hop.address,
        relation="parent" if neighbour is tree.parent else "child" if neighbour in tree.children else "peer",
        usable=True,
        note=_note(router, neighbour),
        loss_in=round(neighbour.quality.loss_in, 3),
        loss_out=neighbour.quality.loss_out,
        capacity_mbps=_finite(neighbour.capacity_mbps),
        radio=neighbour.port.radio,
        gateway=offer.gateway if offer else None,
        hops=len(offer.ancestors) - 1 if offer else None,
        price=prices.resources.get(neighbour.link_tag, 0.0) if prices else 0.0,
    )


def _strangers(router: "Router") -> list[NeighbourStatus]:
    found = []
    for name, port in router.links.ports.items():
        for address, stranger in port.strangers.items():
            if address in port.neighbours:
                continue
            heard = router.context.now < stranger.heard_at + 3 * router.context.settings.beacon_interval_s
            note = "it is heard but does not answer: the link is one-way, or loses unicast"
            if not (heard and stranger.was_heard):
                note = "it has fallen silent"
            found.append(
                NeighbourStatus(
                    stranger.node_id,
                    name,
                    address,
                    "peer",
                    False,
                    note,
                    0.0,
                    1.0,
                    None,
                    port.radio,
                    None,
                    None,
                    0.0,
                )
            )
    return found


def _clones(router: "Router") -> list[str]:
    routers = {(n.node_id, n.tag) for n in router.links.neighbours.values()}
    routers |= router.downlink.origins()
    routers.add((router.context.settings.node_id, router.context.tag))
    counts = Counter(node_id for node_id, _ in routers)
    return [
        f"{count} routers here share the id {node_id}"
        for node_id, count in sorted(counts.items())
        if count > 1
    ]


def _unmet_constraints(router: "Router") -> list[str]:
    verdict, standing = router.steering.verdict, router.steering.standing
    if not (verdict and verdict.flow and standing):
        return []
    indices = {"a gateway's branches": standing.branch_fairness, "the gateways": standing.gateway_fairness}
    unmet = [
        f"fairness of {verdict.fairness:.2f} is not met among {whom}: "
        f"the index is {index:.3f}; everyone is still routed"
        for whom, index in indices.items()
        if index < verdict.fairness - 1e-6
    ]
    if standing.peak > 1 + 1e-6:
        unmet.append(f"capacity is not met: the busiest link or uplink is asked for {standing.peak:.0%}")
    return unmet
