"""Tabu search for plans: drop a relay from the best plan, then swap sites until everyone is served again.

The prices of recent placements rank all swaps at once, and each swap that is tried refines the ranking.
"""

from collections.abc import Generator, Iterator

import numpy as np

from fairmesh.planners.relays.channels import Colouring
from fairmesh.planners.relays.deadline import check_time
from fairmesh.planners.relays.nodesets import NodeSet, components, members, neighbours, reach
from fairmesh.planners.relays.problem import Indexes
from fairmesh.planners.relays.scoring import Point, Scorer
from fairmesh.planners.relays.search import Search

_TRIES_A_STEP = 15
_TENURE_STEPS = 3
_STEPS_BEFORE_GROWING = 8
_ENOUGH_NEARBY_SITES = 8
_NO_GAIN = 1e-6


class TabuSearch:
    def __init__(self, search: Search) -> None:
        self._search, self._problem = search, search.problem
        self._scorer = Scorer(search)
        self._step = 0
        self._tabu_until = np.zeros(search.problem.size)

    def grow(self) -> Point:
        """Add the most useful relay until there is a plan. Failing that, the nearest miss on the way."""
        path = [self._scorer.visit(self._search.base_colouring)]
        while self._search.best.solution is None and (larger := self._add_relay(path[-1])):
            path.append(larger)
        return min(path, key=lambda point: round(self._scorer.shortfall(point), 6))

    def improve(self, point: Point) -> Iterator[None]:
        """Search on for ever, pausing after each placement that is tried."""
        search = self._search
        while True:
            yield
            check_time(search.run)
            self._step += 1
            if search.best.solution and self._problem.relays_in(point.stations) >= search.to_beat:
                point = yield from self._drop_relay(self._scorer.visit(search.best.solution.colouring))
            elif self._step % _STEPS_BEFORE_GROWING == 0 and self._may_grow(point):
                point = self._add_relay(point) or (yield from self._drop_relay(point))
            else:
                point = yield from self._swap_relay(point)

    def _may_grow(self, point: Point) -> bool:
        return self._problem.relays_in(point.stations) + 1 < self._search.to_beat

    def _is_best_plan(self, point: Point) -> bool:
        return self._problem.relays_in(point.stations) == self._search.to_beat

    def _add_relay(self, point: Point) -> Point | None:
        problem, stations = self._problem, point.stations
        sites = self._indexes(problem.sites & ~stations & neighbours(problem.backbone, stations))
        for site in sites[np.argsort(self._scorer.after_adding(point)[sites], kind="stable")].tolist():
            if colouring := self._recoloured(point, 1 << site):
                return self._scorer.visit(colouring)
        return None

    def _drop_relay(self, point: Point) -> Generator[None, None, Point]:
        """Drop the relay that is missed least, of those that no other needs on its way to a base."""
        problem, relays = self._problem, self._indexes(point.stations & self._problem.sites)
        tried: list[Point] = []
        for relay in relays[np.argsort(point.estimate.slope.gains[relays], kind="stable")].tolist():
            fewer = point.stations ^ (1 << relay)
            if reach(problem.backbone, problem.bases, fewer) == fewer:
                tried.append(self._scorer.visit([users & fewer for users in point.colouring]))
                if self._is_best_plan(tried[-1]):
                    return tried[-1]
                if len(tried) == _TRIES_A_STEP:
                    break
                yield
        return min(tried, key=self._scorer.score, default=point)

    def _swap_relay(self, point: Point) -> Generator[None, None, Point]:
        """Make the first swap that improves, or else the least harmful of those that rank best."""
        scorer, y = self._scorer, self._problem.flags(point.stations)
        leaving, entering = self._allowed_swaps(point.stations)
        cost, proved = scorer.after_swaps(point, leaving, entering)
        joiners: dict[int, NodeSet] = {}
        best, best_score, tries = point, np.inf, 0
        while len(cost) and tries < _TRIES_A_STEP:
            check_time(self._search.run)
            swap = np.argmin(cost + proved)
            if cost[swap] + proved[swap] >= best_score:
                break
            cost[swap] = np.inf
            old, new = int(leaving[swap]), int(entering[swap])
            if old not in joiners:
                joiners[old] = self._joiners(point.stations ^ (1 << old))
            if joiners[old] >> new & 1 and (colouring := self._recoloured(point, 1 << old | 1 << new)):
                other = scorer.visit(colouring)
                if self._is_best_plan(other):
                    return other
                if (score := scorer.score(other)) < best_score:
                    best, best_score = other, score
                if score < scorer.score(point) - _NO_GAIN:
                    break
                np.maximum(cost, other.estimate.slope.after_swaps(y, leaving, entering), out=cost)
                tries += 1
                yield
        for site in members(point.stations ^ best.stations):
            self._tabu_until[site] = self._step + 2 + self._search.run.rng.integers(2 * _TENURE_STEPS - 1)
        return best

    def _allowed_swaps(self, stations: NodeSet) -> tuple[Indexes, Indexes]:
        """Relays move to nearby sites only: prices overrate a far move, and trying those uses up the step."""
        problem = self._problem
        movable = problem.is_site & (self._tabu_until <= self._step)
        is_station = problem.flags(stations)
        relays = np.flatnonzero(movable & is_station)
        near = np.array([problem.flags(self._nearby(relay)) for relay in relays.tolist()], dtype=np.bool_)
        rows, entering = np.nonzero(near.reshape(-1, problem.size) & movable & ~is_station)
        return relays[rows], entering

    def _nearby(self, site: int) -> NodeSet:
        adjacent = self._problem.backbone[site]
        if adjacent.bit_count() >= _ENOUGH_NEARBY_SITES:
            return adjacent
        return adjacent | neighbours(self._problem.backbone, adjacent)

    def _joiners(self, stations: NodeSet) -> NodeSet:
        """The sites at which one more relay would leave every station with a path to a base station."""
        backbone = self._problem.backbone
        mainland = reach(backbone, self._problem.bases, stations)
        joiners = neighbours(backbone, mainland)
        for island in components(backbone, stations & ~mainland):
            joiners &= neighbours(backbone, island)
        return joiners

    def _recoloured(self, point: Point, changed: NodeSet) -> Colouring | None:
        return self._search.channels.recolour(point.colouring, point.stations ^ changed)

    def _indexes(self, nodes: NodeSet) -> Indexes:
        return np.flatnonzero(self._problem.flags(nodes))
