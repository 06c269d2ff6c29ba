"""The default method: a plan at once, a bound, better routes and order, and a proof if one is in reach."""

from contextlib import suppress

from fairmesh.planners.common.run import Run
from fairmesh.planners.deadlines.choice import LARGEST_MODEL
from fairmesh.planners.deadlines.dars import Dars
from fairmesh.planners.deadlines.fitting import least_overloaded, refuse_unschedulable
from fairmesh.planners.deadlines.greedy import GreedyRouter
from fairmesh.planners.deadlines.improvement import Improver
from fairmesh.planners.deadlines.incumbent import DeadlinesIncumbent
from fairmesh.planners.deadlines.obstacles import (
    busiest_place,
    refuse_bottlenecks,
    refuse_overpriced,
)
from fairmesh.planners.deadlines.outcomes import OUT_OF_TIME, GaveUpError
from fairmesh.planners.deadlines.packing import plain_timetable
from fairmesh.planners.deadlines.relaxation import Relaxation
from fairmesh.planners.deadlines.routing import Routing

# Sizes, in pairs of a flow and a directed link, up to which the exact model is tried: at once, for most of
# the time, and for a part of it.
_TINY, _SMALL, _MEDIUM = 100, 400, 2000
_GREEDY_PASSES = 25


def auto(shortest: Routing, best: DeadlinesIncumbent, run: Run) -> None:
    problem = shortest.problem
    routing = _first_routing(shortest, best, run.phase(0.5 if shortest.overloads() else 1))
    if problem.size <= _TINY and _prove(shortest, best, run.phase(0.8)):
        return

    relaxation = Relaxation(problem)
    improver = Improver(relaxation, best)
    improver.start_from(routing, run.phase(0.5))
    relaxation.tighten_bound(routing.routes, best, run.phase(0.35))
    if relaxation.root and relaxation.root.overload > 0:
        refuse_overpriced(problem, relaxation.root.clique_prices, relaxation.root.prices.uplinks, run)
    improver.dive_from_root(run.phase(0.4))
    if not best.solution and problem.size <= LARGEST_MODEL:
        with suppress(GaveUpError):
            routing = least_overloaded(problem, run.phase(0.4)) or routing
        improver.start_from(routing, run.phase(0.5))

    if problem.size <= _MEDIUM:
        share = 0.15 if problem.size <= _SMALL else 0.5
        improver.search_once(run, share * run.remaining_s, patience=2 * len(problem.flows))
        if best.settled or _prove(shortest, best, run.phase(0.9 if problem.size <= _SMALL else 0.5)):
            return
        if best.solution:
            improver.start_from(best.solution.routing, run)
    improver.search(run)
    raise GaveUpError(f"{OUT_OF_TIME}. On the routes tried, {busiest_place(routing)}")


def _first_routing(shortest: Routing, best: DeadlinesIncumbent, run: Run) -> Routing:
    problem, routing = shortest.problem, shortest
    if not shortest.overloads():
        best.offer(plain_timetable(shortest, run))
    router = GreedyRouter(problem)
    for attempt in range(_GREEDY_PASSES):
        # Where the rates fit but no order of the windows was found, leave the cliques more room.
        limit = 1.0 if routing.overloads() else 0.95 * routing.least_clique_loads().max()
        if not (routes := router.reroute(run, limit=limit)):
            break
        routing = Routing(problem, routes)
        problem.interference.learn_cliques(routing.shares(routing.least_durations), run)
        if not routing.overloads():
            best.offer(plain_timetable(routing, run))
        elif attempt % 5 == 0 and not best.solution:
            refuse_bottlenecks(routing, run)
        if best.solution:
            return best.solution.routing if routing.overloads() else routing
    return routing


def _prove(shortest: Routing, best: DeadlinesIncumbent, run: Run) -> bool:
    try:
        settled = Dars(shortest.problem, run).solve(best, run)
    except GaveUpError:
        return False
    if settled and not best.solution:
        refuse_unschedulable(shortest, run)
    return settled
