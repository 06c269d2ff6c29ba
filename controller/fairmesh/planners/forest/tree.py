"""Sums along the paths of a tree, in log(depth) array operations."""

from functools import cached_property

import numpy as np

from fairmesh.planners.forest.mesh import Floats, Indexes, Mask


class Tree:
    """The parents of nodes 0 to n − 1. The root is node n."""

    def __init__(self, parent: Indexes) -> None:
        root = len(parent)
        # The ancestors 1, 2, 4, … steps up; the root is its own.
        self._leaps: list[Indexes] = []
        leap = np.append(parent, root)
        while leap.min() < root and len(self._leaps) <= root.bit_length():
            self._leaps.append(leap)
            leap = leap[leap]
        self.has_loop = bool(leap.min() < root)
        self.size = root

    def sum_below(self, values: Floats) -> Floats:
        """For each node, the sum over its subtree."""
        sums = np.append(values, 0.0)
        for leap in self._leaps:
            sums += np.bincount(leap, sums)
        return sums[:-1]

    def sum_above(self, values: Floats) -> Floats:
        """For each node, the sum over its path to the root."""
        sums = np.append(values, 0.0)
        for leap in self._leaps:
            sums += sums[leap]
        return sums[:-1]

    @cached_property
    def depth(self) -> Indexes:
        return self.sum_above(np.ones(self.size)).astype(np.int64)

    def is_above(self, uppers: Indexes, lowers: Indexes) -> Mask:
        """Pair by pair, whether the first node is on the second's path to the root."""
        depth = np.append(self.depth, 0)
        steps = np.maximum(depth[lowers] - depth[uppers], 0)
        for bit, leap in enumerate(self._leaps):
            lowers = np.where(steps >> bit & 1, leap[lowers], lowers)
        return np.asarray(lowers == uppers)
