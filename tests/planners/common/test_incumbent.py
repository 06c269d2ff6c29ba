import math

from fairmesh.planners.common.incumbent import Incumbent
from fairmesh.planners.common.run import Run


def test_only_improvements_are_kept_and_reported():
    best = Incumbent(run := Run(1000), absolute_gap=0.5)
    assert (best.status, best.objective, best.stated_bound) == ("unknown", None, None)
    assert [best.keep(name, value) for name, value in (("a", 9), ("b", 9), ("c", 7))] == [True, False, True]
    for bound in (3, 2, math.nan):
        best.prove(bound)
    assert (best.status, best.solution, best.cutoff) == ("feasible", "c", 6.5)
    best.prove(6.5)
    assert best.status == "optimal"
    assert [step[1:] for step in run.history] == [(9, None), (7, None), (7, 3), (7, 6.5)]


def test_a_stated_bound_never_passes_the_best_solution():
    best = Incumbent(sense="max", relative_gap=0.01)
    best.keep("a", 4)
    best.prove(5)
    assert (best.status, best.stated_bound) == ("feasible", 5)
    best.prove(0)
    assert (best.status, best.stated_bound) == ("optimal", 4)


def test_a_bound_that_reaches_the_worst_value_proves_that_there_is_no_solution():
    best = Incumbent(worst=4)
    best.prove(3)
    assert (best.status, best.stated_bound) == ("unknown", 3)
    best.prove(4)
    assert (best.status, best.stated_bound) == ("infeasible", None)
