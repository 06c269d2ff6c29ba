import pytest

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Program


@pytest.fixture
def knapsack():
    program = Program("max")
    items = [program.binary(cost=value) for value in (6, 5, 4)]
    program.constrain(zip(items, (4, 3, 3), strict=True), upper=6)
    return program


def test_a_program_is_solved_relaxed_and_whole(knapsack):
    relaxed = knapsack.solve(Run(1000), relaxed=True)
    assert (relaxed.objective, relaxed.duals[0]) == pytest.approx((9.5, 1.5))
    whole = knapsack.solve(Run(1000))
    assert whole.status == "optimal"
    assert (whole.objective, whole.bound, *whole.values) == pytest.approx((9, 9, 0, 1, 1))


def test_a_program_grows_between_solves(knapsack):
    knapsack.solve(Run(1000))
    knapsack.column({0: 2}, cost=7, upper=1)
    assert knapsack.solve(Run(1000)).objective == pytest.approx(13)
    knapsack.constrain([(0, 1), (0, 1)], lower=3)
    assert knapsack.solve(Run(1000)).status == "infeasible"


def test_without_time_nothing_is_claimed(knapsack):
    solution = knapsack.solve(Run(0))
    assert (solution.status, solution.objective, solution.bound) == ("unknown", None, None)
