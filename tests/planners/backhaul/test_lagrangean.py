import math

import numpy as np
import pytest

from fairmesh.planners.backhaul import lagrangean, plan_backhaul
from fairmesh.planners.backhaul.obstacles import plain_obstacle
from fairmesh.planners.backhaul.subproblems import Relaxation, Rows
from fairmesh.planners.common.run import Run
from tests.data import case
from tests.planners.backhaul.meshes import optimum, problem_of, random_mesh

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


def test_its_bound_is_as_close_as_the_papers_where_lines_are_the_bottleneck(monkeypatch):
    monkeypatch.setattr(lagrangean, "_MOST_ITERATIONS", 11)
    plan = plan_backhaul(case("backhaul-paper-hex"), method="lagrangean", time_limit_s=200)
    assert 451 / 1.31 < plan.bound <= 451 <= plan.objective
