"""What the tabu search knows of placements: their scores, and a guess at those one move away."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from fairmesh.planners.common.solver import Vector
from fairmesh.planners.relays.approximation import Approximation, Estimate
from fairmesh.planners.relays.channels import Colouring
from fairmesh.planners.relays.cuts import Cut, cuts_from
from fairmesh.planners.relays.nodesets import NodeSet
from fairmesh.planners.relays.problem import Indexes
from fairmesh.planners.relays.search import Search
from fairmesh.planners.relays.subproblem import SERVED_WITHIN

_AIRTIME_CHARGE = 0.1
"""What air time costs, as a share of the traffic that it typically carries."""
_NEARLY_SERVED = 0.5
_SLOPES_KEPT = _CUTS_KEPT = 60


@dataclass(frozen=True)
class Point:
    colouring: Colouring
    estimate: Estimate

    @property
    def stations(self) -> NodeSet:
        return sum(self.colouring)


class Scorer:
    """A score is the approximation's cost, plus any shortfall that the subproblem's latest cuts prove."""

    def __init__(self, search: Search) -> None:
        self._search, self._problem = search, search.problem
        airtime = search.problem.pairs.airtime
        airtime_cost = _AIRTIME_CHARGE / float(np.median(airtime[airtime > 0])) if airtime.any() else 0.0
        self._approximation = Approximation(search.problem, search.run, airtime_cost)
        self._plain_approximation: Approximation | None = None
        self._slopes: deque[Cut] = deque(maxlen=_SLOPES_KEPT)
        self._cuts: deque[Cut] = deque(maxlen=_CUTS_KEPT)

    def visit(self, colouring: Colouring) -> Point:
        """Score a placement. If it may be a better plan, put it to the subproblem."""
        search, point = self._search, Point(colouring, self._approximation.of(sum(colouring)))
        self._slopes.append(point.estimate.slope)
        if self._problem.relays_in(point.stations) < search.to_beat and self._may_serve_all(point):
            routing = search.route(point.stations)
            search.offer(routing, colouring)
            if not routing.serves_all:
                self._cuts.extend(cuts_from(routing))
        return point

    def score(self, point: Point) -> float:
        return point.estimate.cost + self._proved_shortfall(point)

    def shortfall(self, point: Point) -> float:
        return max(point.estimate.shortfall, self._proved_shortfall(point))

    def after_adding(self, point: Point) -> Vector:
        """By site, up to a constant."""
        y, proved = self._problem.flags(point.stations), np.zeros(self._problem.size)
        for cut in self._cuts:
            np.maximum(proved, cut.need - cut.gains @ y - cut.gains, out=proved)
        return proved - point.estimate.slope.gains

    def after_swaps(self, point: Point, leaving: Indexes, entering: Indexes) -> tuple[Vector, Vector]:
        """The two parts of the score, for each swap."""
        y = self._problem.flags(point.stations)
        cost, proved = np.zeros((2, len(leaving)))
        for part, cuts in ((cost, [point.estimate.slope, *self._slopes]), (proved, self._cuts)):
            for cut in cuts:
                np.maximum(part, cut.after_swaps(y, leaving, entering), out=part)
        return cost, proved

    def _proved_shortfall(self, point: Point) -> float:
        y = self._problem.flags(point.stations)
        return max([0.0, *(cut.need - float(cut.gains @ y) for cut in self._cuts)])

    def _may_serve_all(self, point: Point) -> bool:
        if point.estimate.shortfall > _NEARLY_SERVED or self._proved_shortfall(point) > SERVED_WITHIN:
            return False
        if point.estimate.shortfall <= SERVED_WITHIN:
            return True
        # The last of the traffic may have been left only to save the charge on its air time.
        self._plain_approximation = self._plain_approximation or Approximation(
            self._problem, self._search.run
        )
        return self._plain_approximation.of(point.stations).shortfall <= SERVED_WITHIN
