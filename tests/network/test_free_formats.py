"""Maps, graphs, workbooks and lists give the same network however they were saved."""

import json
import re
import unicodedata

import networkx as nx
import pytest

from fairmesh import InputError
from fairmesh.network.names import router_names
from tests.network import formats
from tests.network.formats import (
    GML,
    GRAPHML,
    KML,
    LINES,
    LINK_ROWS,
    POINTS,
    SITE_ROWS,
    feature,
    geojson,
    workbook,
)
from tests.network.samples import capacities, imported

CSV = "\n".join(",".join(map(str, row)) for row in (*SITE_ROWS, (), *LINK_ROWS))
TEXTS = {
    "csv": CSV,
    "geojson": geojson(),
    "kml": KML,
    "graphml": GRAPHML,
    "gml": GML,
    "node-link": json.dumps(formats.NODE_LINK, ensure_ascii=False, indent=1),
    "json-list": json.dumps(formats.JSON_LISTS, ensure_ascii=False, indent=1),
}
RESAVINGS = {
    "clean": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n").encode(),
    "old Mac line ends": lambda text: text.replace("\n", "\r").encode(),
    "blank lines around": lambda text: f"\n\n{text}\n\n".encode(),
    "separate accents": lambda text: unicodedata.normalize("NFD", text).encode(),
}


def assert_is_the_hamlet(network):
    name = router_names(network)
    sites = [
        (name[id_], at.location.lat, at.location.lng, at.gateway) for id_, at in network.nodes_by_id().items()
    ]
    assert sites == [pytest.approx(site) for site in formats.SITES]
    assert [(name[a], name[b], rate) for (a, b), rate in capacities(network).items()] == formats.LINKS


@pytest.mark.parametrize("resaved", RESAVINGS.values(), ids=RESAVINGS)
@pytest.mark.parametrize("name", TEXTS)
def test_each_format_is_recognised_however_it_was_saved(tmp_path, name, resaved):
    network, notes = imported(tmp_path, resaved(TEXTS[name]))
    assert_is_the_hamlet(network)
    assert f"read 3 nodes and 2 links as {name}" in notes


def _nudged(line):
    ends = [[lng + 1e-4, lat - 1e-4] for lng, lat in line["geometry"]["coordinates"]]
    return feature("MultiLineString", [[ends[0], [-30.3, 45.4], ends[1]]], **line["properties"])


_BY_INDEX = {
    "nodes": [{"name": name, "lat": lat, "lng": lng, "gateway": up} for name, lat, lng, up in formats.SITES],
    "links": [{"source": 0, "target": 1, "bandwidth": 100}, {"source": 1, "target": 2, "bandwidth": 50}],
}
OTHER_WRITERS = {
    "KMZ": formats.zipped({"files/icon.png": b"\x89PNG", "doc.kml": KML}),
    "KML of Google Earth 4": KML.replace("www.opengis.net/kml/2.2", "earth.google.com/kml/2.1"),
    "KML with prefixes": re.sub(r"<(/?)(?=[A-Za-z])", r"<\1k:", KML).replace("xmlns=", "xmlns:k="),
    "KML of QGIS": re.sub(
        r'<Data (name=".*?")><value>(.*?)</value></Data>',
        r"<SchemaData><SimpleData \1>\2</SimpleData></SchemaData>",
        KML,
    ),
    "KML typed by hand": KML.replace(",", ", ").replace(">Barn<", "> <![CDATA[Barn]]> <"),
    "KML in Latin-1": KML.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    "GeoJSON of QGIS": geojson(
        [each | {"id": index} for index, each in enumerate([*LINES, *POINTS])],
        crs={"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}},
    ),
    "GeoJSON drawn by hand": geojson([*POINTS, *map(_nudged, LINES), feature("Polygon", [[[0, 0]]])]),
    "GeoJSON with named ends": geojson(
        [
            *POINTS,
            *({"type": "Feature", "geometry": None, "properties": row} for row in formats.JSON_LISTS["hops"]),
        ]
    ),
    "GraphML without a namespace": re.sub("<graphml[^>]*>", "<graphml>", GRAPHML),
    "GraphML of a multigraph": "\n".join(nx.generate_graphml(formats.graph(nx.MultiGraph))),
    "GML with a creator": 'Creator "yFiles"\n# a [ comment\n' + GML.replace("graph [", "graph\n[ directed 0"),
    "GML on one line": 'Creator "igraph" ' + GML.replace("\n", " "),
    "GML with a repeated edge": GML[:-1] + "edge [ source 1 target 0 capacity_mbps 7 ] ]",
    "node-link with links": json.dumps(formats.NODE_LINK).replace('"edges"', '"links"'),
    "node-link of Cytoscape": {"elements": nx.cytoscape_data(formats.graph())["elements"]},
    "lists from an API": {"meta": {"page": 1}, "data": formats.JSON_LISTS},
    "positions as pairs": _BY_INDEX
    | {
        "nodes": [
            {"name": name, "location": [lat, lng], "gateway": up} for name, lat, lng, up in formats.SITES
        ]
    },
    "NetJSON typed by hand": {
        "type": "NetworkGraph",
        "nodes": [
            {"id": name, "lat": lat, "lon": lng, "gateway": up} for name, lat, lng, up in formats.SITES
        ],
        "connections": [{"source": a, "target": b, "capacity_mbps": rate} for a, b, rate in formats.LINKS],
    },
    "NetJSON of a daemon": {
        "type": "NetworkGraph",
        "protocol": "OLSR",
        "nodes": [
            {"id": name, "properties": {"latitude": lat, "longitude": lng, "gateway": up}}
            for name, lat, lng, up in formats.SITES
        ],
        "links": [
            *({"source": a, "target": b, "cost": 1, "capacity_mbps": rate} for a, b, rate in formats.LINKS),
            {"source": "Barn", "target": "Kiln", "cost": 4096, "capacity_mbps": 9},
        ],
    },
    "node-link by index": _BY_INDEX,
    "adjacency lists": nx.adjacency_data(formats.graph(nx.DiGraph)),
    "workbook": workbook(),
    "workbook with links first, notes and titles": workbook(
        [("Links",), (), *LINK_ROWS],
        [("Ask the miller",)],
        [(), (None, "Sites"), *((None, *row) for row in SITE_ROWS)],
    ),
    "workbook of one sheet": workbook([*SITE_ROWS, (), *LINK_ROWS, ("Total", None, 150)]),
    "workbook of text": workbook(
        *([[str(cell).replace(".", ",") for cell in row] for row in rows] for rows in (SITE_ROWS, LINK_ROWS))
    ),
}


@pytest.mark.parametrize("content", OTHER_WRITERS.values(), ids=OTHER_WRITERS)
def test_other_programs_write_the_same_network(tmp_path, content):
    assert_is_the_hamlet(imported(tmp_path, content)[0])


@pytest.mark.parametrize(
    "links", [geojson(LINES), workbook(LINK_ROWS), json.dumps(formats.JSON_LISTS["hops"])], ids=type
)
def test_sites_and_links_may_come_in_different_files_and_formats(tmp_path, links):
    (tmp_path / "links").write_bytes(links if isinstance(links, bytes) else links.encode())
    assert_is_the_hamlet(imported(tmp_path, geojson(POINTS), links=tmp_path / "links")[0])


def test_a_line_through_a_site_is_two_links_and_one_that_ends_nowhere_is_reported(tmp_path):
    path = feature("LineString", [point["geometry"]["coordinates"] for point in POINTS])
    road = feature("LineString", [[-30.25, 45.5], [-30.26, 45.5]], name="road")
    network, notes = imported(tmp_path, geojson([*POINTS, path, road]))
    assert list(capacities(network)) == [("Barn", "Mühle"), ("Mühle", "Kiln")]
    assert "dropped 1 line with an end over 50 m from any site: road" in notes


def test_points_without_a_name_of_their_own_stay_apart(tmp_path):
    names = [{"name": "Untitled"}, {"name": "Untitled"}, {}]
    network, _ = imported(
        tmp_path, geojson([feature("Point", [7, 50 + n], **name) for n, name in enumerate(names)])
    )
    assert list(network.nodes_by_id()) == ["Untitled", "Untitled 2", "site 1"]


def test_a_workbooks_percentages_and_numeric_names_are_read_as_shown(tmp_path):
    content = workbook([("From", "To", "Loss %"), (7.0, 8, 0.1), (8, 9, 20)], number_formats=[("C2", "0%")])
    links = imported(tmp_path, content)[0].links
    assert [(link.source, link.properties.loss) for link in links] == [("7", 0.1), ("8", 0.2)]


def test_a_graphs_tunnels_qualities_and_states_count(tmp_path):
    edges = [
        {"source": "vps", "target": "a", "type": "wireguard"},
        {"source": "a", "target": "b", "etx": 2},
        {"source": "b", "target": "c", "type": "Ethernet", "quality": 0.5},
        {"source": "a", "target": "c", "status": "down"},
    ]
    network, _ = imported(tmp_path, {"nodes": ["vps", "a", "b", "c"], "edges": edges})
    assert (list(network.nodes_by_id()), network.gateways) == (["a", "b", "c"], ["a"])
    assert capacities(network) == {("a", "b"): 15, ("b", "c"): 25}


@pytest.mark.parametrize("written", [float, str])
def test_meshnet_labs_x_is_the_latitude(tmp_path, written):
    nodes = [{"id": 0, "x": written(45.5), "y": written(7.25)}, {"id": 1}]
    network, _ = imported(tmp_path, {"nodes": nodes, "links": [{"source": 0, "target": 1, "type": "other"}]})
    assert network.nodes[0].properties.location.lat == 45.5


def test_a_meshnet_lab_node_with_too_many_wifi_links_for_a_router_is_pointed_out(tmp_path):
    nodes = [{"id": 0, "name": "vpn1"}, *({"id": number} for number in range(1, 41))]
    links = [{"source": 0, "target": number, "type": "wifi"} for number in range(1, 41)]
    assert re.search("may be exit servers.*: vpn1", imported(tmp_path, {"nodes": nodes, "links": links})[1])
    assert "exit servers" not in imported(tmp_path, {"nodes": nodes, "links": links[:9]})[1]


def test_a_key_that_names_a_group_does_not_merge_its_members(tmp_path):
    antennas = [
        {"name": name, "router": "r1", "latitude": 45.5, "longitude": -30} for name in ("north", "south")
    ]
    assert list(imported(tmp_path, {"nodeList": antennas})[0].nodes_by_id()) == ["north", "south"]


def test_proposed_sites_are_kept_unless_a_mesh_is_working(tmp_path):
    sites = "name,lat,lon,status\na,45,7,active\nb,45,8,active\nc,45,9,planned\nd,45,6,removed\n"
    assert list(imported(tmp_path, sites)[0].nodes_by_id()) == ["a", "b", "c"]
    assert list(imported(tmp_path, sites + "\nfrom,to\na,b")[0].nodes_by_id()) == ["a", "b"]


_PROJECTED = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::25832"}}
REFUSED = {
    "EPSG::25832.*WGS 84": geojson(crs=_PROJECTED),
    r"features\[0\]: 500000, 5.7e\+06 is no longitude and latitude": geojson(
        [feature("Point", [5e5, 5.7e6])]
    ),
    "lines but no points": geojson(LINES),
    r"placemark 1 \('Barn'\): expected a longitude": KML.replace("-30.25,45.5,0", "here", 1),
    "edge 'Barn' to 'Mill': unknown node 'Mill'": re.sub('target="M.*?"', 'target="Mill"', GRAPHML, count=1),
    "not valid GML.*undefined target 9": GML.replace("target 2", "target 9"),
    r"edges\[1\]: unknown node 'Kilm' \(did you mean 'Kiln'": TEXTS["node-link"].replace(
        '"target": "Kiln"', '"target": "Kilm"'
    ),
    "sheet 'Sheet', row 2: Capacity .*'fast'": workbook([LINK_ROWS[0], ("a", "b", "fast")]),
    "no result for the formulas in C2": workbook([LINK_ROWS[0], ("a", "b", "=2*50")]),
    "no header row": workbook([("Dear all",)]),
    "damaged": workbook()[:-40],
    "no KMZ map or Excel workbook": formats.zipped({"content.xml": "<a/>"}),
    "JSON with the keys 'name', 'status'": [{"name": "paint the barn", "status": "open"}],
    "begins with 'digraph G": "digraph G {\nid\n}",
}


@pytest.mark.parametrize("complaint", REFUSED)
def test_what_cannot_be_read_rightly_is_refused_with_its_place(tmp_path, complaint):
    with pytest.raises(InputError, match=complaint):
        imported(tmp_path, REFUSED[complaint])
