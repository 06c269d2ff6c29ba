"""Plays a `deadlines` plan: every flow sends all that its leaky bucket allows, as early as it may."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from fairmesh.errors import InputError
from fairmesh.network import Network
from fairmesh.network.radio.description import radio_of
from fairmesh_lab.replay.documents import FrameSettings, Request, Route, WindowSchedule, settings_of
from fairmesh_lab.replay.pipeline import Pipeline
from fairmesh_lab.replay.result import TOLERANCE, Replay, Traffic, shortfalls
from fairmesh_lab.replay.windows import Frame, arrow

_LATE_BY_MS = 1e-4
_MOST_FRAMES_FOR_A_BURST = 100_000


def play_windows(network: Network, plan: WindowSchedule, frames: int) -> Replay:
    settings = settings_of(FrameSettings, network, plan)
    if radio_of(network) and "interference_hops" not in settings.model_fields_set:
        settings = settings.model_copy(update={"interference_hops": 2})
    skipped = set(plan.skipped)
    requests = {r.id: r for r in _requests(network, settings) if not skipped & {r.source, r.target}}
    if misfits := [*_route_misfits(network, requests, plan), *_window_misfits(network, settings, plan)]:
        return Replay(planner="deadlines", faults=misfits)

    frame = Frame(network, settings, plan)
    played = [_play(route, requests[route.id], frame, settings, frames) for route in plan.flows]
    traffic = [entry for entry, _ in played]
    return Replay(
        planner="deadlines",
        frames=max(count for _, count in played),
        lost_transmissions=frame.lost_transmissions,
        faults=[
            *frame.faults,
            *_full_uplinks(network, requests, plan),
            *shortfalls(traffic),
            *_late(plan, traffic),
        ],
        traffic=traffic,
    )


def _requests(network: Network, settings: FrameSettings) -> list[Request]:
    requests = settings.flows
    if requests is None:
        requests = [
            Request(id=name, source=name, rate_mbps=node.total_demand_mbps)
            for name, node in network.nodes_by_id().items()
            if node.total_demand_mbps > 0 and not node.gateway
        ]
    if not requests:
        raise InputError("the network has no flows to replay")
    return requests


def _play(
    route: Route, request: Request, frame: Frame, settings: FrameSettings, frames: int
) -> tuple[Traffic, int]:
    """A flow's turns are its own, so it can be played apart from the others."""
    hops = len(route.hops)
    burst_kbit = settings.burst_kbit if request.burst_kbit is None else request.burst_kbit
    pipeline = Pipeline(frame.turns[route.id], hops, settings.frame_ms, request.rate_mbps, burst_kbit)
    pipeline.play(hops + 1)
    while not pipeline.burst_delivered and pipeline.worst_delay_ms <= route.delay_ms + _LATE_BY_MS:
        if pipeline.frames == _MOST_FRAMES_FOR_A_BURST:
            raise InputError(f"the burst of flow {route.id} is still queued after {pipeline.frames:,} frames")
        pipeline.play(1)
    before_kbit = pipeline.delivered_kbit
    pipeline.play(frames)
    traffic = Traffic(
        id=route.id,
        hops=hops,
        promised_mbps=request.rate_mbps,
        delivered_mbps=(pipeline.delivered_kbit - before_kbit) / (frames * settings.frame_ms),
        worst_delay_frames=pipeline.worst_delay_ms / settings.frame_ms,
        worst_delay_ms=pipeline.worst_delay_ms,
        promised_delay_ms=route.delay_ms,
        deadline_ms=settings.deadline_ms if request.deadline_ms is None else request.deadline_ms,
    )
    return traffic, pipeline.frames


def _late(plan: WindowSchedule, traffic: list[Traffic]) -> Iterator[str]:
    """A plan promises each flow's delay, and by its objective how late any flow can be for its deadline."""
    for flow in traffic:
        seen_ms, deadline_ms = flow.worst_delay_ms or 0.0, flow.deadline_ms or 0.0
        promises = {
            "the promised": flow.promised_delay_ms,
            "its deadline, which the plan says is met, of": deadline_ms if plan.deadlines_met else None,
            "what the objective allows,": deadline_ms + plan.objective,
        }
        for promise, limit_ms in promises.items():
            if limit_ms is not None and seen_ms > limit_ms + _LATE_BY_MS:
                yield f"{flow.id} is delayed by {seen_ms:.7g} ms, more than {promise} {limit_ms:.7g} ms"
                break


def _full_uplinks(network: Network, requests: dict[str, Request], plan: WindowSchedule) -> Iterator[str]:
    wired_mbps: defaultdict[str, float] = defaultdict(float)
    for route in plan.flows:
        request = requests[route.id]
        for asked, end in ((request.source, route.path[0]), (request.target, route.path[-1])):
            wired_mbps[end] += request.rate_mbps if asked is None else 0
    for name, node in network.nodes_by_id().items():
        if wired_mbps[name] > (limit_mbps := node.uplink_limit_mbps) * (1 + TOLERANCE):
            yield f"the uplink of {name} is offered {wired_mbps[name]:.7g} Mbit/s, but carries {limit_mbps:g}"


def _route_misfits(network: Network, requests: dict[str, Request], plan: WindowSchedule) -> Iterator[str]:
    """What keeps the routes from being played at all."""
    routed, arcs, gateways = Counter(route.id for route in plan.flows), network.arcs(), network.gateways
    yield from (f"flow {name} has {routed[name]} routes, not one" for name in requests if routed[name] != 1)
    for route in plan.flows:
        if (request := requests.get(route.id)) is None:
            yield f"the network has no flow {route.id}"
        elif not route.hops or len(route.quota_slots) != len(route.hops) or min(route.quota_slots) < 0:
            yield f"flow {route.id} needs a path, and a quota of 0 slots or more for each hop"
        else:
            for verb, asked, end in (
                ("starts", request.source, route.path[0]),
                ("ends", request.target, route.path[-1]),
            ):
                if end not in (gateways if asked is None else [asked]):
                    yield f"flow {route.id} {verb} at {end}, not at {asked or 'a gateway'}"
            for hop in route.hops:
                if hop not in arcs:
                    yield f"flow {route.id} takes {arrow(hop)}, which is not a link"


def _window_misfits(network: Network, settings: FrameSettings, plan: WindowSchedule) -> Iterator[str]:
    arcs = network.arcs()
    for hop, windows in Counter(window.hop for window in plan.schedule).items():
        if hop not in arcs:
            yield f"{arrow(hop)} has a window, but is not a link"
        if windows > 1:
            yield f"{arrow(hop)} has {windows} windows, not one"
    for window in plan.schedule:
        if not 0 <= window.offset_slots <= window.end_slots <= settings.slots:
            yield f"the window of {arrow(window.hop)} does not lie inside the frame's {settings.slots} slots"
