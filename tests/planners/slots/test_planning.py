import math
import signal

import pytest

from fairmesh.errors import InputError
from fairmesh.network import load_network
from fairmesh.planners.common import compiled
from fairmesh.planners.slots import PLANNER, plan_slots, sharing, tiny
from fairmesh.planners.slots.generate import generate
from fairmesh.planners.slots.mesh import build_mesh
from fairmesh.planners.slots.proof.closed_form import reception_bound, uplink_bound
from fairmesh.planners.slots.search import halving
from tests.data import ROOT, case
from tests.planners.slots.brute_force import network

# Far more than any of these needs: a run that has proved its plan ends by itself.
AMPLE = {"time_limit_s": 250}


def until(is_enough):
    """A progress callback that presses Ctrl-C, once."""
    pressed = []

    def watch(progress):
        if not pressed and progress.objective and is_enough(progress):
            pressed.append(True)
            signal.raise_signal(signal.SIGINT)

    return {"on_progress": watch, **AMPLE}


def street(count, spacing_m=1000, **settings):
    return network({f"n{index}": (index * spacing_m, 0) for index in range(count)}, **settings)


@pytest.mark.parametrize(
    ("name", "level"), [("tiny-line", 3), ("tiny-ladder", 4), ("grid5-literal", 15 / 22), ("grid5", 5 / 7)]
)
def test_small_cases_are_proved(name, level):
    plan = plan_slots(case(f"slots-{name}"), **AMPLE)
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(level))


def test_49_nodes_get_a_good_plan_and_a_close_bound_and_ctrl_c_returns_them():
    plan = plan_slots(case("slots-grid7"), **until(lambda now: now.objective > 0.9 and now.bound < 1.09))
    assert plan.status == "feasible"
    assert 0.9 < plan.objective < plan.bound < 1.09


def test_144_nodes_get_a_bound_without_a_list_of_the_choices():
    plan = plan_slots(case("slots-grid12"), **until(lambda now: now.objective > 0.6 and now.bound < 2))
    assert 0.6 < plan.objective < plan.bound < 2


def test_a_mesh_with_too_many_links_is_searched_on_a_sample_of_them(monkeypatch):
    for module in (sharing, halving):
        monkeypatch.setattr(module, "MOST_LINKS", 100)
    plan = plan_slots(case("slots-grid6"), **until(lambda now: now.objective > 0.75))
    assert plan.objective > 0.75 > plan.history[1].objective


def test_power_control_lets_short_links_whisper_beside_long_ones():
    plan = plan_slots(case("slots-tiny-line"), **AMPLE)
    assert min(plan.power_fraction.values()) < 0.5
    at_full_power = plan.model_copy(update={"power_fraction": dict.fromkeys(plan.parents, 1.0)})
    assert "SINR" in PLANNER.verify(case("slots-tiny-line"), at_full_power)[0]


def test_a_seed_fixes_the_plan_whether_the_search_is_compiled_or_not(monkeypatch):
    def schedule():
        plan = plan_slots(case("slots-tiny-ladder"), seed=3, **AMPLE)
        return plan.parents, plan.schedule, plan.power_fraction

    when_compiled = schedule()
    monkeypatch.setattr(tiny, "_LONGEST_S", math.inf)
    monkeypatch.setattr(compiled, "is_compiled", lambda loop: False)
    assert schedule() == when_compiled


def test_the_default_radio_reaches_exactly_one_kilometre():
    assert plan_slots(street(2), **AMPLE).objective == 24
    plan = plan_slots(street(2, spacing_m=1001))
    assert plan.status == "infeasible"
    assert "no usable link leads from n0" in plan.reason


def test_a_crowded_frame_is_refused_with_the_slots_that_it_would_take():
    plan = plan_slots(case("slots-infeasible"), **AMPLE)
    assert plan.status == "infeasible"
    assert "n0, n1" in plan.reason
    assert "45 slots or more, and the frame has 32" in plan.reason


def test_a_dead_link_names_the_router_behind_it():
    places = {"gate": (0, 0, {"gateway": True}), "barn": (500, 0)}
    plan = plan_slots(network(places, [("gate", "barn", 0)]))
    assert plan.status == "infeasible"
    assert "barn meets a link or an uplink of 0 Mbit/s" in plan.reason


@pytest.mark.parametrize("method", PLANNER.methods)
def test_a_lone_node_is_limited_by_its_uplink(method):
    plan = plan_slots(network({"a": (0, 0, {"uplink_mbps": 9, "demand_mbps": 2})}), method=method, **AMPLE)
    assert (plan.status, plan.objective, plan.schedule) == ("optimal", 4.5, [[]] * 64)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_size_of_the_demands_only_scales_the_answer(scale):
    line = case("slots-tiny-line")
    demands = {node.id: {"demand_mbps": node.properties.demand_mbps * scale} for node in line.nodes}
    plan = plan_slots(line.with_nodes(demands), **AMPLE)
    assert (plan.status, plan.objective * scale) == ("optimal", pytest.approx(3))


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({"n1": {"x_m": None, "y_m": None}}, {}, "'n1' has no position"),
        ({}, {"gateways": 4}, "gateways is 4, but there are 3 nodes"),
        ({"n0": {"gateway": True}, "n1": {"gateway": True}}, {"gateways": 1}, "2 nodes are marked"),
        ({}, {"gateways": 3}, "nothing limits the service level"),
        ({f"n{index}": {"demand_mbps": 0} for index in range(3)}, {}, "demand_mbps is 0"),
        ({}, {"slots": 0}, "properties.slots.slots"),
        ({}, {"noise_mw": 1e-320}, "tx_power_mw and noise_mw"),
    ],
)
def test_bad_input_names_its_cause(changes, settings, message):
    with pytest.raises(InputError, match=message):
        plan_slots(street(3).with_nodes(changes), **settings)


def test_the_papers_bounds_have_their_closed_forms():
    ladder = case("slots-tiny-ladder")
    mesh = build_mesh(ladder, PLANNER.settings(ladder))
    assert uplink_bound(mesh) == 2 * 45 / 12
    assert reception_bound(mesh) == 2 * 24 / (12 - 3 - 2)


def test_busiest_takes_the_marked_node_and_then_the_highest_demand_in_file_order():
    changes = {"n3": {"gateway": True}, "n1": {"demand_mbps": 2}, "n2": {"demand_mbps": 2}}
    plan = plan_slots(street(4, slots=4, gateways=2).with_nodes(changes), method="busiest", **AMPLE)
    assert plan.gateways == ["n1", "n3"]


def test_two_stage_halves_demands_that_cannot_be_met_and_claims_nothing_for_other_gateways():
    heavy = street(5, slots=6).with_nodes({f"n{index}": {"demand_mbps": 20} for index in range(5)})
    plan = plan_slots(heavy, method="two-stage", **AMPLE)
    assert (plan.gateways, plan.warnings) == (["n2"], [])
    assert (plan.status, plan.objective, plan.bound) == ("feasible", pytest.approx(0.2), pytest.approx(0.3))


def test_wmn1_improves_on_its_first_fit_and_proves_the_optimum():
    grid = generate("grid", 12)
    plan = plan_slots(grid, method="milp", slots=24, **AMPLE)
    first_fit = next(step.objective for step in plan.history if step.objective)
    assert plan.status == "optimal"
    assert first_fit < plan.objective == pytest.approx(plan_slots(grid, slots=24, **AMPLE).objective)


def test_a_model_too_large_to_solve_says_so_and_keeps_the_first_fit():
    plan = plan_slots(case("slots-grid12"), method="milp", **AMPLE)
    assert plan.status == "feasible"
    assert "too large" in plan.warnings[0]


@pytest.mark.parametrize("topology", ["grid", "hexagonal", "random"])
def test_generated_networks_have_plans(topology):
    assert generate(topology, 30, seed=1) == generate(topology, 30, seed=1) != generate(topology, 30, seed=2)
    assert plan_slots(generate(topology, 30, seed=1), **until(lambda now: True)).found


def test_the_example_is_proved():
    plan = plan_slots(load_network(ROOT / "examples" / "slots-coast.json"), **AMPLE)
    assert plan.status == "optimal"
