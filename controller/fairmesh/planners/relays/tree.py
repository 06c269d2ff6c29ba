"""Branch and cut on the master: one tree, with Benders cuts added wherever it meets a whole solution.

Closing one site changes little, since its neighbour takes over. So the tree may also branch on the number
of relays within a subscriber's range, which on the hardest networks makes it several times smaller.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from fairmesh.planners.common.solver import Vector
from fairmesh.planners.relays.master import WHOLE_WITHIN, Decisions, Master, Relaxation
from fairmesh.planners.relays.nodesets import NodeSet, from_flags, members
from fairmesh.planners.relays.search import Search, whole


@dataclass(frozen=True)
class _Branch:
    """The decision that made a node, kept to learn what such decisions cost."""

    group: int
    rounds_up: bool
    step: float
    parent_relays: float


@dataclass(frozen=True, order=True)
class _Node:
    """Sorted by bound, then newest first: depth first while a bound can hold, so that solves start warm."""

    bound: int
    age: int
    decisions: Decisions = field(default_factory=Decisions)
    branch: _Branch | None = None


class _Groups:
    """The sets of sites to branch on, and how far rounding each has raised the bound so far."""

    def __init__(self, search: Search) -> None:
        problem = search.problem
        in_range = np.identity(problem.size, dtype=np.bool_)
        in_range[problem.pairs.subscriber, problem.pairs.station] = True
        singles = {1 << site for site in members(problem.sites)}
        self.sites: list[NodeSet] = sorted(singles | {from_flags(row) & problem.sites for row in in_range})
        self._holds = np.array([problem.flags(sites) for sites in self.sites], dtype=np.float64)
        self._rises, self._trials = np.zeros((2, 2, len(self.sites)))

    def learn(self, branch: _Branch, relays: float) -> None:
        place = int(branch.rounds_up), branch.group
        self._rises[place] += max(relays - branch.parent_relays, 0) / branch.step
        self._trials[place] += 1

    def most_telling(self, y: Vector) -> tuple[int, float]:
        """The group whose rounding should cost most both ways, and the relays in it now."""
        relays = self._holds @ y
        fraction = relays % 1
        usual = (self._rises.sum(axis=1, keepdims=True) + 0.1) / (self._trials.sum(axis=1, keepdims=True) + 1)
        down, up = (self._rises + usual) / (self._trials + 1)
        undecided = (fraction > WHOLE_WITHIN) & (fraction <= 1 - WHOLE_WITHIN)
        group = int(np.argmax(np.where(undecided, down * fraction * up * (1 - fraction), -1)))
        return group, float(relays[group])


def dive(search: Search, master: Master) -> Iterator[None]:
    """Open the likeliest sites until the master is whole: on a large network, long before the tree is."""
    opened = closed = latest = 0
    while not search.settled:
        relaxation = master.relax(Decisions(opened, closed))
        yield
        if relaxation is None and latest:
            opened, closed, latest = opened ^ latest, closed | latest, 0
        elif relaxation and len(sites := relaxation.undecided):
            latest = 1 << int(sites[relaxation.y[sites].argmax()])
            opened |= latest | (relaxation.chosen & search.problem.sites)
        else:
            return


def branch_and_cut(search: Search, master: Master) -> Iterator[None]:
    """Raise the bound until the search is settled, pausing after each node."""
    ages, groups = count(0, -1), _Groups(search)
    waiting = [_Node(0, next(ages))]
    while not search.settled:
        node = heapq.heappop(waiting)
        relaxation = master.relax(node.decisions)
        if node.branch:
            cut_off_at = min(search.to_beat - 1, node.bound + 1) + 0.05
            groups.learn(node.branch, relaxation.relays if relaxation else cut_off_at)
        if relaxation and len(relaxation.undecided):
            bound = max(node.bound, whole(relaxation.relays))
            decided = _with_forced_sites(search, node.decisions, relaxation)
            group, relays = groups.most_telling(relaxation.y)
            for rounds_up, rounded in ((False, math.floor(relays)), (True, math.ceil(relays))):
                limits = (rounded, math.inf) if rounds_up else (0, rounded)
                branch = _Branch(group, rounds_up, abs(rounded - relays), relaxation.relays)
                child = _Node(bound, next(ages), decided.limiting(groups.sites[group], *limits), branch)
                heapq.heappush(waiting, child)
        search.prove(waiting[0].bound if waiting else math.inf)
        yield


def _with_forced_sites(search: Search, decisions: Decisions, relaxation: Relaxation) -> Decisions:
    """Also decide each site whose reduced cost alone would rule out a better plan."""
    room = search.to_beat - 1 - relaxation.relays + 1e-3
    free = search.problem.sites & ~decisions.opened & ~decisions.closed
    return replace(
        decisions,
        opened=decisions.opened | (free & from_flags(relaxation.reduced_costs < -room)),
        closed=decisions.closed | (free & from_flags(relaxation.reduced_costs > room)),
    )
