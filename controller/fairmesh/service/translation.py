"""From each kind of plan to what each router is to do."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise
from typing import TYPE_CHECKING, Any

from fairmesh.errors import InputError
from fairmesh.network.model import Network
from fairmesh.planners import planner_named
from fairmesh.planners.common.result import Plan
from fairmesh.service.assignments import Assignment
from fairmesh.service.pinning import Path, Pinning
from fairmesh.text import some_of
from fairmesh_agent.control.messages import Flow, Instructions, Radio, Rate, Report, Share, Tuning, Window

if TYPE_CHECKING:
    from fairmesh.planners.backhaul import BackhaulPlan
    from fairmesh.planners.channels import ChannelsPlan
    from fairmesh.planners.deadlines import DeadlinesPlan
    from fairmesh.planners.forest import ForestPlan
    from fairmesh.planners.relays import RelaysPlan
    from fairmesh.planners.slots import SlotsPlan

_OTHER_NETWORK = "if the plan was made from a file, name that with --network"


@dataclass
class Translation:
    network: Network
    """The one that the plan's settings and link rates are read from."""
    reports: Mapping[str, Report]
    assignments: dict[str, Assignment] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    links: set[tuple[str, str]] = field(default_factory=set)

    def instruct(self, router: str, **changes: Any) -> None:
        old = self.assignments.get(router, Assignment())
        self.assignments[router] = replace(old, instructions=replace(old.instructions, **changes))


def translate(plan: Plan, network: Network, reports: Mapping[str, Report]) -> Translation:
    if not plan.found:
        raise InputError(f"there is no plan to apply: the status is {plan.status}")
    translation = Translation(network, reports)
    _TRANSLATORS[plan.planner](plan, translation)
    if not translation.assignments.keys() & reports.keys():
        named = some_of(sorted(translation.assignments)) or "it names none"
        raise InputError(f"none of the plan's routers reports to this controller: {named}")
    missing = [
        f"{near} → {far}"
        for near, far in sorted(translation.links)
        if near in reports and all(neighbour.node_id != far for neighbour in reports[near].neighbours)
    ]
    if missing:
        translation.warnings.append(f"the plan uses links that are not up: {some_of(missing)}")
    translation.warnings += _effect_on_connections(translation.assignments, reports)
    return translation


def _effect_on_connections(parts: Mapping[str, Assignment], reports: Mapping[str, Report]) -> Iterator[str]:
    placed = {id_: reports[id_] for id_ in sorted(parts.keys() & reports.keys())}
    homes = {
        id_: id_ if parts[id_].instructions.gateway else parts[id_].needs_gateway
        for id_ in placed
        if parts[id_].instructions.gateway or parts[id_].instructions.parent
    }
    moved = [id_ for id_, home in homes.items() if placed[id_].gateway not in (None, home)]
    if broken := [id_ for id_ in moved if not placed[id_].keeps_connections]:
        yield f"open connections will break at {some_of(broken)}, which cannot keep them on the old gateway"
    if len(set(homes.values())) > 1 and any(placed[id_].keeps_connections for id_ in homes):
        yield "under this plan, new connections take the planned gateway, and not the one with the most room"


def _forest(plan: "ForestPlan", out: Translation) -> None:
    _plant(plan.gateways, plan.parents, out)


def _plant(gateways: Iterable[str], parents: Mapping[str, str], out: Translation) -> None:
    roots = set(gateways)
    out.assignments |= {gateway: Assignment(Instructions(gateway=True)) for gateway in roots}
    for router, parent in parents.items():
        if router in roots or (root := _climb(router, parents, roots)[-1]) not in roots:
            raise InputError(f"parents: {router} is a gateway itself, or its parents lead to none")
        out.assignments[router] = Assignment(Instructions(parent, gateway=False), root)
        out.links.add((router, parent))


def _climb(router: str, parents: Mapping[str, str], roots: set[str]) -> list[str]:
    """It ends at a root, at a dead end, or before the first router that it would pass twice."""
    way = {router: None}
    while router not in roots and (router := parents.get(router, router)) not in way:
        way[router] = None
    return list(way)


def _channels(plan: "ChannelsPlan", out: Translation) -> None:
    """The routes are left to the routers, which must find each other again by whatever link comes up."""
    for router, radios in plan.channels.items():
        numbers = {name: channel for name, channel in radios.items() if isinstance(channel, int)}
        if numbers != radios:
            raise InputError(f"channels: those of {router} must be numbers, for the radio hook to set them")
        out.instruct(router, radio=Radio(channels=tuple(Tuning(*entry) for entry in numbers.items())))
    if unable := sorted(id_ for id_ in plan.channels.keys() & out.reports if not out.reports[id_].can_retune):
        raise InputError(
            f"{some_of(unable)} cannot change channels, and could be cut off: "
            "each needs a radio_hook, and an agent that knows channel plans"
        )
    if silent := sorted(plan.channels.keys() - out.reports):
        out.warnings.append(f"these do not report, and may not find the new channels: {some_of(silent)}")
    out.links.update(plan.parents.items())


def _backhaul(plan: "BackhaulPlan", out: Translation) -> None:
    """A router's parent is its own first hop. A path that its parents would not follow is pinned."""
    roots = {backhaul.id for backhaul in plan.backhauls}
    routes = {router: route for router, route in plan.routes.items() if router not in roots}
    for router, route in routes.items():
        if len(route) < 2 or route[0] != router or route[-1] not in roots:
            raise InputError(f"routes: that of {router} does not lead from it to a backhaul")
    first_hops = {router: route[1] for router, route in routes.items()}
    ways = {router: _climb(router, first_hops, roots) for router in routes}
    _plant(roots, {router: hop for router, hop in first_hops.items() if ways[router][-1] in roots}, out)
    detours = [
        Path(f"the path of {router}", route, to_internet=True)
        for router, route in routes.items()
        if route != ways[router]
    ]
    _pin(detours, out)


def _pin(paths: list[Path], out: Translation) -> dict[str, Flow]:
    pinning = Pinning(paths, out.reports)
    out.warnings += pinning.warnings
    out.links.update(hop for path in paths for hop in pairwise(path.routers))
    for router, pins in pinning.pins.items():
        out.instruct(router, pins=tuple(dict.fromkeys(pins)))
    return pinning.flows


def _relays(plan: "RelaysPlan", out: Translation) -> None:
    channels, bases = {station.id: station.channel for station in plan.stations}, set(out.network.gateways)
    for station, channel in channels.items():
        out.instruct(station, radio=Radio("base" if station in bases else "relay", channel))
    # A subscriber has one radio, so it listens to the station that carries the most for it.
    for access in sorted(plan.access, key=lambda access: access.up_mbps + access.down_mbps):
        if access.station not in channels:
            raise InputError(f"access: {access.subscriber} uses {access.station}, which is no station")
        out.instruct(access.subscriber, radio=Radio("subscriber", channels[access.station], access.station))


def _slots(plan: "SlotsPlan", out: Translation) -> None:
    _plant(plan.gateways, plan.parents, out)
    settings = planner_named("slots").settings(out.network, plan.settings)
    rate_of = _link_rates(out.network, settings.rate_mbps)
    owned = defaultdict(list)
    for slot, senders in enumerate(plan.schedule):
        for sender in senders:
            owned[sender].append(slot)
    send, receive = defaultdict(list), defaultdict(list)
    for router, parent in plan.parents.items():
        for first, length in _runs(owned[router]):
            send[router].append(Window(parent, first, length))
            receive[parent].append(Window(router, first, length))
        if owned[router]:
            rate_mbps = rate_of(router, parent) * len(owned[router]) / len(plan.schedule)
            out.instruct(router, rates=(Rate(parent, rate_mbps),))
    for router in list(out.assignments):
        radio = Radio(power_fraction=plan.power_fraction.get(router), frame_slots=len(plan.schedule))
        out.instruct(router, radio=replace(radio, send=tuple(send[router]), receive=tuple(receive[router])))


def _runs(slots: list[int]) -> Iterator[tuple[int, int]]:
    for _, run in groupby(enumerate(slots), key=lambda numbered: numbered[1] - numbered[0]):
        members = [slot for _, slot in run]
        yield members[0], len(members)


def _deadlines(plan: "DeadlinesPlan", out: Translation) -> None:
    from fairmesh.planners.deadlines.settings import requested_flows

    settings = planner_named("deadlines").settings(out.network, plan.settings)
    requests = {request.id: request for request in requested_flows(out.network, settings)}
    if unknown := [flow.id for flow in plan.flows if flow.id not in requests]:
        raise InputError(f"flows: the network does not ask for {some_of(unknown)}; {_OTHER_NETWORK}")
    if any(window.offset_slots + window.duration_slots > settings.slots for window in plan.schedule):
        raise InputError(f"schedule: it does not fit a frame of {settings.slots} slots; {_OTHER_NETWORK}")
    if broken := [flow.id for flow in plan.flows if len(flow.quota_slots) != len(flow.path) - 1]:
        raise InputError(f"flows: {some_of(broken)} must have one quota for each hop")
    paths = [
        Path(f"flow {flow.id}", flow.path, requests[flow.id].source is None, requests[flow.id].target is None)
        for flow in plan.flows
    ]
    pinned = _pin(paths, out)

    quotas: dict[tuple[str, str], dict[Flow, float]] = defaultdict(lambda: defaultdict(float))
    for flow, path in zip(plan.flows, paths, strict=True):
        for hop, quota_slots in zip(pairwise(flow.path), flow.quota_slots, strict=True):
            if path.name in pinned:
                quotas[hop][pinned[path.name]] += quota_slots
    rate_of = _link_rates(out.network, settings.rate_mbps)
    rates, send, receive = defaultdict(list), defaultdict(list), defaultdict(list)
    for window in plan.schedule:
        hop = window.source, window.target
        slot_mbps = rate_of(*hop) / settings.slots
        # A flow between two routers must be matched before its source's flow to anywhere.
        ranked = sorted(quotas[hop].items(), key=lambda quota: not (quota[0].sources and quota[0].targets))
        shares = tuple(Share(flow, slots * slot_mbps) for flow, slots in ranked)
        rates[window.source].append(Rate(window.target, window.duration_slots * slot_mbps, shares))
        send[window.source].append(Window(window.target, window.offset_slots, window.duration_slots))
        receive[window.target].append(Window(window.source, window.offset_slots, window.duration_slots))
    frame = Radio(frame_slots=settings.slots, frame_ms=settings.frame_ms)
    for router in {*send, *receive}:
        radio = replace(frame, send=tuple(send[router]), receive=tuple(receive[router]))
        out.instruct(router, rates=tuple(rates[router]), radio=radio)


def _link_rates(network: Network, default_mbps: float) -> Callable[[str, str], float]:
    rates = {hop: link.properties.capacity_mbps for hop, link in network.arcs().items()}
    return lambda source, target: rates.get((source, target)) or default_mbps


_TRANSLATORS: dict[str, Callable[[Any, Translation], None]] = {
    "forest": _forest,
    "channels": _channels,
    "backhaul": _backhaul,
    "relays": _relays,
    "slots": _slots,
    "deadlines": _deadlines,
}
