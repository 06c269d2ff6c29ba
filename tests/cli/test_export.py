"""Maps of networks and plans, and the NetJSON that goes through OpenWISP's parser."""

import json
from xml.etree import ElementTree

import netdiff
import numpy as np
import pytest

from fairmesh.network import Network, load_network, save_network
from fairmesh.network.geometry import distances_m
from tests.cli.commands import run
from tests.data import ROOT

VILLAGE = ROOT / "examples" / "village.json"
ODD = 'Mühle <b>&"'


def link(source, target, cost=1, **properties):
    return {"source": source, "target": target, "cost": cost, "properties": properties}


UNEVEN = Network(
    nodes=[
        {
            "id": "g",
            "properties": {"location": {"lat": 45.5, "lng": -30.25}, "gateway": True, "uplink_mbps": 50},
        },
        {
            "id": "07",
            "label": ODD,
            "properties": {"location": {"lat": 45.51, "lng": -30.25}, "demand_mbps": 4},
        },
        {"id": "b", "properties": {"location": {"lat": 45.51, "lng": -30.24}}},
        {"id": "unplaced"},
    ],
    links=[
        link("g", "07", 1.5, capacity_mbps=40, loss=0.1),
        link("07", "g", 2, capacity_mbps=12, loss=0.25),
        link("07", "b", capacity_mbps=30, channel=36),
        link("07", "b", capacity_mbps=9, channel=6),
        link("unplaced", "b", capacity_mbps=20, source_radio="wlan0", target_radio="wlan1"),
        link("g", "b", capacity_mbps=1),
    ],
)


def facts(network):
    nodes = {
        node.id: (
            node.label,
            *(getattr(node.properties, key) for key in ("location", "gateway", "demand_mbps")),
        )
        for node in network.nodes
    }
    arcs = {
        ends: [
            (each.cost, each.medium, each.properties.capacity_mbps, each.properties.loss) for each in links
        ]
        for ends, links in network.all_arcs().items()
    }
    return nodes, arcs


@pytest.fixture
def uneven(tmp_path):
    save_network(UNEVEN, tmp_path / "uneven.json")
    return tmp_path / "uneven.json"


@pytest.mark.parametrize("name", ["map.geojson", "map.KML", "mesh.json"])
def test_an_export_is_read_back_as_the_same_network(uneven, tmp_path, name):
    done = run("export", uneven, "--output", tmp_path / name)
    assert ("1 router without a position" in done.stderr) == name.startswith("map")
    assert facts(load_network(tmp_path / name)) == facts(UNEVEN)


def test_both_directions_come_through_openwisps_parser_and_its_comparison(uneven, tmp_path):
    fetched = netdiff.NetJsonParser(json.loads(run("export", uneven).stdout))
    assert fetched.graph.number_of_edges() == 4
    assert netdiff.diff(fetched, fetched)["changed"] is None
    (tmp_path / "back.json").write_text(fetched.json())
    assert facts(load_network(tmp_path / "back.json")) == facts(UNEVEN)


def test_a_map_of_a_plan_shows_its_routes_and_bottleneck(uneven, tmp_path):
    run("plan", "forest", uneven, "--output", tmp_path / "plan.json")
    features = json.loads(run("export", uneven, "--plan", tmp_path / "plan.json", "--to", "geojson").stdout)
    by_name = {feature["properties"]["name"]: feature for feature in features["features"]}
    assert by_name["g"]["geometry"] == {"type": "Point", "coordinates": [-30.25, 45.5]}
    assert (by_name["g"]["properties"]["role"], by_name["b"]["properties"]["group"]) == ("gateway", "g")
    full, idle = by_name[f"{ODD} – g"]["properties"], by_name["g – b"]["properties"]
    assert (full["in_use"], full["bottleneck"], full["utilisation"], idle["in_use"]) == (
        True,
        True,
        0.5,
        False,
    )


@pytest.mark.parametrize("planner", ["forest", "backhaul", "relays", "slots", "deadlines"])
def test_each_planners_routes_are_lines_of_the_kml(tmp_path, planner):
    network, plan = tmp_path / "sites.csv", tmp_path / "plan.json"
    network.write_text("id,lat,lng,gateway\ng,45.5,7,yes\na,45.501,7,\nb,45.502,7,\n")
    flags = ["--radio", "omni-5ghz"]
    assert run("plan", planner, network, *flags, "--time-limit", 5, "--output", plan).exit_code == 0
    root = ElementTree.fromstring(run("export", network, *flags, "--plan", plan, "--to", "kml").stdout)
    lines = [mark for mark in root.findall(".//{*}Placemark") if mark.find("{*}LineString") is not None]
    used = [mark.findtext("{*}name") for mark in lines if mark.findtext(".//*[@name='in_use']/*") == "true"]
    assert {name for line in used for name in line.split(" – ")} == {"g", "a", "b"}


@pytest.mark.parametrize("origin", ["45.5,-30.25", "-78,179.999"])
def test_metres_keep_their_distances_around_any_origin(tmp_path, origin):
    run("export", VILLAGE, "--origin", origin, "--output", tmp_path / "village.geojson")
    mapped = load_network(tmp_path / "village.geojson")
    assert np.allclose(distances_m(mapped), distances_m(load_network(VILLAGE)), atol=0.05)
    places = mapped.nodes_by_id()
    assert places["hill-farm"].location.lat > places["town-hall"].location.lat


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--to", "kml"], "--origin LAT,LNG"),
        (["--to", "kml", "--origin", "91,0"], "a latitude and a longitude"),
        (["--output", "map.kmz"], "name it .kml"),
        (["--sites"], "takes no NETWORK"),
    ],
)
def test_what_cannot_be_exported_is_refused(tmp_path, monkeypatch, flags, complaint):
    monkeypatch.chdir(tmp_path)
    done = run("export", VILLAGE, *flags)
    assert (done.exit_code, complaint in done.stderr, list(tmp_path.iterdir())) == (2, True, [])
