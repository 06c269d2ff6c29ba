"""On random small problems, plans verify (`plan` raises otherwise) and no bound passes the optimum."""

import math
from functools import cache

import pytest

from fairmesh.planners.common.run import Run
from fairmesh.planners.deadlines import PLANNER, plan_deadlines
from fairmesh.planners.deadlines.improvement import Improver
from fairmesh.planners.deadlines.incumbent import DeadlinesIncumbent
from fairmesh.planners.deadlines.obstacles import shortest_routes
from fairmesh.planners.deadlines.problem import Problem
from fairmesh.planners.deadlines.relaxation import Relaxation
from tests.planners.deadlines.meshes import optimum_ms, random_mesh

SEEDS = range(40)
PRECISION_MS = 0.002


@cache
def solved(seed):
    network = random_mesh(seed)
    return network, optimum_ms(network)


def test_the_problems_are_a_mix_of_feasible_and_infeasible():
    assert 5 <= sum(solved(seed)[1] == math.inf for seed in SEEDS) <= 20


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize("seed", SEEDS)
def test_complete_methods_prove_the_optimum_or_that_there_is_none(method, seed):
    network, optimum = solved(seed)

    plan = plan_deadlines(network, method=method, time_limit_s=120)

    if optimum == math.inf:
        assert plan.status == "infeasible"
        assert "flow" in plan.reason
    else:
        assert plan.status == "optimal"
        assert plan.objective == pytest.approx(optimum, abs=PRECISION_MS)
        assert all(step.bound is None or step.bound <= optimum + PRECISION_MS for step in plan.history)


@pytest.mark.parametrize("method", ["reduced", "cascade"])
@pytest.mark.parametrize("seed", SEEDS[:15])
def test_heuristics_claim_nothing_and_never_beat_the_optimum(method, seed):
    network, optimum = solved(seed)

    plan = plan_deadlines(network, method=method, time_limit_s=120)

    assert plan.status in ("feasible", "unknown")
    assert plan.bound is None
    assert not plan.found or plan.objective >= optimum - PRECISION_MS


def test_the_search_for_large_meshes_is_sound_on_small_ones():
    """`auto` would go straight to the exact model here, so its other steps are driven directly."""
    feasible = [(network, optimum) for network, optimum in map(solved, SEEDS) if optimum < math.inf]
    tight_bounds = optimal_plans = 0
    for network, optimum in feasible:
        problem, run = Problem(network, PLANNER.settings(network)), Run(120)
        best, relaxation = DeadlinesIncumbent(run), Relaxation(problem)
        improver = Improver(relaxation, best)

        relaxation.tighten_bound(shortest_routes(problem, run), best, run)
        improver.dive_from_root(run)
        improver.search_once(run, 100, patience=2)

        assert -math.inf < best.bound <= optimum + PRECISION_MS
        assert not best.solution or PLANNER.verify(network, best.plan("")) == []
        tight_bounds += best.bound > optimum - 0.5
        optimal_plans += best.value < optimum + PRECISION_MS
    assert min(tight_bounds, optimal_plans) >= len(feasible) / 3
