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

SHORTEST_REST_S = 0.5
MOST_SHARE_OF_TIME = 0.1
"""However large the mesh and however many watch, drawing takes no more of a core."""


class LiveMap:
    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._lock = asyncio.Lock()
        self._svg, self._good_until = "", -math.inf
        self._positions: dict[str, tuple[float, float]] = {}
        self._guessed: frozenset[str] = frozenset()
        self._laid_out_for: object = None

    async def svg(self) -> str:
        controller = self._controller
        async with self._lock:
            if (began_at := controller.now()) >= self._good_until:
                known = {id_: router.report for id_, router in controller.inventory.routers.items()}
                self._svg = await asyncio.to_thread(self._draw, known, controller.live(), controller.file)
                took_s = controller.now() - began_at
                self._good_until = began_at + max(SHORTEST_REST_S, took_s / MOST_SHARE_OF_TIME)
            return self._svg

    def _draw(self, known: Mapping[str, Report], live: Mapping[str, Report], file: Network) -> str:
        # These need scipy, which a controller that nobody watches can do without.
        from fairmesh.report.layout import Layout, lay_out
        from fairmesh.report.svg import network_map

        network = live_network(known, file)
        # A link that comes and goes must not make the whole map jump.
        if (subject := (frozenset(known), id(file))) != self._laid_out_for:
            layout = lay_out(network)
            self._positions, self._guessed, self._laid_out_for = layout.positions, layout.guessed, subject
        layout = Layout(self._positions, self._guessed)
        return str(
            network_map(network, _view(known, live), layout=layout, width=860, height=600, zoomable=True)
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
