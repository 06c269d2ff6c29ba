"""Building whole blocks of a model, which on a dense network are too large to build term by term."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from fairmesh.planners.relays.problem import Indexes

Entries = tuple[ArrayLike, ArrayLike, ArrayLike]
"""Rows, columns and coefficients, broadcast against each other."""


class Numbering:
    """Hands out the indexes of rows, or of columns, a block at a time."""

    def __init__(self) -> None:
        self.count = 0

    def take(self, *shape: int) -> Indexes:
        first = self.count
        self.count += math.prod(shape)
        return np.arange(first, self.count).reshape(shape)


def sparse(shape: tuple[int, int], *blocks: Entries) -> csc_array:
    parts = [[part.ravel() for part in np.broadcast_arrays(*block)] for block in blocks]
    rows, columns, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    return csc_array((values.astype(np.float64), (rows, columns)), shape=shape)
