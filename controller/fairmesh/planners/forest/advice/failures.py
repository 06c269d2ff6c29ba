"""The single failures that leave routers with no path to any gateway."""

import math
from collections import Counter

import networkx as nx

from fairmesh.network.model import Network
from fairmesh.planners.forest.advice.result import Failure

# In a chain each router cuts off all that follow, so the full list would grow with the square of the mesh.
_MOST_FAILURES = 100
_INTERNET = ("the Internet",)


def single_failures(network: Network) -> tuple[list[Failure], list[str]]:
    """The worst failures, and every router that some failure cuts off."""
    graph = nx.Graph([(_INTERNET, gateway) for gateway in network.gateways])
    graph.add_edges_from((link.source, link.target) for link in network.links)
    # A router depends on its dominators: the routers that lie on all its ways out.
    dominator = nx.immediate_dominators(graph.to_directed(as_view=True), _INTERNET)
    dominator.pop(_INTERNET, None)
    dependants = nx.DiGraph((upper, lower) for lower, upper in dominator.items())
    size: Counter[object] = Counter()
    for router in nx.dfs_postorder_nodes(dependants, _INTERNET):
        size[router] = 1 + sum(size[lower] for lower in dependants[router])

    bridges = {frozenset(ends) for ends in nx.bridges(graph, _INTERNET)}
    on_one_line = {lower for lower, upper in dominator.items() if frozenset((lower, upper)) in bridges}
    nodes = network.nodes_by_id()

    def failure(router: str, of_its_line: bool) -> Failure:
        cut_off = list(nx.bfs_tree(dependants, router))[0 if of_its_line else 1 :]
        neighbour = dominator[router] if of_its_line and dominator[router] != _INTERNET else None
        return Failure(
            kind="link" if neighbour else "uplink" if of_its_line else "router",
            router=router,
            neighbour=neighbour,
            cut_off=cut_off,
            demand_mbps=math.fsum(nodes[name].demand_mbps for name in cut_off),
        )

    causes = [(size[router] - 1, router, False) for router in nodes if size[router] > 1]
    causes += [(size[router], router, True) for router in nodes if router in on_one_line]
    causes.sort(key=lambda cause: -cause[0])
    exposed = [name for name in nodes if name in on_one_line or dominator.get(name, _INTERNET) != _INTERNET]
    return [failure(router, of_its_line) for _, router, of_its_line in causes[:_MOST_FAILURES]], exposed
