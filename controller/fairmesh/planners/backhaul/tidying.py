"""Shortens the paths of the best plan, whose first valid routing can be a roundabout one."""

from contextlib import suppress
from copy import copy

from fairmesh.planners.backhaul.bounds.exhaustive import (
    SMALL_MESH_ROUTERS,
    UndecidedError,
    route_exhaustively,
)
from fairmesh.planners.backhaul.incumbent import BackhaulIncumbent
from fairmesh.planners.backhaul.problem import Deployment, Problem, Routing
from fairmesh.planners.backhaul.traffic import Traffic
from fairmesh.planners.common.run import Run

_MOST_TIGHTENINGS, _STEPS_PER_TIGHTENING = 10, 20_000


def tidy(problem: Problem, best: BackhaulIncumbent, run: Run) -> None:
    if (routing := best.solution) is None or run.expired:
        return
    if problem.size <= SMALL_MESH_ROUTERS:
        routing = _under_tighter_limits(problem, best.deployment, routing, run)
    traffic = Traffic.of(problem, routing)
    traffic.wires = problem.wires(best.deployment)
    for router, path in enumerate(routing.paths):
        if path and not run.expired:
            _take_quickest_path(traffic, router, path)
    best.offer(traffic.routing(), even_if_equal=True)


def _under_tighter_limits(problem: Problem, deployment: Deployment, routing: Routing, run: Run) -> Routing:
    stricter = copy(problem)
    with suppress(UndecidedError):
        for _ in range(_MOST_TIGHTENINGS):
            traffic = Traffic.of(problem, routing)
            stricter.max_delay_ms = 0.97 * max(map(traffic.delay_and_jitter_ms, range(problem.size)))[0]
            if (quicker := route_exhaustively(stricter, deployment, _STEPS_PER_TIGHTENING, run)) is None:
                break
            routing = quicker
    return routing


def _take_quickest_path(traffic: Traffic, router: int, old_path: list[int]) -> None:
    old_ms, _ = traffic.delay_and_jitter_ms(router)
    traffic.lift(router)
    if traffic.try_routing(router):
        if traffic.delay_and_jitter_ms(router)[0] <= old_ms:
            return
        traffic.lift(router)
    traffic.lay(router, old_path)
