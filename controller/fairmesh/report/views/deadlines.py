"""What to show of a `deadlines` plan."""

from collections import Counter, defaultdict
from itertools import pairwise

from fairmesh.network.model import Network
from fairmesh.network.names import router_names
from fairmesh.planners.deadlines import PLANNER, DeadlinesPlan, DeadlinesSettings
from fairmesh.planners.deadlines.result import RoutedFlow
from fairmesh.planners.deadlines.settings import requested_flows
from fairmesh.report.view import Bar, BarChart, MapLink, MapNode, Table, Timeline, View, Window
from fairmesh.text import counted, figure, some_of

_OBJECTIVE = "Worst delay minus deadline"


def describe(network: Network, plan: DeadlinesPlan) -> View:
    settings = PLANNER.settings(network, plan.settings)
    requests = {request.id: request for request in requested_flows(network, settings)}
    total_mbps = sum(request.rate_mbps for request in requests.values())
    facts = [
        ("Flows", f"{len(requests):,}, of {figure(total_mbps)} Mbit/s in all"),
        ("Frame", f"{counted(settings.slots, 'slot')} in {figure(settings.frame_ms)} ms"),
    ]
    if not plan.found:
        impossible = plan.status == "infeasible"
        return View(
            headline="No schedule gives every flow its rate" if impossible else "No schedule was found",
            objective_name=_OBJECTIVE,
            objective_unit="ms",
            absolute_gap=True,
            facts=facts,
            nodes={gateway: MapNode("gateway") for gateway in network.gateways},
        )

    deadlines_ms = {name: settings.deadline_of(request) for name, request in requests.items()}
    spare_ms = {flow.id: deadlines_ms[flow.id] - flow.delay_ms for flow in plan.flows}
    flows = sorted(plan.flows, key=lambda flow: round(spare_ms[flow.id], 2))
    names = router_names(network)
    # A flow that stands for a router's demand has that router's id.
    flow_names = names if settings.flows is None else {flow.id: flow.id for flow in flows}
    carried = _flows_by_link(flows, flow_names)
    rows = [
        [
            flow_names[flow.id],
            *(f"{ms:z.2f}" for ms in (flow.delay_ms, deadlines_ms[flow.id], spare_ms[flow.id])),
            figure(requests[flow.id].rate_mbps),
            " → ".join(names[hop] for hop in flow.path),
        ]
        for flow in flows
    ]
    bars = [Bar(flow_names[flow.id], flow.delay_ms, deadlines_ms[flow.id]) for flow in flows]
    return View(
        headline=_headline(plan, spare_ms),
        objective_name=_OBJECTIVE,
        objective_unit="ms",
        absolute_gap=True,
        facts=[
            *facts,
            ("Links in use", f"{len(plan.schedule):,} of {len(network.arcs()):,}, counting each way"),
        ],
        tables=[
            Table(
                "Flows, the tightest first",
                ["Flow", "Delay, ms", "Deadline, ms", "Spare, ms", "Mbit/s", "Path"],
                rows,
            ),
            _windows_table(plan, carried, names),
        ],
        charts=[BarChart("Guaranteed delay against the deadline", "ms", bars)],
        nodes=_nodes(network, plan, settings),
        links=_links(plan, settings, carried, tightest=flows[0]),
        timeline=_timeline(network, plan, settings, carried),
    )


def _headline(plan: DeadlinesPlan, spare_ms: dict[str, float]) -> str:
    least_ms = min(spare_ms.values())
    if plan.deadlines_met:
        return f"Every flow meets its deadline, with at least {figure(max(0.0, least_ms))} ms to spare"
    late = sum(ms < -1e-9 for ms in spare_ms.values())
    missed = f"{late:,} of {counted(len(spare_ms), 'deadline')} missed, by up to {figure(-least_ms)} ms"
    return missed + ("; no plan meets them all" if plan.bound is not None and plan.bound > 0 else "")


def _flows_by_link(flows: list[RoutedFlow], flow_names: dict[str, str]) -> dict[tuple[str, str], list[str]]:
    carried = defaultdict(list)
    for flow in flows:
        for hop in pairwise(flow.path):
            carried[hop].append(flow_names[flow.id])
    return carried


def _windows_table(
    plan: DeadlinesPlan, carried: dict[tuple[str, str], list[str]], names: dict[str, str]
) -> Table:
    rows = [
        [
            f"{names[each.source]} → {names[each.target]}",
            str(each.offset_slots),
            str(each.duration_slots),
            some_of(carried[each.source, each.target]),
        ]
        for each in sorted(plan.schedule, key=lambda each: -len(carried[each.source, each.target]))
    ]
    return Table("Windows, the most shared first", ["Link", "First slot", "Slots", "Flows"], rows)


def _nodes(network: Network, plan: DeadlinesPlan, settings: DeadlinesSettings) -> dict[str, MapNode]:
    busy: Counter[str] = Counter()
    for window in plan.schedule:
        busy.update({window.source: window.duration_slots, window.target: window.duration_slots})
    return {
        node.id: MapNode(
            "gateway" if node.properties.gateway else "router",
            note=f"busy in {busy[node.id]:,} of {counted(settings.slots, 'slot')}",
        )
        for node in network.nodes
    }


def _links(
    plan: DeadlinesPlan,
    settings: DeadlinesSettings,
    carried: dict[tuple[str, str], list[str]],
    tightest: RoutedFlow,
) -> list[MapLink]:
    """A link's utilisation is its window's share of the frame. The tightest flow's path is marked."""
    marked = set(pairwise(tightest.path))
    return [
        MapLink(
            window.source,
            window.target,
            utilisation=window.duration_slots / settings.slots,
            bottleneck=(window.source, window.target) in marked,
            note=f"{counted(window.duration_slots, 'slot')} for "
            + some_of(carried[window.source, window.target]),
        )
        for window in plan.schedule
    ]


def _timeline(
    network: Network,
    plan: DeadlinesPlan,
    settings: DeadlinesSettings,
    carried: dict[tuple[str, str], list[str]],
) -> Timeline:
    """Each receiver's links stand together, so that one sees them take turns."""
    places = {node.id: index for index, node in enumerate(network.nodes)}
    names = router_names(network)
    windows = [
        Window(
            f"{names[window.source]} → {names[window.target]}",
            window.offset_slots,
            window.duration_slots,
            note=some_of(carried[window.source, window.target]),
        )
        for window in sorted(plan.schedule, key=lambda each: (places[each.target], each.offset_slots))
    ]
    return Timeline("The frame", settings.slots, windows)
