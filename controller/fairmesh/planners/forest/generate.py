"""Meshes like those of Lin and Wen's experiments."""

from random import Random

from fairmesh.network.generators import Topology, generate_mesh
from fairmesh.network.model import Network


def generate(topology: Topology = "grid", routers: int = 121, seed: int = 0) -> Network:
    """Gateways at random, and the paper's install costs of 1 to 1.6 for trying a budget."""
    network = generate_mesh(topology, routers, capacity_mbps=50.0, uplink_mbps=200.0, seed=seed)
    rng = Random(seed)
    sites = [node.id for node in network.nodes if not node.properties.gateway]
    return network.with_nodes(
        {site: {"install_cost": round(rng.uniform(1, 1.6), 2), "uplink_mbps": 200.0} for site in sites}
    )
