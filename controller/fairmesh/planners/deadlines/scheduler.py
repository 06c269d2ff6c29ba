"""Schedules given routes: the search for a good order of their links."""

import math

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Vector
from fairmesh.planners.deadlines.interference import Mask
from fairmesh.planners.deadlines.order import Order, busiest_first
from fairmesh.planners.deadlines.quotas import Allocation, QuotaProgram
from fairmesh.planners.deadlines.rounding import round_by_price, round_quickly
from fairmesh.planners.deadlines.routing import Routing
from fairmesh.planners.deadlines.timetable import Timetable

_LIST_SCHEDULES = 3
_TRIES_TO_FIT = 12
_SMALLEST_REGION = 5
_GAIN_MS = 1e-3


class Scheduler:
    def __init__(self, routing: Routing, run: Run) -> None:
        self.routing = routing
        self._program = QuotaProgram(routing)
        self._ideal = self._program.solve(run)
        """What these routes would give if any order would do."""
        interference = routing.problem.interference
        while self._ideal and interference.learn_cliques(routing.shares(self._ideal.durations), run):
            self._program.add_new_cliques()
            self._ideal = self._program.solve(run)
        self._found: tuple[Order, Allocation] | None = None

    @property
    def ideal_ms(self) -> float:
        return self._ideal.lateness_ms if self._ideal else math.inf

    @property
    def lateness_ms(self) -> float:
        """Of the best order so far, before rounding to whole slots."""
        return self._found[1].lateness_ms if self._found else math.inf

    def start(self, run: Run) -> None:
        """Find a first order by list scheduling."""
        if not (ideal := self._ideal):
            return
        least = self.routing.least_durations
        for attempt in range(_LIST_SCHEDULES + _TRIES_TO_FIT):
            if run.expired or (self._found and attempt >= _LIST_SCHEDULES):
                break
            # Near saturation it is hard enough to fit the rates.
            durations = ideal.durations if attempt < _LIST_SCHEDULES else least
            self._consider(busiest_first(self.routing.conflicts, durations, run, noise=0.1 * attempt), run)

    def start_like(self, other: "Scheduler", run: Run) -> None:
        """Keep the order of the links that similar routes use too, and find room for the others."""
        if not self._ideal or not other._found:
            self.start(run)
            return
        theirs = other._found[1]
        middles = np.full(self.routing.problem.arc_count, np.nan)
        middles[other.routing.arcs] = theirs.offsets + theirs.durations / 2
        middles = middles[self.routing.arcs]
        order = Order.by_time(self.routing.conflicts, middles)
        self._reorder(order, np.isnan(middles), self._ideal.prices, run)
        if not self._found:
            self.start(run)

    def _consider(self, order: Order, run: Run) -> None:
        """Take this order unless it is worse."""
        if order.length(self.routing.least_durations) <= self.routing.problem.slots:
            self._program.set_order(order)
            if allocation := self._program.solve(run, below_ms=self.lateness_ms + 1e-6):
                self._found = order, allocation

    def improve(self, run: Run, *, patience: int) -> None:
        """Reorder one region after another, until so many in a row have gained nothing."""
        failures = 0
        while failures < patience and self.lateness_ms > self.ideal_ms + _GAIN_MS and not run.expired:
            before_ms = self.lateness_ms
            if self._found:
                order, allocation = self._found
                self._reorder(order, self._region(allocation.blame, run), allocation.prices, run)
            else:
                self._fit_rates(run)
            failures = 0 if self.lateness_ms < before_ms - _GAIN_MS else failures + 1

    def _reorder(self, order: Order, loose: Mask, old_prices: Vector, run: Run) -> None:
        """Let the loose links overlap, see what durations they would like, and find room for those."""
        self._program.set_order(order.without(loose))
        if wished := self._program.solve(run, below_ms=self.lateness_ms - _GAIN_MS, within_ms=0.02):
            prices = wished.prices + old_prices
            prices += 0.05 * prices.mean() + 1e-12
            self._consider(self._annealed(wished.offsets, wished.durations, prices, loose, run), run)

    def _fit_rates(self, run: Run) -> None:
        least = self.routing.least_durations
        everywhere = np.ones(len(least), dtype=bool)
        self._consider(self._annealed(0 * least, least, np.ones(len(least)), everywhere, run), run)

    def _annealed(self, offsets: Vector, durations: Vector, prices: Vector, loose: Mask, run: Run) -> Order:
        from fairmesh.planners.deadlines.annealing import anneal_offsets  # numba is slow to load

        conflicts, slots = self.routing.conflicts, self.routing.problem.slots
        offsets = anneal_offsets(conflicts, offsets, durations, prices, loose, slots, run)
        return Order.by_time(conflicts, offsets + durations / 2)

    def _region(self, blame: Vector, run: Run) -> Mask:
        """Neighbouring links, of random number, around one that the order is hurting."""
        count = len(blame)
        size = math.exp(
            run.rng.uniform(math.log(_SMALLEST_REGION), math.log(max(_SMALLEST_REGION, min(count, 60))))
        )
        region = np.zeros(count, dtype=bool)
        reach = np.zeros(count)
        link = (blame * run.rng.random(count) ** 2).argmax()
        for _ in range(min(count, math.ceil(size))):
            region[link] = True
            reach += self.routing.conflicts[link]
            link = np.where(region, -1, reach * run.rng.random(count)).argmax()
        return region

    def quick_timetable(self, run: Run) -> Timetable | None:
        return round_quickly(self._program, *self._found, run) if self._found else None

    def timetable(self, run: Run) -> Timetable | None:
        return round_by_price(self._program, *self._found, run) if self._found else None


def schedule_in_order(routing: Routing, order: Order, below_ms: float, run: Run) -> Timetable | None:
    """A schedule that keeps a given order of all the problem's arcs, if it can get below a value."""
    if routing.overloads():
        return None
    program, order = QuotaProgram(routing), order.among(routing.arcs)
    program.set_order(order)
    allocation = program.solve(run, below_ms=below_ms)
    return round_by_price(program, order, allocation, run, keep_order=True) if allocation else None
