"""Problems as the paper draws them: a flow from each router to a gateway in the corner."""

from random import Random

from fairmesh.errors import InputError
from fairmesh.network.generators import Topology, place_routers
from fairmesh.network.model import Link, LinkProperties, Network, Node, NodeProperties

_LINK_MBPS = 9.6
_ROUTERS_PER_GATEWAY = 50
_DEADLINES_MS = (60, 90)


def generate(topology: Topology = "grid", routers: int = 49, seed: int = 0) -> Network:
    """The rates fill about a quarter of each gateway's time. Larger meshes get more gateways, at random."""
    if routers < 2:
        raise InputError(f"a flow needs at least two routers, not {routers}")
    rng = Random(seed)
    points, pairs = place_routers(topology, routers, rng)
    corner = max(range(routers), key=lambda index: sum(points[index]))
    count = round(routers / _ROUTERS_PER_GATEWAY)
    gateways = set(rng.sample(range(routers), count)) if count > 1 else {corner}
    nodes = [
        Node(
            id=f"n{index + 1}",
            properties=NodeProperties(x_m=round(x), y_m=round(y), gateway=index in gateways),
        )
        for index, (x, y) in enumerate(points)
    ]
    radio = LinkProperties(capacity_mbps=_LINK_MBPS)
    links = [Link(source=nodes[a].id, target=nodes[b].id, properties=radio) for a, b in pairs]
    sources = [node.id for node in nodes if not node.properties.gateway]
    most_mbps = _LINK_MBPS * len(gateways) / (2 * len(sources))
    flows = [
        {
            "id": f"from-{source}",
            "source": source,
            "rate_mbps": max(0.001, round(rng.uniform(0, most_mbps), 3)),
            "burst_kbit": round(rng.random(), 3),
            "deadline_ms": rng.choice(_DEADLINES_MS),
        }
        for source in sources
    ]
    return Network(
        label=f"{topology} mesh of {routers} routers with real-time flows, seed {seed}",
        nodes=nodes,
        links=links,
        properties={"deadlines": {"slots": 100, "frame_ms": 5, "flows": flows}},
    )
