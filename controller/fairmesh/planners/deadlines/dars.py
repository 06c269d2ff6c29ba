"""The whole problem as a mixed-integer program: the paper's DARS, without its big constants.

With a share x ≤ t on each arc, a flow waits F·Σ(t − x). Its guaranteed rate travels along its path as a
flow of its own, so it needs no minimum over the hops.
"""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Program, Vector
from fairmesh.planners.deadlines.burst import BurstDelay
from fairmesh.planners.deadlines.choice import RouteChoice
from fairmesh.planners.deadlines.incumbent import DeadlinesIncumbent
from fairmesh.planners.deadlines.interference import Indexes
from fairmesh.planners.deadlines.order import Order, list_schedule
from fairmesh.planners.deadlines.outcomes import GaveUpError
from fairmesh.planners.deadlines.problem import Flow, Problem, Routes
from fairmesh.planners.deadlines.quotas import QuotaProgram
from fairmesh.planners.deadlines.result import OPTIMAL_WITHIN_MS
from fairmesh.planners.deadlines.rounding import with_best_quotas
from fairmesh.planners.deadlines.routing import Routing
from fairmesh.planners.deadlines.timetable import Timetable

Terms = list[tuple[int, float]]

_WORTH_FINDING_MS = 0.8 * OPTIMAL_WITHIN_MS
_FIRST_TANGENTS = 16


class Dars:
    """It starts with cliques alone. Conflicting pairs are ordered when asked, or when a solution overlaps."""

    def __init__(self, problem: Problem, run: Run, *, only: Routes | None = None) -> None:
        self._problem, self._restricted = problem, only is not None
        self._program = program = Program(mip_abs_gap=0.2 * OPTIMAL_WITHIN_MS, mip_rel_gap=0.0)
        self._lateness = program.variable(cost=1, lower=-math.inf)
        self._choice = RouteChoice(problem, program, run, only=only)
        self._choice.limit_uplinks()
        self._bursts: list[BurstDelay] = []
        self._shares: list[dict[int, Terms]] = []
        for index, flow in enumerate(problem.flows):
            if run.expired:
                raise GaveUpError
            self._define_shares(index, flow)
            self._define_delay(index, flow)
        self.arcs: Indexes = np.unique([arc for takes in self._choice.takes for arc in takes])
        self._define_windows()
        self._ordered: set[tuple[int, int]] = set()
        self._fixed_order: Order | None = None
        self._clique_count = 0
        self._add_new_cliques()

    def _define_shares(self, index: int, flow: Flow) -> None:
        """x = (ρ·t + the rate beyond ρ)/W + an extra that only shortens the wait."""
        problem, program, takes = self._problem, self._program, self._choice.takes[index]
        most_mbps = float(problem.rate_mbps[list(takes)].max())
        burst = BurstDelay(program, flow, most_mbps, first_tangents=_FIRST_TANGENTS)
        beyond = {arc: program.variable() for arc in takes}
        arriving = {end: program.variable() for end in flow.ends}
        self._choice.conserve(flow, beyond, arriving, amount=-flow.rate_mbps, plus=burst.rate)
        for end, stop in self._choice.stops[index].items():
            program.constrain({arriving[end]: 1, stop: flow.rate_mbps - most_mbps}, upper=0)

        shares = {}
        for arc, take in takes.items():
            per_mbps = problem.share_per_mbps[arc]
            shares[arc] = [
                (take, flow.rate_mbps * per_mbps),
                (beyond[arc], per_mbps),
                (program.variable(), 1),
            ]
            program.constrain([*shares[arc], (take, -1)], upper=0)
        self._bursts.append(burst)
        self._shares.append(shares)

    def _define_delay(self, index: int, flow: Flow) -> None:
        program, takes, shares = self._program, self._choice.takes[index], self._shares[index]
        frame_ms = self._problem.frame_ms
        waits = [(take, frame_ms) for take in takes.values()]
        waits += [(variable, -frame_ms * factor) for share in shares.values() for variable, factor in share]
        program.constrain(
            [*waits, (self._bursts[index].delay, 1), (self._lateness, -1)], upper=flow.deadline_ms
        )

        # A relay cannot receive and send at once, and a flow that only partly passes it gets only that part.
        for reaching, leaving in self._choice.by_router(flow, takes).values():
            if reaching and leaving:
                busy = [term for arc in reaching + leaving for term in shares[arc]]
                program.constrain(busy + [(takes[arc], -1) for arc in reaching], upper=0)
                program.constrain({takes[arc]: 1 for arc in reaching}, upper=1)

    def _define_windows(self) -> None:
        """(vii) and (x): the quotas fit a window of whole slots, and the window fits the frame."""
        program, slots = self._program, self._problem.slots
        self._durations = {arc: program.variable(upper=slots, integer=True) for arc in self.arcs.tolist()}
        self._offsets = {arc: program.variable() for arc in self._durations}
        quotas: dict[int, Terms] = defaultdict(list)
        for shares in self._shares:
            for arc, share in shares.items():
                quotas[arc] += [(variable, slots * factor) for variable, factor in share]
        for arc, duration in self._durations.items():
            program.constrain([*quotas[arc], (duration, -1)], upper=0)
            program.constrain({self._offsets[arc]: 1, duration: 1}, upper=slots)
        # However little a flow sends, it takes a slot. The row above could lose that in its tolerance.
        for flow, takes in zip(self._problem.flows, self._choice.takes, strict=True):
            for arc, take in takes.items():
                if slots * flow.rate_mbps < 1e-3 * self._problem.rate_mbps[arc]:
                    program.constrain({take: 1, self._durations[arc]: -1}, upper=0)

    def _add_new_cliques(self) -> None:
        cliques = self._problem.interference.cliques
        for row in range(self._clique_count, cliques.shape[0]):
            members = cliques.indices[cliques.indptr[row] : cliques.indptr[row + 1]].tolist()
            terms = {self._durations[arc]: 1 for arc in members if arc in self._durations}
            self._program.constrain(terms, upper=self._problem.slots)
        self._clique_count = cliques.shape[0]

    def order_freely(self, arcs: Indexes, run: Run) -> int:
        """(viii) and (ix) for each conflict among the arcs. Returns how many pairs were new."""
        firsts, seconds = np.nonzero(np.triu(self._problem.interference.among(arcs)))
        new = sorted(set(zip(arcs[firsts].tolist(), arcs[seconds].tolist(), strict=True)) - self._ordered)
        slots = self._problem.slots
        for one, other in new:
            if run.expired:
                raise GaveUpError
            # A schedule run backwards is as good, so the very first pair may be fixed.
            one_first = self._program.variable(lower=0 if self._ordered else 1, upper=1, integer=True)
            self._program.constrain([*self._overlap(one, other), (one_first, slots)], upper=slots)
            self._program.constrain([*self._overlap(other, one), (one_first, -slots)], upper=0)
            self._ordered.add((one, other))
        return len(new)

    def order_as(self, order: Order) -> None:
        """Fix an order of all the problem's arcs, which makes this r-DARS."""
        self._restricted, self._fixed_order = True, order
        for arc in range(self._problem.arc_count):
            if arc not in self._durations:
                self._durations[arc] = self._program.variable(upper=0)
                self._offsets[arc] = self._program.variable()
        for first, second in sorted(order.direct_pairs()):
            self._program.constrain(self._overlap(first, second), upper=0)

    def _overlap(self, first: int, second: int) -> Terms:
        return [(self._offsets[first], 1), (self._durations[first], 1), (self._offsets[second], -1)]

    def solve(self, best: DeadlinesIncumbent, run: Run) -> bool:
        """Look for schedules that beat the best. Returns whether it is proved that no more exist."""
        if best.solution:
            self._add_tangents(best.solution.routing.rates_mbps(best.solution.quotas))
        while True:
            wanted_ms = best.value - _WORTH_FINDING_MS

            def note_bound(bound_ms: float, wanted_ms: float = wanted_ms) -> None:
                if not self._restricted:
                    best.prove(min(bound_ms, wanted_ms))

            self._program.set_bounds(self._lateness, -math.inf, wanted_ms)
            solution = self._program.solve(
                run, on_solution=lambda values: best.offer(self._timetable(values)), on_bound=note_bound
            )
            if solution.status == "infeasible":
                note_bound(wanted_ms)
                return True
            if solution.bound is None or not solution.found:
                return False
            note_bound(solution.bound)
            timetable = self._timetable(solution.values)
            best.offer(timetable and _polished(timetable, run))
            if best.value - solution.bound <= OPTIMAL_WITHIN_MS:
                return True
            if solution.status != "optimal" or not self._refine(solution.values, bool(timetable), run):
                return False

    def _refine(self, values: Vector, fitted: bool, run: Run) -> bool:
        """Add what the solution took advantage of. Returns whether there was anything."""
        added = self._add_tangents(values[[burst.rate for burst in self._bursts]])
        if not fitted and not self._fixed_order:
            routing = Routing(self._problem, self._choice.routes(values))
            added += self._problem.interference.learn_cliques(
                routing.shares(self._slots(routing, values)), run
            )
            self._add_new_cliques()
            added += self.order_freely(routing.arcs, run)
        return added > 0

    def _add_tangents(self, rates_mbps: Vector) -> int:
        pairs = zip(self._bursts, rates_mbps.tolist(), strict=True)
        return sum(
            burst.add_tangent(mbps * near) for burst, mbps in pairs for near in (0.9, 0.97, 1, 1.03, 1.1)
        )

    def _slots(self, routing: Routing, values: Vector) -> Vector:
        return values[[self._durations[arc] for arc in routing.arcs.tolist()]].round()

    def _timetable(self, values: Vector) -> Timetable | None:
        routing = Routing(self._problem, self._choice.routes(values))
        durations = self._slots(routing, values)
        hops = (
            shares[arc] for shares, path in zip(self._shares, routing.routes, strict=True) for arc in path
        )
        quotas = self._problem.slots * np.array(
            [sum(values[each] * factor for each, factor in hop) for hop in hops]
        )
        offsets = values[[self._offsets[arc] for arc in routing.arcs.tolist()]]
        if self._fixed_order:
            return Timetable.fitted(routing, self._fixed_order.among(routing.arcs), durations, quotas)
        for order in _likely_orders(routing, offsets, durations):
            if timetable := Timetable.fitted(routing, order, durations, quotas):
                return timetable
        return None


def _likely_orders(routing: Routing, offsets: Vector, durations: Vector) -> Iterable[Order]:
    """The solver's own; where it has not ordered every pair, list scheduling may still find room."""
    yield Order.by_time(routing.conflicts, offsets + durations / 2)
    yield list_schedule(routing.conflicts, durations, durations)
    yield list_schedule(routing.conflicts, durations, routing.conflicts @ durations + durations)


def _polished(timetable: Timetable, run: Run) -> Timetable | None:
    program = QuotaProgram(timetable.routing)
    return with_best_quotas(program, timetable.order, timetable.durations, timetable.quotas, run)
