"""Every planner takes links, rates and interference from one radio description and the positions."""

import pytest

import fairmesh
from fairmesh import Network
from fairmesh.network.radio.links import with_radio_links
from fairmesh_lab.replay import replay

PLANNERS = ("forest", "backhaul", "relays", "slots", "deadlines")
ONE_RATE = {"rates": [{"mbps": 40, "sensitivity_dbm": -80}], "efficiency": 0.5, "channels": [1, 6]}
"""With the default preset's power and antennas it links up to 535 m, and is heard up to 1,450 m."""


def row(count, spacing_m=500, radio=ONE_RATE, **settings):
    """Roofs in a line, of which only the first has an uplink or can get one."""
    nodes = [
        {
            "id": f"n{i}",
            "properties": {"x_m": i * spacing_m, "y_m": 0, "gateway": not i, "backhaul_site": False},
        }
        for i in range(count)
    ]
    return Network.model_validate({"nodes": nodes, "properties": {"radio": radio, **settings}})


def plan(planner, network, **settings):
    return getattr(fairmesh, f"plan_{planner}")(network, time_limit_s=60, **settings)


@pytest.mark.parametrize("planner", PLANNERS)
def test_a_radio_and_positions_give_the_same_plan_as_its_links_written_out(planner):
    network = row(3)
    derived, listed = plan(planner, network), plan(planner, with_radio_links(network))
    assert derived.objective == pytest.approx(listed.objective)
    assert derived.found
    assert derived.warnings == listed.warnings == []
    assert fairmesh.verify_plan(network, derived) == []
    assert "n2" in fairmesh.html_report(network, derived)


@pytest.mark.parametrize("planner", PLANNERS)
def test_every_planner_finds_the_same_roof_out_of_range_until_it_has_a_better_antenna(planner):
    network = row(3).with_nodes({"n2": {"x_m": 1100}})
    result = plan(planner, network)
    assert result.unreachable == ["n2"] if planner == "forest" else result.status == "infeasible"
    result = plan(planner, network.with_nodes({"n2": {"antenna_gain_dbi": 13}}))
    assert result.found
    assert not getattr(result, "unreachable", [])


def test_the_schedulers_and_the_forest_agree_on_what_one_channel_carries():
    # Three links of 20 Mbit/s, which all disturb each other, carry 3, 2 and 1 demands.
    network = row(4, slots={"slots": 6})
    assert plan("forest", network).objective == pytest.approx(20 / 6)
    assert plan("slots", network).objective == pytest.approx(20 / 6)
    for demand_mbps, fits in ((3.1, True), (3.4, False)):
        loaded = network.with_nodes({node.id: {"demand_mbps": demand_mbps} for node in network.nodes})
        assert [plan(planner, loaded).found for planner in ("deadlines", "backhaul")] == [fits, fits]


def test_relays_that_hear_each_other_need_different_channels_though_they_are_not_linked():
    assert plan("relays", row(4)).status == "infeasible"
    assert plan("relays", row(4, radio=ONE_RATE | {"channels": [1, 6, 11]})).objective == 2


def test_a_setting_of_the_planners_own_comes_before_the_radio():
    assert plan("relays", row(4), channels=3).objective == 2
    assert plan("relays", row(4), rates="geometry").objective == 0
    assert plan("slots", row(3), tx_power_mw=1e-6).status == "infeasible"
    assert plan("deadlines", row(4), interference_hops=1).objective < plan("deadlines", row(4)).objective


@pytest.mark.parametrize("planner", ["slots", "deadlines"])
def test_a_schedule_on_derived_links_replays(planner):
    network = row(4, slots={"slots": 6})
    assert replay(network, plan(planner, network).model_dump(mode="json")).faults == []
