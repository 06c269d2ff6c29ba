"""What a user of `plan_deadlines` sees."""

import os
import signal

import pytest

from fairmesh.errors import InputError
from fairmesh.network import load_network
from fairmesh.planners.deadlines import PLANNER, DeadlinesPlan, plan_deadlines
from fairmesh.planners.deadlines.generate import generate
from fairmesh.report.views.deadlines import describe
from tests.data import ROOT, case
from tests.planners.deadlines.meshes import mesh

AMPLE_S = 200


def flow(name="f", **fields):
    return {"id": name, "source": "a", "rate_mbps": 1} | fields


def plan_until(network, good_enough, **options):
    """Press Ctrl-C once the progress is good enough, so that no test depends on the machine's speed."""
    pressed = []

    def watch(progress):
        if not pressed and None not in progress and good_enough(progress):
            pressed.append(True)
            os.kill(os.getpid(), signal.SIGINT)

    return plan_deadlines(network, time_limit_s=AMPLE_S, on_progress=watch, **options)


@pytest.mark.parametrize(("name", "optimum_ms"), [("tiny-ring", -0.875), ("tiny-ladder", -2.541667)])
def test_small_cases_are_proved_and_repeat(name, optimum_ms):
    first, second = (plan_deadlines(case(f"deadlines-{name}"), time_limit_s=AMPLE_S) for _ in range(2))

    assert first.status == "optimal"
    assert first.objective == pytest.approx(optimum_ms, abs=1e-4)
    assert (first.flows, first.schedule) == (second.flows, second.schedule)


def test_the_papers_example_avoids_the_weak_link():
    plan = plan_until(case("deadlines-paper-4x4"), lambda progress: progress.objective < -12.557)

    assert plan.objective == pytest.approx(-12.557471, abs=1e-3)
    assert len(plan.flows[3].path) == 6


def test_ctrl_c_returns_the_best_plan_of_a_larger_mesh():
    plan = plan_until(case("deadlines-grid7"), lambda step: step.objective - step.bound < 3)

    assert plan.status == "feasible"
    assert plan.bound <= -29.65  # A plan this good is known.
    assert plan.objective - plan.bound < 3
    assert plan.seconds < AMPLE_S


def test_wider_interference_tightens_the_bound():
    plan = plan_until(case("deadlines-grid4"), lambda step: step.bound > -42, interference_hops=2)

    assert plan.objective >= plan.bound > -42  # With one hop, a plan reaches −43.5.


def test_one_hop_gets_the_whole_frame():
    plan = plan_deadlines(mesh("a-g"), burst_kbit=4.8)

    assert plan.flows[0].model_dump() == {
        "id": "a",
        "path": ["a", "g"],
        "quota_slots": [100],
        "delay_ms": 0.5,
    }


def test_a_listed_conflict_makes_distant_links_take_turns():
    network = mesh("a-g1", "b-g2")

    plan = plan_deadlines(network, conflicts=[[["a", "g1"], ["b", "g2"]]])

    assert [(window.offset_slots, window.duration_slots) for window in plan.schedule] == [(0, 50), (50, 50)]


def test_a_full_uplink_sends_a_flow_past_its_gateway():
    flows = [flow("up", rate_mbps=1.5), {"id": "down", "target": "a", "rate_mbps": 1}]

    plan = plan_deadlines(mesh("a-g1-g2", nodes={"g1": {"uplink_mbps": 1.2}}, flows=flows))

    assert [each.path for each in plan.flows] == [["a", "g1", "g2"], ["g1", "a"]]


def test_rates_that_exactly_fill_the_frame_fit():
    plan = plan_deadlines(mesh("a-b-g", flows=[flow(rate_mbps=4.8)]))

    assert plan.flows[0].quota_slots == pytest.approx([50, 50])


@pytest.mark.parametrize(
    ("link_mbps", "flow_mbps", "burst_kbit"), [(1e4, 1e-4, 1e3), (0.01, 1e-3, 1e-6), (1e5, 1e4, 0)]
)
def test_scales_far_from_the_papers(link_mbps, flow_mbps, burst_kbit):
    flows = [flow(rate_mbps=flow_mbps, burst_kbit=burst_kbit)]

    plan = plan_deadlines(mesh("a-b-g", flows=flows, rate_mbps=link_mbps))

    assert plan.objective == pytest.approx(5 + 2 * burst_kbit / link_mbps - 60, abs=1e-3)


def test_a_missed_deadline_is_a_plan_that_names_the_flow_and_the_cause():
    network = mesh("a-b-g", flows=[flow("camera", deadline_ms=5, burst_kbit=4.8)])

    plan = plan_deadlines(network)

    assert (plan.status, plan.deadlines_met) == ("optimal", False)
    assert plan.warnings[0].startswith("flow camera misses its deadline of 5 ms by 1 ms: it waits 5 ms")
    assert describe(network, plan).headline.endswith("no plan meets them all")


RING = [flow(a, source=a, target=b, rate_mbps=4.5) for a, b in ("ab", "bc", "cd", "de", "ea")]


@pytest.mark.parametrize(
    ("network", "cause"),
    [
        (mesh("a-b", "c-g"), "flow a has no path from a to a gateway"),
        (mesh("a-g", links={"a-g": {"capacity_mbps": 0}}), "flow a has no path"),
        (mesh("a-g", nodes={"g": {"uplink_mbps": 0}}), "more than any gateway's uplink"),
        (mesh("a-g-b", nodes={"g": {"uplink_mbps": 1.6}}), "125% of gateway g's uplink"),
        (mesh("a-g-b", "c-g", slots=2), "router g needs 3 slots, of 2"),
        (mesh("a-b-g-c-a", nodes={"a": {"demand_mbps": 9}}), "no choice of one path"),
        (mesh("a-b-c-d-g", flows=[flow(rate_mbps=4)], interference_hops=2), "125% of the airtime around b"),
        (mesh("a-b-c-d-e-a", flows=RING, slots=10), "cannot be put in one frame"),
        (case("deadlines-infeasible"), "no choice of one path for each flow fits"),
    ],
)
def test_an_infeasible_problem_names_its_cause(network, cause):
    plan = plan_deadlines(network, time_limit_s=AMPLE_S)

    assert plan.status == "infeasible"
    assert cause in plan.reason
    assert describe(network, plan).headline == "No schedule gives every flow its rate"


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (mesh("a-b"), 'no node is marked "gateway"'),
        (mesh("g"), "there are no flows"),
        (mesh("a-g", flows=[]), "the list is empty"),
        (mesh("a-g", flows=[flow(rate_mbps=0)]), r"flows\[0\].rate_mbps"),
        (mesh("a-g", flows=[flow(), flow()]), r"flows\[1\].*used twice"),
        (mesh("a-g", flows=[flow(target="a")]), "starts and ends at 'a'"),
        (mesh("a-g", flows=[flow(target="x")]), "unknown node 'x'"),
        (mesh("a-g", flows=[flow(source=None)]), "a source, a target or both"),
        (mesh("a-g", flows=[flow(source="g")]), "'g' is a gateway itself"),
        (mesh("a-b", flows=[flow()]), "one end is left open"),
        (mesh("a-b-g", conflicts=[[["a", "b"], ["a", "g"]]]), r"conflicts\[0\]: there is no link from 'a'"),
        (mesh("a-g", interference_hops=0), "interference_hops"),
    ],
)
def test_bad_input_names_its_place(network, message):
    with pytest.raises(InputError, match=message):
        plan_deadlines(network)


def test_without_time_only_a_small_problem_gets_a_plan():
    small, large = (
        plan_deadlines(case(f"deadlines-{name}"), time_limit_s=1e-9) for name in ("grid4", "grid14")
    )

    assert small.status == "feasible"
    assert (large.status, large.reason) == ("unknown", "no plan was found in time")


@pytest.mark.parametrize("topology", ["grid", "hexagonal", "random"])
def test_generated_problems_have_plans(topology):
    assert generate(topology, 20, seed=3) == generate(topology, 20, seed=3)
    assert len(plan_until(generate(topology, 20, seed=3), lambda _: True).flows) == 19


def test_the_example_is_shown_with_a_map_and_a_timeline():
    network = load_network(ROOT / "examples" / "deadlines-harbour.json")
    plan = plan_until(network, lambda progress: progress.objective < 0)

    view = describe(network, DeadlinesPlan.model_validate_json(plan.model_dump_json()))

    assert PLANNER.verify(network, plan) == []
    assert view.headline.startswith("Every flow meets its deadline")
    assert len(view.links) == len(view.timeline.windows) == len(plan.schedule)
