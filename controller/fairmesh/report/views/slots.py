"""A slot plan: its trees on the map, its frame as a timeline, and what holds the service level down."""

import math
from collections.abc import Iterator
from itertools import groupby

from fairmesh.network.model import Network
from fairmesh.network.names import router_names
from fairmesh.planners.slots import PLANNER, SlotsPlan
from fairmesh.planners.slots.verify import Audit
from fairmesh.report.view import Bar, BarChart, MapLink, MapNode, Table, Timeline, View, Window
from fairmesh.text import counted, figure, some_of

_OBJECTIVE = "service level"


def describe(network: Network, plan: SlotsPlan) -> View:
    if not plan.found or plan.objective is None:
        nodes = {name: MapNode("gateway") for name in network.gateways}
        return View("No schedule", _OBJECTIVE, nodes=nodes)
    audit = Audit(network, PLANNER.settings(network, plan.settings), plan)
    levels, names = audit.service_levels(), router_names(network)
    tightest = [name for name, level in levels.items() if math.isclose(level, plan.objective, rel_tol=1e-6)]
    in_use = [senders for senders in plan.schedule if senders]
    facts = [
        ("Gateways", some_of([names[gateway] for gateway in plan.gateways])),
        ("Frame", f"{len(in_use):,} of {counted(len(plan.schedule), 'slot')} in use"),
    ]
    if in_use:
        sizes = [len(senders) for senders in in_use]
        facts.append(
            ("Senders in a slot", f"{figure(sum(sizes) / len(sizes), 3)} on average, {max(sizes)} at most")
        )
    facts.append(("Limited by", some_of([_resource(plan, name, names) for name in tightest])))
    verdict = "" if plan.objective >= 1 - 1e-9 else "only "
    return View(
        headline=f"Every router can send {verdict}{figure(plan.objective)} times its demand",
        objective_name=_OBJECTIVE,
        facts=facts,
        tables=[_routers(audit, names)] if plan.parents else [],
        charts=[_gateway_loads(audit, plan.objective, names)],
        nodes={name: _on_map(audit, name, names) for name in audit.nodes},
        links=[
            MapLink(
                name,
                parent,
                utilisation=plan.objective / levels.get(name, math.inf),
                bottleneck=name in tightest,
                note=f"{counted(audit.slot_count[name], 'slot')} for {figure(audit.load_mbps[name])} Mbit/s",
            )
            for name, parent in plan.parents.items()
        ],
        timeline=Timeline("Who sends in each slot", len(plan.schedule), list(_windows(audit, names)))
        if in_use
        else None,
    )


def _resource(plan: SlotsPlan, name: str, names: dict[str, str]) -> str:
    return (
        f"{names[name]} → {names[plan.parents[name]]}"
        if name in plan.parents
        else f"the uplink of {names[name]}"
    )


def _tree(audit: Audit, name: str, names: dict[str, str]) -> str:
    return f"via {names[audit.gateway_of[name]]}"


def _power(audit: Audit, name: str) -> str:
    return f"{figure(100 * audit.plan.power_fraction[name], 3)}%"


def _on_map(audit: Audit, name: str, names: dict[str, str]) -> MapNode:
    if name in audit.plan.parents:
        return MapNode("router", _tree(audit, name, names), f"{_power(audit, name)} of full power")
    return MapNode("gateway" if audit.nodes[name].gateway else "new gateway", _tree(audit, name, names))


def _routers(audit: Audit, names: dict[str, str]) -> Table:
    plan, levels = audit.plan, audit.service_levels()
    worst_sinr: dict[str, float] = {}
    for senders in set(map(tuple, plan.schedule)):
        for name, sinr in zip(senders, audit.sinrs(list(senders)), strict=True):
            worst_sinr[name] = min(worst_sinr.get(name, math.inf), sinr)
    rows = [
        [
            names[name],
            names[plan.parents[name]],
            figure(audit.load_mbps[name]),
            str(audit.slot_count[name]),
            _power(audit, name),
            f"{max(0.0, 10 * math.log10(worst_sinr[name] / audit.threshold(name))):.2f}"
            if name in worst_sinr
            else "–",
            figure(levels[name]) if name in levels else "–",
        ]
        for name in sorted(plan.parents, key=lambda name: levels.get(name, math.inf))
    ]
    columns = ["Router", "Parent", "Load, Mbit/s", "Slots", "Power", "SINR margin, dB", "Service level"]
    return Table("Routers, the worst served first", columns, rows)


def _gateway_loads(audit: Audit, level: float, names: dict[str, str]) -> BarChart:
    bars = [
        Bar(
            names[name],
            level * audit.load_mbps[name],
            audit.nodes[name].uplink_mbps,
            _tree(audit, name, names),
        )
        for name in sorted(audit.plan.gateways, key=lambda name: -audit.load_mbps[name])
    ]
    return BarChart("Traffic at each gateway", "Mbit/s", bars)


def _windows(audit: Audit, names: dict[str, str]) -> Iterator[Window]:
    """A row for each router, tree by tree, with the most loaded first."""
    plan, schedule = audit.plan, [set(senders) for senders in audit.plan.schedule]
    for name in sorted(audit.slot_count, key=lambda name: (audit.gateway_of[name], -audit.load_mbps[name])):
        first = 0
        for sends, run in groupby(name in senders for senders in schedule):
            length = len(list(run))
            if sends:
                yield Window(
                    _resource(plan, name, names),
                    first,
                    length,
                    _tree(audit, name, names),
                    f"at {_power(audit, name)} power",
                )
            first += length
