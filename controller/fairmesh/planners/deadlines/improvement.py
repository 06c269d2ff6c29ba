"""Local search: route some flows anew, reorder the links, round to whole slots, and again."""

import itertools
import math

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.deadlines.greedy import GreedyRouter
from fairmesh.planners.deadlines.incumbent import DeadlinesIncumbent
from fairmesh.planners.deadlines.master import Mix
from fairmesh.planners.deadlines.relaxation import Relaxation, routes_of
from fairmesh.planners.deadlines.routing import Routing
from fairmesh.planners.deadlines.scheduler import Scheduler

_FEWEST_FREED, _MOST_FREED = 3, 24
_REPAIR_PASSES = 6
_LONGEST_SPAN_S = 120.0
_SHORTEST_ROUND_S = 3.0
_PATIENCE = 100
_NOTICEABLE_MS = 0.003


class Improver:
    def __init__(self, relaxation: Relaxation, best: DeadlinesIncumbent) -> None:
        self._relaxation, self._best = relaxation, best
        self._current: Scheduler | None = None
        self._mix: Mix | None = None
        """The relaxation's solution on the current routes, once it is known."""
        self._shown_ms = math.inf

    def start_from(self, routing: Routing, run: Run) -> None:
        """Go on from these routes, if they promise more than the current ones."""
        if routing.overloads():
            return
        scheduler = Scheduler(routing, run)
        if (
            self._current
            and self._current.lateness_ms < math.inf
            and scheduler.ideal_ms >= self._current.ideal_ms
        ):
            return
        self._show(scheduler, run)
        self._current, self._mix = scheduler, None

    def _show(self, scheduler: Scheduler, run: Run) -> None:
        """A quick schedule of these routes, so that they are not lost if the run is stopped."""
        scheduler.start(run)
        self._best.offer(scheduler.quick_timetable(run))
        self._shown_ms = scheduler.ideal_ms

    def dive_from_root(self, run: Run) -> None:
        root = self._relaxation.root
        if root and (not self._current or root.value_ms < self._current.ideal_ms):
            mix = self._relaxation.dive(root, range(len(root.flow_prices)), math.inf, run.phase(0.8))
            self.start_from(self._repaired(mix or root, run), run)

    def search(self, run: Run) -> None:
        """Round after round, until time is up."""
        span_s = min(run.remaining_s, _LONGEST_SPAN_S)
        for count in itertools.count():
            if run.expired or self._best.settled:
                return
            # A short round gives a good plan early. After a long one, new routes must win with their order,
            # since that of the current ones has become hard to beat.
            most_s = max(span_s * (0.55 if count == 1 else 0.15), _SHORTEST_ROUND_S)
            self.search_once(run, most_s, patience=_PATIENCE, ordered=count > 1)
            if not (self._current or self._relaxation.root):
                return

    def search_once(self, run: Run, most_s: float, *, patience: int, ordered: bool = False) -> None:
        """Reroute until so many dives in a row have gained nothing, then reorder and round."""
        this_round = run.phase(most_s=most_s)
        self._reroute(this_round.phase(0.5), patience, ordered=ordered)
        if self._current:
            self._reorder(self._current, this_round)

    def _reroute(self, run: Run, patience: int, *, ordered: bool) -> None:
        failures = 0
        while failures < patience and not run.expired and not self._best.settled:
            failures += 1
            current = self._current
            if current and not self._mix:
                self._mix = self._relaxation.mix_of(current.routing.routes, self._best, run)
            if not (start := self._mix or self._relaxation.root):
                return
            to_beat_ms = current.ideal_ms + _NOTICEABLE_MS if current else math.inf
            if not (mix := self._relaxation.dive(start, self._flows_to_free(start, run), to_beat_ms, run)):
                continue
            if run.expired:
                return
            routing = self._repaired(mix, run)
            if routing.overloads() or (current and routing.routes == current.routing.routes):
                continue
            candidate = Scheduler(routing, run)
            if candidate.ideal_ms >= to_beat_ms or (
                ordered and current and not _wins(candidate, current, run)
            ):
                continue
            if candidate.ideal_ms < to_beat_ms - 2 * _NOTICEABLE_MS:
                failures = 0
            if not ordered and candidate.ideal_ms < self._shown_ms - 0.06 * routing.problem.frame_ms:
                self._show(candidate, run)
            self._current, self._mix = candidate, mix if routing.routes == routes_of(mix) else None

    def _reorder(self, scheduler: Scheduler, run: Run) -> None:
        if scheduler.lateness_ms == math.inf:
            scheduler.start(run)
        scheduler.improve(run.phase(0.7), patience=len(scheduler.routing.arcs))
        if scheduler.lateness_ms < self._best.value - 1e-4:
            self._best.offer(scheduler.timetable(run))

    def _flows_to_free(self, mix: Mix, run: Run) -> set[int]:
        """At random, but mostly flows that are late, and those that cross the path of one of them."""
        problem, weights = self._relaxation.problem, mix.prices.weights
        routes = routes_of(mix)
        routers = [set(problem.heads[list(path)].tolist()) | {int(problem.tails[path[0]])} for path in routes]
        late = routers[run.rng.choice(len(routes), p=weights)]
        odds = (
            0.2
            + np.minimum(weights * len(routes), 1)
            + np.array([min(3, len(late & each)) for each in routers])
        )
        count = run.rng.integers(_FEWEST_FREED, max(_FEWEST_FREED, min(_MOST_FREED, len(routes) // 2)) + 1)
        return set(np.argsort(run.rng.exponential(1 / odds))[:count].tolist())

    def _repaired(self, mix: Mix, run: Run) -> Routing:
        """The relaxation does not know that each link in use takes whole slots."""
        problem = self._relaxation.problem
        routing = Routing(problem, routes_of(mix))
        if routing.overloads():
            router = GreedyRouter(problem, routing.routes)
            for _ in range(_REPAIR_PASSES):
                if routing.overloads() and (routes := router.reroute(run)):
                    routing = Routing(problem, routes)
        return routing


def _wins(candidate: Scheduler, current: Scheduler, run: Run) -> bool:
    candidate.start_like(current, run)
    candidate.improve(run, patience=3)
    return candidate.lateness_ms < current.lateness_ms + _NOTICEABLE_MS
