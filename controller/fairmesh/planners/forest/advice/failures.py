"""The single failures that leave routers with no path to any gateway."""

import numpy as np

from fairmesh.network.model import Link, Network
from fairmesh.planners.forest.advice.result import Failure
from fairmesh.planners.forest.dominators import nearest_dominators
from fairmesh.planners.forest.tree import Tree

# In a chain each router cuts off all that follow, so the full list would grow with the square of the mesh.
_MOST_FAILURES = 100


def single_failures(network: Network) -> tuple[list[Failure], list[str]]:
    """The worst failures, and every router that some failure cuts off.

    Each link and uplink becomes a node between its ends, so that whatever fails cuts off what it dominates.
    """
    ids = [node.id for node in network.nodes]
    index = {name: position for position, name in enumerate(ids)}
    arcs = network.all_arcs()
    pairs = sorted(
        (index[source], index[target])
        for (source, target), links in arcs.items()
        for there, back in zip(links, arcs[target, source], strict=True)
        if index[source] < index[target] and _carries(there, back)
    )
    root = len(ids) + len(pairs) + len(network.gateways)
    ends = np.array([*pairs, *((index[gateway], root) for gateway in network.gateways)]).ravel()
    lines = np.repeat(np.arange(len(ids), root), 2)
    dominator = nearest_dominators(np.append(ends, lines), np.append(lines, ends), root)
    tree = Tree(np.where(dominator < 0, root, dominator))
    routers = np.arange(len(ids))
    demand_mbps = np.array([node.properties.total_demand_mbps for node in network.nodes])

    def failure(part: int) -> Failure:
        cut_off = routers[tree.is_above(np.full(len(ids), part), routers) & (routers != part)]
        cut_off = cut_off[np.argsort(tree.depth[cut_off], kind="stable")]
        is_router, is_link = part < len(ids), len(ids) <= part < len(ids) + len(pairs)
        return Failure(
            kind="router" if is_router else "link" if is_link else "uplink",
            router=ids[part if is_router else cut_off[0]],
            neighbour=ids[dominator[part]] if is_link else None,
            cut_off=[ids[router] for router in cut_off],
            demand_mbps=demand_mbps[cut_off].sum(),
        )

    counts_as_router = (np.arange(root) < len(ids)).astype(np.float64)
    victims = tree.sum_below(counts_as_router) - counts_as_router
    worst = np.argsort(-victims, kind="stable")[:_MOST_FAILURES].tolist()
    exposed = [ids[router] for router in routers[tree.depth[routers] > 1]]
    return [failure(part) for part in worst if victims[part]], exposed


def _carries(there: Link, back: Link) -> bool:
    ways = there.properties, back.properties
    return not any(way.is_dead for way in ways) and any(way.capacity_limit_mbps for way in ways)
