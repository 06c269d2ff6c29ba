"""Rural communities like the paper's: 58 nodes on 12 km × 12 km, of which 50 can hold a station."""

import math
from random import Random

from fairmesh.errors import InputError
from fairmesh.network import Network, Node, NodeProperties
from fairmesh.network.generators import SPACING_M, Point, Topology, place_routers

_PAPER_NODES, _PAPER_SITES, _PAPER_SIDE_M = 58, 50, 12_000


def generate(topology: Topology = "grid", routers: int = _PAPER_NODES, seed: int = 0) -> Network:
    """Any size at the paper's density, with one base station for each 58 nodes and rates from geometry."""
    if routers < 1:
        raise InputError(f"a network needs at least one router, not {routers}")
    rng = Random(seed)
    stretch = _PAPER_SIDE_M / math.sqrt(_PAPER_NODES) / SPACING_M
    points = [(x * stretch, y * stretch) for x, y in place_routers(topology, routers, rng)[0]]
    bases = _spread_bases(points, max(1, round(routers / _PAPER_NODES)))
    subscribers = [index for index in range(routers) if index not in bases]
    refusing = set(rng.sample(subscribers, round(routers * (1 - _PAPER_SITES / _PAPER_NODES))))

    nodes = []
    for index, (x, y) in enumerate(points):
        if index in bases:
            name, role = f"base{index + 1}", {"gateway": True, "demand_mbps": 0}
        else:
            name = f"s{index + 1}"
            role = {"demand_up_mbps": 1, "demand_down_mbps": 2, "relay_site": index not in refusing}
        properties = NodeProperties.model_validate({"x_m": round(x), "y_m": round(y), **role})
        nodes.append(Node(id=name, properties=properties))
    return Network(
        label=f"{topology} community of {routers} nodes, seed {seed}",
        nodes=nodes,
        properties={"relays": {"channels": 3, "interference_m": 4000}},
    )


def _spread_bases(points: list[Point], count: int) -> set[int]:
    """The most central node of each of `count` equal districts, made by halving the longer side."""

    def split(district: list[int], bases: int) -> set[int]:
        xs, ys = zip(*(points[index] for index in district), strict=True)
        if bases == 1:
            centre = sum(xs) / len(xs), sum(ys) / len(ys)
            return {min(district, key=lambda index: math.dist(points[index], centre))}
        axis = int(max(ys) - min(ys) > max(xs) - min(xs))
        ordered = sorted(district, key=lambda index: points[index][axis])
        half = len(ordered) * (bases // 2) // bases
        return split(ordered[:half], bases // 2) | split(ordered[half:], bases - bases // 2)

    return split(list(range(len(points))), count)
