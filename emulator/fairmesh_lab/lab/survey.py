"""What the kernels' routes amount to, by the forest planner's own measure."""

import math

from fairmesh.network import Network
from fairmesh.planners.forest import ForestPlan, assess
from fairmesh.planners.forest.result import Forest
from fairmesh_lab.lab.layout import INTERNET_ADDRESS, UPLINK_INTERFACE
from fairmesh_lab.lab.mesh import Lab

_PROBE_TIMEOUT_S = 1.0


def connected(network: Network) -> list[str]:
    """The routers that have a path to a gateway, over links that work both ways."""
    arcs = network.arcs()
    working = {arc for arc, link in arcs.items() if link.properties.loss < 1}
    working -= {arc for arc, link in arcs.items() if link.properties.capacity_mbps == 0}
    nodes = network.nodes_by_id()
    reached = frontier = {gateway for gateway in network.gateways if nodes[gateway].uplink_mbps != 0}
    while frontier:
        frontier = {far for near, far in working if near in frontier and (far, near) in working} - reached
        reached = reached | frontier
    return [name for name in nodes if name in reached]


def live_forest(lab: Lab, network: Network | None = None) -> ForestPlan:
    """A route into a cut link leads nowhere. `network` is the lab's own with other demands, if given."""
    faults = lab.faults
    parents = {name: parent for name, parent in lab.parents().items() if not faults.link_is_cut(name, parent)}
    gateways = [
        name
        for name in lab.network.gateways
        if not faults.uplink_is_cut(name) and lab[name].interface_towards() == UPLINK_INTERFACE
    ]
    parallel = (name for name, parent in parents.items() if len(lab.layout.links[name, parent]) > 1)
    links = {name: lab.layout.media[link[0]] for name in parallel if (link := lab[name].link_towards())}
    return assess(network or lab.network, parents, gateways, links)


def level_for_all(forest: Forest) -> float:
    """The service level, but 0 if anyone is left out."""
    return 0.0 if forest.unreachable else math.inf if forest.service_level is None else forest.service_level


def route_of(forest: Forest, router: str) -> list[str]:
    """From the router to its gateway. Empty if it has none."""
    route = [router]
    while route[-1] in forest.parents:
        route.append(forest.parents[route[-1]])
    return route if route[-1] in forest.gateways else []


def longest_route(lab: Lab) -> list[str]:
    """From the router that is deepest in the live forest to its gateway. Empty if none has a parent."""
    forest = live_forest(lab)
    return max((route_of(forest, router) for router in forest.parents), key=len, default=[])


def route_in_use(lab: Lab, router: str) -> list[str]:
    """From the router to the gateway that its packets for the Internet host leave by. Empty if none arrives.

    That need not be the forest's gateway. The way there may be a tunnel, so it is read from the way back.
    """
    with lab[router].client_socket() as client, lab.internet.socket() as server:
        server.bind((INTERNET_ADDRESS[4], 0))
        server.settimeout(_PROBE_TIMEOUT_S)
        try:
            client.sendto(b"where from?", server.getsockname())
            seen = server.recvfrom(1)[1][0]
        except OSError:
            return []
    uplinks = {lab.layout.uplink_address(name, 4, "gateway"): name for name in lab.network.gateways}
    gateway = next((name for uplink, name in uplinks.items() if uplink.partition("/")[0] == seen), None)
    return route_between(lab, gateway, router)[::-1] if gateway else []


def route_between(lab: Lab, source: str, destination: str) -> list[str]:
    """By the kernels' routes. Empty for a dead end or a loop."""
    route = [source]
    while (hop := lab[route[-1]].next_hop(lab[destination].address[4])) and hop not in route:
        route.append(hop)
    return route if route[-1] == destination else []
