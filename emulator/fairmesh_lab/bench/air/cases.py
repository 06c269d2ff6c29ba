"""The meshes that are replayed: those kept with the tests, and as many that are generated."""

from itertools import count
from pathlib import Path
from random import Random

from fairmesh.network import Network, load_network
from fairmesh.network.generators import Topology, generate_mesh
from fairmesh_lab.bench.air.ns3 import ONE_HOP_MBPS, decoding_range_m

_SHAPES: tuple[tuple[Topology, int], ...] = (("grid", 36), ("hexagonal", 25), ("random", 24), ("random", 32))
_CHANNELS = (36, 149)
_FIRST_SEED = 100
_ROUTERS_PER_GATEWAY = 10


def kept_cases(folder: Path) -> dict[str, Network]:
    return {path.stem: load_network(path) for path in sorted(folder.glob("air/*.json"))}


def generated_cases() -> dict[str, Network]:
    """Each shape on one channel, and with each link on one of two at random."""
    cases = {}
    for topology, routers in _SHAPES:
        mesh = _within_one_range(topology, routers)
        for channels in (1, 2):
            cases[f"{topology}{routers}-{channels}ch"] = _on_channels(mesh, _CHANNELS[:channels])
    return cases


def _within_one_range(topology: Topology, routers: int) -> Network:
    """The generator joins islands by long links, which radios of one range cannot have."""
    gateways = round(routers / _ROUTERS_PER_GATEWAY)
    meshes = (
        generate_mesh(topology, routers, gateways=gateways, capacity_mbps=ONE_HOP_MBPS, seed=seed)
        for seed in count(_FIRST_SEED)
    )
    return next(mesh for mesh in meshes if decoding_range_m(mesh))


def _on_channels(mesh: Network, channels: tuple[int, ...]) -> Network:
    rng = Random(_FIRST_SEED)
    links = [
        link.model_copy(
            update={"properties": link.properties.model_copy(update={"channel": rng.choice(channels)})}
        )
        for link in mesh.links
    ]
    return mesh.model_copy(update={"links": links})
