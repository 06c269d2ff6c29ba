"""Handing HiGHS whole blocks of a model, which on a dense network are too large to build term by term."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array, csr_array

from fairmesh.planners.common.solver import Program, Vector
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


def add_columns(program: Program, block: csc_array, costs: ArrayLike, uppers: ArrayLike) -> Indexes:
    """Variables from 0 up, which enter the rows that exist already as `block` says."""
    program.flush()
    count = block.shape[1]
    program.highs.addCols(count, _each(costs, count), np.zeros(count), _each(uppers, count), *_packed(block))
    program.variable_count += count
    return np.arange(program.variable_count - count, program.variable_count)


def add_rows(program: Program, block: csr_array | csc_array, lowers: ArrayLike, uppers: ArrayLike) -> Indexes:
    program.flush()
    count = block.shape[0]
    program.highs.addRows(count, _each(lowers, count), _each(uppers, count), *_packed(block.tocsr()))
    program.constraint_count += count
    return np.arange(program.constraint_count - count, program.constraint_count)


def bound_columns(program: Program, columns: Indexes, lowers: ArrayLike, uppers: ArrayLike) -> None:
    program.flush()
    count = len(columns)
    program.highs.changeColsBounds(
        count, columns.astype(np.int32), _each(lowers, count), _each(uppers, count)
    )


def _each(values: ArrayLike, count: int) -> Vector:
    return np.full(count, values, dtype=np.float64)


def _packed(block: csr_array | csc_array) -> tuple[int, ArrayLike, ArrayLike, ArrayLike]:
    return block.nnz, block.indptr[:-1].astype(np.int32), block.indices.astype(np.int32), block.data
