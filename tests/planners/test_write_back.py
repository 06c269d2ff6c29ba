"""A plan, written back as a network, feeds the next planner."""

import json

import pytest
from click.testing import CliRunner

import fairmesh
from fairmesh import InputError, planned_network
from fairmesh.cli import main
from fairmesh.network.radio.coverage import coverage
from fairmesh.network.radio.description import radio_of
from fairmesh.network.routes import given_parents, given_routes
from tests.data import ROOT, case
from tests.network.hills import sites


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def stored(network, plan):
    return fairmesh.Network.model_validate(
        json.loads(json.dumps(planned_network(network, plan).to_document()))
    )


def test_the_relays_of_the_valley_give_the_forest_everyone(tmp_path):
    valley, plan_file = ROOT / "examples" / "relays-valley.json", tmp_path / "plan.json"
    assert run("plan", "forest", valley).stdout.startswith("No gateway can be reached by 15 of 16 routers")
    run("plan", "relays", valley, "-o", plan_file, "--save-network", tmp_path / "built.json")
    run("verify", valley, plan_file, "--save-network", tmp_path / "later.json")
    assert (tmp_path / "built.json").read_text() == (tmp_path / "later.json").read_text()

    plan, built = fairmesh.load_plan(plan_file), fairmesh.load_network(tmp_path / "built.json")
    channel = {station.id: station.channel for station in plan.stations}
    relays = {node.id for node in built.nodes if node.properties.model_extra.get("is_relay")}
    assert relays == channel.keys() - set(built.gateways)
    for use in plan.access:
        assert built.arcs()[use.subscriber, use.station].medium.channel == channel[use.station]
    forest = fairmesh.assess(built, given_parents(built))
    assert forest.unreachable == []
    assert forest.service_level > 0
    assert fairmesh.plan_slots(built, routes="given", method="busiest", time_limit_s=20).found
    ids = [node.id for node in built.nodes]
    derived_mbps = coverage(built, radio_of(built)).capacity_mbps
    for link in (link for link in built.links if not link.properties.directional):
        pair = ids.index(link.source), ids.index(link.target)
        assert derived_mbps[pair] == pytest.approx(link.properties.capacity_mbps, rel=1e-3)


def test_nodes_without_traffic_are_connected_too():
    places = {"base": {"x_m": 0, "y_m": 0, "gateway": True}, "idle": {"x_m": 50, "y_m": 0, "demand_mbps": 0}}
    network = sites(places | {"user": (90, 0)})
    assert given_parents(stored(network, fairmesh.plan_relays(network))) == {"idle": "base", "user": "base"}


def test_new_gateways_are_built_and_the_budget_is_spent():
    network = fairmesh.load_network(ROOT / "examples" / "forest-first-gateways.json")
    plan = fairmesh.plan_forest(network, method="glbr", max_hops=9)
    built = stored(network, plan)
    assert (built.gateways, given_parents(built)) == (plan.gateways, plan.parents)
    assert fairmesh.plan_forest(built, method="glbr").gateways == plan.gateways
    assert built.properties["forest"]["max_hops"] == 9


def test_lines_get_their_size_and_clients_are_counted_once():
    network = case("backhaul-tiny-clients")
    section = network.properties["backhaul"]
    plan = fairmesh.plan_backhaul(network, method="greedy")
    built = stored(network, plan)

    def demand_mbps(mesh):
        return sum(node.properties.total_demand_mbps for node in mesh.nodes)

    clients_mbps = sum(client.get("demand_mbps", 1) for client in section["clients"])
    assert demand_mbps(built) == pytest.approx(demand_mbps(network) + clients_mbps)
    assert "clients" not in built.properties["backhaul"]
    size_mbps = {config["name"]: config["uplink_mbps"] for config in section["configs"]}
    uplinks = {name: built.nodes_by_id()[name].uplink_mbps for name in built.gateways}
    size_mbps["existing"] = network.nodes_by_id()[network.gateways[0]].uplink_mbps
    assert uplinks == {line.id: size_mbps[line.config] for line in plan.backhauls}
    assert given_routes(built) == {router: path for router, path in plan.routes.items() if len(path) > 1}


def test_a_slots_plan_brings_its_links_and_gateways():
    network = case("slots-tiny-line").model_copy(update={"links": []})
    plan = fairmesh.plan_slots(network, method="busiest", time_limit_s=5)
    built = stored(network, plan)
    assert (built.gateways, given_parents(built)) == (plan.gateways, plan.parents)
    assert fairmesh.assess(built, plan.parents).service_level >= plan.objective


def test_a_forest_can_be_scheduled_as_it_is():
    places = {"g": {"x_m": 0, "y_m": 0, "gateway": True}, "a": (500, 0), "b": (1000, 0)}
    network = sites(places, radio="omni-5ghz")
    linked = stored(network, fairmesh.plan_forest(network, method="shortest"))
    built = stored(linked, fairmesh.assess(linked, {"a": "b", "b": "g"}))
    assert fairmesh.plan_slots(built, routes="given", time_limit_s=5).parents == {"a": "b", "b": "g"}
    flows = fairmesh.plan_deadlines(built, routes="given", time_limit_s=5).flows
    assert {flow.id: flow.path for flow in flows} == {"a": ["a", "b", "g"], "b": ["b", "g"]}


def test_flows_keep_their_paths():
    network = case("deadlines-tiny-ring")
    plan = fairmesh.plan_deadlines(network, method="cascade", time_limit_s=5)
    flows = stored(network, plan).properties["deadlines"]["flows"]
    assert {flow["id"]: flow["path"] for flow in flows} == {flow.id: flow.path for flow in plan.flows}


def test_a_plan_for_another_network_is_refused():
    plan = fairmesh.plan_forest(case("diamond"), method="shortest")
    with pytest.raises(InputError, match="this forest plan cannot be written as a network"):
        planned_network(case("grid25"), plan)
