"""Where a packet to an address goes, and why. The kernel says where, and the agent's status says why."""

import errno
import socket
from collections.abc import Iterator
from contextlib import closing, suppress
from ipaddress import ip_network

from fairmesh_agent.config import KernelConfig
from fairmesh_agent.linux import fib, marks
from fairmesh_agent.linux.defaults import LONGEST_DEFAULT
from fairmesh_agent.linux.fib import MAIN_TABLE, Kind, Route
from fairmesh_agent.linux.host import IPAddress
from fairmesh_agent.linux.netlink import Netlink
from fairmesh_agent.linux.policy import Tables
from fairmesh_agent.linux.site import is_private
from fairmesh_agent.status_text import Record, columns, printable


def render_route(address: IPAddress, status: Record) -> str:
    known = [route for route in status["mesh_routes"] if address in ip_network(route["prefix"])]
    mesh_route = max(known, key=lambda route: ip_network(route["prefix"]).prefixlen, default=None)
    with closing(Netlink()) as netlink:
        try:
            route = fib.look_up(netlink, address.packed)
        except OSError as error:
            lines = [f"{address} cannot be reached", *columns([["why", _why_not(error, mesh_route, status)]])]
        else:
            headline, why = _explain(route, mesh_route, status)
            facts = [["why", why], *_path(netlink, address, route, status)]
            if route.prefix.prefixlen <= LONGEST_DEFAULT and not is_private(address):
                facts += _exits(netlink, address, status)
            lines = [f"{address} {headline}", *columns(facts)]
    return "\n".join(map(printable, lines))


def _explain(route: Route, mesh_route: Record | None, status: Record) -> tuple[str, str]:
    tables = Tables(KernelConfig(**status["kernel"]))
    if route.kind == Kind.LOCAL:
        return "is this router", "one of its interfaces has the address"
    if route.prefix.prefixlen <= LONGEST_DEFAULT:
        if route.table == tables.upward and status["parent"]:
            return (
                "goes towards the Internet",
                f"no router announces it, and the parent is {status['parent']}",
            )
        if route.table in tables.slots.values():
            return "goes towards the Internet", "there is no parent, but a tunnel reaches a gateway"
        if route.table in (MAIN_TABLE, tables.upward):
            role = "it is a gateway" if status["role"] == "gateway" else status["reason"]
            return "takes this router's own default route", role
    if route.table in (tables.downlink, tables.mesh):
        origin = (
            mesh_route["origin"] if mesh_route else status["routes"].get(str(route.prefix), "another router")
        )
        why = f"it announces {route.prefix}"
        if mesh_route and mesh_route["anycast"]:
            why += ", and is the nearest of several that do"
        if route.table == tables.downlink:
            return f"is at {origin}", f"{why}; it is behind this router, so the route follows the tree"
        metric = f", with metric {mesh_route['metric']}" if mesh_route else ""
        return f"is at {origin}", f"{why}; this is the best mesh route{metric}"
    why = (
        "the network is connected" if route.gateway is None else "a static route, or another daemon, says so"
    )
    if mesh_route:
        why += f", which comes before the mesh route to {mesh_route['origin']}"
    return "follows a route that is not the agent's", why


def _why_not(error: OSError, mesh_route: Record | None, status: Record) -> str:
    if mesh_route and mesh_route["via"] is None:
        return f"the route to {mesh_route['prefix']} at {mesh_route['origin']} is lost"
    if error.errno == errno.ENETUNREACH:
        return f"no router announces it, and there is no default route: {status['reason']}"
    return "no router announces it, and it lies in a range that is not sent to the Internet"


def _path(netlink: Netlink, address: IPAddress, route: Route, status: Record) -> Iterator[list[str]]:
    if route.kind == Kind.LOCAL:
        return
    yield ["next hop", _next_hop(route, status)]
    table = "main" if route.table == MAIN_TABLE else route.table
    yield ["route", f"{route.prefix} in table {table}" + (f", MTU {route.mtu}" if route.mtu else "")]
    if source := fib.look_up(netlink, address.packed, entry=False).preferred_source:
        yield ["source", source]


def _exits(netlink: Netlink, address: IPAddress, status: Record) -> Iterator[list[str]]:
    for each in status["exits"]:
        if each["slot"] is None:
            continue
        way = "held, while its route is repaired"
        with suppress(OSError):
            route = fib.look_up(netlink, address.packed, marks.slot_mark(each["slot"]))
            if route.tunnel:
                route = fib.look_up(netlink, socket.inet_pton(socket.AF_INET6, route.tunnel[1]))
            way = f"by the {each['way']}, next hop {_next_hop(route, status)}"
        which = f"{each['share']:.0%} of new connections" if each["share"] else "only its open connections"
        yield [f"gateway {each['gateway']}", f"{which}, {way}"]


def _next_hop(route: Route, status: Record) -> str:
    interface = socket.if_indextoname(route.link_index) if route.link_index else "?"
    names = {(n["interface"], n["address"]): n["node_id"] for n in status["neighbours"]}
    return f"{names.get((interface, route.gateway), route.gateway or 'direct')} on {interface}"
