import pytest

from fairmesh_lab.replay import replay
from tests.replay.plans import slots_network, slots_plan


def delivered(seen):
    return {router.id: router.delivered_mbps for router in seen.traffic}


@pytest.mark.parametrize("frames", [1, 50])
def test_a_full_schedule_gives_each_router_exactly_its_rate(frames):
    seen = replay(slots_network(), slots_plan(), frames=frames)
    assert seen.faults == []
    assert delivered(seen) == pytest.approx({"a": 4, "b": 4, "c": 4})


def test_a_promise_a_thousandth_too_high_is_caught():
    seen = replay(slots_network(), slots_plan(objective=4.004))
    assert "a gets 4 Mbit/s, not the promised 4.004" in seen.faults


def test_a_missing_slot_starves_only_those_behind_it():
    seen = replay(slots_network(), slots_plan(schedule=[["c"], ["c"], ["c"], ["b"], [], ["a"]]))
    assert delivered(seen) == pytest.approx({"a": 2, "b": 2, "c": 4})
    assert not seen.held


def test_a_slow_uplink_holds_everyone_back():
    seen = replay(slots_network(g={"uplink_mbps": 6}), slots_plan())
    assert delivered(seen) == pytest.approx({"a": 2, "b": 2, "c": 2})


def test_a_router_cannot_send_while_it_receives():
    seen = replay(slots_network(), slots_plan(schedule=[["c"], ["c"], ["c"], ["b"], ["b", "a"], ["a"]]))
    assert seen.lost_transmissions == 2
    assert "b → c is lost in 1 slot a frame; in slot 4, b is in two links at once" in seen.faults


def test_a_sender_drowns_a_link_that_it_has_no_part_in():
    # b is as near to c as to a. The gateway is 27 times as loud from c as from a, which is too little.
    schedule = [["c", "a"], ["c"], ["c"], ["b"], ["b"], []]
    seen = replay(slots_network(), slots_plan(schedule=schedule))
    assert seen.lost_transmissions == 2
    assert delivered(seen)["a"] == 0


def test_the_plans_settings_override_the_networks():
    schedule = [["c", "a"], ["c"], ["c"], ["b"], ["b"], []]
    assert replay(slots_network(), slots_plan(schedule=schedule, settings={"sinr_threshold": 0.9})).held


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"power_fraction": {"a": 0.00099, "b": 1, "c": 1}}, "its SINR is 49.5, below 50"),
        ({"power_fraction": {"a": 1.5, "b": 1, "c": 1}}, "a needs a power fraction"),
        ({"power_fraction": {"b": 1, "c": 1}}, "a needs a power fraction"),
        ({"parents": {"a": "b", "b": "a", "c": "g"}}, "no chain of parents leads to a gateway from a, b"),
        ({"parents": {"a": "g", "b": "c", "c": "g"}}, "a has no link to its parent g"),
        ({"parents": {"a": "b", "b": "c", "c": "z"}}, "not in the network: z"),
        ({"gateways": ["g", "c"]}, "2 gateways, not 1"),
        ({"gateways": ["c"]}, "leaves out gateways that the network has: g"),
        ({"schedule": [["c"], ["b"], ["a"]]}, "3 slots, but a frame has 6"),
        ({"schedule": [["g"]] * 6}, "senders without a parent: g"),
    ],
)
def test_a_corrupted_plan_is_caught(changes, fault):
    assert fault in "\n".join(replay(slots_network(), slots_plan(**changes)).faults)
