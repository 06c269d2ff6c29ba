from concurrent.futures import ThreadPoolExecutor

import highspy
import pytest
from scipy.sparse import csc_array

from fairmesh import InputError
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


def test_a_solve_with_two_threads_in_the_same_process_does_no_harm(knapsack):
    def after_another_program():
        other = highspy.Highs()
        other.silent()
        other.setOptionValue("threads", 2)
        other.maximize(other.addVariable(ub=1))
        assert other.getObjectiveValue() == 1
        return knapsack.solve(run)

    # HiGHS keeps its pool of threads by calling thread, so a new one starts without ours.
    run = Run(1000)
    with ThreadPoolExecutor(1) as thread:
        solution = thread.submit(after_another_program).result()
    assert (solution.status, solution.objective, run.warnings) == ("optimal", pytest.approx(9), [])


def test_a_solver_that_keeps_failing_claims_nothing_and_is_reported(knapsack, monkeypatch):
    monkeypatch.setattr(highspy.Highs, "run", lambda _: highspy.HighsStatus.kError)
    run = Run(1000)
    solutions = [knapsack.solve(run.phase(0.5)) for _ in range(2)]
    assert [(each.status, each.bound) for each in solutions] == [("unknown", None)] * 2
    assert len(run.warnings) == 1
    assert "HiGHS failed" in run.warnings[0]


def test_a_coefficient_that_the_solver_refuses_is_not_dropped_silently(knapsack):
    with pytest.raises(InputError, match="too far apart"):
        knapsack.add_columns(csc_array([[1e30]]), 1, 1)
