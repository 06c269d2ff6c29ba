import math
import signal

import pytest

from fairmesh.errors import InputError
from fairmesh.network import load_network
from fairmesh.network.generators import generate_mesh
from fairmesh.planners.forest import PLANNER, assess, plan_forest, splittable_service_level
from fairmesh.planners.forest.generate import generate
from tests.data import case, community_file
from tests.planners.forest.meshes import mesh

# Far more than any of these needs: a search that has proved its plan ends by itself.
AMPLE = {"time_limit_s": 250}


def test_a_router_takes_the_long_way_round_a_weak_link():
    network = mesh({"a-g": 1, "a-b": 10, "b-g": 10})

    assert plan_forest(network, method="shortest").service_level == 1
    plan = plan_forest(network)
    assert (plan.status, plan.service_level, plan.parents) == ("optimal", 5, {"a": "b", "b": "g"})
    assert [limit.name for limit in plan.bottlenecks] == ["link b → g"]
    assert plan_forest(network, max_hops=1).service_level == 1


def test_an_uplink_carries_its_gateways_own_demand():
    plan = plan_forest(mesh({"a-g": None}, {"g": {"uplink_mbps": 8, "demand_mbps": 3}}))
    assert (plan.service_level, plan.total_flow_mbps, plan.bottlenecks[0].name) == (2, 1, "uplink of g")


def test_links_of_one_radio_share_its_airtime():
    sector = {"target_radio": "sector"}
    plan = plan_forest(mesh({"a-g": {"capacity_mbps": 4, **sector}, "b-g": {"capacity_mbps": 12, **sector}}))
    assert plan.service_level == pytest.approx(3)
    assert [limit.name for limit in plan.bottlenecks] == ["radio sector of g"]


def test_a_link_listed_both_ways_is_judged_towards_the_gateway():
    assert plan_forest(mesh({"a-g": 3, "g-a": 50})).service_level == 3


@pytest.mark.parametrize("method", PLANNER.methods)
@pytest.mark.parametrize(
    ("network", "level"),
    [
        (mesh({}, {"g": {}}), None),
        (mesh({"a-g": None, "a-b": None}), None),
        (mesh({"a-g": 5}, {"a": {"demand_mbps": 0}, "g": {"demand_mbps": 0}}), None),
        (mesh({"a-g": 0, "b-a": 5}), 0),
        (mesh({"g1-g2": 5}, {"g1": {"uplink_mbps": 2}}), 2),
    ],
    ids=["one node", "no capacities", "no demand", "a dead link", "only gateways"],
)
def test_degenerate_meshes(network, level, method):
    plan = plan_forest(network, method=method)
    assert plan.found
    assert plan.service_level == level


def test_routers_with_no_path_are_left_out_with_a_warning():
    plan = plan_forest(mesh({"a-g": 4, "x-y": 1}, {"z": {}}))
    assert (plan.service_level, plan.unreachable) == (4, ["x", "y", "z"])
    assert "x, y, z" in plan.warnings[0]


@pytest.mark.parametrize("method", PLANNER.methods)
def test_a_budget_connects_the_largest_islands_first(method):
    network = mesh({"a-b": 5, "b-c": 5, "x-y": 5}, {"z": {}, "x": {"install_cost": 2}})
    plan = plan_forest(network, budget=2, method=method)
    assert plan.unreachable == ["z"]
    assert len(plan.gateways) == 2
    assert "y" in plan.gateways


def test_a_hop_limit_that_cannot_be_kept_names_the_routers():
    plan = plan_forest(mesh({"a-g": 5, "b-a": 5, "far-b": 5}), max_hops=2)
    assert (plan.status, plan.objective, plan.parents) == ("infeasible", None, {})
    assert plan.reason.endswith("hop limit of 2 for far")


def test_demand_beyond_the_capacities_is_infeasible_for_flow():
    plan = plan_forest(mesh({"a-g": 1.5, "b-a": 5}), objective="flow")
    assert plan.status == "infeasible"
    assert "capacities" in plan.reason
    assert plan.closest.service_level == 0.75


def test_an_unused_neighbour_counts_as_an_empty_branch():
    figures = assess(mesh({"a-g": 5, "b-g": 5, "a-b": 5}), {"a": "g", "b": "a"})
    assert figures.branch_fairness == 0.5


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "no gateway: mark one with --gateway"),
        ({"budget": 0.5}, "a budget of 0.5 buys none"),
        ({"fairnes": 0.5}, "did you mean 'fairness'"),
        ({"fairness": 90}, "properties.forest.fairness"),
        ({"budget": math.nan}, "properties.forest.budget"),
    ],
)
def test_bad_input_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        plan_forest(mesh({"a-b": 5}, **settings))


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("grid25", 20 / 21),
        ("forest-grid49", 1.5625),
        ("forest-flow-grid49", 377),
        ("forest-flow-grid121", 1075),
    ],
)
def test_generated_cases_are_solved_and_proved(name, optimum):
    plan = plan_forest(case(name), **AMPLE)
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(optimum))


@pytest.mark.parametrize(
    ("name", "optimum"), [("bremen-33", 3.2), ("leipzig-68", 1.64), ("ninux-rome-141", 0.63)]
)
def test_community_meshes_are_solved_and_proved(name, optimum):
    plan = plan_forest(load_network(community_file(f"real/{name}.json")), **AMPLE)
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(optimum))


@pytest.mark.parametrize("method", ["auto", "lagrangean"])
def test_unattainable_fairness_is_proved_and_the_closest_forest_given(method):
    network = case("forest-flow-infeasible")
    plan = plan_forest(network, method=method, **AMPLE)
    shortest = plan_forest(network, method="shortest").closest

    assert plan.status == "infeasible"
    assert shortest.branch_fairness < plan.closest.branch_fairness < 0.9
    assert assess(network, plan.closest.parents).branch_fairness == plan.closest.branch_fairness


def test_the_cone_bound_passes_the_shortest_paths():
    network = case("forest-flow-grid49")
    plan = plan_forest(network, method="lagrangean", fairness=0.99, **AMPLE)
    assert plan_forest(network, fairness=0).objective < plan.bound <= plan.objective
    assert plan.gap < 0.03


def test_wba_places_gateways_better_than_the_lowest_ids():
    network = case("forest-budget7-grid121")
    wba, lowest = (plan_forest(network, method=method, fairness=0) for method in ("glbr", "lowest-id"))
    assert wba.total_flow_mbps < 0.8 * lowest.total_flow_mbps
    assert "n1" in lowest.gateways


def test_glbr_spreads_routers_over_the_branches():
    network = mesh({"a-g": 9, "b-g": 9, **{f"{leaf}-{up}": 9 for leaf in "wxyz" for up in "ab"}})
    assert plan_forest(network, method="glbr").branch_fairness == 1


def test_annealing_keeps_radios_and_the_hop_limit_and_agrees_with_highs():
    network = generate_mesh("hexagonal", 20, gateways=2, seed=4)
    radios = {"source_radio": "up", "target_radio": "down"}
    links = [
        link.model_copy(update={"properties": link.properties.model_copy(update=radios)})
        for link in network.links
    ]
    network = network.model_copy(update={"links": links})
    annealed, exact, greedy = (
        plan_forest(network, method=method, max_hops=4, **AMPLE) for method in ("lagrangean", "milp", "glbr")
    )
    assert exact.status == "optimal"
    assert greedy.objective < annealed.objective == pytest.approx(exact.objective, rel=0.03)


def test_a_seed_gives_the_same_plan_again():
    first, second = (
        plan_forest(case("forest-grid49"), method="lagrangean", seed=3, **AMPLE) for _ in range(2)
    )
    assert first.parents == second.parents


@pytest.mark.parametrize("method", PLANNER.methods)
@pytest.mark.parametrize("budget", [0, 3])
def test_there_is_a_plan_however_short_the_time(method, budget):
    assert plan_forest(generate("random", 150), method=method, budget=budget, time_limit_s=1e-6).found


def test_ctrl_c_returns_the_best_plan_so_far():
    reports = []

    def interrupt_once(progress):
        reports.append(progress)
        if len(reports) == 1:
            signal.raise_signal(signal.SIGINT)

    plan = plan_forest(generate("grid", 400), time_limit_s=3600, on_progress=interrupt_once)
    assert plan.status == "feasible"


def test_assess_leaves_out_routers_whose_parents_lead_nowhere():
    network = mesh({"a-g1": 4, "b-a": 4, "c-b": 4, "d-c": 4, "e-d": 4, "g2-a": 4})
    parents = {"a": "g1", "b": "c", "c": "b", "d": "c", "e": "g1", "g2": "a", "stranger": "a"}
    figures = assess(network, parents, gateways=["g1"])
    assert figures.unreachable == ["b", "c", "d", "e"]
    assert (figures.parents, figures.service_level) == ({"a": "g1", "g2": "a"}, 2)


def test_split_traffic_uses_both_links():
    assert splittable_service_level(mesh({"a-g1": 2, "a-g2": 3})) == pytest.approx(5)
    assert splittable_service_level(mesh({"a-g1": 2, "a-g2": None})) is None
