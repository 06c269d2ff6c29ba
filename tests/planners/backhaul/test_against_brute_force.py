import math
import os
from itertools import islice, product

import pytest

from fairmesh.planners.backhaul import PLANNER, auto, enumeration, lagrangean, plan_backhaul
from fairmesh.planners.backhaul.bounds.exhaustive import route_exhaustively
from fairmesh.planners.backhaul.bounds.listing import Listing
from fairmesh.planners.backhaul.bounds.programs import LineProgram
from fairmesh.planners.backhaul.context import SearchContext
from fairmesh.planners.backhaul.incumbent import BackhaulIncumbent
from fairmesh.planners.backhaul.obstacles import plain_obstacle
from fairmesh.planners.common.run import Run
from tests.planners.backhaul.meshes import optimum, problem_of, random_mesh, valid_deployments

COUNT = int(os.environ.get("FAIRMESH_SEEDS", 40))
SEEDS = [*range(COUNT), *range(1000, 1000 + COUNT // 4)]
SEARCHED = [seed for seed in SEEDS if not plain_obstacle(problem_of(random_mesh(seed)), Run(math.inf))]


def context_of(seed):
    problem, run = problem_of(random_mesh(seed)), Run(math.inf, seed)
    return SearchContext(problem, BackhaulIncumbent(problem, run), run)


def all_deployments(problem):
    choices = [
        lines if problem.nodes[site].gateway else [None, *lines] for site, lines in problem.lines_at.items()
    ]
    return [tuple(line for line in lines if line is not None) for lines in product(*choices)]


def test_the_random_meshes_are_of_every_kind():
    optima = [optimum(seed) for seed in SEEDS]
    assert math.inf in optima
    assert sum(0 < cost < math.inf for cost in optima) > len(SEEDS) / 2


@pytest.mark.parametrize("seed", SEEDS)
def test_auto_proves_the_optimum_or_says_why_there_is_none(seed):
    plan = plan_backhaul(random_mesh(seed), time_limit_s=200)
    if optimum(seed) == math.inf:
        assert plan.status == "infeasible"
        assert "cannot be served" in plan.reason
    else:
        assert plan.status == "optimal"
        assert plan.objective == plan.bound == pytest.approx(optimum(seed))
        assert PLANNER.verify(random_mesh(seed), plan) == []


@pytest.mark.parametrize("method", ["lagrangean", "random", "greedy", "mrfa"])
def test_the_papers_methods_keep_to_either_side_of_the_optimum(method, monkeypatch):
    monkeypatch.setattr(lagrangean, "_MOST_ITERATIONS", 12)
    monkeypatch.setattr(lagrangean, "_PATIENCE_PER_PAIR_OF_ROUTERS", 500)
    found = 0
    for seed in SEEDS:
        plan = plan_backhaul(random_mesh(seed), method=method, time_limit_s=200)
        assert (plan.bound or 0) <= optimum(seed) + 1e-6
        assert plan.bound is None or method == "lagrangean"
        assert plan.status != "infeasible" or optimum(seed) == math.inf
        if plan.found:
            found += 1
            assert plan.objective >= optimum(seed) - 1e-6
            assert PLANNER.verify(random_mesh(seed), plan) == []
    assert found > len(SEEDS) / 2


@pytest.mark.parametrize("most_lines_to_list", [0, 7])
@pytest.mark.parametrize("seed", SEARCHED[::3])
def test_the_stages_for_large_meshes_reach_the_optimum_and_never_pass_it(
    seed, most_lines_to_list, monkeypatch
):
    monkeypatch.setattr(auto, "SMALL_MESH_ROUTERS", 0)
    monkeypatch.setattr(enumeration, "SMALL_MESH_ROUTERS", 0)
    monkeypatch.setattr(auto, "_MOST_LINES_TO_LIST", most_lines_to_list)
    context = context_of(seed)
    for _ in islice(auto._Stages(context).steps(), 120):
        assert context.best.bound <= optimum(seed) + 1e-6
        if context.best.settled:
            break
    assert context.best.value == pytest.approx(optimum(seed))


def test_refutation_spares_every_valid_deployment_and_catches_most_others():
    invalid = refuted = 0
    for seed in SEARCHED[::2]:
        context = context_of(seed)
        valid = valid_deployments(seed, context.problem)
        for site in context.problem.lines_at:
            context.measure_intake(site)
        context.cuts.require_capacity()
        candidates = sorted(filter(context.cuts.allow, all_deployments(context.problem)), key=len)
        for deployment in candidates[:8]:
            is_refuted = context.refute(deployment, try_hard=deployment not in valid)
            assert not (is_refuted and deployment in valid), seed
            if not context.problem.air.radios:  # the delay model knows nothing of air time
                invalid += deployment not in valid
                refuted += is_refuted
        assert all(map(context.cuts.allow, valid)), seed
    assert refuted > invalid / 2 > 0


@pytest.mark.parametrize("seed", SEARCHED)
def test_the_flow_program_is_a_relaxation(seed):
    context = context_of(seed)
    program = LineProgram(context.problem, context.cuts)
    program.add_flows()
    program.solve(context.best, context.effort, context.run)
    assert context.best.bound <= optimum(seed) + 1e-6


@pytest.mark.parametrize("seed", SEARCHED)
def test_the_exhaustive_search_routes_exactly_the_valid_deployments(seed):
    problem = problem_of(random_mesh(seed))
    routed = {d for d in all_deployments(problem) if route_exhaustively(problem, d, 10**9, Run(math.inf))}
    assert routed == valid_deployments(seed, problem)


@pytest.mark.parametrize("ceiling", [12, math.inf])
@pytest.mark.parametrize("seed", SEARCHED[::2])
def test_the_listing_misses_nothing_and_goes_from_the_cheapest_up(seed, ceiling):
    context = context_of(seed)
    problem, listing, listed = context.problem, Listing(context.problem, context.cuts), []
    while (floor := listing.floor) < ceiling:
        if (deployment := listing.step(ceiling)) is not None:
            assert floor == pytest.approx(problem.cost(deployment))
            listed.append(deployment)
    wanted = [d for d in all_deployments(problem) if context.cuts.allow(d) and problem.cost(d) < ceiling]
    assert sorted(listed) == sorted(wanted)
    costs = [round(problem.cost(deployment), 9) for deployment in listed]
    assert costs == sorted(costs)
