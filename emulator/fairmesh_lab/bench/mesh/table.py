"""One real agent holds a whole city's routes. Its neighbours are stand-ins, since a city fits in no lab."""

import asyncio
from collections.abc import Iterator
from ipaddress import ip_network
from typing import NamedTuple

import networkx as nx

from fairmesh.network import Network
from fairmesh_agent.protocol.base.prefixes import pack_prefix, router_prefix
from fairmesh_agent.protocol.wire.messages import Advert, ExitState, Origin
from fairmesh_lab.bench.mesh.stand_in import Offer, StandIn
from fairmesh_lab.lab import Lab, LabTimeoutError
from fairmesh_lab.lab.layout import FAMILIES, LAN_PREFIX

_HOP_METRIC = 1000
_PATIENCE_S = 300
_LOOK_EVERY_S = 2.0


class Held(NamedTuple):
    links: int
    offers: int
    routes: int
    resident_mib: float
    cpu_s: float


def typical_and_largest(network: Network) -> list[str]:
    """By their number of links: the median router, that of the 99th percentile, and the first."""
    graph = nx.Graph(list(network.arcs()))
    ranked = sorted(graph, key=lambda name: (graph.degree[name], name))
    return list(dict.fromkeys(ranked[int(share * (len(ranked) - 1))] for share in (0.5, 0.99, 1)))


def hold(network: Network, name: str) -> Held:
    graph = nx.Graph(list(network.arcs()))
    star = Network(
        nodes=[{"id": each} for each in (name, *graph[name])],
        links=[{"source": name, "target": neighbour} for neighbour in graph[name]],
    )
    offers = {neighbour: list(_offers(graph, neighbour, name)) for neighbour in graph[name]}
    routes = len({prefix for offered in offers.values() for prefix, _ in offered})
    with Lab(star) as lab:
        agent = lab[name].agent
        stand_ins = [StandIn(lab, neighbour, name, offered) for neighbour, offered in offers.items()]
        agent.start()
        asyncio.run(_exchange(lab, name, stand_ins, routes))
        offered = sum(map(len, offers.values()))
        return Held(len(offers), offered, routes, agent.peak_resident_mib(), agent.cpu_s())


def _offers(graph: "nx.Graph[str]", sender: str, receiver: str) -> Iterator[Offer]:
    paths = nx.single_source_shortest_path(graph, sender)
    for number, origin in enumerate(graph, start=1):
        if (path := paths.get(origin)) and receiver not in path:
            advert = Advert(0, True, _HOP_METRIC * (len(path) - 1), Origin(origin, number, ExitState.CLOSED))
            yield router_prefix(origin), advert
            for family in FAMILIES:
                yield pack_prefix(ip_network(LAN_PREFIX[family][number])), advert


async def _exchange(lab: Lab, name: str, stand_ins: list[StandIn], routes: int) -> None:
    """Until the kernel has every route, and the agent has nothing more to tell."""
    for stand_in in stand_ins:
        stand_in.start()
    heard = -1
    for _ in range(round(_PATIENCE_S / _LOOK_EVERY_S)):
        await asyncio.sleep(_LOOK_EVERY_S)
        lab.check_daemons()
        before, heard = heard, sum(stand_in.updates_heard for stand_in in stand_ins)
        if heard == before and all(stand_in.is_acked for stand_in in stand_ins):
            installed = {r["dst"] for family in FAMILIES for r in lab[name].routes(family) if _leads_on(r)}
            if len(installed) >= routes:
                return
    raise LabTimeoutError(f"waited {_PATIENCE_S} s for the agent to take {routes} routes")


def _leads_on(route: dict[str, object]) -> bool:
    return "via" in route or "gateway" in route
