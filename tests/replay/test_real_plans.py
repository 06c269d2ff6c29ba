"""What the planners promise holds when it is played."""

import pytest

from fairmesh.planners import planner_named
from fairmesh_lab.replay import replay
from fairmesh_lab.replay.documents import FrameSettings, RadioSettings
from tests.data import case

LIGHT_FLOW = {"id": "call", "source": "n4", "rate_mbps": 0.1}


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("slots-tiny-line", {"slots": 8, "gateways": 3}),
        ("deadlines-tiny-ring", {}),
        ("deadlines-tiny-ladder", {"interference_hops": 2, "frame_ms": 4, "flows": [LIGHT_FLOW]}),
    ],
)
def test_a_planners_schedule_holds_until_it_is_damaged(name, overrides):
    network = case(name)
    plan = (
        planner_named(name.partition("-")[0])
        .plan(network, time_limit_s=60, **overrides)
        .model_dump(mode="json")
    )
    assert replay(network, plan).faults == []

    if plan["planner"] == "slots":
        plan["objective"] *= 1.001
    else:
        plan["schedule"][0]["duration_slots"] = 0
    assert not replay(network, plan).held


@pytest.mark.parametrize(("planner", "ours"), [("slots", RadioSettings), ("deadlines", FrameSettings)])
def test_replay_and_the_planner_have_the_same_settings_and_defaults(planner, ours):
    assert ours().model_dump() == planner_named(planner).settings_type().model_dump()
