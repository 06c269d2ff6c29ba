"""A running mesh of the first release is upgraded, one router at a time."""

from contextlib import ExitStack
from itertools import cycle
from random import Random
from typing import NamedTuple

from fairmesh.network import Network
from fairmesh_lab.lab import Lab, Stream
from fairmesh_lab.lab.layout import FAMILIES
from fairmesh_lab.lab.releases import FIRST_RELEASE

RATE_HZ = 10
_STEADY_PACKETS = 12
_START_S_A_ROUTER = 0.2


class Upgraded(NamedTuple):
    outage_s: float
    """The longest gap in any stream."""
    looped: int


def router_by_router(network: Network) -> Upgraded:
    with Lab(network, lossy_unicast=False) as lab, ExitStack() as running:
        routers = list(lab.routers.values())
        for router in routers:
            router.agent.use(FIRST_RELEASE)
        lab.start(within_s=_START_S_A_ROUTER * len(routers))
        lab.wait_until_online()
        streams = [
            running.enter_context(Stream(router, family, RATE_HZ))
            for router, family in zip(routers, cycle(FAMILIES))
        ]
        lab.wait_until_flowing(streams)
        Random(0).shuffle(routers)
        for router in routers:
            _upgrade(lab, router.name)
            lab.wait_until_flowing(streams, _STEADY_PACKETS)
        return Upgraded(max(stream.outage_s for stream in streams), lab.looped_packets())


def _upgrade(lab: Lab, name: str) -> None:
    agent = lab[name].agent
    agent.swap(None)
    lab.wait_for(lambda: (agent.status() or {}).get("gateway"), f"{name} to rejoin")
