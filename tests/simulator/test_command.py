"""`fairmesh-lab simulate`, and scenario files."""

import json
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner

from fairmesh.cli import main as fairmesh
from fairmesh_lab.cli import main
from tests.data import CASES

DIAMOND = CASES / "diamond.json"


def simulate(*arguments):
    return CliRunner().invoke(main, ["simulate", *map(str, arguments)], catch_exceptions=False)


def write(path, document):
    path.write_text(json.dumps(document))
    return path


def test_the_result_is_a_valid_forest_with_the_agents_own_figures(tmp_path):
    done = simulate(DIAMOND, "--json", "--seed", 3)
    result = json.loads(done.stdout)
    assert result["objective"] == result["service_level"] == 5
    assert 5 <= result["bound"] < 5.01
    assert sorted(result["parents"].values()) == ["g1", "g2"]
    assert 0 < result["attached_s"] < result["settled_s"]
    assert result["rounds"] > 0
    assert result["control_bytes"] > 0
    assert result["loops_seen"] == 0

    plan = write(tmp_path / "plan.json", result)
    assert CliRunner().invoke(fairmesh, ["verify", str(DIAMOND), str(plan)]).exit_code == 0


def test_the_summary_tells_the_story():
    assert "Loops seen" in simulate(DIAMOND).stdout


@pytest.mark.parametrize(
    ("demands_mbps", "headline"),
    [
        ((1, 1), "A fair forest carries the demand with a total flow of 2 Mbit/s."),
        ((1, 9), "falls short of a fairness of 0.9."),
        ((20, 20), "but can carry only 50% of its demand."),
    ],
)
def test_a_flow_forest_is_called_fair_only_if_it_keeps_the_rules(tmp_path, demands_mbps, headline):
    leaves = [{"id": f"r{i}", "properties": {"demand_mbps": mbps}} for i, mbps in enumerate(demands_mbps)]
    star = {
        "type": "NetworkGraph",
        "properties": {"forest": {"objective": "flow", "fairness": 0.9}},
        "nodes": [{"id": "g", "properties": {"gateway": True, "demand_mbps": 0}}, *leaves],
        "links": [{"source": "g", "target": n["id"], "properties": {"capacity_mbps": 10}} for n in leaves],
    }
    assert headline in " ".join(simulate(write(tmp_path / "star.json", star)).stdout.split())


def test_islands_odd_names_and_unlimited_links_are_ordinary(tmp_path):
    long_name = "ü" * 40
    nodes = [{"id": "g", "properties": {"gateway": True}}, {"id": long_name}, {"id": "x"}, {"id": "y"}]
    links = [{"source": "g", "target": long_name}, {"source": "x", "target": "y"}]
    path = write(tmp_path / "mesh.json", {"type": "NetworkGraph", "nodes": nodes, "links": links})
    result = json.loads(simulate(path, "--json").stdout)
    assert result["parents"] == {long_name: "g"}
    assert result["unreachable"] == ["x", "y"]
    assert (result["objective"], result["bound"]) == (None, None)
    assert result["settled_s"] is not None


def test_a_network_without_a_gateway_is_refused(tmp_path):
    done = simulate(
        write(tmp_path / "mesh.json", {"type": "NetworkGraph", "nodes": [{"id": "a"}], "links": []})
    )
    assert done.exit_code == 2
    assert "no gateway" in done.stderr


def test_a_scenario_is_played_and_plotted(tmp_path):
    events = [
        {"at_s": 50, "do": "restore", "router": "g1"},
        {"at_s": 30, "do": "cut", "router": "g1"},
        {"at_s": 80, "do": "demand", "router": "a", "demand_mbps": 2},
    ]
    scenario = write(tmp_path / "s.json", {"duration_s": 100, "measured_demand": False, "events": events})
    done = simulate(DIAMOND, "--scenario", scenario, "--plot", tmp_path / "plot.svg", "--json")
    levels = {at_s: level for at_s, level, *_ in json.loads(done.stdout)["samples"]}
    assert [levels[at_s] for at_s in (29, 40, 79, 99)] == pytest.approx([5, 10 / 3, 5, 2.5])
    assert "cut g1" in "".join(ElementTree.parse(tmp_path / "plot.svg").getroot().itertext())


def test_a_scenario_in_a_code_page_is_not_pointed_to_the_networks_encoding_flag(tmp_path):
    scenario = tmp_path / "s.json"
    scenario.write_bytes('{"label": "Soirée", "duration_s": 10, "events": []}'.encode("cp1252"))
    done = simulate(DIAMOND, "--scenario", scenario)
    assert done.exit_code == 2
    assert done.stderr.rstrip().endswith("Save the file as UTF-8")


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"at_s": 1, "do": "cut", "router": "g3"}, "events[0]: unknown router 'g3'"),
        ({"at_s": 1, "do": "cut", "link": ["a", "b"]}, "no link joins 'a' and 'b'"),
        ({"at_s": 1, "do": "cut", "uplink": "a"}, "'a' is no gateway"),
        ({"at_s": 1, "do": "cut"}, "exactly one of router, uplink and link"),
        ({"at_s": 1, "do": "demand", "router": "a"}, "demand_mbps"),
        ({"at_s": 1, "do": "cut", "rooter": "a"}, "rooter"),
        ({"at_s": 99, "do": "cut", "router": "a"}, "after the end"),
    ],
)
def test_a_wrong_scenario_is_named(tmp_path, event, message):
    done = simulate(DIAMOND, "--scenario", write(tmp_path / "s.json", {"duration_s": 10, "events": [event]}))
    assert done.exit_code == 2
    assert message in done.stderr
    assert "s.json" in done.stderr
