import copy
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairmesh import InputError, load_network, save_network
from tests.data import CASES, community_file
from tests.network import formats, samples
from tests.network.samples import capacities, imported


def test_netjson_links_may_end_at_any_address_of_a_router(tmp_path):
    network, notes = imported(tmp_path, samples.NETJSON)
    assert capacities(network) == {("hall", "mill"): 7.5}
    assert network.links[0].properties.loss == 0.5
    assert "1 link from a node to itself: hall" in notes
    assert "1 link reported as broken, or with a quality of 0: barn – mill" in notes


def test_netjson_keeps_what_an_operator_added_to_it(tmp_path):
    document = copy.deepcopy(samples.NETJSON)
    document["nodes"][1]["properties"] = {"gateway": True, "demand_mbps": 7}
    document["nodes"][2]["properties"] = {"gateway": "10.0.0.1"}
    document["links"][0]["properties"] = {"capacity_mbps": 80}
    network, _ = imported(tmp_path, document, demand_mbps=2, capacity_mbps=5)
    assert network.gateways == ["mill"]
    assert [node.properties.demand_mbps for node in network.nodes] == [2, 7, 2]
    assert capacities(network) == {("hall", "mill"): 80}


def test_a_collection_gives_its_largest_graph_unless_another_is_asked_for(tmp_path):
    small = {"type": "NetworkGraph", "protocol": "babel", "nodes": [{"id": "solo"}], "links": []}
    collection = {"type": "NetworkCollection", "collection": [small, samples.NETJSON]}
    network, notes = imported(tmp_path, collection)
    assert len(network.nodes) == 3
    assert "dropped 1 (babel, 1 node)" in notes
    assert imported(tmp_path, collection, graph=1)[0].nodes[0].id == "solo"
    with pytest.raises(InputError, match="--graph 3"):
        imported(tmp_path, collection, graph=3)


def test_meshviewer_gateways_are_the_routers_with_tunnels_and_not_the_servers(tmp_path):
    network, notes = imported(tmp_path, samples.MESHVIEWER)
    assert [node.label for node in network.nodes] == ["hall", "mill"]
    assert network.gateways == ["h"]
    assert capacities(network) == {("m", "h"): 19.2}
    hall, mill = (node.properties for node in network.nodes)
    assert (hall.demand_mbps, hall.location.lat, mill.demand_mbps, mill.location) == (2, 51, 0.5, None)
    for told in ("1 exit server: exit", "1 tunnel", "not in service", "impossible position: mill"):
        assert told in notes


def test_a_meshviewer_gateway_with_radio_links_is_a_router(tmp_path):
    document = copy.deepcopy(samples.MESHVIEWER)
    document["links"][0]["type"] = "wifi"
    assert imported(tmp_path, document)[0].gateways == ["s"]


def test_flags_supply_what_the_source_lacks(tmp_path):
    flags = {"gateways": ["MILL,b"], "demand_mbps": 3, "capacity_mbps": 50, "uplink_mbps": 16}
    network, _ = imported(tmp_path, samples.MESHVIEWER, keep_inactive=True, **flags)
    assert network.gateways == ["h", "m", "b"]
    assert capacities(network) == {("m", "h"): 32, ("m", "b"): 50}
    assert {(node.properties.demand_mbps, node.properties.uplink_mbps) for node in network.nodes} == {(3, 16)}
    with pytest.raises(InputError, match=r"unknown node 'mil' \(did you mean 'mill'"):
        imported(tmp_path, samples.MESHVIEWER, gateways=["mil"])


def test_openwifimap_rates_are_in_kilobits_and_tunnels_are_known_by_name(tmp_path):
    network, _ = imported(tmp_path, samples.OPENWIFIMAP)
    assert network.gateways == ["hall.olsr"]
    assert capacities(network) == {("hall.olsr", "mill.olsr"): 40 / 2 * 0.5**2}
    assert network.nodes[0].properties.location.lat == 52.5


def test_olsr_gateways_announce_a_default_route(tmp_path):
    network, _ = imported(tmp_path, "HTTP/1.1 200 OK\r\nServer: OLSRD\r\n\r\n" + json.dumps(samples.JSONINFO))
    assert network.gateways == ["10.0.0.2"]
    assert [(link.target, link.cost) for link in network.links] == [("10.0.0.2", 4)]

    network, notes = imported(tmp_path, samples.TXTINFO)
    assert network.gateways == ["10.0.0.1"]
    assert capacities(network) == {("10.0.0.2", "10.0.0.1"): 15}
    assert "broken" in notes


def test_batadv_vis_keeps_the_best_parallel_link_and_routers_without_neighbours(tmp_path):
    network, _ = imported(tmp_path, samples.BATADV_VIS)
    assert [node.id for node in network.nodes] == ["0a", "0b", "0c"]
    assert capacities(network) == {("0a", "0b"): 30 / 2 / 1.5}


def test_bmx6_rates_are_qualities(tmp_path):
    assert capacities(imported(tmp_path, samples.BMX6)[0]) == {("hall", "mill"): 12}


def test_cnml_keeps_what_works_inside_the_zone(tmp_path):
    assert set(capacities(imported(tmp_path, samples.CNML)[0])) == {("1", "2")}
    assert set(capacities(imported(tmp_path, samples.CNML, keep_inactive=True)[0])) == {
        ("1", "2"),
        ("1", "3"),
    }


@pytest.mark.parametrize(
    ("name", "nodes_read", "links_read", "routers", "links", "gateways"),
    [
        ("netjson-olsr-ninux.json", 147, 191, 147, 190, 0),
        ("netjson-aliases.json", 6, 2, 6, 2, 0),
        ("netjson-olsr2.json", 18, 20, 8, 10, 1),
        ("netjson-collection.json", 18, 20, 8, 10, 1),
        ("meshviewer-yanic.json", 79, 269, 69, 224, 13),
        ("meshviewer-other.json", 63, 76, 54, 42, 28),
        ("openwifimap.json", 72, 78, 69, 67, 8),
        ("olsr-jsoninfo-0.6.json", 3, 2, 3, 2, 0),
        ("olsr-jsoninfo-mid.json", 3, 2, 3, 2, 0),
        ("olsr-jsoninfo-0.9.json", 36, 35, 36, 35, 0),
        ("olsr-txtinfo.txt", 3, 2, 3, 2, 0),
        ("batman-vis.json", 5, 4, 5, 4, 0),
        ("batman-vis-duplicated.json", 5, 4, 5, 4, 0),
        ("bmx6.json", 7, 6, 7, 6, 0),
        ("guifi-zone.cnml", 97, 15, 7, 2, 0),
    ],
)
def test_community_files(tmp_path, name, nodes_read, links_read, routers, links, gateways):
    notes = []
    network = load_network(community_file(f"formats/{name}"), on_note=notes.append)
    assert f"read {nodes_read} nodes and {links_read} links" in "\n".join(notes)
    assert (len(network.nodes), len(network.arcs()) // 2, len(network.gateways)) == (routers, links, gateways)
    save_network(network, tmp_path / "again.json")
    assert load_network(tmp_path / "again.json").to_document() == network.to_document()


def _slots_of(value):
    keys = value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else []
    for key in keys:
        yield value, key
        yield from _slots_of(value[key])


_OURS = {
    "nodes": [{"id": "a", "properties": {"gateway": True}}, {"id": "b"}],
    "links": [{"source": "a", "target": "b", "properties": {"loss": 0}}],
    "properties": {},
}
_DOCUMENTS = [
    samples.NETJSON,
    samples.MESHVIEWER,
    samples.OPENWIFIMAP,
    samples.JSONINFO,
    samples.BATADV_VIS,
    samples.BMX6,
    formats.AREDN,
    formats.JSON_LISTS,
    formats.NODE_LINK,
    formats.NODES_JSON | formats.GRAPH_JSON,
    formats.TERRAGRAPH,
    json.loads(formats.geojson()),
    json.loads((CASES / "operators" / "meshnet-lab-graph.json").read_text()),
    json.loads((CASES / "operators" / "nodelist-as-ours.json").read_text()),
]
_JUNK = [None, True, -1, 0, 1e-320, 1e308, 10**400, float("nan"), "", "x", "\ud800", [], [[]], {}, {"id": []}]


@settings(max_examples=900)
@given(st.data())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, data):
    document = copy.deepcopy(data.draw(st.sampled_from([_OURS, *_DOCUMENTS])))
    container, key = data.draw(st.sampled_from(list(_slots_of(document))))
    container[key] = data.draw(st.sampled_from(_JUNK))
    try:
        network, _ = imported(tmp_path_factory.getbasetemp(), document)
    except InputError:
        return
    assert json.dumps(network.to_document(), allow_nan=False)
