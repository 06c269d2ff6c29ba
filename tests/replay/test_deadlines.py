import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairmesh_lab.replay import replay
from tests.replay.plans import deadlines_network, deadlines_plan


@pytest.mark.parametrize(
    ("offsets", "delay_ms"),
    [
        # The burst comes at 2 ms, leaves a at 10, b at 12 and c at 14, and takes 0.5 ms to send.
        ((0, 2, 4), 12.5),
        # Each hop just misses the next one's window. The burst comes at 6 and leaves at 14, 22 and 30.
        ((4, 2, 0), 24.5),
    ],
)
def test_the_worst_delay_is_the_one_worked_out_on_paper(offsets, delay_ms):
    seen = replay(deadlines_network(), deadlines_plan(offsets))
    assert seen.faults == []
    assert seen.traffic[0].worst_delay_ms == pytest.approx(delay_ms)
    assert seen.traffic[0].delivered_mbps == pytest.approx(1)


@given(
    order=st.permutations([0, 3, 6]),
    quotas=st.tuples(*[st.floats(1, 3)] * 3),
    burst_kbit=st.floats(0, 2000),
)
def test_no_order_of_windows_beats_network_calculus(order, quotas, burst_kbit):
    bound_ms = sum(10 - quota for quota in quotas) + burst_kbit / min(quotas)
    flows = [{"id": "call", "source": "a", "rate_mbps": 1, "burst_kbit": burst_kbit, "deadline_ms": 5000}]
    plan = deadlines_plan(order, (3, 3, 3), quotas, {"delay_ms": bound_ms})
    seen = replay(deadlines_network(flows=flows), plan, frames=3)
    assert seen.faults == []
    assert seen.traffic[0].worst_delay_ms >= burst_kbit / min(quotas) - 10


def test_a_missed_deadline_that_the_plan_admits_breaks_no_promise():
    flows = [{"id": "call", "source": "a", "rate_mbps": 1, "burst_kbit": 5, "deadline_ms": 10}]
    network = deadlines_network(flows=flows)
    assert replay(network, deadlines_plan(objective=16.5, deadlines_met=False)).held
    assert "its deadline" in replay(network, deadlines_plan(objective=16.5)).faults[0]


def test_colliding_slots_carry_nothing():
    flows = [{"id": "call", "source": "a", "rate_mbps": 2}]
    seen = replay(deadlines_network(flows=flows), deadlines_plan((0, 1, 4)))
    assert (seen.faults[0], seen.lost_transmissions) == ("a → b and b → c collide in slot 1", 2)
    assert seen.traffic[0].delivered_mbps == pytest.approx(1)


@pytest.mark.parametrize("wider", [{"interference_hops": 2}, {"conflicts": [[["c", "g"], ["a", "b"]]]}])
def test_links_that_share_no_router_collide_only_when_the_settings_say_so(wider):
    assert replay(deadlines_network(), deadlines_plan((0, 2, 0))).held
    assert (
        "a → b and c → g collide in slots 0 to 1"
        in replay(deadlines_network(**wider), deadlines_plan((0, 2, 0))).faults
    )
    assert not replay(deadlines_network(), deadlines_plan((0, 2, 0), settings=wider)).held


def test_an_uplink_too_small_for_its_flows_is_caught():
    seen = replay(deadlines_network({"g": {"uplink_mbps": 0.5}}), deadlines_plan())
    assert seen.faults == ["the uplink of g is offered 1 Mbit/s, but carries 0.5"]


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"flow": {"delay_ms": 12.4}}, "delayed by 12.5 ms, more than the promised 12.4 ms"),
        ({"objective": -20}, "what the objective allows"),
        ({"quotas": (2, 0.999, 2)}, "call gets 0.999 Mbit/s, not the promised 1"),
        ({"quotas": (2, 0, 2)}, "call gets 0 Mbit/s"),
        ({"quotas": (2, 3, 2)}, "the quotas on b → c add up to 3 slots, but its window has 2"),
        ({"quotas": (2, 2)}, "a quota of 0 slots or more for each hop"),
        ({"offsets": (0, 2)}, "c → g carries flows, but has no window"),
        ({"offsets": (0, 2, 9)}, "c → g does not lie inside the frame"),
        ({"durations": (2, -1, 2)}, "b → c does not lie inside the frame"),
        ({"flow": {"path": ["a", "c", "b", "g"]}}, "takes a → c, which is not a link"),
        ({"flow": {"path": ["a", "b", "c", "b"]}}, "ends at b, not at a gateway"),
        ({"flow": {"path": []}}, "needs a path"),
        ({"flow": {"id": "fax"}}, "the network has no flow fax"),
        ({"flows": []}, "flow call has 0 routes"),
    ],
)
def test_a_corrupted_plan_is_caught(changes, fault):
    assert fault in "\n".join(replay(deadlines_network(), deadlines_plan(**changes)).faults)
