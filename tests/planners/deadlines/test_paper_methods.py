"""The parts of the paper's methods."""

import numpy as np
import pytest
from scipy.optimize import linprog

from fairmesh.planners.common.run import Run
from fairmesh.planners.deadlines import PLANNER, bundle, plan_deadlines
from fairmesh.planners.deadlines.colouring import least_colouring
from fairmesh.planners.deadlines.dars import Dars
from fairmesh.planners.deadlines.incumbent import DeadlinesIncumbent
from fairmesh.planners.deadlines.lagrangean import LagrangeanDual
from fairmesh.planners.deadlines.order import Order
from fairmesh.planners.deadlines.problem import Problem
from tests.data import case
from tests.planners.deadlines.meshes import mesh


def problem_and_conflicts(network):
    problem = Problem(network, PLANNER.settings(network))
    return problem, problem.interference.among(np.arange(problem.arc_count))


def test_the_5x5_grid_has_the_papers_80_links_and_416_conflicts():
    problem, conflicts = problem_and_conflicts(case("deadlines-paper-5x5"))

    assert (problem.arc_count, conflicts.sum() // 2) == (80, 416)


@pytest.mark.parametrize(("name", "least"), [("grid7", 8), ("tiny-ring", 5)])
def test_colourings_are_least_even_where_no_clique_shows_it(name, least):
    _, conflicts = problem_and_conflicts(case(f"deadlines-{name}"))

    colours, proved = least_colouring(conflicts, Run(200))

    assert (len(set(colours)), proved) == (least, True)
    assert not (conflicts & (colours[:, None] == colours)).any()


def test_idle_links_pass_precedence_on():
    chain = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], dtype=bool)

    ends = Order.by_time(chain, np.arange(3.0)).among(np.array([0, 2]))

    assert ends.length(np.array([4.0, 5.0])) == 9


@pytest.mark.parametrize("seed", range(3))
def test_the_bundle_method_finds_the_top_of_a_polyhedron(seed):
    rng = np.random.default_rng(seed)
    slopes, heights = rng.normal(size=(80, 12)), rng.uniform(0, 5, size=80)
    top = -linprog(
        [-1] + [0] * 12, np.c_[np.ones(80), -slopes], heights, bounds=[(None, None)] + [(0, None)] * 12
    ).fun

    def lowest_plane(point):
        assert point.min() >= 0
        values = heights + slopes @ point
        return values.min(), slopes[values.argmin()]

    assert bundle.maximise(lowest_plane, np.ones(12), first_gain=1, tolerance=1e-6) == pytest.approx(
        top, abs=1e-3
    )


def test_the_lagrangean_dual_rises_to_a_bound_on_the_reduced_problem():
    flows = [{"id": "f", "source": "a", "rate_mbps": 1, "burst_kbit": 4.8, "deadline_ms": 0}]
    problem, conflicts = problem_and_conflicts(mesh("a-b-g", flows=flows))
    run = Run(200)
    order = Order.by_time(conflicts, least_colouring(conflicts, run)[0])
    found, reduced = DeadlinesIncumbent(run), DeadlinesIncumbent(run)
    model = Dars(problem, run)
    model.order_as(order)
    model.solve(reduced, run)

    dual_ms = LagrangeanDual(problem, order, found, run).maximise()

    # With one path there is no duality gap: a frame of waiting, and 1 ms for the burst.
    assert [dual_ms, found.value, reduced.value] == pytest.approx([6, 6, 6], abs=0.02)
    assert dual_ms <= reduced.value + 1e-6


def test_lagrangean_leaves_the_shortest_path_where_the_cascade_cannot():
    flows = [{"id": "f", "source": "a", "rate_mbps": 1.2}]
    slow = {"capacity_mbps": 2}
    network = mesh("a-b-g", "a-c-d-g", links={"a-b": slow, "b-g": slow}, flows=flows)

    cascade, lagrangean = (
        plan_deadlines(network, method=name, time_limit_s=200) for name in ("cascade", "lagrangean")
    )

    assert cascade.status == "unknown"
    assert "router b needs 120 slots" in cascade.reason
    assert (lagrangean.status, lagrangean.bound) == ("feasible", None)
    assert lagrangean.flows[0].path == ["a", "c", "d", "g"]


def test_lagrangean_finds_a_plan_for_the_papers_example_which_is_nearly_saturated():
    network = case("deadlines-paper-4x4")
    run = Run(600, on_progress=lambda progress: progress.objective is None or run.stop())

    plan = PLANNER.methods["lagrangean"](network, PLANNER.settings(network), run)

    assert plan.deadlines_met
    assert PLANNER.verify(network, plan) == []


def test_the_cascade_keeps_to_the_uplinks():
    network = mesh("a-g1-b", "b-c-g2", nodes={"g1": {"uplink_mbps": 1}})

    plan = plan_deadlines(network, method="cascade", time_limit_s=200)

    assert [each.path for each in plan.flows] == [["a", "g1"], ["b", "c", "g2"], ["c", "g2"]]


def test_a_model_too_large_is_refused_with_advice():
    plan = plan_deadlines(case("deadlines-grid14"), method="exact", time_limit_s=200)

    assert plan.status == "unknown"
    assert "the method auto" in plan.reason
