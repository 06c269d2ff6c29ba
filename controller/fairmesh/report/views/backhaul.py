"""What to show of a backhaul plan."""

import math
from collections import Counter

from fairmesh.network.model import Network
from fairmesh.network.names import router_names
from fairmesh.planners.backhaul import PLANNER, BackhaulPlan, BackhaulSettings
from fairmesh.planners.backhaul.verify import Audit, audit
from fairmesh.report.view import Bar, BarChart, MapLink, MapNode, Table, View
from fairmesh.text import counted, figure, some_of


def describe(network: Network, plan: BackhaulPlan) -> View:
    settings = PLANNER.settings(network, plan.settings)
    demand_mbps = sum(node.properties.total_demand_mbps for node in network.nodes)
    demand_mbps += sum(client.demand_mbps for client in settings.clients)
    senders = counted(len(network.nodes), "router")
    senders += f" and {counted(len(settings.clients), 'client')}" if settings.clients else ""
    facts = [("Demand", f"{figure(demand_mbps)} Mbit/s from {senders}")]
    if not plan.found:
        gateways = {name: MapNode("gateway") for name in network.gateways}
        facts.append(("Delay limit", f"{figure(settings.max_delay_ms)} ms"))
        return View("No backhaul plan", "Cost", facts=facts, nodes=gateways)

    figures = audit(network, settings, plan)
    existing, names = set(network.gateways), router_names(network)
    new = [names[backhaul.id] for backhaul in plan.backhauls if backhaul.id not in existing]
    facts += [
        ("Worst delay", _against(plan.worst_delay_ms, settings.max_delay_ms, "ms")),
        ("Worst jitter", _against(plan.worst_jitter_ms, settings.max_jitter_ms, "ms")),
    ]
    if figures.busy:
        radio = max(figures.busy, key=figures.busy.__getitem__)
        facts.append(
            ("Busiest radio", f"{radio.name} of {names[radio.router]}, {figures.busy[radio]:.0%} of the time")
        )
    slowest = sorted(figures.delay_ms, key=figures.delay_ms.__getitem__, reverse=True)
    links = _links(figures)
    return View(
        headline=_headline(new, len(existing)),
        objective_name="Cost",
        facts=facts,
        tables=[
            _backhaul_table(plan, figures, existing, names),
            _route_table(plan, figures, slowest, names),
            *_link_table(links, names),
            *_client_table(plan, settings, names),
        ],
        charts=[
            BarChart(
                "Load on each line",
                "Mbit/s",
                [
                    Bar(names[name], mbps, _finite(figures.wire_limit_mbps[name]), group=names[name])
                    for name, mbps in sorted(figures.wire_mbps.items(), key=lambda wire: -wire[1])
                ],
            )
        ],
        nodes={
            name: MapNode(
                "gateway" if name in existing else "router" if route[1:] else "new gateway",
                group=names[route[-1]],
                note=f"{figure(figures.delay_ms[name], 3)} ms to the line at {names[route[-1]]}",
            )
            for name, route in plan.routes.items()
        },
        links=links,
    )


def _headline(new: list[str], existing: int) -> str:
    if not new:
        return f"No new backhaul is needed beside the present {counted(existing, 'gateway')}"
    beside = f" to the present {counted(existing, 'gateway')}" if existing else ""
    return f"Add {counted(len(new), 'backhaul')}{beside}: {some_of(new)}"


def _backhaul_table(plan: BackhaulPlan, figures: Audit, existing: set[str], names: dict[str, str]) -> Table:
    served = Counter(route[-1] for route in plan.routes.values())
    rows = [
        [
            names[backhaul.id],
            backhaul.config,
            figure(figures.cost[backhaul.id]),
            str(served[backhaul.id]),
            _against(figures.wire_mbps[backhaul.id], figures.wire_limit_mbps[backhaul.id]),
        ]
        for backhaul in sorted(plan.backhauls, key=lambda b: (b.id in existing, -figures.wire_mbps[b.id]))
    ]
    return Table("Backhauls", ["Router", "Line", "Cost", "Routers served", "Load, Mbit/s"], rows)


def _route_table(plan: BackhaulPlan, figures: Audit, slowest: list[str], names: dict[str, str]) -> Table:
    rows = [
        [
            names[name],
            f"{figures.delay_ms[name]:.2f}",
            f"{figures.jitter_ms[name]:.2f}",
            " → ".join(names[hop] for hop in plan.routes[name]),
        ]
        for name in slowest
    ]
    return Table("Routes, slowest first", ["Router", "Delay, ms", "Jitter, ms", "Path"], rows)


def _links(figures: Audit) -> list[MapLink]:
    """The links in use, fullest first."""
    links = [
        MapLink(
            source,
            target,
            mbps / limit if math.isfinite(limit) else None,
            note=_against(mbps, limit, "Mbit/s")
            + ("" if medium.channel is None else f" on channel {medium.channel}"),
        )
        for (source, target, medium), mbps in figures.link_mbps.items()
        for limit in [figures.link_limit_mbps[source, target, medium]]
    ]
    return sorted(links, key=lambda link: -(link.utilisation or 0))


def _link_table(links: list[MapLink], names: dict[str, str]) -> list[Table]:
    rows = [
        [f"{names[link.source]} → {names[link.target]}", link.note, f"{link.utilisation:.0%}"]
        for link in links
        if link.utilisation
    ]
    return [Table("Links, fullest first", ["Link", "Load", "Full"], rows)] if rows else []


def _client_table(plan: BackhaulPlan, settings: BackhaulSettings, names: dict[str, str]) -> list[Table]:
    """Only the clients that an operator has to steer, since the rest pick their router by themselves."""
    rows = [
        [client.id, names[router], figure(client.rates_mbps[router]), figure(best_mbps)]
        for client in settings.clients
        if client.rates_mbps[router := plan.clients[client.id]]
        < (best_mbps := max(client.rates_mbps.values()))
    ]
    columns = ["Client", "Router", "Rate, Mbit/s", "Best on offer"]
    return [Table("Clients not at their fastest router", columns, rows)] if rows else []


def _against(value: float | None, limit: float | None, unit: str = "") -> str:
    of_limit = "" if _finite(limit) is None else f" of {figure(limit)}"
    return f"{figure(value)}{of_limit} {unit}".rstrip()


def _finite(limit: float | None) -> float | None:
    return limit if limit is not None and math.isfinite(limit) else None
