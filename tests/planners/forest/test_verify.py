import pytest

from fairmesh.planners.forest import PLANNER, assess, plan_forest
from tests.planners.forest.meshes import mesh

NETWORK = mesh({"a-g": 10, "b-g": 10, "a-b": 10, "c-a": 2, "x-y": 1})


@pytest.fixture(scope="module")
def plan():
    return plan_forest(NETWORK)


@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        ({"parents": {"a": "g", "b": "g", "c": "g"}}, "'c' has no link to its parent 'g'"),
        ({"parents": {"a": "b", "b": "a", "c": "a"}}, "leads to no gateway"),
        ({"parents": {"a": "g", "b": "g"}}, "'c' must be listed exactly once"),
        ({"parents": {"a": "g", "b": "g", "c": "a", "ghost": "a"}}, "unknown router 'ghost'"),
        ({"gateways": ["g", "g"]}, "'g' must be listed exactly once"),
        ({"gateways": ["g", "c"], "parents": {"a": "g", "b": "g"}}, "'c' is made a gateway without a budget"),
        ({"gateways": [], "parents": {}, "unreachable": list("abcgxy")}, "the gateway 'g' is dropped"),
        ({"parents": {"a": "g", "b": "g"}, "unreachable": list("cxy")}, "'c' is called unreachable"),
        ({"settings": {"budget": 1}}, "the budget can buy its island a gateway"),
        ({"settings": {"max_hops": 1}}, "'c' is 2 hops from its gateway"),
        ({"settings": {"objective": "flow", "fairness": 0.95}}, "below the required 0.95"),
        ({"service_level": 3.0}, "service_level is given as 3.0, but is 2.0"),
        ({"objective": None}, "objective is given as None"),
        ({"total_flow_mbps": 1.0}, "total_flow_mbps"),
        ({"branch_fairness": 1.0}, "branch_fairness"),
        ({"gateway_fairness": 0.5}, "gateway_fairness"),
        ({"bottlenecks": []}, "the link from 'c' to 'a' sets the service level"),
        ({"bound": 2.5}, "called optimal"),
        ({"bound": 1.5, "status": "feasible"}, "passed by the plan itself"),
    ],
)
def test_each_kind_of_damage_is_found(plan, damage, fault):
    assert PLANNER.verify(NETWORK, plan) == []
    assert any(fault in found for found in PLANNER.verify(NETWORK, plan.model_copy(update=damage)))


def test_a_false_bottleneck_is_found(plan):
    false = plan.bottlenecks[0].model_copy(update={"router": "b", "parent": "g"})
    faults = PLANNER.verify(NETWORK, plan.model_copy(update={"bottlenecks": [*plan.bottlenecks, false]}))
    assert faults == ["the link from 'b' to 'g' is called a bottleneck, but does not set the service level"]


def test_overspending_is_found():
    network = mesh({"a-g": 1, "b-a": 1}, budget=1.5)
    assert PLANNER.verify(network, assess(network, {}, ["g", "a", "b"])) == [
        "the new gateways cost 2; the budget is 1.5"
    ]


def test_an_overloaded_radio_is_found_for_flow():
    link = {"capacity_mbps": 1.6, "target_radio": "omni"}
    network = mesh({"a-g": link, "b-g": link}, objective="flow")
    assert PLANNER.verify(network, assess(network, {"a": "g", "b": "g"})) == [
        "the radio 'omni' of 'g' is loaded to 125.0% of its capacity"
    ]
