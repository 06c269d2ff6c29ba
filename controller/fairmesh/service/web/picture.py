"""The live map, drawn as the reports draw theirs."""

import asyncio
import heapq
import math
from collections.abc import Iterator, Mapping

from fairmesh.network.model import Network
from fairmesh.report.view import MapLink, MapNode, Role, View
from fairmesh.service.controller import Controller
from fairmesh.service.figures import exits_of, gateway_figures
from fairmesh.service.topology import live_network
from fairmesh.text import counted, figure
from fairmesh_agent.control.messages import Report

WIDE, NARROW = (860, 600), (440, 380)
"""Sizes in pixels. On a phone, the names on the wide map would be too small to read."""
SHORTEST_REST_S = 0.5
MOST_SHARE_OF_TIME = 0.1
"""However large the mesh and however many watch, drawing one size takes no more of a core."""
MOST_TUNNELS = 20
LEAST_TUNNEL_MBPS = 0.01
"""Nearly every router has a trickle in some tunnel, and all of them together would hide the forest."""


class LiveMap:
    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._lock = asyncio.Lock()
        self._drawn: dict[tuple[int, int], tuple[str, float]] = {}
        """By size, the drawing and when it expires."""
        self._positions: dict[str, tuple[float, float]] = {}
        self._guessed: frozenset[str] = frozenset()
        self._laid_out_for: object = None

    async def svg(self, size: tuple[int, int]) -> str:
        controller = self._controller
        async with self._lock:
            svg, good_until = self._drawn.get(size, ("", -math.inf))
            if (began_at := controller.now()) >= good_until:
                known = {id_: router.report for id_, router in controller.inventory.routers.items()}
                svg = await asyncio.to_thread(self._draw, known, controller.live(), controller.file, size)
                took_s = controller.now() - began_at
                self._drawn[size] = svg, began_at + max(SHORTEST_REST_S, took_s / MOST_SHARE_OF_TIME)
            return svg

    def _draw(
        self, known: Mapping[str, Report], live: Mapping[str, Report], file: Network, size: tuple[int, int]
    ) -> str:
        # These need scipy, which a controller that nobody watches can do without.
        from fairmesh.report.layout import Layout, lay_out
        from fairmesh.report.svg import network_map
        from fairmesh.report.svg.canvas import colours_for

        network = live_network(known, file)
        # A link that comes and goes must not make the whole map jump.
        if (subject := (frozenset(known), id(file))) != self._laid_out_for:
            layout = lay_out(network)
            self._positions, self._guessed, self._laid_out_for = layout.positions, layout.guessed, subject
        layout, view, (width, height) = Layout(self._positions, self._guessed), _view(known, live), size
        # By name, so that a gateway keeps its colour when routers move, and has it in the charts too.
        colours = colours_for(sorted(filter(None, (node.group for node in view.nodes.values()))))
        return str(
            network_map(
                network, view, layout=layout, width=width, height=height, colours=colours, zoomable=True
            )
        )


def _view(known: Mapping[str, Report], live: Mapping[str, Report]) -> View:
    totals = {
        each["id"]: f"uplink {each['state']}: {_use(each['connections'], each['traffic_mbps'])}"
        for each in gateway_figures(live)
    }
    nodes = {id_: _node(live.get(id_), totals.get(id_)) for id_ in sorted(known)}
    peak = max((report.path_utilisation or 0.0 for report in live.values()), default=0.0)
    links = [
        MapLink(
            id_,
            report.parent,
            report.link_utilisation,
            bottleneck=peak > 0 and (report.link_utilisation or 0.0) >= peak * (1 - 1e-6),
            note=f"mean demand {figure(report.load_mbps, 3)} Mbit/s",
        )
        for id_, report in live.items()
        if report.parent is not None
    ]
    busiest = heapq.nlargest(MOST_TUNNELS, _tunnels(live), key=lambda found: found[0])
    links += [link for _, link in busiest]
    return View("", "", nodes=nodes, links=links, dashed_meaning="traffic to another gateway")


def _tunnels(live: Mapping[str, Report]) -> Iterator[tuple[float, MapLink]]:
    for id_, report in live.items():
        for each in report.exits:
            mbps = each.traffic_mbps or 0.0
            if (
                each.gateway in live
                and each.gateway not in (id_, report.gateway)
                and mbps >= LEAST_TUNNEL_MBPS
            ):
                note = f"tunnel: {_use(each.connections, mbps)}"
                yield mbps, MapLink(id_, each.gateway, dashed=True, note=note, group=_group(each.gateway))


def _node(report: Report | None, total: str | None) -> MapNode:
    if report is None:
        return MapNode("unreachable", note="silent")
    notes = [f"via {each.gateway}: {_use(each.connections, each.traffic_mbps)}" for each in exits_of(report)]
    notes = [total] if total else notes
    if report.routers_reachable is not None:
        notes.append(f"reaches {counted(report.routers_reachable, 'router')}")
    if report.role == "detached":
        return MapNode("unreachable", note="\n".join([report.reason, *notes]))
    role: Role = "gateway" if report.role == "gateway" else "router"
    return MapNode(role, _group(report.gateway), "\n".join(notes))


def _group(gateway: str | None) -> str:
    return f"through {gateway}"


def _use(connections: int | None, traffic_mbps: float | None) -> str:
    rate = f"{figure(round(traffic_mbps or 0.0, 3), 3)} Mbit/s"
    return rate if connections is None else f"{counted(connections, 'connection')}, {rate}"
