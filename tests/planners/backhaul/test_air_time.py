from itertools import pairwise

import pytest

from fairmesh import assess, verify_plan
from fairmesh.planners.backhaul import PLANNER, plan_backhaul
from tests.planners.backhaul.meshes import mesh

SENDERS = {"g": {"gateway": True}} | {name: {"demand_mbps": 4} for name in "abc"}


def chain(*channels):
    return mesh(SENDERS, [(a, b, 20, 0, ch) for (a, b), ch in zip(pairwise("gabc"), channels, strict=True)])


@pytest.mark.parametrize("method", PLANNER.methods)
def test_links_on_one_channel_need_a_line_that_links_on_three_do_not(method):
    # 12, 8 and 4 Mbit/s each fit a link of 20, but not one channel together.
    assert plan_backhaul(chain(1, 6, 11), method=method).objective == 0
    assert plan_backhaul(chain(1, 1, 1), method=method).objective == 1


def test_the_verifier_and_the_forest_planner_measure_the_same_air_time():
    plan = plan_backhaul(chain(None, None, None))
    assert assess(chain(1, 1, 1), dict(zip("abc", "gab", strict=True))).service_level == pytest.approx(
        20 / 24
    )
    assert "the radio 'ch1' of 'a' needs 120.00% of its air time" in verify_plan(chain(1, 1, 1), plan)


def test_without_a_site_the_reason_names_the_radio():
    network = chain(1, 1, 1).with_nodes({name: {"backhaul_site": False} for name in "abc"})
    plan = plan_backhaul(network)
    assert plan.status == "infeasible"
    assert "120% of its air time" in plan.reason


def test_a_plan_names_which_of_two_links_it_takes():
    nodes = {"g": {"gateway": True}} | {name: {"demand_mbps": 8, "backhaul_site": False} for name in "ab"}
    network = mesh(nodes, [("g", "a", 12, 0, 1), ("g", "b", 12, 0, 1), ("g", "b", 10, 0, 36)])
    plan = plan_backhaul(network)
    assert {router: [link.channel for link in links] for router, links in plan.links.items()} == {"b": [36]}
    assert verify_plan(network, plan.model_copy(update={"links": {}}))
