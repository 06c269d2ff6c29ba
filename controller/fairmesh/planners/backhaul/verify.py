"""Checks a plan against the network file, by name and from scratch. It shares no code with the search."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from fairmesh.network.airtime import AirTime, Radio
from fairmesh.network.model import Link, Medium, Network, link_on
from fairmesh.planners.backhaul.result import EXISTING, BackhaulPlan
from fairmesh.planners.backhaul.settings import BackhaulSettings

Hop = tuple[str, str, Medium]

_TOLERANCE = 1e-6
_REPORTED_DELAY_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Audit:
    """What a well-formed plan costs and carries."""

    cost: dict[str, float]
    wire_mbps: dict[str, float]
    wire_limit_mbps: dict[str, float]
    link_mbps: dict[Hop, float]
    link_limit_mbps: dict[Hop, float]
    busy: dict[Radio, float]
    """The part of each second that is taken at each radio in use."""
    relay_mbps: dict[str, float]
    access_mbps: dict[str, float]
    delay_ms: dict[str, float]
    jitter_ms: dict[str, float]


def check(network: Network, settings: BackhaulSettings, plan: BackhaulPlan) -> list[str]:
    malformed = [
        *_backhaul_faults(network, settings, plan),
        *_client_faults(network, settings, plan),
        *_route_faults(network, plan),
    ]
    if malformed:
        return malformed
    figures = audit(network, settings, plan)
    misstated = list(_claim_faults(plan, figures))
    # A stored plan may state the delays of capacities less their loss, which errs on the safe side.
    if misstated and not any(_claim_faults(plan, audit(_less_loss(network), settings, plan))):
        misstated = []
    return [*_limit_faults(network, settings, figures), *misstated]


def _less_loss(network: Network) -> Network:
    def slowed(link: Link) -> Link:
        if not (mbps := link.properties.capacity_mbps):
            return link
        properties = link.properties.model_copy(update={"capacity_mbps": mbps * (1 - link.properties.loss)})
        return link.model_copy(update={"properties": properties})

    return network.model_copy(update={"links": list(map(slowed, network.links))})


def audit(network: Network, settings: BackhaulSettings, plan: BackhaulPlan) -> Audit:
    nodes, arcs = network.nodes_by_id(), network.all_arcs()
    packet_kbit = settings.packet_bytes * 8 / 1000

    def queueing_ms(spare_mbps: float) -> float:
        return packet_kbit / spare_mbps if spare_mbps > 0 else math.inf

    cost, wire_limit = {}, {}
    configs = {config.name: config for config in settings.configs}
    for backhaul in plan.backhauls:
        node = nodes[backhaul.id]
        cost[backhaul.id], wire_limit[backhaul.id] = 0.0, node.uplink_limit_mbps
        if not node.gateway:
            config = configs[backhaul.config]
            cost[backhaul.id] = node.install_cost + config.cost
            wire_limit[backhaul.id] = min(node.uplink_limit_mbps, _first_given(config.uplink_mbps))

    access, first_hop_ms = dict.fromkeys(nodes, 0.0), dict.fromkeys(nodes, 0.0)
    for client in settings.clients:
        router = plan.clients[client.id]
        access[router] += client.demand_mbps
        hop_ms = queueing_ms(client.rates_mbps[router] - client.demand_mbps)
        first_hop_ms[router] = max(first_hop_ms[router], hop_ms)

    wire, relay = dict.fromkeys(cost, 0.0), dict.fromkeys(nodes, 0.0)
    link: dict[Hop, float] = defaultdict(float)
    links: dict[Hop, Link] = {}
    hops: dict[str, list[Hop]] = defaultdict(list)
    for router, route in plan.routes.items():
        sent_mbps = nodes[router].total_demand_mbps + access[router]
        wire[route[-1]] += sent_mbps
        for used in _links_of(router, plan, arcs):
            assert used, "routes are checked first"
            hops[router].append(hop := (used.source, used.target, used.medium))
            links[hop] = used
            link[hop] += sent_mbps
            relay[used.target] += sent_mbps
    link_limit = {hop: used.properties.capacity_limit_mbps for hop, used in links.items()}
    air = AirTime(network)
    busy = air.busy((links[hop].reversed(), mbps) for hop, mbps in link.items()) if air.has_channels else {}

    delay, jitter = {}, {}
    for router in plan.routes:
        hops_ms = [first_hop_ms[router], *(queueing_ms(link_limit[hop] - link[hop]) for hop in hops[router])]
        delay[router], jitter[router] = sum(hops_ms), math.hypot(*hops_ms)
    return Audit(cost, wire, wire_limit, dict(link), link_limit, busy, relay, access, delay, jitter)


def _links_of(router: str, plan: BackhaulPlan, arcs: dict[tuple[str, str], list[Link]]) -> list[Link | None]:
    """None for a hop that has no such link."""
    hops = list(pairwise(plan.routes[router]))
    media: Sequence[Medium | None] = plan.links.get(router) or [None] * len(hops)
    if len(media) != len(hops):
        return [None]
    return [link_on(arcs[hop], medium) for hop, medium in zip(hops, media, strict=True)]


def _backhaul_faults(network: Network, settings: BackhaulSettings, plan: BackhaulPlan) -> Iterator[str]:
    nodes = network.nodes_by_id()
    listed = Counter(backhaul.id for backhaul in plan.backhauls)
    yield from (f"backhaul {name!r} is listed {count} times" for name, count in listed.items() if count > 1)
    yield from (
        f"gateway {name!r} is not listed as a backhaul" for name in network.gateways if not listed[name]
    )
    for backhaul in plan.backhauls:
        node = nodes.get(backhaul.id)
        if node is None:
            yield f"backhaul {backhaul.id!r} is not a router"
        elif node.gateway:
            if backhaul.config != EXISTING:
                yield f"gateway {backhaul.id!r} must keep the config {EXISTING!r}, not {backhaul.config!r}"
        elif not node.backhaul_site:
            yield f"router {backhaul.id!r} may not become a backhaul"
        elif all(config.name != backhaul.config for config in settings.configs):
            yield f"backhaul {backhaul.id!r} has the unknown config {backhaul.config!r}"


def _client_faults(network: Network, settings: BackhaulSettings, plan: BackhaulPlan) -> Iterator[str]:
    nodes = network.nodes_by_id()
    known = {client.id for client in settings.clients}
    yield from (f"{name!r} is not a client" for name in plan.clients if name not in known)
    for client in settings.clients:
        router = plan.clients.get(client.id)
        if router is None:
            yield f"client {client.id!r} has no router"
        elif router not in nodes or client.rates_mbps.get(router, 0.0) <= client.demand_mbps:
            yield f"router {router!r} offers client {client.id!r} no rate above its demand"


def _route_faults(network: Network, plan: BackhaulPlan) -> Iterator[str]:
    nodes, arcs = network.nodes_by_id(), network.all_arcs()
    wired = {backhaul.id for backhaul in plan.backhauls}
    yield from (f"{name!r} has a route but is not a router" for name in plan.routes if name not in nodes)
    for router in nodes:
        route = plan.routes.get(router)
        if not route:
            yield f"router {router!r} has no route"
        elif route[0] != router:
            yield f"the route of {router!r} starts at {route[0]!r}"
        elif len(set(route)) < len(route):
            yield f"the route of {router!r} has a loop"
        elif missing := next((hop for hop in pairwise(route) if hop not in arcs), None):
            yield f"the route of {router!r} goes from {missing[0]!r} to {missing[1]!r}, which are not linked"
        elif not all(_links_of(router, plan, arcs)):
            yield f"links does not name one link of the network for each hop of the route of {router!r}"
        elif route[-1] not in wired:
            yield f"the route of {router!r} ends at {route[-1]!r}, which is not a backhaul"
        elif passed := next((step for step in route[:-1] if step in wired), None):
            yield f"the route of {router!r} goes on past the backhaul {passed!r}"


def _limit_faults(network: Network, settings: BackhaulSettings, figures: Audit) -> Iterator[str]:
    for (source, target, medium), mbps in figures.link_mbps.items():
        if mbps >= (limit := figures.link_limit_mbps[source, target, medium]):
            yield f"the link from {source!r} to {target!r} is full: it carries {mbps:g} of {limit:g} Mbit/s"
    for radio, busy in figures.busy.items():
        if _exceeds(busy, 1.0):
            yield f"the radio {radio.name!r} of {radio.router!r} needs {busy:.2%} of its air time"
    for name, mbps in figures.wire_mbps.items():
        if _exceeds(mbps, limit := figures.wire_limit_mbps[name]):
            yield f"backhaul {name!r} carries {mbps:g} Mbit/s, above its line's {limit:g}"
    for name, node in network.nodes_by_id().items():
        for key, value, limit in (
            ("access_mbps", figures.access_mbps[name], _first_given(node.access_mbps, settings.access_mbps)),
            ("relay_mbps", figures.relay_mbps[name], _first_given(node.relay_mbps, settings.relay_mbps)),
            ("max_delay_ms", figures.delay_ms[name], settings.max_delay_ms),
            ("max_jitter_ms", figures.jitter_ms[name], _first_given(settings.max_jitter_ms)),
        ):
            if _exceeds(value, limit):
                yield f"router {name!r} breaks {key}: {value:g} is above {limit:g}"


def _claim_faults(plan: BackhaulPlan, figures: Audit) -> Iterator[str]:
    cost = sum(figures.cost.values())
    if plan.objective is None or _exceeds(plan.objective, cost) or _exceeds(cost, plan.objective):
        yield f"the objective is given as {plan.objective}, but the backhauls cost {cost:g}"
    if plan.bound is not None and _exceeds(plan.bound, cost):
        yield f"the bound {plan.bound:g} is above this plan's cost of {cost:g}"
    if plan.status == "optimal" and (plan.bound is None or _exceeds(cost, plan.bound)):
        yield f"the plan is called optimal, but its bound is {plan.bound} and its cost {cost:g}"
    for key, given, true in (
        ("worst_delay_ms", plan.worst_delay_ms, max(figures.delay_ms.values(), default=0.0)),
        ("worst_jitter_ms", plan.worst_jitter_ms, max(figures.jitter_ms.values(), default=0.0)),
    ):
        if given is None or not math.isclose(given, true, rel_tol=_REPORTED_DELAY_TOLERANCE, abs_tol=1e-9):
            yield f"{key} is given as {given}, but it is {true:g}"


def _first_given(*limits: float | None) -> float:
    return next((limit for limit in limits if limit is not None), math.inf)


def _exceeds(value: float, limit: float) -> bool:
    # The relative part is for sums so large that a float cannot hold them to the tolerance.
    return value > limit + max(_TOLERANCE, 1e-11 * limit)
