import json
from random import Random

import networkx as nx
import pytest
from click.testing import CliRunner

from fairmesh.cli import main
from fairmesh.network import Network, load_network, save_network
from fairmesh.network.parts import without
from fairmesh.planners.forest import Advice, advise, plan_forest
from fairmesh.planners.stored import verify_plan
from fairmesh.report.views.advice import describe
from tests.cli.commands import OPERATORS, run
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


def random_map(seed):
    """One to three separate meshes, some with uplinks of no stated rate or roofs that can have none."""
    rng, nodes, links = Random(seed), [], []
    for tag in "abc"[: rng.choice([1, 1, 2, 3])]:
        part = random_mesh(rng.randrange(10**6), routers=(3, 7))
        part = part.with_nodes({part.nodes[0].id: {"gateway": True}})
        quirk = rng.choice([{}, {}, {"uplink_mbps": None}, {"backhaul_site": False}])
        part = part.with_nodes({node.id: quirk for node in part.nodes if rng.random() < 0.8})
        nodes += [node.model_copy(update={"id": tag + node.id}) for node in part.nodes]
        links += [
            link.model_copy(update={"source": tag + link.source, "target": tag + link.target})
            for link in part.links
        ]
    return Network(nodes=nodes, links=links)


def assert_kept(network, level_before, improvements):
    for improvement in improvements:
        assert improvement.service_level > level_before
        reached = plan_forest(after(network, improvement), **AMPLE).service_level
        assert reached is None or reached >= improvement.service_level * (1 - 1e-6)
        sites = [change.router for change in improvement.changes if change.kind == "gateway"]
        assert all(network.nodes_by_id()[site].backhaul_site for site in sites)


@pytest.mark.parametrize("seed", range(30))
def test_each_promised_service_level_can_be_had(seed):
    network = random_map(seed)
    advice = advise(network, **AMPLE)

    assert describe(network, advice).headline
    assert Advice.model_validate_json(advice.model_dump_json()) == advice
    assert verify_plan(network, advice.best) == []
    assert advice.best.service_level == pytest.approx(plan_forest(network, **AMPLE).service_level)
    assert_kept(network, advice.best.service_level, advice.new_gateways + advice.upgrades)
    for part in advice.parts:
        alone = without(network, network.nodes_by_id().keys() - part.routers)
        assert part.best_level == pytest.approx(plan_forest(alone, **AMPLE).service_level)
        if len(advice.parts) > 1:
            assert_kept(alone, part.best_level, part.new_gateways + part.upgrades)


def test_a_new_uplink_is_never_promised_to_be_unlimited():
    network = load_network(OPERATORS / "advice-unlimited-claim.json")
    (improvement,) = advise(network, **AMPLE).new_gateways
    assert [change.to_mbps for change in improvement.changes] == [300, 300]
    assert improvement.service_level == pytest.approx(300)
    assert_kept(network, 30, [improvement])


def test_a_map_of_islands_is_advised_part_by_part():
    network = load_network(OPERATORS / "advice-worst-island-only.json")
    advice = advise(network, **AMPLE)
    assert [(part.gateways, part.today_level, part.best_level) for part in advice.parts] == [
        (["hall"], 3, 15),
        (["farm"], 2, 2),
    ]
    assert (advice.best.service_level, advice.routing_gain) == (2, 0)
    assert (advice.parts[1].upgrades[0].service_level, advice.upgrades[0].service_level) == (20, 15)
    assert describe(network, advice).headline.startswith(
        "The map has 2 separate parts. Better routing lifts the service level of the part with hall "
        "from 3 to 15."
    )


def test_parts_that_tie_are_upgraded_together():
    (upgrade,) = advise(mesh({"a-g1": 2, "b-g2": 2, "c-g3": 9}), **AMPLE).upgrades
    assert ([change.router for change in upgrade.changes], upgrade.service_level) == (["a", "b"], 9)


def test_a_list_of_sites_is_sent_to_the_commands_that_find_links():
    wired, bare = (
        run("advise", OPERATORS / name) for name in ("no-links-advice.csv", "slots-gateway-name.csv")
    )
    assert (wired.exit_code, bare.exit_code) == (0, 2)
    for told in (wired.stdout, bare.stderr):
        assert "fairmesh design" in told
        assert "relays" in told
        assert "No capacity limits" not in told


def test_a_second_link_between_two_routers_is_a_spare_and_a_dead_one_is_not():
    network = mesh({"a-g": {"channel": 1}, "g-a": {"channel": 36}, "b-g": 9, "b-a": {"loss": 1}})
    assert [each.router for each in advise(network, **AMPLE).failures if each.kind == "link"] == ["b"]


@pytest.mark.parametrize("seed", range(15))
def test_failures_match_taking_each_part_out(seed):
    network = random_mesh(seed, routers=(4, 9)).model_copy(update={"properties": {}})
    network = network.with_nodes({network.nodes[0].id: {"gateway": True}})
    working = [ends for ends, link in network.arcs().items() if link.properties.capacity_limit_mbps]
    graph = nx.Graph([*working, *((gateway, "Internet") for gateway in network.gateways)])
    graph = graph.subgraph(nx.node_connected_component(graph, "Internet"))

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
