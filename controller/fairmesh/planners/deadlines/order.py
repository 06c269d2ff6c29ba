"""Which of two conflicting links goes first. Durations that fit every clique may not fit in one frame."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Vector
from fairmesh.planners.deadlines.interference import Indexes, Mask


@dataclass(frozen=True)
class Order:
    sequence: Indexes
    """The links, each after all that precede it."""
    before: Mask
    """`before[i, j]`: link i must end before link j starts."""

    @classmethod
    def by_time(cls, conflicts: Mask, times: Vector | Indexes) -> Self:
        sequence = np.argsort(times, kind="stable")
        ranks = np.argsort(sequence)
        return cls(sequence, conflicts & (ranks[:, None] < ranks))

    def without(self, links: Mask) -> "Order":
        return Order(self.sequence, self.before & ~links & ~links[:, None])

    @cached_property
    def _eventually_before(self) -> Mask:
        closure = self.before.copy()
        for link in self.sequence[::-1].tolist():
            closure[link] |= closure[self.before[link]].any(axis=0)
        return closure

    def among(self, links: Indexes) -> "Order":
        """The order of some links, to which the others, though idle, still pass their precedences on."""
        ranks = np.argsort(self.sequence)
        return Order(np.argsort(ranks[links]), self._eventually_before[np.ix_(links, links)])

    def earliest_offsets(self, durations: Vector) -> Vector:
        offsets = np.zeros(len(durations))
        for link, later in self._successors:
            offsets[later] = np.maximum(offsets[later], offsets[link] + durations[link])
        return offsets

    @cached_property
    def _successors(self) -> list[tuple[int, Indexes]]:
        return [(link, np.flatnonzero(self.before[link])) for link in self.sequence.tolist()]

    def length(self, durations: Vector) -> float:
        """The shortest frame that holds these durations."""
        return float((self.earliest_offsets(durations) + durations).max())

    def direct_pairs(self) -> set[tuple[int, int]]:
        """The precedences that do not follow from two others."""
        steps = csr_array(self.before, dtype=np.int32)
        firsts, seconds = np.nonzero(self.before & ~(steps @ steps).astype(bool).toarray())
        return set(zip(firsts.tolist(), seconds.tolist(), strict=True))


def list_schedule(conflicts: Mask, durations: Vector, urgency: Vector) -> Order:
    """Start a link whenever one can start; of several, the most urgent."""
    sequence = np.argsort(-urgency, kind="stable")
    ready_at = np.zeros(len(durations))
    starts = np.zeros(len(durations))
    for _ in sequence:
        link = sequence[ready_at[sequence].argmin()]
        starts[link] = ready_at[link]
        np.maximum(ready_at, starts[link] + durations[link], out=ready_at, where=conflicts[link])
        ready_at[link] = np.inf
    return Order.by_time(conflicts, starts)


def busiest_first(conflicts: Mask, durations: Vector, run: Run, *, noise: float = 0.0) -> Order:
    """A list schedule in which the links with the busiest surroundings are the most urgent."""
    around = conflicts @ durations.astype(np.float32) + durations
    return list_schedule(conflicts, durations, around * (1 + noise * run.rng.random(len(durations))))
