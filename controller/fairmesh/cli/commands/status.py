"""`fairmesh status`: the live mesh, or one router of it."""

import json
import math
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote

import click

from fairmesh.cli.output import json_option
from fairmesh.cli.remote import STATE_WORDS, controller_option, progress_in_words, reading_from
from fairmesh.text import counted, figure

MOST_ROWS = 30

Record = dict[str, Any]


@click.command("status")
@click.argument("router", required=False)
@click.option("--all", "every_row", is_flag=True, help=f"List every router, not the {MOST_ROWS} worst off.")
@json_option
@controller_option
def command(router: str | None, every_row: bool, as_json: bool, url: str) -> None:
    """Show the live mesh, or one ROUTER, as the controller sees it."""
    with reading_from(url) as client:
        if router is None:
            status = client.get("status") | {"routers": client.get("routers")}
        else:
            status = client.get(f"routers/{quote(router, safe='')}")
    if as_json:
        click.echo(json.dumps(status, indent=2))
        return
    from fairmesh.report.terminal import print_view
    from fairmesh.report.view import Table, View

    headline, facts, tables = _mesh(status) if router is None else _router(status)
    view = View(headline, "", facts=facts, tables=[Table(*table) for table in tables])
    print_view(view, most_rows=10**9 if every_row or router else MOST_ROWS)


Shown = tuple[str, list[tuple[str, str]], list[tuple[str, list[str], list[list[str]]]]]


def _mesh(status: Record) -> Shown:
    mesh, rollout, level = status["mesh"], status["rollout"], status["mesh"]["service_level"]
    if not mesh["routers"]:
        headline = "No router reports."
    elif mesh.get("uplinks") == 0:
        headline = "No uplink passes its checks."
    elif level is None:
        headline = "No capacity limits the mesh."
    else:
        share = f"{figure(level, 3)} times" if level >= 1 else f"only {level:.0%} of"
        headline = f"The mesh can carry {share} its demand."

    size = [f"{mesh['routers']:,} on {counted(mesh['gateway'], 'gateway')}"]
    size += [
        f"{mesh[key]:,} {word}" for key, word in (("detached", "detached"), ("stale", "silent")) if mesh[key]
    ]
    facts = [("Routers", ", ".join(size)), *_routing(mesh), ("Demand", _rate(mesh["demand_mbps"]))]
    for_flow = mesh["objective"] == "flow"
    if for_flow or level is not None:
        name, value = (
            ("Total flow", _rate(mesh["total_flow_mbps"])) if for_flow else ("Service level", figure(level))
        )
        proof = f"; bound {figure(mesh['bound'])}, gap {mesh['gap']:.1%}" if mesh["gap"] is not None else ""
        facts.append((name, value + proof))
    if rollout:
        facts.append((f"Roll-out {rollout['number']}", f"{rollout['title']}: {progress_in_words(rollout)}"))
        facts += [("To do", work) for work in rollout["work"]]
    else:
        facts.append(("Plan", "none: the routers balance by themselves"))
    if not status["broker_connected"]:
        facts.append(("Broker", "not connected, so these figures are ageing"))
    if dropped := [f"{n:,} {why.replace('_', ' ')}" for why, n in status["reports"]["dropped"].items() if n]:
        facts.append(("Reports dropped", ", ".join(dropped)))

    worst_first = sorted(
        status["routers"],
        key=lambda r: (not r["stale"], r["role"] != "detached", -(r["path_utilisation"] or 0)),
    )
    columns = ["router", "role", "parent", "gateway", "hops", "load, Mbit/s", "path full", "heard, s", "plan"]
    problems = [[problem["router"] or "(mesh)", problem["text"]] for problem in status["problems"]]
    gateways = [*map(_gateway_row, status.get("gateways", []))]
    tables = [
        ("Problems", ["router", "what"], problems),
        (
            "Gateways",
            ["gateway", "state", "routers", "connections", "Mbit/s", "tunnelled", "uplink"],
            gateways,
        ),
        ("Routers", columns, [*map(_row, worst_first)]),
    ]
    return headline, facts, tables


def _routing(mesh: Record) -> Iterator[tuple[str, str]]:
    """A controller of the first release gives none of these."""
    if (reach := mesh.get("reach")) is not None:
        pairs = "all" if reach == 1 else f"{math.floor(1000 * reach) / 10:g}% of"
        yield "Mesh routes", f"between {pairs} pairs of routers; up to {mesh['mesh_routes']:,} on one"
    if mesh.get("connections") is not None:
        yield "Traffic", f"{_rate(mesh['traffic_mbps'])} in {counted(mesh['connections'], 'connection')}"
    if count := mesh.get("not_keeping_connections"):
        yield "Connections", f"would break at a change of gateway on {counted(count, 'router')}"


def _gateway_row(gateway: Record) -> list[str]:
    return [
        gateway["id"],
        gateway["state"],
        _count(gateway["routers"]),
        _count(gateway["connections"]),
        figure(gateway["traffic_mbps"], 3),
        figure(gateway["tunnelled_mbps"], 3),
        "" if gateway["state"] == "silent" else _rate(gateway["uplink_mbps"]),
    ]


def _row(router: Record) -> list[str]:
    return [
        router["id"],
        "silent" if router["stale"] else router["role"],
        router["parent"] or "",
        router["gateway"] or "",
        "" if router["hops"] is None else str(router["hops"]),
        figure(router["load_mbps"], 3),
        "" if router["path_utilisation"] is None else f"{router['path_utilisation']:.0%}",
        f"{router['age_s']:,.0f}",
        STATE_WORDS.get(router["plan_state"], router["plan_state"] or ""),
    ]


def _router(router: Record) -> Shown:
    if router["stale"]:
        headline = f"{router['id']} has been silent for {router['age_s']:,.0f} s. This is its last report."
    elif router["parent"]:
        way = f"{router['gateway']} through {router['parent']}, {counted(router['hops'] or 0, 'hop')} away"
        headline = f"{router['id']} reaches gateway {way}."
    else:
        headline = f"{router['id']} is {'a gateway' if router['role'] == 'gateway' else 'detached'}."
    facts = [
        ("Why", router["reason"]),
        ("Demand", f"{_rate(router['demand_mbps'])}; with all behind it, {_rate(router['load_mbps'])}"),
        ("Prefixes", ", ".join(router["prefixes"]) or "none"),
        ("Agent", f"{router['version']}, up for {router['uptime_s']:,.0f} s"),
    ]
    if (reachable := router.get("routers_reachable")) is not None:
        facts.append(
            ("Mesh routes", f"{_count(router['mesh_routes_count'])}, to {counted(reachable, 'router')}")
        )
    if router.get("standby"):
        facts.append(("Uplink", "on standby"))
    if router["gateway"] and "keeps_connections" in router:
        fate = "keep their gateway" if router["keeps_connections"] else "would break at a change of gateway"
        facts.append(("Connections", fate))
    if state := router["plan_state"]:
        facts.append(("Roll-out", STATE_WORDS.get(state, state)))
    facts += [(f"Planned {what}", text) for what, text in router["plan"].items()]
    facts += [("Problem", text) for text in (*router["problems"], *router["plan_notes"])]
    rows = [
        [n["node_id"], _rate(n["capacity_mbps"]), f"{n['loss']:.0%}", figure(n["price"], 3)]
        for n in router["neighbours"]
    ]
    exits = [
        [e["gateway"], f"{e['share']:.0%}", _count(e["connections"]), _rate(e["traffic_mbps"] or 0.0)]
        for e in router.get("exits", [])
    ]
    tables = [
        ("Gateways in use", ["gateway", "new connections", "open", "traffic"], exits),
        ("Neighbours", ["router", "capacity", "loss", "price"], rows),
    ]
    return headline, facts, tables


def _count(count: int | None) -> str:
    return "" if count is None else f"{count:,}"


def _rate(mbps: float | None) -> str:
    return "unlimited" if mbps is None else f"{figure(mbps)} Mbit/s"
