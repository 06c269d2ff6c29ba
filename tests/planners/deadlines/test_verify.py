"""The verifier catches each way in which a plan can be wrong."""

import copy

import pytest

from fairmesh.planners.deadlines import PLANNER, DeadlinesPlan
from tests.planners.deadlines.meshes import mesh

NETWORK = mesh("a-b-c-g", flows=[{"id": "f", "source": "a", "rate_mbps": 1, "burst_kbit": 4.8}], slots=10)
GOOD = {
    "status": "feasible",
    "objective": -51.5,
    "deadlines_met": True,
    "flows": [{"id": "f", "path": ["a", "b", "c", "g"], "quota_slots": [5, 5, 5], "delay_ms": 8.5}],
    "schedule": [
        {"source": "a", "target": "b", "offset_slots": 0, "duration_slots": 5},
        {"source": "b", "target": "c", "offset_slots": 5, "duration_slots": 5},
        {"source": "c", "target": "g", "offset_slots": 0, "duration_slots": 5},
    ],
}


def test_a_plan_worked_out_on_paper_is_valid():
    assert PLANNER.verify(NETWORK, DeadlinesPlan(**GOOD)) == []


@pytest.mark.parametrize(
    ("place", "change", "fault"),
    [
        (None, {"flows": []}, "flow f has 0 routes"),
        (None, {"flows": GOOD["flows"] * 2}, "flow f has 2 routes"),
        (None, {"schedule": GOOD["schedule"] * 2}, "has 2 windows"),
        (None, {"schedule": GOOD["schedule"][1:]}, "the quotas on a→b"),
        (None, {"objective": -52}, "the objective is given as"),
        (None, {"deadlines_met": False}, "deadlines_met"),
        (None, {"bound": -51}, "lies above"),
        (None, {"status": "optimal", "bound": -51.6}, "called optimal"),
        (None, {"settings": {"interference_hops": 2}}, "a→b and c→g conflict"),
        (None, {"settings": {"conflicts": [[["c", "g"], ["a", "b"]]]}}, "a→b and c→g conflict"),
        ("flows", {"id": "x"}, "not asked for"),
        ("flows", {"path": []}, "no hops"),
        ("flows", {"path": ["a", "b", "c"]}, "not at a gateway"),
        ("flows", {"path": ["b", "c", "g"]}, "starts at b"),
        ("flows", {"path": ["a", "x", "c", "g"]}, "no working link"),
        ("flows", {"path": ["a", "b", "a", "b", "c", "g"]}, "twice"),
        ("flows", {"quota_slots": [5, 0, 5]}, "one positive quota"),
        ("flows", {"quota_slots": [5, 1, 5]}, "guaranteed 0.96 Mbit/s"),
        ("flows", {"quota_slots": [5, 5.1, 5]}, "the quotas on b→c"),
        ("flows", {"delay_ms": 8.499}, "is promised"),
        ("schedule", {"offset_slots": 1}, "share slot 5"),
        ("schedule", {"offset_slots": 6}, "within the 10 slots"),
        ("schedule", {"target": "g"}, "is no link"),
    ],
)
def test_a_corrupted_plan_is_caught(place, change, fault):
    plan = copy.deepcopy(GOOD)
    (plan[place][0] if place else plan).update(change)

    assert fault in "\n".join(PLANNER.verify(NETWORK, DeadlinesPlan(**plan)))


def test_an_overfull_uplink_is_caught():
    network = NETWORK.with_nodes({"g": {"uplink_mbps": 0.5}})

    assert PLANNER.verify(network, DeadlinesPlan(**GOOD)) == ["gateway g takes 1 Mbit/s on an uplink of 0.5"]
