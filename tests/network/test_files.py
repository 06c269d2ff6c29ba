import json

import pytest

from fairmesh import InputError, load_network, save_network
from fairmesh.network import reading
from tests.data import CASES
from tests.network.samples import NETJSON, imported

OURS = """{"type": "NetworkGraph", "protocol": "static", "owner": "kept",
"nodes": [{"id": 1, "properties": {"gateway": true}}, {"id": "mühle", "properties": {"demand_mbps": 2}}],
"links": [{"source": "1", "target": "mühle", "properties": {"capacity_mbps": 24}}]}"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_our_file_is_read_unchanged_and_without_notes(tmp_path, encoding):
    network, notes = imported(tmp_path, OURS.encode(encoding))
    assert [node.id for node in network.nodes] == ["1", "mühle"]
    assert network.to_document()["owner"] == "kept"
    assert not notes


@pytest.mark.parametrize("name", ["backhaul-tiny-clients", "deadlines-tiny-ring", "relays-tiny-geometry"])
def test_saving_loses_nothing(tmp_path, name):
    original = json.loads((CASES / f"{name}.json").read_text())
    save_network(load_network(CASES / f"{name}.json"), tmp_path / "saved.json")
    original["properties"]["format_version"] = 1
    assert json.loads((tmp_path / "saved.json").read_text()) == original


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('"demand_mbps": 2', '"demand_mbps": -2', r"nodes\[1\] \('mühle'\): properties.demand_mbps: .* -2"),
        (": 24", ": NaN", r"links\[0\] \('1' to 'mühle'\): properties.capacity_mbps: .*finite"),
        ('"target": "mühle"', '"target": "Mühle"', r"unknown node 'Mühle' \(did you mean 'mühle'"),
        ('"target": "mühle"', '"target": 1', "linked to itself"),
        ('"id": 1', '"id": "mühle"', "used twice"),
        ("demand_mbps", "demand", "did you mean 'demand_mbps'"),
        ('"nodes"', '"Nodes"', "nodes"),
        ('"demand_mbps": 2', '"demand_mbps": 2, "demand_mbps": 3', "'demand_mbps' is given twice"),
        ('"owner": "kept"', '"properties": {"forrest": {}}', "did you mean 'forest'"),
        ('"owner": "kept"', '"properties": {"format_version": 2}', "this release reads 1"),
        (": 24", ": 24,5", "line 3, column .*not valid JSON"),
    ],
)
def test_a_fault_in_our_file_is_named(tmp_path, old, new, complaint):
    with pytest.raises(InputError, match=f"mesh: .*{complaint}"):
        imported(tmp_path, OURS.replace(old, new))


REFUSED = {
    "nested deeper": [b"[" * 1_000_000, b"[" * 65 + b"]" * 65, b"<cnml>" + b"<zone>" * 100_000],
    "never expanded": [
        b'<!DOCTYPE cnml [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><cnml><node id="&b;"/></cnml>',
        b'<!DOCTYPE cnml [<!ENTITY a SYSTEM "neighbour.txt">]><cnml>&a;</cnml>',
    ],
    "not CNML": [b"<html><body>404</body></html>"],
    "not valid XML": [b"<cnml><node></cnml>"],
    "thousands of digits": [b"[" + b"9" * 10_000 + b"]"],
    "empty": [b" \n"],
    "workbook": [b"PK\x03\x04"],
    "not one that fairmesh reads": [b"Dear all,", b"{}", b"[]"],
    "this is a plan": [b'{"planner": "forest", "status": "optimal"}'],
}


@pytest.mark.parametrize("complaint", REFUSED)
def test_what_is_no_network_is_refused_for_its_cause(tmp_path, complaint):
    for content in REFUSED[complaint]:
        with pytest.raises(InputError, match=complaint):
            imported(tmp_path, content)


def test_a_huge_file_is_refused(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(100 * reading.MOST_BYTES)
    with pytest.raises(InputError, match="limit of 64 MiB"):
        load_network(tmp_path / "huge")


def test_an_address_is_not_fetched():
    with pytest.raises(InputError, match="fetches nothing"):
        load_network("http://127.0.0.1:9/meshviewer.json")


def test_a_field_in_the_wrong_place_is_taken_or_reported(tmp_path):
    document = {
        "type": "NetworkGraph",
        "forest": {"max_hops": 2},
        "nodes": [{"id": "a", "gateway": True, "demand": 5}, {"id": "b", "gateway": "10.0.0.1"}],
        "edges": [{"source": "a", "target": "b", "capacity_mbps": 4, "properties": {"cost": 3}}],
    }
    network, notes = imported(tmp_path, document)
    assert (network.gateways, network.properties["forest"]) == (["a"], {"max_hops": 2})
    assert (network.links[0].cost, network.links[0].properties.capacity_mbps) == (3, 4)
    assert "ignored demand, which is read only as a valid properties.demand_mbps, in 1 node: a" in notes
    assert "ignored gateway, which is read only as a valid properties.gateway, in 1 node: b" in notes


def test_a_link_without_a_capacity_among_links_with_one_is_reported(tmp_path):
    document = json.loads(OURS)
    document["links"].append({"source": "mühle", "target": 1})
    assert "unlimited capacity for 1 link without one" in imported(tmp_path, document)[1]
    assert "unlimited" not in imported(tmp_path, document, capacity_mbps=5)[1]


def test_a_daemons_graph_is_cleaned_but_keeps_the_settings_that_were_added(tmp_path):
    network, _ = imported(tmp_path, NETJSON | {"properties": {"forest": {"max_hops": 2}}})
    assert (len(network.links), network.properties) == (1, {"forest": {"max_hops": 2}})
