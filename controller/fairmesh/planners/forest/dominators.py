"""Dominators, by Lengauer and Tarjan: v dominates u if all of u's ways to the root lead through v.

The iterative algorithm in networkx takes quadratic time on a long ring.
"""

import numpy as np
from scipy.sparse import csgraph, csr_array

from fairmesh.planners.forest.mesh import Indexes

_NONE = -1


def nearest_dominators(tails: Indexes, heads: Indexes, root: int) -> Indexes:
    """For nodes 0 to root − 1, given the arcs towards the root. A node with no way there gets −1."""
    downhill = csr_array((np.ones(len(tails)), (heads, tails)), shape=(root + 1, root + 1))
    order, came_from = csgraph.depth_first_order(downhill, root)
    # From here on a node goes by its rank in that search.
    rank = np.full(root + 1, _NONE)
    rank[order] = np.arange(len(order))
    parent = [0, *rank[came_from[order[1:]]].tolist()]
    uppers: list[list[int]] = [[] for _ in order]
    for tail, head in zip(rank[tails].tolist(), rank[heads].tolist(), strict=True):
        if head != _NONE:
            uppers[tail].append(head)

    semi, label, nearest = list(range(len(order))), list(range(len(order))), [0] * len(order)
    ancestor = [_NONE] * len(order)
    waiting: list[list[int]] = [[] for _ in order]

    def least_above(node: int) -> int:
        """The node of least semidominator on the linked path above, which is compressed on the way."""
        path = [node]
        while ancestor[path[-1]] != _NONE and ancestor[ancestor[path[-1]]] != _NONE:
            path.append(ancestor[path[-1]])
        for step in reversed(path[:-1]):
            if semi[label[ancestor[step]]] < semi[label[step]]:
                label[step] = label[ancestor[step]]
            ancestor[step] = ancestor[ancestor[step]]
        return label[node]

    for node in range(len(order) - 1, 0, -1):
        semi[node] = min(semi[least_above(upper)] for upper in uppers[node])
        waiting[semi[node]].append(node)
        ancestor[node] = parent[node]
        while waiting[parent[node]]:
            lower = waiting[parent[node]].pop()
            least = least_above(lower)
            nearest[lower] = least if semi[least] < semi[lower] else parent[node]
    for node in range(1, len(order)):
        if nearest[node] != semi[node]:
            nearest[node] = nearest[nearest[node]]

    dominators = np.full(root + 1, _NONE)
    dominators[order] = order[nearest]
    return dominators[:-1]
