"""Networks like the paper's: neighbours 1 km apart, demands of 0.1 to 1 Mbit/s, and free gateways."""

import math
from random import Random

from fairmesh.errors import InputError
from fairmesh.network.generators import SPACING_M, Topology, place_routers
from fairmesh.network.model import Link, Network, Node, NodeProperties
from fairmesh.planners.slots.settings import SlotsSettings

_SPACING_M = 1000.0
_UPLINK_MBPS = 45.0
_ROUTERS_A_GATEWAY = 12
# With no power to spare on the longest link, it could share a slot with no other.
_POWER_MARGIN = 2.0


def generate(topology: Topology = "grid", routers: int = 49, seed: int = 0) -> Network:
    if routers < 1:
        raise InputError(f"a mesh needs at least one router, not {routers}")
    rng = Random(seed)
    points, pairs = place_routers(topology, routers, rng)
    points = [(round(x * _SPACING_M / SPACING_M), round(y * _SPACING_M / SPACING_M)) for x, y in points]
    nodes = [
        Node(
            id=f"n{index + 1}",
            properties=NodeProperties(
                x_m=x, y_m=y, demand_mbps=rng.randint(1, 10) / 10, uplink_mbps=_UPLINK_MBPS
            ),
        )
        for index, (x, y) in enumerate(points)
    ]
    radio = SlotsSettings()
    longest_m = max((math.dist(points[a], points[b]) for a, b in pairs), default=_SPACING_M)
    least_mw = radio.sinr_threshold * radio.noise_mw * longest_m**radio.path_loss_exponent
    settings = {
        "gateways": max(1, routers // _ROUTERS_A_GATEWAY),
        "slots": 64 if routers <= 64 else 128 if routers <= 256 else 256,
        "tx_power_mw": float(f"{_POWER_MARGIN * least_mw:.3g}"),
    }
    return Network(
        label=f"{topology} mesh of {routers} routers for slot planning, seed {seed}",
        nodes=nodes,
        links=[Link(source=nodes[a].id, target=nodes[b].id) for a, b in pairs],
        properties={"slots": settings},
    )
