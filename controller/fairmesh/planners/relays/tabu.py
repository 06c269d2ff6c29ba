"""Tabu search for plans: drop a relay from the best plan, then swap sites until everyone is served again.

The cuts of recent placements rank all swaps at once, and each swap that is tried adds its own.
"""

from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from fairmesh.planners.common.solver import Vector
from fairmesh.planners.relays.channels import Colouring
from fairmesh.planners.relays.coverage import Coverage
from fairmesh.planners.relays.cuts import Cut, cuts_from
from fairmesh.planners.relays.deadline import check_time
from fairmesh.planners.relays.nodesets import NodeSet, components, neighbours, reach
from fairmesh.planners.relays.search import Search
from fairmesh.planners.relays.strengthening import base_cuts
from fairmesh.planners.relays.subproblem import SERVED_WITHIN

_AIRTIME_CHARGE = 0.1
"""What air time costs, as a share of the traffic that it typically carries."""
_NEARLY_SERVED = 0.5
_CUTS_KEPT = 100
_TRIES_A_STEP = 10
_TENURE_STEPS = 4
_STEPS_BETWEEN_AUDITS = 6
_STEPS_BEFORE_GROWING = 8


@dataclass(frozen=True)
class _Point:
    stations: NodeSet
    colouring: Colouring
    cost: float
    shortfall: float
    cut: Cut


class TabuSearch:
    def __init__(self, search: Search) -> None:
        self._search, self._problem = search, search.problem
        problem, airtime = search.problem, search.problem.pairs.airtime
        airtime_cost = _AIRTIME_CHARGE / float(np.median(airtime[airtime > 0])) if airtime.any() else 0.0
        self._coverage = Coverage(problem, search.run, airtime_cost)
        self._plain_coverage = Coverage(problem, search.run)
        self._coverage_cuts: deque[Cut] = deque(maxlen=_CUTS_KEPT)
        self._routing_cuts = _CutPool(problem.size)
        self._routing_cuts.add([next(base_cuts(problem), Cut(0, np.zeros(problem.size)))])
        self._step = 0
        self._tabu_until = np.zeros(problem.size)

    def grow(self) -> Colouring:
        """Add the most useful relay until there is a plan, or no relay would help."""
        point = nearest = self._visit(self._search.base_colouring)
        while self._search.best is None and (larger := self._add_relay(point)):
            point = larger
            nearest = min(
                nearest,
                point,
                key=lambda other: (
                    other.shortfall
                    + self._routing_cuts.shortfall(self._problem.flags(other.stations))
                    + 1e-9 * (other is point)
                ),
            )
        return nearest.colouring

    def improve(self, colouring: Colouring) -> Iterator[None]:
        """Search on for ever, pausing after each placement that is tried."""
        search = self._search
        point = self._visit(colouring)
        while True:
            yield
            self._step += 1
            if search.best and self._problem.relays_in(point.stations) >= search.to_beat:
                point = yield from self._drop_relay(self._visit(search.best.colouring))
            elif search.best is None and self._step % _STEPS_BEFORE_GROWING == 0:
                point = self._add_relay(point) or point
            else:
                point = yield from self._swap(point)
                if self._step % _STEPS_BETWEEN_AUDITS == 0:
                    point = self._audit(point)

    def _visit(self, colouring: Colouring) -> _Point:
        """Score a placement, and put it to the subproblem if nothing known rules it out."""
        stations = sum(colouring)
        cover = self._coverage.of(stations)
        self._coverage_cuts.append(cover.cut)
        y = self._problem.flags(stations)
        if (
            self._problem.relays_in(stations) < self._search.to_beat
            and cover.shortfall < _NEARLY_SERVED
            and self._routing_cuts.shortfall(y) <= SERVED_WITHIN
            and (
                cover.shortfall <= SERVED_WITHIN
                or self._plain_coverage.of(stations).shortfall <= SERVED_WITHIN
            )
        ):
            routing = self._search.route(stations)
            self._search.offer(routing, colouring)
            if not routing.serves_all:
                self._routing_cuts.add(cuts_from(routing))
        return _Point(
            stations, colouring, cover.cost + self._routing_cuts.shortfall(y), cover.shortfall, cover.cut
        )

    def _audit(self, point: _Point) -> _Point:
        """Coverage is blind to the backbone, so look now and then that the search has not drifted off it."""
        routing = self._search.route(point.stations)
        if routing.shortfall < point.shortfall + _NEARLY_SERVED:
            return point
        self._search.offer(routing, point.colouring)
        self._routing_cuts.add(cuts_from(routing))
        return self._visit(point.colouring)

    def _add_relay(self, point: _Point) -> _Point | None:
        problem = self._problem
        closed = np.flatnonzero(problem.flags(problem.sites & ~point.stations))
        worth = point.cut.gains - self._routing_cuts.after_adding(problem.flags(point.stations))
        for site in closed[np.argsort(-worth[closed], kind="stable")].tolist():
            if problem.backbone[site] & point.stations and (colouring := self._colour(point, 1 << site)):
                return self._visit(colouring)
        return None

    def _drop_relay(self, point: _Point) -> Generator[None, None, _Point]:
        """Without the relay that is missed least, of those that no other needs to reach a base station."""
        problem = self._problem
        relays = np.flatnonzero(problem.flags(point.stations & problem.sites))
        tried: list[_Point] = []
        for relay in relays[np.argsort(point.cut.gains[relays], kind="stable")].tolist():
            fewer = point.stations ^ (1 << relay)
            if reach(problem.backbone, problem.bases, fewer) == fewer:
                tried.append(self._visit([channel & fewer for channel in point.colouring]))
                if self._search.to_beat <= problem.relays_in(fewer):
                    return tried[-1]
                if len(tried) == _TRIES_A_STEP:
                    break
                yield
        return min(tried, key=lambda other: other.cost, default=point)

    def _swap(self, point: _Point) -> Generator[None, None, _Point]:
        """The first swap that improves, or else the least harmful of those that rank best."""
        problem, rng = self._problem, self._search.run.rng
        y = problem.flags(point.stations)
        free = problem.is_site & (self._tabu_until <= self._step)
        leaving, entering = np.flatnonzero(y & free), np.flatnonzero(~y & free)
        if not len(leaving) or not len(entering):
            return point

        def after_swaps(cut: Cut) -> Vector:
            return (cut.need - cut.gains @ y + cut.gains[leaving])[:, None] - cut.gains[entering]

        coverage_cost = after_swaps(point.cut)
        for cut in self._coverage_cuts:
            np.maximum(coverage_cost, after_swaps(cut), out=coverage_cost)
        routing_cost = np.zeros_like(coverage_cost)
        for cut in self._routing_cuts.cuts:
            np.maximum(routing_cost, after_swaps(cut), out=routing_cost)
        cost_now = point.cut.need - point.cut.gains @ y + self._routing_cuts.shortfall(y)

        best, tries, joined = None, 0, set()
        while tries < _TRIES_A_STEP:
            check_time(self._search.run)
            estimates = coverage_cost + routing_cost
            row, column = np.unravel_index(estimates.argmin(), estimates.shape)
            if estimates[row, column] >= (best.cost if best else np.inf):
                break
            if row not in joined:
                joined.add(row)
                joiners = self._joiners(point.stations ^ (1 << int(leaving[row])))
                coverage_cost[row, ~problem.flags(joiners)[entering]] = np.inf
                continue
            coverage_cost[row, column] = np.inf
            if colouring := self._colour(point, 1 << int(leaving[row]) | 1 << int(entering[column])):
                other = self._visit(colouring)
                tries += 1
                if self._search.to_beat <= problem.relays_in(other.stations):
                    return other
                if best is None or other.cost < best.cost:
                    best = other
                if other.cost < cost_now - 1e-6:
                    break
                np.maximum(coverage_cost, after_swaps(other.cut), out=coverage_cost)
                yield
        if best is None:
            return point
        self._tabu_until[problem.flags(point.stations & ~best.stations)] = (
            self._step + _TENURE_STEPS + rng.integers(_TENURE_STEPS)
        )
        self._tabu_until[problem.flags(best.stations & ~point.stations)] = (
            self._step + 2 + rng.integers(_TENURE_STEPS)
        )
        return best

    def _joiners(self, stations: NodeSet) -> NodeSet:
        """The sites at which one more relay would leave every station with a path to a base station."""
        backbone = self._problem.backbone
        mainland = reach(backbone, self._problem.bases, stations)
        joiners = neighbours(backbone, mainland)
        for island in components(backbone, stations & ~mainland):
            joiners &= neighbours(backbone, island)
        return joiners

    def _colour(self, point: _Point, changed: NodeSet) -> Colouring | None:
        return self._search.channels.recolour(point.colouring, point.stations ^ changed)


class _CutPool:
    """The subproblem's latest cuts: what is known of the backbone and the uplinks."""

    def __init__(self, size: int) -> None:
        self.cuts: deque[Cut] = deque(maxlen=_CUTS_KEPT)
        self._needs, self._gains = np.zeros(0), np.zeros((0, size))

    def add(self, cuts: list[Cut]) -> None:
        self.cuts.extend(cuts)
        self._needs, self._gains = (
            np.array([cut.need for cut in self.cuts]),
            np.array([cut.gains for cut in self.cuts]),
        )

    def shortfall(self, y: Vector) -> float:
        return float((self._needs - self._gains @ y).max(initial=0))

    def after_adding(self, y: Vector) -> Vector:
        return ((self._needs - self._gains @ y)[:, None] - self._gains).max(axis=0, initial=0)
