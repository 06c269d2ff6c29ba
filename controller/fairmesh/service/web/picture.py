"""The live map, drawn as the reports draw theirs."""

import asyncio
import math
from collections.abc import Mapping

from fairmesh.network.model import Network
from fairmesh.report.view import MapLink, MapNode, View
from fairmesh.service.controller import Controller
from fairmesh.service.topology import live_network
from fairmesh.text import figure
from fairmesh_agent.control.messages import Report

WIDE, NARROW = (860, 600), (440, 380)
"""Sizes in pixels. On a phone, the names on the wide map would be too small to read."""
SHORTEST_REST_S = 0.5
MOST_SHARE_OF_TIME = 0.1
"""However large the mesh and however many watch, drawing one size takes no more of a core."""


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
    nodes = {id_: _node(live.get(id_)) for id_ in sorted(known)}
    peak = max((report.path_utilisation or 0.0 for report in live.values()), default=0.0)
    links = [
        MapLink(
            id_,
            report.parent,
            report.link_utilisation,
            bottleneck=peak > 0 and (report.link_utilisation or 0.0) >= peak * (1 - 1e-6),
            note=f"{figure(report.load_mbps, 3)} Mbit/s",
        )
        for id_, report in live.items()
        if report.parent is not None
    ]
    return View("", "", nodes=nodes, links=links)


def _node(report: Report | None) -> MapNode:
    if report is None or report.role == "detached":
        return MapNode("unreachable", note="silent" if report is None else report.reason)
    return MapNode("gateway" if report.role == "gateway" else "router", f"through {report.gateway}")
