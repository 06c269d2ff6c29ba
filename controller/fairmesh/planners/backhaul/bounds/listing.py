"""Every deployment that meets the cuts, the cheapest first: a best-first search that can be paused."""

import heapq
import math
from itertools import count
from typing import NamedTuple

import numpy as np

from fairmesh.planners.backhaul.bounds.cuts import MET, Cuts
from fairmesh.planners.backhaul.problem import Deployment, Indexes, Problem
from fairmesh.planners.backhaul.reach import Mask
from fairmesh.planners.common.solver import Vector


class _Branching(NamedTuple):
    """Branch i adds `lines[i]` to `chosen`, and rules out the lines before it. Floors rise with i."""

    chosen: Deployment
    allowed: Mask
    lines: Indexes
    floors: Vector


class Listing:
    def __init__(self, problem: Problem, cuts: Cuts) -> None:
        self._problem, self._cuts = problem, cuts
        self._serial = count()
        # Only a branching's cheapest open branch is queued; the root has no branching.
        self._queue: list[tuple[float, int, _Branching | None, int]] = [(0.0, 0, None, 0)]

    @property
    def floor(self) -> float:
        """No deployment still to be listed costs less, unless it reaches a ceiling given to `step`."""
        return self._queue[0][0] if self._queue else math.inf

    def __len__(self) -> int:
        return len(self._queue)

    def step(self, ceiling: float) -> Deployment | None:
        """Open the cheapest branch, and return its lines if they meet the cuts."""
        problem = self._problem
        floor, _, branching, branch = heapq.heappop(self._queue)
        if branching is None:
            chosen, allowed = problem.existing, ~np.isin(np.arange(len(problem.lines)), problem.existing)
        else:
            self._enqueue(branching, branch + 1)
            line = int(branching.lines[branch])
            chosen = tuple(sorted((*branching.chosen, line)))
            allowed = branching.allowed & (problem.line_site != problem.line_site[line])
            allowed[branching.lines[:branch]] = False

        cost = problem.cost(chosen)
        allowed &= cost + problem.line_cost < ceiling
        missing = MET - self._cuts.matrix[:, chosen].sum(axis=1)
        unmet = np.flatnonzero(missing > 0)
        if allowed.any():
            lines, extra_costs = self._branches(np.flatnonzero(allowed), unmet, missing[unmet])
            floors = np.maximum(floor, cost + extra_costs)
            # A line whose floor is too high is in no deployment below this branch.
            allowed[lines[floors >= ceiling]] = False
            order = np.argsort(extra_costs, kind="stable")[: np.count_nonzero(floors < ceiling)]
            self._enqueue(_Branching(chosen, allowed, lines[order], floors[order]), 0)
        return None if len(unmet) else chosen

    def _branches(self, lines: Indexes, unmet: Indexes, missing: Vector) -> tuple[Indexes, Vector]:
        """Lines of which one must be added, and the least that meeting all cuts costs with each."""
        costs = self._problem.line_cost[lines]
        if not len(unmet):
            # Meeting the cuts does not make a deployment valid, so larger ones are listed as well.
            return lines, costs
        weights = self._cuts.matrix[unmet][:, lines]
        helps = weights > 0
        branches = helps[helps.sum(axis=1).argmin()]
        if not branches.any():
            return lines[branches], costs[branches]
        left = np.maximum(missing[:, None] - weights[:, branches], 0)
        cost_per_weight = (costs / np.where(helps, weights, 1)).min(axis=1, where=helps, initial=math.inf)
        fewest = np.ceil(left / weights.max(axis=1)[:, None] - 1e-9)
        rest = np.maximum((left * cost_per_weight[:, None]).max(axis=0), fewest.max(axis=0) * costs.min())
        return lines[branches], costs[branches] + rest

    def _enqueue(self, branching: _Branching, branch: int) -> None:
        if branch < len(branching.lines):
            entry = float(branching.floors[branch]), -next(self._serial) - 1, branching, branch
            heapq.heappush(self._queue, entry)
