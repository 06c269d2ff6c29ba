"""The paper's Lagrangean heuristic for r-DARS.

In shares of the frame, with the wait θ in frames and the fastest link's rate W*, the dualised rows are

    (ii)  t − x − θ ≤ 0            (iv) t·ρ/W − x ≤ 0     (vi) duration − Σ t ≤ 0
    (iii) (R − W·x)/W* + t − 1 ≤ 0   (v)  x − t ≤ 0

What remains falls apart into routing (t), windows (x and durations) and delays (θ, R and V).

Near saturation, flows that pay alike crowd onto the same links, and no routing can be scheduled. The paper's
text has capacities in the routing problem, though its (6) has none. `_FittingRoutes` is that problem.
"""

import math
from functools import cached_property

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Program, Solution, Vector
from fairmesh.planners.deadlines import bundle
from fairmesh.planners.deadlines.burst import BurstDelay
from fairmesh.planners.deadlines.choice import RouteChoice
from fairmesh.planners.deadlines.incumbent import DeadlinesIncumbent
from fairmesh.planners.deadlines.order import Order
from fairmesh.planners.deadlines.problem import Problem, Routes
from fairmesh.planners.deadlines.result import OPTIMAL_WITHIN_MS
from fairmesh.planners.deadlines.routing import Routing
from fairmesh.planners.deadlines.scheduler import schedule_in_order

_MISFITS_PER_FITTING = 10
_LEAST_COST_MS = 1e-3


class _FittingRoutes:
    """The cheapest paths whose rates fit the frame in a given order. No routing comes twice."""

    def __init__(self, problem: Problem, order: Order, run: Run) -> None:
        self._program = program = Program(mip_rel_gap=0.05)
        self._choice = RouteChoice(problem, program, run)
        self._choice.limit_uplinks()
        durations = _windows_in_order(program, order, problem.slots, integer=True)
        for arc, shares in self._choice.shares_by_arc().items():
            slots = {take: problem.slots * share for take, share in shares.items()}
            program.constrain(slots | {durations[arc]: -1}, upper=0)
        self._takes = [take for takes in self._choice.takes for take in takes.values()]
        self.exist = True

    def cheapest(self, take_costs: Vector, run: Run) -> Routes | None:
        self._program.set_cost(self._takes, take_costs.clip(min=_LEAST_COST_MS))  # or cycles would pay
        solution = self._program.solve(run)
        self.exist = solution.status != "infeasible"
        if not solution.found:
            return None
        routes = self._choice.routes(solution.values)
        taken = [takes[arc] for takes, path in zip(self._choice.takes, routes, strict=True) for arc in path]
        self._program.constrain(dict.fromkeys(taken, 1), upper=len(taken) - 1)
        return routes


def _windows_in_order(program: Program, order: Order, frame: int, *, integer: bool) -> list[int]:
    """(viii) to (x). Returns each arc's duration."""
    durations = [program.variable(integer=integer) for _ in order.sequence]
    offsets = [program.variable() for _ in durations]
    for offset, duration in zip(offsets, durations, strict=True):
        program.constrain({offset: 1, duration: 1}, upper=frame)
    for first, second in sorted(order.direct_pairs()):
        program.constrain({offsets[first]: 1, durations[first]: 1, offsets[second]: -1}, upper=0)
    return durations


class LagrangeanDual:
    def __init__(self, problem: Problem, order: Order, best: DeadlinesIncumbent, run: Run) -> None:
        self._problem, self._order, self._best, self._run = problem, order, best, run
        self._shape = len(problem.flows), problem.arc_count
        self._fastest_mbps = float(problem.rate_mbps.max())
        self._least_shares = np.outer([flow.rate_mbps for flow in problem.flows], problem.share_per_mbps)
        self._fits: dict[Routes, bool] = {}
        self._misfits = 0
        self._highest_ms = -math.inf
        self._worst_plan_ms = problem.frame_ms * len(problem.routers) + max(
            flow.burst_kbit / flow.rate_mbps - flow.deadline_ms for flow in problem.flows
        )
        self._define_routing()
        self._define_windows()
        self._define_delays()

    def _define_routing(self) -> None:
        self._routing = Program()
        self._choice = RouteChoice(self._problem, self._routing, self._run, integer=False)
        self._choice.limit_uplinks()
        takes = [(flow, *take) for flow, each in enumerate(self._choice.takes) for take in each.items()]
        self._take_flows, self._take_arcs, self._takes = np.array(takes).T

    def _define_windows(self) -> None:
        """Its rows are differences of starts and ends, so the optimum is in whole slots."""
        self._windows = Program()
        self._durations = _windows_in_order(self._windows, self._order, 1, integer=False)

    def _define_delays(self) -> None:
        """(i): F·Σθ + σ/R − δ ≤ V."""
        self._delays = program = Program(presolve="off")
        self._lateness = program.variable(cost=1, lower=-math.inf)
        self._waits = np.array([program.variable(upper=1) for _ in range(self._problem.size)]).reshape(
            self._shape
        )
        self._bursts = []
        for flow, waits in zip(self._problem.flows, self._waits.tolist(), strict=True):
            self._bursts.append(burst := BurstDelay(program, flow, self._fastest_mbps, first_tangents=40))
            terms = dict.fromkeys(waits, self._problem.frame_ms) | {burst.delay: 1, self._lateness: -1}
            program.constrain(terms, upper=flow.deadline_ms)

    def maximise(self) -> float:
        """A lower bound on r-DARS, though not on the full problem: infinite if no routes fit the order."""
        frame_ms, size = self._problem.frame_ms, self._problem.size
        start = np.zeros(4 * size + self._problem.arc_count)
        start[:size] = frame_ms / len(self._problem.flows)  # The first routes are the shortest.
        bundle.maximise(self._evaluate, start, first_gain=10 * frame_ms, tolerance=1e-4 * frame_ms)
        if not self._best.solution and self._highest_ms < math.inf:
            self._fit(np.ones(len(self._takes)))
        return self._highest_ms

    def _evaluate(self, multipliers: Vector) -> tuple[float, Vector] | None:
        if self._highest_ms >= min(self._best.value - OPTIMAL_WITHIN_MS, self._worst_plan_ms):
            return None  # r-DARS is solved, or has no solution.
        problem = self._problem
        ii, iii, iv, v = multipliers[: 4 * problem.size].reshape(4, *self._shape)
        vi = multipliers[4 * problem.size :]
        speeds = problem.rate_mbps / self._fastest_mbps

        take_costs = (ii + iii + iv * self._least_shares - v - vi)[self._take_flows, self._take_arcs]
        routed = self._solve(self._routing, self._takes, take_costs)
        # (vii): a window goes whole to the flow that pays the most for it.
        share_costs = v - ii - iii * speeds - iv
        timed = self._solve(self._windows, self._durations, share_costs.min(axis=0).clip(max=0) + vi)
        rate_variables = [burst.rate for burst in self._bursts]
        delay_costs = np.append(-ii, iii.sum(axis=1) / self._fastest_mbps)
        delayed = self._solve(self._delays, np.append(self._waits, rate_variables), delay_costs)
        if not (routed and timed and delayed):
            return None
        self._make_plan(self._choice.routes(routed.values), take_costs)

        takes, shares = np.zeros(self._shape), np.zeros(self._shape)
        takes[self._take_flows, self._take_arcs] = routed.values[self._takes]
        durations = timed.values[self._durations]
        shares[share_costs.argmin(axis=0), np.arange(problem.arc_count)] = durations * (
            share_costs.min(axis=0) < 0
        )
        rates = delayed.values[rate_variables, None] / self._fastest_mbps
        rows = (
            takes - shares - delayed.values[self._waits],
            rates - speeds * shares + takes - 1,
            takes * self._least_shares - shares,
            shares - takes,
            durations - takes.sum(axis=0),
        )
        violations = np.concatenate([row.ravel() for row in rows])
        value_ms = float(delayed.values[self._lateness] + multipliers @ violations)
        self._highest_ms = max(self._highest_ms, value_ms)
        return value_ms, violations

    def _solve(self, program: Program, variables: Vector | list[int], costs: Vector) -> Solution | None:
        program.set_cost(variables, costs)
        solution = program.solve(self._run)
        return solution if solution.status == "optimal" else None

    def _make_plan(self, routes: Routes, take_costs: Vector) -> None:
        self._misfits = 0 if self._schedule(routes) else self._misfits + 1
        if self._misfits == _MISFITS_PER_FITTING:
            self._misfits = 0
            self._fit(take_costs)

    def _fit(self, take_costs: Vector) -> None:
        if routes := self._fitting.cheapest(take_costs, self._run.phase(0.3)):
            self._schedule(routes)
        elif not self._fitting.exist:
            self._highest_ms = self._best.value  # all that fit have been scheduled

    @cached_property
    def _fitting(self) -> _FittingRoutes:
        return _FittingRoutes(self._problem, self._order, self._run)

    def _schedule(self, routes: Routes) -> bool:
        """Returns whether the rates of these routes fit the order."""
        if routes not in self._fits:
            routing = Routing(self._problem, routes)
            length = self._order.among(routing.arcs).length(routing.least_durations)
            self._fits[routes] = length <= self._problem.slots
            if self._fits[routes]:
                self._best.offer(schedule_in_order(routing, self._order, self._best.value, self._run))
        return self._fits[routes]
