"""Inequalities on the sites alone, which stand in for the channels and flows that the master leaves out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fairmesh.planners.common.solver import Vector
from fairmesh.planners.relays.channels import Channels
from fairmesh.planners.relays.cuts import Cut, cut_at
from fairmesh.planners.relays.nodesets import NodeSet, components, from_flags, members, neighbours, reach
from fairmesh.planners.relays.problem import DOWN, UP, Problem

_ISLAND_SHORES = (1e-6, 0.25, 0.5, 0.75)


class Row(NamedTuple):
    """Σ y over `plus` − Σ y over `minus` ≤ limit."""

    plus: NodeSet
    minus: NodeSet
    limit: int

    def terms(self) -> list[tuple[int, float]]:
        return [(node, 1.0) for node in members(self.plus)] + [(node, -1.0) for node in members(self.minus)]

    def excess(self, y: Vector) -> float:
        return float(sum(y[node] * sign for node, sign in self.terms())) - self.limit


def barring(problem: Problem, stations: NodeSet) -> Row:
    """Rules out one placement by name, for when it breaks its cut by less than the solver notices."""
    return Row(stations, problem.sites & ~stations, stations.bit_count() - 1)


def clique_rows(channels: Channels, y: Vector) -> Iterator[Row]:
    """Places that all interfere hold no more stations than there are channels."""
    heaviest_first = np.argsort(-y, kind="stable")[: np.count_nonzero(y > 1e-6)].tolist()
    for clique in {channels.grow_clique(1 << seed, heaviest_first) for seed in heaviest_first}:
        if clique.bit_count() > channels.count:
            yield Row(clique, 0, channels.count)


def island_rows(problem: Problem, y: Vector) -> Iterator[Row]:
    """A relay needs another on any ring of sites that parts it from the base stations.

    A relay without traffic could do without, but then the plan could do without that relay.
    """
    places = problem.sites | problem.bases
    for land in {from_flags(y > shore) for shore in _ISLAND_SHORES}:
        mainland = reach(problem.backbone, problem.bases, land)
        for island in components(problem.backbone, land & ~mainland):
            peak = 1 << max(members(island), key=y.__getitem__)
            for side, other in ((island, problem.bases), (mainland, island)):
                shore = neighbours(problem.backbone, side) & ~side
                beyond = reach(problem.backbone, other, places & ~shore)
                yield Row(peak, shore & neighbours(problem.backbone, beyond), 0)


def base_cuts(problem: Problem) -> Iterator[Cut]:
    """What the base stations cannot serve in their own air time takes whole backbone links to reach them."""
    for direction in (UP, DOWN):
        prices = np.zeros_like(problem.demand)
        prices[direction] = 1
        cut = cut_at(problem, prices, prices * ~problem.is_base, problem.is_base)
        if cut.need > 0:
            yield cut
            if (link := cut.gains[cut.gains > 0].min(initial=np.inf)) < cut.need:
                yield Cut(float(np.ceil(cut.need / link - 1e-6)), np.ceil(cut.gains / link))
