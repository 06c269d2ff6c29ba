"""The status, for a terminal."""

from collections.abc import Iterator, Sequence
from typing import Any

Record = dict[str, Any]

MOST_ROUTES_SHOWN = 20
ROUTER_ADDRESSES_START = "fd66:6169:726d:"


def render_status(status: Record) -> str:
    sections = [
        [_headline(status), *columns(list(_facts(status)))],
        _section("Problems", [[f"! {problem}"] for problem in status["problems"]]),
        _section("Gateways", _exits(status.get("exits", []))),
        _section("Neighbours", _neighbours(status["neighbours"])) or ["No neighbours"],
        _section("Interfaces", [_interface(interface) for interface in status["interfaces"]]),
        _section("Routes", _routes(status)),
    ]
    return "\n\n".join("\n".join(map(printable, lines)) for lines in sections if lines)


def _headline(status: Record) -> str:
    if status["role"] == "gateway":
        return f"{status['node_id']} is a gateway"
    if status["role"] == "detached":
        return f"{status['node_id']} is detached: it has no way to the Internet through the mesh"
    hops = f"{status['hops']} hop{'' if status['hops'] == 1 else 's'}"
    return f"{status['node_id']} is attached to gateway {status['gateway']}, {hops} away"


def _facts(status: Record) -> Iterator[list[str]]:
    if status["parent"] is not None:
        yield ["parent", f"{status['parent']} on {status['parent_interface']}"]
    yield ["why", status["reason"]]
    if uplink := status["uplink"]:
        for line in uplink.get("lines") or [uplink]:
            family = f" for IPv{line['family']}" if "family" in line else ""
            sources = f", from {', '.join(line['sources'])} only" if line.get("sources") else ""
            state = f"{'up' if line['healthy'] else 'down'}{family}{sources}"
            yield ["uplink", f"{line['interface']} is {state}: {line['note']}"]
    if status.get("address"):
        others = f"{status['routers_reachable']} other router{'s' * (status['routers_reachable'] != 1)}"
        yield ["mesh", f"reaches {others}; its own address is {status['address']}"]
    if status["role"] == "attached" and "keeps_connections" in status:
        fate = (
            "keep their gateway" if status["keeps_connections"] else "would not survive a change of gateway"
        )
        yield ["connections", f"{fate}; exit_choice is {status['exit_choice']}"]
    yield ["demand", f"{_rate(status['demand_mbps'])}; with all behind it, {_rate(status['load_mbps'])}"]
    if status["path_utilisation"] is not None:
        first_hop = "uplink" if status["role"] == "gateway" else "parent link"
        load = f"{_share(status['path_utilisation'])} at its busiest"
        yield ["path load", f"{load}; {first_hop} {_share(status['link_utilisation'])}"]
    if status["role"] != "detached" and (forest := ", ".join(_forest(status))):
        yield ["forest", forest]
    if control := status.get("controller"):
        state = "connected" if control["connected"] else "not connected"
        unheard = ", but the controller does not answer" if control.get("heard") is False else ""
        yield ["broker", f"{control['broker']}, {state}{unheard}"]
        if control["rollout"] is not None:
            yield [
                "plan",
                "; ".join([f"roll-out {control['rollout']}, {control['phase']}", *control["notes"]]),
            ]
    counters = status["counters"]
    changes = ("moves", "gateway_changes", "parent_losses")
    yield ["so far", ", ".join(f"{name.replace('_', ' ')} {counters.get(name, 0)}" for name in changes)]
    if rejected := [f"{reason.replace('_', ' ')} {n}" for reason, n in status["rejected"].items() if n]:
        yield ["rejected", ", ".join(rejected)]


def _forest(status: Record) -> Iterator[str]:
    figures = {"service_level": "service level {:.4g}"}
    if status["objective"] == "flow":
        figures = {
            "total_flow_mbps": "total flow {:.4g} Mbit/s",
            "branch_fairness": "branch fairness {:.2f}",
            "gateway_fairness": "gateway fairness {:.2f}",
        }
    for name, wording in (figures | {"bound": "bound {:.4g}", "gap": "gap {:.1%}"}).items():
        if status[name] is not None:
            yield wording.format(status[name])
    if status["rounds_running"]:
        yield "prices are being updated"


def _neighbours(neighbours: list[Record]) -> list[list[str]]:
    order = {"parent": 0, "child": 1}
    rows = [
        [
            neighbour["node_id"],
            neighbour["interface"],
            neighbour["relation"] if neighbour["usable"] else "avoided",
            "-" if neighbour["gateway"] is None else f"{neighbour['gateway']} ({neighbour['hops']})",
            f"{_share(neighbour['loss_in'])}/{_share(neighbour['loss_out'])}",
            _rate(neighbour["capacity_mbps"]),
            neighbour["note"],
        ]
        for neighbour in sorted(neighbours, key=lambda n: (order.get(n["relation"], 2), n["node_id"]))
    ]
    return rows and [["NAME", "ON", "IS", "GATEWAY (HOPS)", "LOSS IN/OUT", "CAPACITY", "NOTE"], *rows]


def _interface(interface: Record) -> list[str]:
    if interface["state"] != "up":
        return [interface["name"], interface["state"]]
    radio = "".join(f", {key} {interface[key]}" for key in ("radio", "channel") if interface.get(key))
    source = interface["capacity_source"]
    source = "assumed, until the radio has measured a neighbour" if source == "radio" else source
    capacity = f"{_rate(interface['capacity_mbps'])} ({source}){radio}"
    return [interface["name"], "up", interface["address"], capacity]


def _exits(exits: list[Record]) -> list[list[str]]:
    rows = [
        [
            each["gateway"],
            each["way"],
            _share(each["share"]),
            "-" if each["connections"] is None else str(each["connections"]),
            "-" if each["traffic_mbps"] is None else _rate(each["traffic_mbps"]),
            "-" if each["price"] is None else f"{1000 * each['price']:.3g} ms/Mbit",
        ]
        for each in exits
    ]
    return rows and [["NAME", "BY", "NEW", "OPEN", "TRAFFIC", "PRICE"], *rows]


def _routes(status: Record) -> list[list[str]]:
    """Without the routers' own addresses. A router of the first release has only a route down the tree."""
    rows = {prefix: [prefix, "-", child, "down the tree"] for prefix, child in status["routes"].items()}
    for route in status.get("mesh_routes", ()):
        if not route["prefix"].startswith(ROUTER_ADDRESSES_START):
            way = (
                "lost"
                if route["via"] is None
                else "down the tree"
                if route["downlink"]
                else f"metric {route['metric']}"
            )
            note = way + ", anycast" * route["anycast"]
            rows[route["prefix"]] = [route["prefix"], route["origin"], route["via"] or "-", note]
    shown = list(rows.values())
    if (hidden := len(shown) - MOST_ROUTES_SHOWN) > 0:
        shown[MOST_ROUTES_SHOWN:] = [[f"and {hidden} more; --json lists all"]]
    return shown and [["PREFIX", "AT", "VIA", "NOTE"], *shown]


def _section(title: str, rows: list[list[str]]) -> list[str]:
    return [title, *columns(rows)] if rows else []


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Indented and aligned. A row's last cell may run on."""
    widths: dict[int, int] = {}
    for row in rows:
        for column, cell in enumerate(row[:-1]):
            widths[column] = max(widths.get(column, 0), len(cell))
    return ["".join(f"  {cell:{widths.get(i, 1)}}" for i, cell in enumerate(row)).rstrip() for row in rows]


def printable(line: str) -> str:
    """Names come from other routers, which must not be able to steer the terminal."""
    return "".join(character if character.isprintable() else "?" for character in line)


def _rate(mbps: float | None) -> str:
    if mbps is None:
        return "unlimited"
    return f"{round(mbps, 2 if mbps < 100 else 0):g} Mbit/s"


def _share(fraction: float | None) -> str:
    return "-" if fraction is None else f"{fraction:.0%}"
