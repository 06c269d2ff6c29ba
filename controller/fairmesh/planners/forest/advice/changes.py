"""Carrying out advice on a network."""

from collections.abc import Iterable

from fairmesh.network.model import Network, link_on
from fairmesh.planners.forest.advice.result import Change


def carried_out(network: Network, changes: Iterable[Change]) -> Network:
    """The network with exactly these capacities. A link is upgraded only in the direction that is named."""
    arcs, nodes = network.all_arcs(), {}
    for change in changes:
        if change.neighbour is None:
            nodes[change.router] = {"gateway": True, "uplink_mbps": change.to_mbps}
        else:
            links = arcs[change.router, change.neighbour]
            named = link_on(links, change.link)
            assert named
            faster = named.properties.model_copy(update={"capacity_mbps": change.to_mbps})
            links[links.index(named)] = named.model_copy(update={"properties": faster})
    links = [link for parallel in arcs.values() for link in parallel]
    return network.with_nodes(nodes).model_copy(update={"links": links})
