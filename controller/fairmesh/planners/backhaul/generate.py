"""Seeded backhaul problems in the three shapes that the paper studies."""

import math
from random import Random
from typing import Any

from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree

from fairmesh.errors import InputError
from fairmesh.network import Link, LinkProperties, Network, Node, NodeProperties
from fairmesh.network.generators import SPACING_M, Point, Topology, place_routers

_CLIENTS_PER_ROUTER = 3
_RADIO_MBPS = 24.0
_LINK_RANGE_M = 1.3 * SPACING_M
_FRAME_ERROR_RATE = 0.02
_RATE_MBPS_WITHIN_M = ((24, 0.35 * SPACING_M), (12, 0.65 * SPACING_M), (6, 0.9 * SPACING_M))

_SMALL_LINES = ((10, 20), (25, 40), (50, 70))
_LARGE_LINES = ((25, 20), (50, 35), (100, 55))
# Each shape is short of something else: of lines, of both, and of quick paths.
_DELAY_JITTER_RELAY_LINES = {
    "hexagonal": (10, 6, 45, _SMALL_LINES),
    "grid": (6, 4, 45, _SMALL_LINES),
    "random": (6, 4, 100, _LARGE_LINES),
}


def generate(topology: Topology = "grid", routers: int = 49, seed: int = 0) -> Network:
    """A mesh without gateways, with three clients a router and three sizes of line on offer."""
    if routers < 1:
        raise InputError(f"a mesh needs at least one router, not {routers}")
    rng = Random(seed)
    points, pairs = place_routers(topology, routers, rng)
    nodes = [
        Node(
            id=f"n{index + 1}",
            properties=NodeProperties(
                x_m=round(x), y_m=round(y), demand_mbps=0, install_cost=rng.randint(80, 120)
            ),
        )
        for index, (x, y) in enumerate(points)
    ]

    # The paper's link capacity: every router within range of either end spoils a few frames.
    tree = KDTree(points)
    rivals = tree.query_ball_point(points, 1.5 * SPACING_M, return_length=True) - 1
    links = []
    for a, b in _short_or_needed(points, pairs):
        mbps = round(_RADIO_MBPS * (1 - _FRAME_ERROR_RATE) ** int(rivals[a] + rivals[b]), 1)
        links.append(
            Link(source=nodes[a].id, target=nodes[b].id, properties=LinkProperties(capacity_mbps=mbps))
        )

    max_delay_ms, max_jitter_ms, relay_mbps, lines = _DELAY_JITTER_RELAY_LINES[topology]
    settings = {
        "max_delay_ms": max_delay_ms,
        "max_jitter_ms": max_jitter_ms,
        "relay_mbps": relay_mbps,
        "access_mbps": 8,
        "configs": [
            {"name": name, "uplink_mbps": mbps, "cost": cost}
            for name, (mbps, cost) in zip(("small", "medium", "large"), lines, strict=True)
        ],
        "clients": _clients(nodes, points, tree, rng),
    }
    label = f"{topology} mesh of {routers} routers without backhauls, seed {seed}"
    return Network(label=label, nodes=nodes, links=links, properties={"backhaul": settings})


def _short_or_needed(points: list[Point], pairs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """The pairs within a fast link's range, and what longer ones it takes to keep the mesh whole."""
    parts = DisjointSet(range(len(points)))
    by_length = sorted((math.dist(points[a], points[b]), a, b) for a, b in pairs)
    return sorted((a, b) for length_m, a, b in by_length if parts.merge(a, b) or length_m <= _LINK_RANGE_M)


def _clients(nodes: list[Node], points: list[Point], tree: KDTree, rng: Random) -> list[dict[str, Any]]:
    """Clients near routers picked at random, but never so many that a router could not take its own."""
    clients = []
    homes = rng.sample(range(len(nodes)), _CLIENTS_PER_ROUTER * len(nodes), counts=[5] * len(nodes))
    for index, home in enumerate(homes):
        angle, distance_m = rng.uniform(0, math.tau), 0.65 * SPACING_M * math.sqrt(rng.random())
        place = points[home][0] + distance_m * math.cos(angle), points[home][1] + distance_m * math.sin(angle)
        rates_mbps: dict[str, int] = {}
        for mbps, range_m in _RATE_MBPS_WITHIN_M:
            for router in sorted(tree.query_ball_point(place, range_m)):
                rates_mbps.setdefault(nodes[router].id, mbps)
        clients.append(
            {"id": f"c{index + 1}", "demand_mbps": rng.randint(3, 15) / 10, "rates_mbps": rates_mbps}
        )
    return clients
