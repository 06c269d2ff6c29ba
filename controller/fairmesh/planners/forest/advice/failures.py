"""The single failures that leave routers with no path to any gateway."""

import numpy as np

from fairmesh.network.model import Network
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
    pairs = sorted({tuple(sorted((index[link.source], index[link.target]))) for link in network.links})
    root = len(ids) + len(pairs) + len(network.gateways)
    ends = np.array([*pairs, *((index[gateway], root) for gateway in network.gateways)]).ravel()
    lines = np.repeat(np.arange(len(ids), root), 2)
    dominator = nearest_dominators(np.append(ends, lines), np.append(lines, ends), root)
    tree = Tree(np.where(dominator < 0, root, dominator))
    routers = np.arange(len(ids))
    demand_mbps = np.array([node.properties.demand_mbps for node in network.nodes])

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
