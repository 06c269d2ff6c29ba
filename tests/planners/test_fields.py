"""A field of the network file means the same in every planner, or the planner says that it ignores it."""

import json

import pytest

import fairmesh
from fairmesh import InputError, LinkProperties, Network, NodeProperties, load_network
from tests.cli.commands import OPERATORS, run

PLANNERS = ("forest", "backhaul", "relays", "slots", "deadlines")


def plan(planner, network, **settings):
    return getattr(fairmesh, f"plan_{planner}")(network, time_limit_s=60, **settings)


def operators(name):
    return load_network(OPERATORS / f"{name}.json")


def changed(network, node=None, link=None):
    """With more properties on the last node and on the first link."""
    document = network.to_document()
    document["nodes"][-1]["properties"] |= node or {}
    document["links"][0]["properties"] |= link or {}
    return Network.model_validate(document)


@pytest.mark.parametrize("planner", PLANNERS)
@pytest.mark.parametrize("dead_way", ["both", "g to a", "a to g"])
def test_a_link_that_loses_everything_carries_nothing(planner, dead_way):
    network = operators("dead-link")
    if dead_way != "both":
        dead = network.links[0] if dead_way == "g to a" else network.links[0].reversed()
        alive = dead.reversed().model_copy(update={"properties": LinkProperties(capacity_mbps=24)})
        network = network.model_copy(update={"links": [dead, alive]})
    result = plan(planner, network)
    assert result.unreachable == ["a"] if planner == "forest" else result.status == "infeasible"
    assert any("with a loss of 1" in warning for warning in result.warnings)


@pytest.mark.parametrize("planner", PLANNERS)
def test_a_plan_over_a_link_that_has_died_no_longer_verifies(planner):
    network = operators("dead-link")
    result = plan(planner, changed(network, link={"loss": 0}))
    assert fairmesh.verify_plan(network, result)


@pytest.mark.parametrize("planner", PLANNERS)
def test_a_lesser_loss_is_not_taken_off_a_capacity_again(planner):
    network = changed(operators("dead-link"), node={"demand_mbps": 15})
    clean, lossy = (plan(planner, changed(network, link={"loss": loss})) for loss in (0, 0.5))
    assert lossy.found
    assert lossy.objective == pytest.approx(clean.objective)


@pytest.mark.parametrize(
    ("planner", "outcome"),
    [("forest", 0.48), ("slots", 0.48), ("backhaul", None), ("deadlines", None)],
)
def test_demands_up_and_down_add_up(planner, outcome):
    assert plan(planner, operators("up-down-demand")).objective == pytest.approx(outcome)


@pytest.mark.parametrize(
    ("planner", "settings"), [("forest", {"budget": 1}), ("slots", {"slots": 6}), ("backhaul", {})]
)
def test_no_uplink_is_built_where_it_is_forbidden(planner, settings):
    network = operators("forbidden-site")
    anywhere = network.with_nodes({"no": {"backhaul_site": True, "install_cost": 0.5}})

    def uplinks(result):
        return [line.id for line in result.backhauls] if planner == "backhaul" else result.gateways

    forbidden = plan(planner, anywhere, **settings)
    assert uplinks(forbidden) == ["no"]
    assert fairmesh.verify_plan(network, forbidden)
    assert uplinks(plan(planner, network, **settings)) in (["a"], ["b"])


@pytest.mark.parametrize("method", ["milp", "two-stage", "busiest"])
def test_nor_by_the_methods_of_the_slots_paper(method):
    network = operators("forbidden-site").with_nodes({"no": {"demand_mbps": 5}})
    assert plan("slots", network, method=method, slots=6).gateways in (["a"], ["b"])


@pytest.mark.parametrize("huge", [1e6, 1e10, 1e15, 1e30])
def test_a_huge_install_cost_only_means_never_here(huge):
    result = plan("backhaul", operators("wide-costs").with_nodes({"a": {"install_cost": huge}}))
    assert (result.status, result.objective) == ("optimal", 1)


def test_cheap_lines_are_still_told_apart_beside_a_huge_one_that_is_needed():
    document = operators("wide-costs").to_document()
    document["nodes"].append({"id": "island", "properties": {"install_cost": 1e10}})
    result = plan("backhaul", Network.model_validate(document))
    assert result.bound <= result.objective == 1e10 + 1


def test_widely_spread_demands_are_planned_or_refused_by_name():
    result = run("plan", "relays", OPERATORS / "wide-demands.json", "--json")
    assert json.loads(result.stdout)["objective"] == 1
    with pytest.raises(InputError, match=r"the demands of s .* and big "):
        plan("relays", operators("wide-demands").with_nodes({"s": {"demand_mbps": 1e-9}}))


# Each planner, and for it the fields that it reads or that concern a question which it does not ask.
_COMMON = {"x_m", "y_m", "location", "demand_mbps", "demand_up_mbps", "demand_down_mbps", "gateway"}
_COMMON |= {"uplink_mbps", "capacity_mbps", "loss", "mast_m", "antenna_gain_dbi"}
_AIR = {"channel", "source_radio", "target_radio", "directional"}
READS = {
    "forest": {"install_cost", "backhaul_site", "relay_site", *_AIR},
    "backhaul": {"install_cost", "backhaul_site", "relay_site", "relay_mbps", "access_mbps", *_AIR},
    "relays": {"backhaul_site", "relay_site", "backbone_mbps", "local_mbps"},
    "slots": {"backhaul_site", "relay_site", "tx_power_mw", "noise_mw"},
    "deadlines": {"backhaul_site", "relay_site"},
}


@pytest.mark.parametrize("planner", PLANNERS)
def test_a_planner_names_every_field_that_it_ignores(planner):
    node, link = (
        {field: field == "directional" or 2 for field in model.model_fields.keys() - _COMMON - READS[planner]}
        for model in (NodeProperties, LinkProperties)
    )
    result = plan(planner, changed(operators("dead-link"), node, link | {"loss": 0}))
    [warning] = [warning for warning in result.warnings if warning.startswith(f"{planner} ignores ")]
    assert {field for field in (*node, *link) if f" {field} (set on 1 " not in warning} == set()
    assert not any(f" {field} (" in warning for field in READS[planner])


def test_an_antenna_without_a_radio_is_said_to_count_for_nothing():
    network = changed(operators("dead-link"), {"antenna_gain_dbi": 20}, {"loss": 0})
    assert "antenna_gain_dbi (set on 1 node)" in " ".join(plan("slots", network).warnings)
