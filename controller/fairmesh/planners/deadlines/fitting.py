"""Routes whose rates fit every clique and uplink, or the proof that there are none. Delays play no part."""

from contextlib import suppress
from typing import NoReturn

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Program
from fairmesh.planners.deadlines.choice import RouteChoice
from fairmesh.planners.deadlines.obstacles import busiest_place
from fairmesh.planners.deadlines.outcomes import GaveUpError, InfeasibleError
from fairmesh.planners.deadlines.problem import Problem
from fairmesh.planners.deadlines.routing import Routing


def least_overloaded(problem: Problem, run: Run) -> Routing | None:
    """Minimise the excess over a frame or an uplink. Any bound above zero settles it, so the gap is wide."""
    program = Program(mip_rel_gap=0.5)
    excess = program.variable(cost=1)
    choice = RouteChoice(problem, program, run)
    choice.limit_uplinks(excess)
    durations = {}
    for arc, shares in choice.shares_by_arc().items():
        durations[arc] = program.variable(integer=True)
        program.constrain(
            {take: problem.slots * share for take, share in shares.items()} | {durations[arc]: -1}, upper=0
        )
        for take in (take for take, share in shares.items() if problem.slots * share < 0.5):
            program.constrain({take: 1, durations[arc]: -1}, upper=0)

    known = 0
    while True:
        cliques = problem.interference.cliques
        for members in np.split(cliques.indices, cliques.indptr[1:-1])[known:]:
            terms = {durations[arc]: 1.0 for arc in members.tolist() if arc in durations}
            program.constrain(terms | {excess: -problem.slots}, upper=problem.slots)
        known = cliques.shape[0]
        solution = program.solve(run)
        if not solution.found:
            return None
        routing = Routing(problem, choice.routes(solution.values))
        if (solution.bound or 0) > 1e-5:
            raise InfeasibleError(
                f"no choice of one path for each flow fits. In the best found, {busiest_place(routing)}"
            )
        if not problem.interference.learn_cliques(routing.shares(routing.least_durations), run):
            return routing


def refuse_unschedulable(shortest: Routing, run: Run) -> NoReturn:
    """The full model has no solution. Find out whether the rates are to blame, or their order."""
    routing = None
    with suppress(GaveUpError):
        routing = least_overloaded(shortest.problem, run)
    if not routing or routing.overloads():
        raise InfeasibleError(f"no routes and windows fit. On the shortest routes, {busiest_place(shortest)}")
    raise InfeasibleError(
        "on any routes, the links' windows cannot be put in one frame without two that conflict overlapping. "
        f"On routes that come close, {busiest_place(routing)}"
    )
