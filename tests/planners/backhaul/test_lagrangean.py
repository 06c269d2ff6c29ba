import math

import numpy as np
import pytest

from fairmesh.planners.backhaul import PLANNER, lagrangean
from fairmesh.planners.backhaul.bounds.cuts import Cuts
from fairmesh.planners.backhaul.bounds.subgradient import SubgradientRefuter
from fairmesh.planners.backhaul.effort import Effort
from fairmesh.planners.backhaul.generate import generate
from fairmesh.planners.backhaul.obstacles import plain_obstacle
from fairmesh.planners.backhaul.reach import lone_reach
from fairmesh.planners.backhaul.subproblems import Relaxation, Rows
from fairmesh.planners.common.run import Run
from tests.data import case
from tests.planners.backhaul.meshes import optimum, problem_of, random_mesh, valid_deployments

BEST_KNOWN_COST = 303
SEEDS = [seed for seed in range(20) if not plain_obstacle(problem_of(random_mesh(seed)), Run(math.inf))]


def random_multipliers(relaxation, rng):
    return Rows(
        *(
            rng.exponential(10 ** rng.uniform(-2, 1), zeros.shape) * (rng.random(zeros.shape) < 0.7)
            for zeros in relaxation.zero_multipliers()
        )
    )


def value(relaxation, mu, choice):
    return relaxation.value(mu, choice, relaxation.broken(choice))


@pytest.mark.parametrize("seed", SEEDS)
def test_no_sub_problem_has_a_better_answer_than_its_own(seed):
    relaxation, rng = Relaxation(problem_of(random_mesh(seed))), np.random.default_rng(seed)
    multipliers = [random_multipliers(relaxation, rng) for _ in range(5)]
    choices = [relaxation.minimise(mu, Run(math.inf)) for mu in multipliers]
    for mu, choice in zip(multipliers, choices, strict=True):
        least = value(relaxation, mu, choice)
        assert least <= optimum(seed)
        for rival in choices:
            for variables in (["eta"], ["z"], ["ends", "uses"], ["a"], ["gamma"], ["y", "f"], ["kappa"]):
                mixed = choice._replace(**{name: getattr(rival, name) for name in variables})
                assert least <= value(relaxation, mu, mixed) + 1e-7, variables


@pytest.mark.parametrize("seed", range(5))
def test_sub6_is_no_worse_than_any_flow_on_a_fine_grid(seed):
    problem = problem_of(case("backhaul-tiny-clients"))
    relaxation = Relaxation(problem)
    mu = random_multipliers(relaxation, np.random.default_rng(seed))
    mu = mu._replace(on_path=mu.on_path + 30, flow=mu.flow + 1)
    c = relaxation.m2 * mu.share_floor - mu.on_path + mu.no_exit[problem.tail]
    p, q = (np.bincount(relaxation.row_router, rows)[:, None] for rows in (mu.delay, mu.jitter))

    def by_arc(f):
        ms = problem.packet_kbit / (problem.capacity_mbps - f)
        return np.minimum(c + p * ms + q * ms**2, 0).sum(axis=0) - mu.flow * f

    on_grid = np.min([by_arc(share * problem.most_mbps) for share in np.linspace(0, 1, 400)], axis=0)
    found = by_arc(relaxation.sub6(mu, Run(math.inf))[1])
    assert (found <= on_grid + 1e-9).all()


def test_the_bound_rises_until_the_gap_is_within_the_papers_where_delay_sets_the_cost(monkeypatch):
    monkeypatch.setattr(lagrangean, "_MOST_ITERATIONS", 1)

    def stop_at_the_papers_gap(progress):
        if progress.objective and progress.objective <= 1.31 * progress.bound:
            run.stop()

    network, run = generate("random", 49, seed=1), Run(600, on_progress=stop_at_the_papers_gap)
    plan = PLANNER.methods["lagrangean"](network, PLANNER.settings(network), run)
    assert PLANNER.verify(network, plan) == []
    assert run.history[0].bound * 1.31 < BEST_KNOWN_COST
    assert plan.bound <= BEST_KNOWN_COST
    assert plan.objective <= 1.31 * plan.bound


@pytest.mark.parametrize("seed", SEEDS[:8])
def test_subgradient_steps_cut_off_no_valid_deployment(seed):
    problem, run = problem_of(random_mesh(seed)), Run(math.inf)
    cuts = Cuts(problem, lone_reach(problem, run))
    refuter = SubgradientRefuter(problem, Effort(), run)
    for site in problem.new_sites[:2]:
        refuter.refute(problem.wires(problem.largest_lines([site])), cuts)
    assert all(map(cuts.allow, valid_deployments(seed, problem)))
