import json

import networkx as nx
import pytest
from click.testing import CliRunner

from fairmesh.cli import main
from fairmesh.network import load_network, save_network
from fairmesh.planners.forest import Advice, advise, plan_forest
from fairmesh.report.views.advice import describe
from tests.data import CASES, community_file
from tests.planners.forest.meshes import mesh, random_mesh

AMPLE = {"time_limit_s": 250}


def after(network, improvement):
    """The network as the operator would leave it."""
    arcs = network.arcs()
    for change in improvement.changes:
        if change.kind == "link":
            link = arcs[change.router, change.neighbour]
            faster = link.properties.model_copy(update={"capacity_mbps": change.to_mbps})
            arcs[change.router, change.neighbour] = link.model_copy(update={"properties": faster})
        else:
            network = network.with_nodes({change.router: {"gateway": True, "uplink_mbps": change.to_mbps}})
    return network.model_copy(update={"links": list(arcs.values())})


def test_a_village_behind_one_weak_link():
    network = mesh({"hill-g": 3, "a-hill": 12, "b-hill": 12})
    advice = advise(network, **AMPLE)

    assert (advice.today.service_level, advice.best.service_level, advice.routing_gain) == (1, 1, 0)
    assert [limit.name for limit in advice.unavoidable] == ["link hill → g"]
    gateway, upgrade = advice.new_gateways[0], advice.upgrades[0]
    assert (gateway.changes[0].router, gateway.service_level, gateway.gain) == ("hill", 12, 11)
    assert (upgrade.changes[0].from_mbps, upgrade.changes[0].to_mbps, upgrade.service_level) == (3, 30, 10)


def test_bottlenecks_that_tie_are_relieved_together():
    network = mesh({"hub-g": 100, **{f"{leaf}-hub": 1 for leaf in "abc"}, "d-hub": 4})
    advice = advise(network, **AMPLE)
    for (improvement,) in (advice.new_gateways, advice.upgrades):
        assert sorted(change.router for change in improvement.changes) == ["a", "b", "c"]
        assert improvement.service_level == 4


def test_a_link_that_is_full_only_to_save_hops_is_not_worth_buying():
    network = mesh({"a-g": 1, "b-g": 1, "short-g": 1, "short-way": 20, "way-g": 20})
    advice = advise(network, **AMPLE)
    assert len(advice.best.bottlenecks) == 3
    assert [limit.router for limit in advice.unavoidable] == ["a", "b"]
    assert [change.router for change in advice.upgrades[0].changes] == ["a", "b"]


def test_no_gateway_helps_a_gateway_that_fills_its_own_uplink():
    advice = advise(mesh({"a-g1": 50, "a-g2": 50}, {"g1": {"uplink_mbps": 2}}), **AMPLE)
    assert advice.new_gateways == []
    assert advice.upgrades[0].changes[0].kind == "uplink"


@pytest.mark.parametrize("seed", range(40))
def test_each_promised_service_level_can_be_had(seed):
    network = random_mesh(seed, routers=(4, 7)).model_copy(update={"properties": {}})
    network = network.with_nodes({network.nodes[0].id: {"gateway": True}})
    advice = advise(network, **AMPLE)

    assert describe(network, advice).headline
    assert Advice.model_validate_json(advice.model_dump_json()) == advice
    for improvement in advice.new_gateways + advice.upgrades:
        if promised := improvement.service_level:
            assert promised > advice.best.service_level
            reached = plan_forest(after(network, improvement)).service_level
            assert reached is None or reached >= promised * (1 - 1e-6)


@pytest.mark.parametrize("seed", range(15))
def test_failures_match_taking_each_part_out(seed):
    network = random_mesh(seed, routers=(4, 9)).model_copy(update={"properties": {}})
    network = network.with_nodes({network.nodes[0].id: {"gateway": True}})
    graph = nx.Graph([*network.arcs(), *((gateway, "Internet") for gateway in network.gateways)])

    def cut_off(nodes=(), links=()):
        rest = nx.restricted_view(graph, nodes, links)
        return set(rest) - nx.node_connected_component(rest, "Internet")

    expected = {frozenset([node.id]): cut_off(nodes=[node.id]) for node in network.nodes}
    expected |= {frozenset(ends): cut_off(links=[ends]) for ends in graph.edges}
    advice = advise(network, time_limit_s=1e-3)
    found = {
        frozenset(
            [entry.router] if entry.kind == "router" else [entry.router, entry.neighbour or "Internet"]
        ): set(entry.cut_off)
        for entry in advice.failures
    }
    assert found == {cause: routers for cause, routers in expected.items() if routers}
    assert set(advice.exposed) == set().union(*expected.values())


def test_a_hop_limit_that_cannot_be_kept_is_dropped_with_a_warning():
    advice = advise(mesh({"a-g": 4, "b-a": 4}, max_hops=1), **AMPLE)
    assert advice.best.service_level == 2
    assert advice.warnings[0].startswith("the hop limit is ignored")


def test_berlin_hangs_on_links_that_no_routing_avoids():
    network = load_network(community_file("real/berlin-141.json"))
    advice = advise(network, **AMPLE)
    assert advice.unavoidable
    for improvement in (advice.new_gateways[0], advice.upgrades[0]):
        assert improvement.gain > 0.1


def test_the_command_prints_json_and_writes_a_report_with_names_as_text(tmp_path):
    save_network(mesh({"<b>hill-g": 3, "a-<b>hill": 12}), tmp_path / "mesh.json")
    report = tmp_path / "advice.html"
    result = CliRunner().invoke(
        main, ["advise", str(tmp_path / "mesh.json"), "--json", "--report", str(report)]
    )

    assert result.exit_code == 0
    assert json.loads(result.stdout)["best"]["service_level"] == 1.5
    assert "&lt;b&gt;hill" in report.read_text()
    assert "<b>hill" not in report.read_text()


def test_the_command_asks_for_a_gateway():
    result = CliRunner().invoke(main, ["advise", str(CASES / "forest-budget7-grid121.json")])
    assert result.exit_code == 2
    assert "--gateway NAME" in result.stderr
