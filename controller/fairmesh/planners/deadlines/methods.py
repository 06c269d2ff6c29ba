"""What every method begins and ends with."""

import numpy as np

from fairmesh.network.model import Network
from fairmesh.planners.common.field_notes import unused_routes
from fairmesh.planners.common.run import Run
from fairmesh.planners.deadlines.auto import auto
from fairmesh.planners.deadlines.incumbent import DeadlinesIncumbent
from fairmesh.planners.deadlines.obstacles import (
    refuse_bottlenecks,
    refuse_unavoidable_links,
    shortest_routes,
)
from fairmesh.planners.deadlines.outcomes import OUT_OF_TIME, GaveUpError, InfeasibleError
from fairmesh.planners.deadlines.paper import cascade, exact, lagrangean, reduced
from fairmesh.planners.deadlines.problem import Problem
from fairmesh.planners.deadlines.result import DeadlinesPlan
from fairmesh.planners.deadlines.routing import Routing
from fairmesh.planners.deadlines.settings import DeadlinesSettings

_COMPLETE = {"auto": auto, "exact": exact}
_HEURISTIC = {"reduced": reduced, "lagrangean": lagrangean, "cascade": cascade}


def solve(method: str, network: Network, settings: DeadlinesSettings, run: Run) -> DeadlinesPlan:
    problem, best = Problem(network, settings), DeadlinesIncumbent(run)
    if settings.routes == "free":
        run.warnings += unused_routes("deadlines", network, any(flow.path for flow in settings.flows or ()))
    try:
        shortest = Routing(problem, shortest_routes(problem, run))
        refuse_unavoidable_links(problem)
        problem.interference.learn_cliques(shortest.shares(shortest.least_durations), run)
        refuse_bottlenecks(shortest, run.phase(0.3))
        if method in _COMPLETE:
            best.prove(_bound_by_hops(shortest))
        (_COMPLETE | _HEURISTIC)[method](shortest, best, run)
    except InfeasibleError as proof:
        return DeadlinesPlan(status="infeasible" if method in _COMPLETE else "unknown", reason=str(proof))
    except GaveUpError as reason:
        return best.plan(str(reason))
    return best.plan(OUT_OF_TIME)


def _bound_by_hops(shortest: Routing) -> float:
    """A few hops in a row all conflict, so between them a flow is served for at most one frame."""
    problem, hops = shortest.problem, shortest.hop_counts
    frames_waited = hops - np.ceil(hops / (min(problem.interference.hops, len(problem.routers)) + 1))
    least_ms = problem.frame_ms * frames_waited + shortest.bursts_kbit / problem.rate_mbps.max()
    return float((least_ms - shortest.deadlines_ms).max())
