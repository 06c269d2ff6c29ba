"""The check of a forest against the network file. It shares no code with the methods."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator

from fairmesh.network.airtime import AirTime
from fairmesh.network.model import Link, Network, NodeProperties, link_on
from fairmesh.planners.forest.result import ForestPlan
from fairmesh.planners.forest.settings import ForestSettings

SLACK = 1e-7
"""A rule that is missed by less than this share is kept, but for rounding."""

Nodes = dict[str, NodeProperties]
Arcs = dict[tuple[str, str], list[Link]]
Resource = tuple[str, str, str | None]
"""A kind, a router, and the parent or radio."""


def check(network: Network, settings: ForestSettings, plan: ForestPlan) -> list[str]:
    nodes, arcs = network.nodes_by_id(), network.live_arcs()
    if faults := list(_shape_faults(nodes, arcs, plan)):
        return faults
    hops = _hops(plan)
    if looping := [router for router in plan.parents if router not in hops]:
        return [f"following parents from {router!r} leads to no gateway" for router in looping]
    faults = [*_gateway_faults(nodes, settings, plan), *_coverage_faults(nodes, arcs, settings, plan)]
    if settings.max_hops is not None:
        faults += [
            f"{router!r} is {count} hops from its gateway; the limit is {settings.max_hops}"
            for router, count in hops.items()
            if count > settings.max_hops
        ]
    return [*faults, *_load_faults(nodes, arcs, AirTime(network), settings, plan, hops)]


def _shape_faults(nodes: Nodes, arcs: Arcs, plan: ForestPlan) -> Iterator[str]:
    roles = Counter([*plan.gateways, *plan.parents, *plan.unreachable])
    yield from (f"unknown router {router!r}" for router in roles if router not in nodes)
    for router in nodes:
        if roles[router] != 1:
            yield f"{router!r} must be listed exactly once: as a gateway, with a parent, or as unreachable"
    for router, parent in plan.parents.items():
        if (router, parent) not in arcs:
            yield f"{router!r} has no link to its parent {parent!r}"
        elif not link_on(arcs[router, parent], plan.links.get(router)):
            yield f"{router!r} has no link to its parent {parent!r} with {plan.links[router]}"
    yield from (
        f"{router!r} is given a link, but no parent" for router in plan.links if router not in plan.parents
    )


def _hops(plan: ForestPlan) -> dict[str, int]:
    """For the routers that reach a gateway, parents before their children."""
    hops = dict.fromkeys(plan.gateways, 0)
    visited = set(hops)
    for router in plan.parents:
        path = []
        while router in plan.parents and router not in visited:
            visited.add(router)
            path.append(router)
            router = plan.parents[router]
        if router in hops:
            hops.update((step, hops[router] + count) for count, step in enumerate(reversed(path), 1))
    return hops


def _gateway_faults(nodes: Nodes, settings: ForestSettings, plan: ForestPlan) -> Iterator[str]:
    dropped = {router for router in nodes if nodes[router].gateway} - set(plan.gateways)
    yield from (f"the gateway {router!r} is dropped" for router in sorted(dropped))
    new = [router for router in plan.gateways if not nodes[router].gateway]
    yield from (
        f"{router!r} is made a gateway, but is no backhaul site"
        for router in new
        if not nodes[router].backhaul_site
    )
    cost = sum(nodes[router].install_cost for router in new)
    if new and not settings.budget:
        yield f"{new[0]!r} is made a gateway without a budget"
    elif cost > settings.budget * (1 + SLACK):
        yield f"the new gateways cost {cost:g}; the budget is {settings.budget:g}"


def _coverage_faults(nodes: Nodes, arcs: Arcs, settings: ForestSettings, plan: ForestPlan) -> Iterator[str]:
    """Leaving routers out would flatter either objective."""
    left_out = set(plan.unreachable)
    for router, neighbour in arcs:
        if router in left_out and neighbour not in left_out:
            yield f"{router!r} is called unreachable, but its neighbour {neighbour!r} reaches a gateway"
    if not (left_out and settings.budget):
        return
    money = settings.budget * (1 + 1e-9)
    for island in sorted(_islands(nodes, arcs), key=len, reverse=True):
        price = min((nodes[at].install_cost for at in island if nodes[at].backhaul_site), default=math.inf)
        if price <= money and not any(nodes[router].gateway for router in island):
            money -= price
            if island[0] in left_out:
                yield f"{island[0]!r} is called unreachable, but the budget can buy its island a gateway"


def _islands(nodes: Nodes, arcs: Arcs) -> Iterator[list[str]]:
    neighbours = defaultdict(set)
    for router, neighbour in arcs:
        neighbours[router].add(neighbour)
    seen: set[str] = set()
    for first in nodes:
        if first not in seen:
            island = [first]
            seen.add(first)
            for router in island:
                island += neighbours[router] - seen
                seen |= neighbours[router]
            yield island


def _load_faults(
    nodes: Nodes, arcs: Arcs, air: AirTime, settings: ForestSettings, plan: ForestPlan, hops: dict[str, int]
) -> Iterator[str]:
    load = {router: nodes[router].total_demand_mbps for router in hops}
    for router in reversed(hops):
        if router in plan.parents:
            load[plan.parents[router]] += load[router]
    usage = _usage(nodes, arcs, air, plan, load)
    peak = max((share for _, share in usage.values()), default=0.0)
    branches: dict[str, list[float]] = {gateway: [] for gateway in plan.gateways}
    for router, neighbour in arcs:
        if neighbour in branches and router not in branches:
            branches[neighbour].append(load[router] if plan.parents.get(router) == neighbour else 0.0)

    level = 1 / peak if peak else None
    flow = sum(nodes[router].total_demand_mbps * count for router, count in hops.items())
    fairness = {
        "branch_fairness": min(map(_jain, branches.values()), default=1.0),
        "gateway_fairness": _jain([load[gateway] for gateway in plan.gateways]),
    }
    objective = flow if settings.objective == "flow" else level
    figures = {"service_level": level, "total_flow_mbps": flow, "objective": objective, **fairness}
    for name, actual in figures.items():
        if not _agree(getattr(plan, name), actual):
            yield f"{name} is given as {getattr(plan, name)}, but is {actual}"
    yield from _bottleneck_faults(plan, usage, peak)
    yield from _bound_faults(settings, plan, objective)

    if settings.objective == "flow":
        for name, index in fairness.items():
            if index < settings.fairness * (1 - SLACK):
                yield f"{name} is {index:.4f}, below the required {settings.fairness:g}"
        for resource, (_, share) in usage.items():
            if share > 1 + SLACK:
                yield f"{_name(resource)} is loaded to {share:.1%} of its capacity"


def _usage(
    nodes: Nodes, arcs: Arcs, air: AirTime, plan: ForestPlan, load: dict[str, float]
) -> dict[Resource, tuple[float, float]]:
    """The load and the utilisation of everything that carries traffic and has a limit."""
    parts: dict[Resource, list[tuple[float, float]]] = defaultdict(list)
    for gateway in plan.gateways:
        if load[gateway] and (capacity := nodes[gateway].uplink_mbps) is not None:
            parts["uplink", gateway, None].append((load[gateway], capacity))
    in_use = set()
    for router, parent in plan.parents.items():
        if not (load[router] and (link := link_on(arcs[router, parent], plan.links.get(router)))):
            continue
        in_use.update(air.ends(link))
        if (capacity := link.properties.capacity_mbps) is not None:
            parts["link", router, parent].append((load[router], capacity))
        if capacity:
            for radio, share in air.shares(link.reversed()).items():
                parts["radio", radio.router, radio.name].append((share * load[router], capacity))
    return {
        resource: (
            sum(mbps for mbps, _ in shares),
            sum(mbps / capacity if capacity else math.inf for mbps, capacity in shares),
        )
        for resource, shares in parts.items()
        if resource[0] != "radio" or (len(shares) > 1 and resource[1:] in in_use)
    }


def _bottleneck_faults(
    plan: ForestPlan, usage: dict[Resource, tuple[float, float]], peak: float
) -> Iterator[str]:
    named = {(entry.kind, entry.router, entry.parent or entry.radio): entry for entry in plan.bottlenecks}
    for resource, entry in named.items():
        mbps, share = usage.get(resource, (0.0, 0.0))
        if not share or not _agree(share, peak):
            yield f"{_name(resource)} is called a bottleneck, but does not set the service level"
        elif not (_agree(entry.load_mbps, mbps) and _agree(entry.capacity_mbps, mbps / share)):
            yield f"{_name(resource)} carries {mbps:g} of {mbps / share:g} Mbit/s, not what the plan says"
    for used, (_, share) in usage.items():
        if share >= peak * (1 - 1e-12) and used not in named:
            yield f"{_name(used)} sets the service level, but is not among the bottlenecks"


def _bound_faults(settings: ForestSettings, plan: ForestPlan, objective: float | None) -> Iterator[str]:
    if _agree(plan.bound, objective):
        return
    if plan.status == "optimal":
        yield f"the plan is called optimal, but its bound is {plan.bound} and its objective {objective}"
    elif plan.bound is not None and (
        objective is None or (plan.bound > objective) == (settings.objective == "flow")
    ):
        yield f"the bound {plan.bound} is passed by the plan itself"


def _jain(loads: Collection[float]) -> float:
    total = sum(loads)
    return 1 / (len(loads) * sum((load / total) ** 2 for load in loads)) if total else 1.0


def _agree(given: float | None, actual: float | None) -> bool:
    if given is None or actual is None:
        return given is actual
    return math.isclose(given, actual, rel_tol=1e-6)


def _name(resource: Resource) -> str:
    kind, router, other = resource
    if kind == "link":
        return f"the link from {router!r} to {other!r}"
    return f"the radio {other!r} of {router!r}" if kind == "radio" else f"the uplink of {router!r}"
