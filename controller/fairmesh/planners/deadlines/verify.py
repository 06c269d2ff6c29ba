"""Checks a plan against the network file, rule by rule. It shares no code with the search."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise

from fairmesh.network.model import Network
from fairmesh.network.names import Labelled
from fairmesh.planners.deadlines.result import OPTIMAL_WITHIN_MS, DeadlinesPlan, LinkWindow, RoutedFlow
from fairmesh.planners.deadlines.settings import DeadlinesSettings, FlowRequest, requested_flows

Hop = tuple[str, str]

_DELAY_TOLERANCE_MS = 1e-4
_ROUNDING = 1e-7


def check(network: Network, settings: DeadlinesSettings, plan: DeadlinesPlan) -> list[str]:
    requests = {request.id: request for request in requested_flows(network, settings)}
    rates_mbps = {
        hop: settings.rate_mbps if link.properties.capacity_mbps is None else link.properties.capacity_mbps
        for hop, link in network.arcs().items()
    } | {hop: 0.0 for hop, link in network.arcs().items() if link.properties.is_dead}
    names = Labelled(network)
    # The other rules mean nothing until paths and windows lie on real links.
    if faults := [
        *_routes(names, network, requests, rates_mbps, plan),
        *_windows(names, settings, rates_mbps, plan),
    ]:
        return faults
    return [
        *_collisions(names, network, settings, plan),
        *_quotas(names, plan),
        *_uplinks(names, network, requests, plan),
        *_delays(settings, requests, rates_mbps, plan),
    ]


def _routes(
    names: Labelled,
    network: Network,
    requests: dict[str, FlowRequest],
    rates_mbps: dict[Hop, float],
    plan: DeadlinesPlan,
) -> Iterator[str]:
    gateways = set(network.gateways)
    routed = Counter(flow.id for flow in plan.flows)
    yield from (f"flow {name} has {routed[name]} routes, not one" for name in requests if routed[name] != 1)
    for flow in plan.flows:
        if flow.id not in requests:
            yield f"flow {flow.id} was not asked for"
        elif len(flow.path) < 2:
            yield f"flow {flow.id} has no hops"
        else:
            yield from _route(names, requests[flow.id], flow, gateways, rates_mbps)


def _route(
    names: Labelled, request: FlowRequest, flow: RoutedFlow, gateways: set[str], rates_mbps: dict[Hop, float]
) -> Iterator[str]:
    for verb, end, wanted in (
        ("starts", flow.path[0], request.source),
        ("ends", flow.path[-1], request.target),
    ):
        if end not in ({wanted} if wanted else gateways):
            yield f"flow {flow.id} {verb} at {names[end]}, not at {names[wanted] if wanted else 'a gateway'}"
    if request.path and flow.path != request.path:
        yield f"flow {flow.id} leaves its given route, {names.path(request.path)}"
    if len(set(flow.path)) < len(flow.path):
        yield f"flow {flow.id} visits a router twice"
    for hop in pairwise(flow.path):
        if not rates_mbps.get(hop):
            yield f"flow {flow.id} uses {names.path(hop)}, which is no working link"
    if len(flow.quota_slots) != len(flow.path) - 1 or not all(quota > 0 for quota in flow.quota_slots):
        yield f"flow {flow.id} needs one positive quota for each hop"


def _windows(
    names: Labelled, settings: DeadlinesSettings, rates_mbps: dict[Hop, float], plan: DeadlinesPlan
) -> Iterator[str]:
    for hop, count in Counter(map(_hop, plan.schedule)).items():
        if hop not in rates_mbps:
            yield f"{names.path(hop)} has a window, but is no link"
        if count > 1:
            yield f"{names.path(hop)} has {count} windows"
    for window in plan.schedule:
        if not 0 <= window.offset_slots <= _end(window) <= settings.slots:
            yield f"the window of {names.path(_hop(window))} does not lie within the {settings.slots} slots"


def _collisions(
    names: Labelled, network: Network, settings: DeadlinesSettings, plan: DeadlinesPlan
) -> Iterator[str]:
    neighbours = defaultdict(set)
    for source, target in network.arcs():
        neighbours[source].add(target)
    listed = {frozenset(pair) for pair in settings.conflicts}
    windows = [window for window in plan.schedule if window.duration_slots]
    touching = defaultdict(set)
    for index, window in enumerate(windows):
        for router in _hop(window):
            touching[router].add(index)

    for index, window in enumerate(windows):
        silenced = set(_hop(window))
        frontier = set(silenced)
        for _ in range(min(settings.interference_hops - 1, len(network.nodes))):
            frontier = {beyond for router in frontier for beyond in neighbours[router]} - silenced
            silenced |= frontier
        paired = {router for pair in listed if _hop(window) in pair for hop in pair for router in hop}
        for later in sorted({i for router in silenced | paired for i in touching[router] if i > index}):
            other = windows[later]
            conflict = silenced & set(_hop(other)) or frozenset((_hop(window), _hop(other))) in listed
            slot = max(window.offset_slots, other.offset_slots)
            if conflict and slot < min(_end(window), _end(other)):
                links = " and ".join(names.path(_hop(each)) for each in (window, other))
                yield f"{links} conflict, but share slot {slot}"


def _quotas(names: Labelled, plan: DeadlinesPlan) -> Iterator[str]:
    durations = {_hop(window): window.duration_slots for window in plan.schedule}
    promised: dict[Hop, float] = defaultdict(float)
    for flow in plan.flows:
        for hop, quota in zip(pairwise(flow.path), flow.quota_slots, strict=True):
            promised[hop] += quota
    for hop, slots in promised.items():
        if slots > (window := durations.get(hop, 0)) * (1 + _ROUNDING):
            yield f"the quotas on {names.path(hop)} take {slots:g} slots, of a window of {window}"


def _uplinks(
    names: Labelled, network: Network, requests: dict[str, FlowRequest], plan: DeadlinesPlan
) -> Iterator[str]:
    carried_mbps: dict[str, float] = defaultdict(float)
    for flow in plan.flows:
        request = requests[flow.id]
        if request.source is None or request.target is None:
            carried_mbps[flow.path[0 if request.source is None else -1]] += request.rate_mbps
    nodes = network.nodes_by_id()
    for gateway, mbps in carried_mbps.items():
        if mbps > (limit := nodes[gateway].uplink_limit_mbps) * (1 + _ROUNDING):
            yield f"gateway {names[gateway]} takes {mbps:g} Mbit/s on an uplink of {limit:g}"


def _delays(
    settings: DeadlinesSettings,
    requests: dict[str, FlowRequest],
    rates_mbps: dict[Hop, float],
    plan: DeadlinesPlan,
) -> Iterator[str]:
    worst_ms = -math.inf
    for flow in plan.flows:
        request = requests[flow.id]
        shares = [quota / settings.slots for quota in flow.quota_slots]
        mbps = min(rates_mbps[hop] * share for hop, share in zip(pairwise(flow.path), shares, strict=True))
        if mbps < request.rate_mbps * (1 - _ROUNDING):
            yield f"flow {flow.id} is guaranteed {mbps:g} Mbit/s, but sends {request.rate_mbps:g}"
        burst_ms = settings.burst_of(request) / mbps if mbps else math.inf
        delay_ms = sum(1 - share for share in shares) * settings.frame_ms + burst_ms
        if _differ(flow.delay_ms, delay_ms):
            yield f"flow {flow.id} is promised {flow.delay_ms:.4f} ms, but its quotas give {delay_ms:.4f}"
        worst_ms = max(worst_ms, delay_ms - settings.deadline_of(request))
    yield from _figures(plan, worst_ms)


def _figures(plan: DeadlinesPlan, worst_ms: float) -> Iterator[str]:
    if plan.objective is None or _differ(plan.objective, worst_ms):
        yield f"the objective is given as {plan.objective}, but is {worst_ms:.4f} ms"
    if plan.deadlines_met is None or (plan.deadlines_met != (worst_ms <= 0) and _differ(worst_ms, 0)):
        yield f"deadlines_met is {plan.deadlines_met}, but the objective is {worst_ms:.4f} ms"
    if plan.bound is not None and plan.bound > worst_ms and _differ(plan.bound, worst_ms):
        yield f"the bound {plan.bound:.4f} ms lies above the plan's own {worst_ms:.4f}"
    if plan.status == "optimal" and (plan.bound is None or worst_ms - plan.bound > OPTIMAL_WITHIN_MS + 1e-6):
        yield f"the plan is called optimal without a bound within {OPTIMAL_WITHIN_MS} ms"


def _differ(one_ms: float, other_ms: float) -> bool:
    return not math.isclose(one_ms, other_ms, rel_tol=1e-12, abs_tol=_DELAY_TOLERANCE_MS)


def _hop(window: LinkWindow) -> Hop:
    return window.source, window.target


def _end(window: LinkWindow) -> int:
    return window.offset_slots + window.duration_slots
