import pytest

from fairmesh.planners.slots import PLANNER, SlotsPlan
from fairmesh.report.views.slots import describe
from tests.planners.slots.brute_force import network

# Two streets 10 km apart: c → b → a, and e → d.
NETWORK = network(
    {
        "a": (0, 0, {"gateway": True, "uplink_mbps": 45}),
        "b": (500, 0),
        "c": (1400, 0),
        "d": (10_000, 0),
        "e": (10_500, 0, {"demand_mbps": 0.5}),
    },
    [("a", "b"), ("b", "c"), ("a", "c"), ("d", "e", 6)],
    gateways=2,
    slots=3,
)
PLAN = SlotsPlan(
    status="feasible",
    objective=4,
    bound=9,
    gateways=["a", "d"],
    parents={"b": "a", "c": "b", "e": "d"},
    power_fraction={"b": 0.5, "c": 1, "e": 0.5},
    schedule=[["b", "e"], ["b"], ["c"]],
)


def test_a_sound_plan_passes():
    assert PLANNER.verify(NETWORK, PLAN) == []


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"gateways": ["a"]}, "1 gateways, not 2"),
        ({"gateways": ["a", "a"]}, "listed 2 times"),
        ({"gateways": ["a", "z"]}, "'z' is not in the network"),
        ({"gateways": ["b", "d"]}, "'a' is marked"),
        ({"parents": {"b": "a", "c": "b"}}, "'e' has no parent"),
        ({"parents": PLAN.parents | {"a": "b"}}, "'a' has a parent"),
        ({"parents": PLAN.parents | {"b": "z"}}, "'z', is not in the network"),
        ({"parents": PLAN.parents | {"b": "c"}}, "loops"),
        ({"parents": PLAN.parents | {"c": "a"}}, "out of the range"),
        ({"parents": PLAN.parents | {"e": "c"}}, "no link from 'e' to 'c'"),
        ({"power_fraction": {"b": 0.5, "c": 1}}, "'e' has no power"),
        ({"power_fraction": PLAN.power_fraction | {"c": 1.01}}, "outside 0 to 1"),
        ({"power_fraction": PLAN.power_fraction | {"c": 0.7}}, "slot 2: 'c' is heard"),
        # Just enough for a slot of its own, but not beside e.
        ({"power_fraction": PLAN.power_fraction | {"b": 0.125}}, "slot 0: 'b' is heard"),
        ({"schedule": PLAN.schedule[:2]}, "2 slots, not 3"),
        ({"schedule": [["b", "e"], ["a"], ["c"]]}, "'a' sends"),
        ({"schedule": [["b", "e"], ["b", "c"], ["c"]]}, "'b' is an end of 2"),
        ({"schedule": [["b", "e", "e"], ["b"], ["c"]]}, "'e' is an end of 2"),
        ({"schedule": [["b", "e"], ["b"], []]}, "'c' has traffic to carry"),
        ({"objective": 4.001}, "delivers 4"),
        ({"objective": None}, "delivers 4"),
        ({"bound": 3.9}, "below the plan's own"),
        ({"status": "optimal"}, "called optimal"),
    ],
)
def test_a_corrupted_plan_is_caught(change, fault):
    assert fault in "\n".join(PLANNER.verify(NETWORK, PLAN.model_copy(update=change)))


def test_an_uplink_limits_the_service_level():
    assert "delivers 2" in PLANNER.verify(NETWORK.with_nodes({"a": {"uplink_mbps": 6}}), PLAN)[0]


def test_the_view_shows_the_bottleneck_the_new_gateway_and_the_frame():
    view = describe(NETWORK, PLAN)
    assert dict(view.facts)["Limited by"] == "e → d"
    assert [view.nodes[name].role for name in "abd"] == ["gateway", "router", "new gateway"]
    assert [(link.source, link.utilisation) for link in view.links] == [("b", 0.5), ("c", 0.5), ("e", 1)]
    windows = [(window.row, window.first_slot, window.slots) for window in view.timeline.windows]
    assert windows == [("b → a", 0, 2), ("c → b", 2, 1), ("e → d", 0, 1)]


def test_the_view_of_no_plan_still_marks_the_gateways():
    view = describe(NETWORK, SlotsPlan(status="infeasible"))
    assert (list(view.nodes), view.timeline) == (["a"], None)
