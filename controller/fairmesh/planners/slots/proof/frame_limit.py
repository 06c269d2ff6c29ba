"""What one frame can hold, as rows of a linear program whose duals are link prices.

Prices are *fair* if no links that can share a slot cost more than 1 together. Then the slots of any plan
cost at most S, the length of the frame. Every bound here rests on that, and not on a solver's accuracy.
"""

from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Program
from fairmesh.planners.slots.mesh import Floats

_LIFTING_ROUNDS = 4


class FrameLimit(Protocol):
    def constrain(self, program: Program, slots: list[int], length: int) -> list[int]:
        """Make the variables `slots`, one for each link, fit a frame as long as the variable `length`."""

    def prices(self, duals: Floats) -> tuple[Floats, float]:
        """Fair prices from the duals of those rows, and what the duals were divided by."""


class SetCover:
    """The frame is shared out among all the sets of links that can share a slot."""

    def __init__(self, sets: csr_array) -> None:
        self._sets = sets
        self._by_link = sets.tocsc()

    def constrain(self, program: Program, slots: list[int], length: int) -> list[int]:
        shares = np.array([program.variable() for _ in range(self._sets.shape[0])])
        program.constrain({length: -1.0} | dict.fromkeys(shares.tolist(), 1.0), upper=0)
        holders = np.split(shares[self._by_link.indices], self._by_link.indptr[1:-1])
        return [
            program.constrain({own: 1.0} | dict.fromkeys(held.tolist(), -1.0), upper=0)
            for own, held in zip(slots, holders, strict=True)
        ]

    def prices(self, duals: Floats) -> tuple[Floats, float]:
        scale = float((self._sets @ np.abs(duals)).max()) or 1.0
        prices = np.abs(duals) / scale
        # The program leaves unused links cheap, but other gateways would use them: raise all that can rise.
        for _ in range(_LIFTING_ROUNDS):
            room = (1 - self._sets @ prices).clip(0) / np.diff(self._sets.indptr)
            prices += np.minimum.reduceat(room[self._by_link.indices], self._by_link.indptr[:-1])
        return prices, scale


class PriceRows:
    """One row for each of some fair prices, such as 1 on every link of a clique."""

    def __init__(self, rows: Floats) -> None:
        self._rows = rows

    def constrain(self, program: Program, slots: list[int], length: int) -> list[int]:
        return [
            program.constrain(
                {length: -1.0} | {slots[link]: row[link] for link in np.flatnonzero(row)}, upper=0
            )
            for row in self._rows
        ]

    def prices(self, duals: Floats) -> tuple[Floats, float]:
        scale = float(np.abs(duals).sum()) or 1.0
        return np.abs(duals) @ self._rows / scale, scale


class ShortestFrame:
    """The linear program that fits given slots into as short a frame as it can."""

    def __init__(self, limit: FrameLimit, link_count: int) -> None:
        self._limit = limit
        self._program = Program("min", presolve="off")
        self._slots = [self._program.variable() for _ in range(link_count)]
        self._rows = limit.constrain(self._program, self._slots, self._program.variable(cost=1.0))

    def prices(self, slots: Floats, run: Run) -> Floats | None:
        """The fair prices at which these slots cost the most, which is that frame's length."""
        for variable, count in zip(self._slots, slots, strict=True):
            self._program.set_bounds(variable, count, np.inf)
        duals = self._program.solve(run).duals
        return self._limit.prices(duals[self._rows])[0] if len(duals) else None
