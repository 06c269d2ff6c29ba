"""The four methods of the paper. Each starts from the shortest routes, and offers its schedules to `best`."""

import math
from collections.abc import Iterator

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Program
from fairmesh.planners.deadlines.choice import LARGEST_MODEL, RouteChoice
from fairmesh.planners.deadlines.colouring import least_colouring
from fairmesh.planners.deadlines.dars import Dars
from fairmesh.planners.deadlines.fitting import refuse_unschedulable
from fairmesh.planners.deadlines.incumbent import DeadlinesIncumbent
from fairmesh.planners.deadlines.lagrangean import LagrangeanDual
from fairmesh.planners.deadlines.obstacles import busiest_place
from fairmesh.planners.deadlines.order import Order
from fairmesh.planners.deadlines.outcomes import GaveUpError
from fairmesh.planners.deadlines.packing import plain_timetable
from fairmesh.planners.deadlines.problem import ROUNDING, Problem
from fairmesh.planners.deadlines.routing import Routing
from fairmesh.planners.deadlines.scheduler import Scheduler, schedule_in_order

_LARGEST_DARS = 12_000
_ORDERS_OF_COLOURS = 20
_MOST_ARCS = 3000
_MOST_CONFLICTS = 50_000


def exact(shortest: Routing, best: DeadlinesIncumbent, run: Run) -> None:
    """DARS: routes, order, windows and quotas in one model."""
    _refuse_large(shortest.problem, _LARGEST_DARS)
    best.offer(plain_timetable(shortest, run))
    model = Dars(shortest.problem, run)
    model.order_freely(model.arcs, run)
    if model.solve(best, run) and not best.solution:
        refuse_unschedulable(shortest, run)


def reduced(shortest: Routing, best: DeadlinesIncumbent, run: Run) -> None:
    """LCS fixes the order, and r-DARS decides the rest."""
    _refuse_large(shortest.problem, _LARGEST_DARS)
    for order in _orders(shortest.problem, run):
        best.offer(schedule_in_order(shortest, order, best.value, run))
        model = Dars(shortest.problem, run)
        model.order_as(order)
        if not model.solve(best, run) or best.solution:
            return


def lagrangean(shortest: Routing, best: DeadlinesIncumbent, run: Run) -> None:
    """LCS, then the routings that a bundle method meets as it solves the Lagrangean dual of r-DARS."""
    _refuse_large(shortest.problem)
    for order in _orders(shortest.problem, run):
        if LagrangeanDual(shortest.problem, order, best, run.phase(0.9)).maximise() < math.inf:
            break
    if best.solution:
        model = Dars(shortest.problem, run, only=best.solution.routing.routes)
        model.order_as(order)
        model.solve(best, run)
    raise GaveUpError("none of the routings that the multipliers gave could be scheduled")


def cascade(shortest: Routing, best: DeadlinesIncumbent, run: Run) -> None:
    """CMF routes first, blind to interference, and then the best schedule for those routes."""
    routing = shortest if _fits_links(shortest) else _fewest_hops(shortest.problem, run)
    best.offer(plain_timetable(routing, run))
    scheduler = Scheduler(routing, run)
    scheduler.start(run)
    best.offer(scheduler.quick_timetable(run))
    scheduler.improve(run.phase(0.5), patience=len(routing.arcs))
    best.offer(scheduler.timetable(run))
    if routing.conflicts.sum() <= 2 * _MOST_CONFLICTS:
        model = Dars(routing.problem, run, only=routing.routes)
        model.order_freely(model.arcs, run)
        model.solve(best, run)
    raise GaveUpError(f"the routes of fewest hops could not be scheduled: {busiest_place(routing)}")


def _fits_links(routing: Routing) -> bool:
    problem = routing.problem
    loads = routing.least_durations / problem.slots, problem.uplink_loads(routing.routes)
    return all(load.max() <= 1 + ROUNDING for load in loads)


def _fewest_hops(problem: Problem, run: Run) -> Routing:
    """CMF: the fewest hops in total, with no link or uplink carrying more than its rate."""
    _refuse_large(problem)
    program = Program()
    choice = RouteChoice(problem, program, run)
    choice.limit_uplinks()
    for shares in choice.shares_by_arc().values():
        program.constrain(shares, upper=1)
    for takes in choice.takes:
        for take in takes.values():
            program.set_cost(take, 1)
    solution = program.solve(run.phase(0.5))
    if not solution.found:
        raise GaveUpError("no routes were found within the rates of the links and uplinks")
    return Routing(problem, choice.routes(solution.values))


def _orders(problem: Problem, run: Run) -> Iterator[Order]:
    """LCS. If no routes fit an order, the colours in any other sequence are a least colouring too."""
    conflicts = problem.interference.among(np.arange(problem.arc_count))
    colours, is_least = least_colouring(conflicts, run.phase(0.25))
    if not is_least:
        run.warn(f"the links are ordered by {colours.max() + 1} colours, and fewer might do")
    for _ in range(_ORDERS_OF_COLOURS):
        yield Order.by_time(conflicts, colours)
        colours = run.rng.permutation(colours.max() + 1)[colours]
    raise GaveUpError("no routes fit any of the orders that colouring gave the links")


def _refuse_large(problem: Problem, largest: int = LARGEST_MODEL) -> None:
    large = problem.size > largest or problem.arc_count > _MOST_ARCS
    if large or problem.interference.among(np.arange(problem.arc_count)).sum() > 2 * _MOST_CONFLICTS:
        raise GaveUpError(
            f"{len(problem.flows):,} flows on {problem.arc_count:,} directed links, with their conflicts, "
            "are too many for this method's model; the method auto has no such limit"
        )
