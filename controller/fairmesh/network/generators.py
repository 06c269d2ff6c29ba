"""Seeded meshes in the shapes that the papers study."""

import math
from random import Random
from typing import Literal

import numpy as np
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree

from fairmesh.errors import InputError
from fairmesh.network.model import Link, LinkProperties, Network, Node, NodeProperties

Topology = Literal["grid", "hexagonal", "random"]
Point = tuple[float, float]

SPACING_M = 200.0
_RANDOM_MEAN_DEGREE = 8
_DEMANDS_MBPS = (0.5, 1, 1, 2, 2, 3, 5)


def generate_mesh(
    topology: Topology = "grid",
    routers: int = 25,
    *,
    gateways: int | None = None,
    capacity_mbps: float | None = 24.0,
    uplink_mbps: float | None = None,
    seed: int = 0,
) -> Network:
    """A connected mesh with uneven demands, and gateways at random: one for each 16 routers unless told."""
    if routers < 1:
        raise InputError(f"a mesh needs at least one router, not {routers}")
    if gateways is None:
        gateways = math.ceil(routers / 16)

    rng = Random(seed)
    points, pairs = place_routers(topology, routers, rng)
    wired = _draw_gateways(routers, gateways, rng)
    nodes = []
    for index, (x, y) in enumerate(points):
        properties = NodeProperties(x_m=round(x), y_m=round(y), demand_mbps=rng.choice(_DEMANDS_MBPS))
        if index in wired:
            properties = properties.model_copy(update={"gateway": True, "uplink_mbps": uplink_mbps})
        nodes.append(Node(id=f"n{index + 1}", properties=properties))
    radio = LinkProperties(capacity_mbps=capacity_mbps)
    links = [Link(source=nodes[a].id, target=nodes[b].id, properties=radio) for a, b in pairs]
    return Network(label=f"{topology} mesh of {routers} routers, seed {seed}", nodes=nodes, links=links)


def refit(
    network: Network,
    *,
    gateways: int | None = None,
    capacity_mbps: float | None = None,
    uplink_mbps: float | None = None,
    seed: int = 0,
) -> Network:
    """The same mesh with its gateways drawn anew, or with other rates. What is left out stays."""
    if gateways is not None:
        ids = [node.id for node in network.nodes]
        wired = {ids[index] for index in _draw_gateways(len(ids), gateways, Random(seed))}
        network = network.with_nodes({id_: {"gateway": id_ in wired} for id_ in {*wired, *network.gateways}})
    if uplink_mbps is not None:
        # Any router may be given an uplink by a planner.
        network = network.with_nodes({node.id: {"uplink_mbps": uplink_mbps} for node in network.nodes})
    if capacity_mbps is not None:
        if not network.links:
            raise InputError(
                "this mesh lists no links to give a capacity to: its rates follow from distances"
            )
        rate = {"capacity_mbps": capacity_mbps}
        links = [
            link.model_copy(update={"properties": link.properties.model_copy(update=rate)})
            for link in network.links
        ]
        network = network.model_copy(update={"links": links})
    return network


def _draw_gateways(routers: int, gateways: int, rng: Random) -> set[int]:
    if not 0 <= gateways <= routers:
        raise InputError(f"{gateways} gateways do not fit among {routers} routers")
    return set(rng.sample(range(routers), gateways))


def place_routers(topology: Topology, count: int, rng: Random) -> tuple[list[Point], list[tuple[int, int]]]:
    """Positions in metres, and the pairs of indexes that are in radio range."""
    columns = math.ceil(math.sqrt(count))
    cells = [divmod(index, columns) for index in range(count)]
    range_m = 1.01 * SPACING_M
    match topology:
        case "grid":
            points = [(column * SPACING_M, row * SPACING_M) for row, column in cells]
        case "hexagonal":
            row_m = SPACING_M * math.sqrt(3) / 2
            points = [((column + row % 2 / 2) * SPACING_M, row * row_m) for row, column in cells]
        case "random":
            side_m = SPACING_M * math.sqrt(count)
            points = [(rng.uniform(0, side_m), rng.uniform(0, side_m)) for _ in range(count)]
            range_m = SPACING_M * math.sqrt(_RANDOM_MEAN_DEGREE / math.pi)
        case _:
            raise InputError(f"unknown topology {topology!r}: choose grid, hexagonal or random")
    return points, _join_islands(points, sorted(KDTree(points).query_pairs(range_m)))


def _join_islands(points: list[Point], pairs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Link each island to the mainland where they are nearest, as an operator with a dish would."""
    ends = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    adjacency = coo_array((np.ones(len(pairs)), tuple(ends)), shape=(len(points), len(points)))
    count, island_of = csgraph.connected_components(adjacency, directed=False)
    places = np.array(points)
    largest = np.bincount(island_of).argmax()
    mainland = np.flatnonzero(island_of == largest)
    shore = KDTree(places[mainland])
    for island in range(count):
        if island != largest:
            members = np.flatnonzero(island_of == island)
            distances, nearest = shore.query(places[members])
            best = distances.argmin()
            pairs.append((int(members[best]), int(mainland[nearest[best]])))
    return pairs
