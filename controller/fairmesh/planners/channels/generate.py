"""Meshes whose routers have two radios, and use one."""

from fairmesh.network.generators import Topology, generate_mesh
from fairmesh.network.model import Network


def generate(topology: Topology = "grid", routers: int = 25, seed: int = 0) -> Network:
    network = generate_mesh(topology, routers, seed=seed)
    links = [
        link.model_copy(update={"properties": link.properties.model_copy(update={"channel": 36})})
        for link in network.links
    ]
    settings = {"channels": {"allowed": [36, 40, 44], "radios": 2}}
    return network.model_copy(update={"links": links, "properties": settings})
