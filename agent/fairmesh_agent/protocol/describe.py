"""A router's state, put into words and plain figures. It only reads."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Literal

from fairmesh_agent.protocol.base.effects import ExitWay
from fairmesh_agent.protocol.base.prefixes import (
    is_router_prefix,
    refused_among,
    router_address,
    unpack_prefix,
)
from fairmesh_agent.protocol.router import Router
from fairmesh_agent.protocol.session.session import Session
from fairmesh_agent.protocol.status import ExitStatus, MeshRouteStatus, NeighbourStatus, Role, Status
from fairmesh_agent.protocol.wire.envelope import Reason

_COUNTERS = (
    *("requests", "acks", "nacks", "moves", "gateway_changes", "parent_losses", "rounds"),
    *("packets_sent", "packets_received", "bytes_sent", "bytes_received"),
)
_MOST_COMPLAINTS = 32
_WAYS: dict[ExitWay | None, Literal["forest", "tunnel", "uplink", "held", "unused"]] = {
    ExitWay.FOREST: "forest",
    ExitWay.TUNNEL: "tunnel",
    ExitWay.UPLINK: "uplink",
    ExitWay.HOLD: "held",
    ExitWay.HOLD_TCP: "held",
    None: "unused",
}


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def describe(router: Router, now: float) -> Status:
    context, tree, start = router.context, router.live.tree, router.search.start
    settings, offer = context.settings, tree.offer()
    parent, stats = tree.parent if offer else None, start.live if start and offer else None
    role: Role = "gateway" if tree.is_root else "attached" if offer else "detached"
    flow = start.flow if start else settings.objective == "flow"
    bound, gap = router.search.bound if offer else None, None
    if stats and bound and not _unmet_constraints(router):
        ratio = stats.flow_mbps / bound if flow else bound * stats.peak
        gap = max(0.0, ratio - 1) if ratio > 0 else None
    levels = [resource.level for resource in offer.resources if not resource.is_share] if offer else []
    sessions = router.neighbours.sessions()
    names = {session.hop: session.node_id for session in sessions}
    return Status(
        node_id=settings.node_id,
        role=role,
        parent=parent.node_id if parent else None,
        parent_interface=parent.hop.interface if parent else None,
        gateway=offer.gateway if offer else None,
        hops=len(offer.ancestors) - 1 if offer else None,
        reason=router.live.reason if offer else _why_detached(router),
        objective="flow" if flow else "headroom",
        demand_mbps=tree.own.demand_mbps,
        load_mbps=tree.load.demand_mbps,
        uplink_mbps=_finite(settings.uplink_mbps),
        link_utilisation=tree.load.airtime if offer else None,
        path_utilisation=max(levels, default=0.0) if offer else None,
        service_level=1 / stats.peak if stats and stats.peak else None,
        total_flow_mbps=stats.flow_mbps if stats else None,
        branch_fairness=stats.branch_fairness if stats else None,
        gateway_fairness=stats.gateway_fairness if stats else None,
        bound=bound,
        gap=gap,
        rounds_running=offer is not None and router.search.round is not None,
        neighbours=[*(_neighbour(router, session) for session in sessions), *_pending(router, now)],
        routes={str(p): names.get(hop, hop.address) for p, hop in router.downlink.next_hops().items()},
        problems=list(islice(_problems(router, now), _MOST_COMPLAINTS)),
        counters={name: context.counters[name] for name in _COUNTERS},
        rejected={reason.value: context.rejected[reason] for reason in Reason},
        address=str(router_address(settings.node_id)),
        exits=_exits(router),
        keeps_connections=router.exits.keeps_connections,
        mesh_routes_count=sum(d.via is not None for d in router.mesh.destinations.values()),
        routers_reachable=sum(
            bool(d.via) and is_router_prefix(p) for p, d in router.mesh.destinations.items()
        ),
    )


def mesh_routes(router: Router) -> list[MeshRouteStatus]:
    """Apart from the status, which is read every second: in a large mesh they are thousands."""
    names = {session.hop: session.node_id for session in router.neighbours.sessions()}
    return [
        MeshRouteStatus(
            prefix=str(unpack_prefix(packed)),
            origin=route.origin.node_id,
            via=names.get(route.via, route.via.address) if route.via else None,
            interface=route.via.interface if route.via else None,
            metric=route.advert.metric if route.advert else None,
            downlink=route.advert is not None and not route.advert.off_tree,
            anycast=route.is_anycast,
        )
        for packed, route in sorted(
            router.mesh.destinations.items(), key=lambda item: (len(item[0]), item[0])
        )
        if route.origin and not route.is_own
    ]


def _exits(router: Router) -> list[ExitStatus]:
    table = router.exits.table
    prices = {option.gateway: option.price for option in router.exits.options if option.price is not None}
    total = sum(table.usual.shares.values()) or 1
    return [
        ExitStatus(
            name, _WAYS[table.ways.get(name)], table.usual.shares.get(name, 0) / total, prices.get(name)
        )
        for name in sorted({*table.ways, *prices})
    ]


def _why_detached(router: Router) -> str:
    if above := router.live.tree.above:
        return f"every neighbour leads to a forbidden gateway, such as {above.gateway}"
    if asked := router.live.asked:
        return f"waiting for an answer through {asked.via.node_id}"
    if not router.neighbours.interfaces:
        return "no mesh interface is up"
    if not router.neighbours.sessions():
        other_key = router.context.rejected[Reason.BAD_MAC]
        return "no neighbour answers" + (", and packets with another key arrive" if other_key else "")
    return "no neighbour offers a way to a gateway that may be used"


# Neighbours.


def _note(router: Router, neighbour: Session) -> str:
    tree = router.live.tree
    offer = tree.offers.get(neighbour)
    if neighbour.link.drops_full_frames:
        return "the link drops full-size frames"
    if neighbour.link.unicast_delivery < 1:
        return "the link passes multicast but loses unicast"
    if offer and offer.gateway in router.context.settings.forbid_gateways:
        return "its gateway is forbidden"
    if neighbour is tree.parent or neighbour in tree.children or tree.is_root:
        return ""
    if offer is None:
        return "it has no way to a gateway"
    if router.context.router_id in offer.ancestors:
        return "its way leads through this router"
    if not tree.usable_offer(neighbour):
        return "its path is too long"
    if not (tree.parent and tree.attached):
        return ""
    outcome = router.live.choice.consider(tree.parent, neighbour)
    return outcome if isinstance(outcome, str) else f"about to be asked: {outcome.reason}"


def _neighbour(router: Router, neighbour: Session) -> NeighbourStatus:
    tree, prices = router.live.tree, router.search.prices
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
        capacity_mbps=_finite(neighbour.link.capacity_mbps),
        radio=router.neighbours.interfaces[neighbour.hop.interface].radio,
        gateway=offer.gateway if offer else None,
        hops=len(offer.ancestors) - 1 if offer else None,
        price=prices.resources.get(neighbour.link_id, 0.0) if prices else 0.0,
        channel=neighbour.link.channel,
        foreign_airtime=round(neighbour.foreign_airtime, 3),
    )


def _pending(router: Router, now: float) -> Iterator[NeighbourStatus]:
    for name, interface in router.neighbours.interfaces.items():
        for address, pending in interface.pending.items():
            if address in interface.sessions:
                continue
            note = "it has fallen silent"
            if pending.was_heard and now < pending.heard_at + 3 * router.context.settings.beacon_interval_s:
                note = "it is heard but does not answer: the link is one-way, or loses unicast"
            yield NeighbourStatus(
                pending.node_id, name, address, "peer", False, note, 0.0, 1.0, None, interface.radio,
                None, None, 0.0,
            )  # fmt: skip


# Problems.


def _problems(router: Router, now: float) -> Iterator[str]:
    yield from _clones(router)
    yield from _link_problems(router)
    yield from _exit_problems(router)
    yield from _refused_prefixes(router)
    yield from _unmet_constraints(router)
    yield from router.mesh.filter.problems()
    yield from router.downlink.problems(
        router.mesh.destinations.keys() | router.mesh.filter.refused.keys(), now
    )


def _clones(router: Router) -> Iterator[str]:
    routers = {(n.node_id, n.router_id) for n in router.neighbours.sessions()} | router.downlink.origins()
    routers.add((router.context.settings.node_id, router.context.router_id))
    for node_id, count in sorted(Counter(node_id for node_id, _ in routers).items()):
        if count > 1:
            yield f"{count} routers here share the id {node_id}"


def _link_problems(router: Router) -> Iterator[str]:
    for session in router.neighbours.sessions():
        link = f"the link to {session.node_id} on {session.hop.interface}"
        if session.link.drops_full_frames:
            yield f"{link} drops full-size frames, so it is avoided: lower the MTU there, or mend the switch"
        elif session.link.unicast_delivery < 0.1:
            yield f"{link} passes multicast but loses unicast, so it is avoided"


def _refused_prefixes(router: Router) -> Iterator[str]:
    announce = router.context.settings.announce
    tree = router.live.tree
    ways = [(offer.gateway, offer.refusals) for n, offer in tree.offers.items() if tree.usable_offer(n)]
    refused = {
        (str(prefix), gateway)
        for gateway, refusals in [*ways, *((each.gateway, each.refusals) for each in router.exits.options)]
        for prefix in refused_among(announce, refusals)
    }
    for prefix, gateway in sorted(refused):
        yield f"{prefix} is refused on a way to {gateway}: the status of a router there says why"


def _exit_problems(router: Router) -> Iterator[str]:
    home, settings = router.live.home, router.context.settings
    if home.has_legacy:
        yield (
            f"a router on the way to {home.gateway} runs an old release, so connections would not survive a "
            "change of gateway: upgrade it. Until then, traffic changes gateway only on a failure or an order"
        )
    pin, shares = settings.pin_gateway, router.exits.table.usual.shares
    if pin and home.gateway and not router.live.tree.is_root and pin != home.gateway and pin not in shares:
        yield f"the pinned gateway {pin} cannot be reached, so {home.gateway} serves"


def _unmet_constraints(router: Router) -> list[str]:
    start = router.search.start
    if not (start and start.flow and (stats := start.live)):
        return []
    indices = {"a gateway's branches": stats.branch_fairness, "the gateways": stats.gateway_fairness}
    unmet = [
        f"fairness of {start.fairness:.2f} is not met among {whom}: "
        f"the index is {index:.3f}; everyone is still routed"
        for whom, index in indices.items()
        if index < start.fairness - 1e-6
    ]
    if stats.peak > 1 + 1e-6:
        unmet.append(f"capacity is not met: the busiest link or uplink is asked for {stats.peak:.0%}")
    return unmet
