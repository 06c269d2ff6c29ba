"""One invented hamlet in each format whose attributes are free, and a tiny file in each further fixed one.

Barn is the gateway. Barn – Mühle carries 100 Mbit/s, and Mühle – Kiln 50.
"""

import io
import json
import zipfile

import networkx as nx
import openpyxl

SITES = [("Barn", 45.5, -30.25, True), ("Mühle", 45.503, -30.25, False), ("Kiln", 45.506, -30.245, False)]
LINKS = [("Barn", "Mühle", 100), ("Mühle", "Kiln", 50)]
_AT = {name: [lng, lat] for name, lat, lng, _ in SITES}


def graph(kind=nx.Graph):
    hamlet = kind()
    hamlet.add_nodes_from(
        (name, {"lat": lat, "lon": lng, "gateway": int(wired)}) for name, lat, lng, wired in SITES
    )
    hamlet.add_edges_from((source, target, {"capacity_mbps": rate}) for source, target, rate in LINKS)
    return hamlet


def feature(kind, coordinates, **properties):
    return {
        "type": "Feature",
        "properties": properties,
        "geometry": {"type": kind, "coordinates": coordinates},
    }


POINTS = [feature("Point", _AT[name], name=name, gateway=wired) for name, _, _, wired in SITES]
LINES = [
    feature("LineString", [_AT[source], _AT[target]], capacity_mbps=rate) for source, target, rate in LINKS
]


def geojson(features=(*POINTS, *LINES), **header):
    return json.dumps({"type": "FeatureCollection", **header, "features": features}, ensure_ascii=False)


def _placemark(name, key, value, kind, *points):
    coordinates = " ".join(f"{lng},{lat},0" for lng, lat in points)
    return (
        f'<Placemark><name>{name}</name><ExtendedData><Data name="{key}"><value>{value}</value></Data>'
        f"</ExtendedData><{kind}><coordinates>{coordinates}</coordinates></{kind}></Placemark>\n"
    )


KML = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"><Document><Folder>\n'
    + "".join(_placemark(name, "gateway", wired, "Point", _AT[name]) for name, _, _, wired in SITES)
    + "".join(
        _placemark("Path", "Capacity (Mbps)", rate, "LineString", _AT[a], _AT[b]) for a, b, rate in LINKS
    )
    + "</Folder></Document></kml>"
)


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


SITE_ROWS = [("Site Name", "Lat", "Long", "Gateway"), *SITES]
LINK_ROWS = [("Site A", "Site B", "Capacity (Mbps)"), *LINKS]


def workbook(*sheets, number_formats=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for rows in sheets or (SITE_ROWS, LINK_ROWS):
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    for cell, number_format in number_formats:
        sheet[cell].number_format = number_format
    book.save(content := io.BytesIO())
    return content.getvalue()


GRAPHML = "\n".join(nx.generate_graphml(graph()))
GML = "\n".join(nx.generate_gml(graph()))
NODE_LINK = {
    "directed": False,
    "multigraph": False,
    "graph": {},
    "nodes": [{"id": name, "pos": _AT[name], "gateway": wired} for name, _, _, wired in SITES],
    "edges": [{"source": source, "target": target, "capacity_mbps": rate} for source, target, rate in LINKS],
}
JSON_LISTS = {
    "sites": [
        {"siteName": name, "location": {"lat": lat, "lon": lng}, "isGateway": up}
        for name, lat, lng, up in SITES
    ],
    "hops": [{"from": source, "to": target, "speed": f"{rate} Mbps"} for source, target, rate in LINKS],
}

OLSR_DOT = """digraph topology
{
"10.0.0.1" -> "10.0.0.2"[label="2.000", style=solid];
"10.0.0.1"[shape=box];
"10.0.0.2" -> "10.0.0.1"[label="3.000"];
"10.0.0.2" -> "10.0.0.3"[label="1.000"];
"10.0.0.3" -> "10.0.0.2"[label="INFINITE"];
"10.0.0.1" -> "0.0.0.0/0"[label="HNA"];
"0.0.0.0/0"[shape=diamond];
"10.0.0.2" -> "10.9.0.0/24"[label="HNA"];
}
"""

BABELD_BARN = """BABEL 1.0
version babeld-1.12.1
host barn
my-id 02:00:00:ff:fe:00:00:01
ok
add interface wlan0 up true ipv6 fe80::1 ipv4 10.0.0.1
add neighbour 5a1 address fe80::2 if wlan0 reach ffff ureach 0000 rxcost 256 txcost 512 cost 512
add xroute 0.0.0.0/0-::/0 prefix 0.0.0.0/0 from ::/0 metric 0
add route 5b1 prefix 10.0.0.4/32 from ::/0 installed yes id 02:00:00:ff:fe:00:00:04 metric 864 refmetric 352 \
via fe80::2 if wlan0
ok
"""
BABELD_MILL = """BABEL 1.0
version babeld-1.12.1
host mill
my-id 02:00:00:ff:fe:00:00:02
ok
add interface wlan1 up true ipv6 fe80::2 ipv4 10.0.0.2
add interface eth0 up true ipv6 fe80::22 ipv4 10.0.0.2
add neighbour 6a1 address fe80::1 if wlan1 reach ffff ureach 0000 rxcost 512 txcost 256 cost 1024
add neighbour 6a2 address fe80::3 if eth0 reach ffff ureach 0000 rxcost 96 txcost 96 cost 96
add neighbour 6a3 address fe80::9 if wlan1 reach 0000 ureach 0000 rxcost 65535 txcost 256 cost 65535
add route 6b1 prefix 10.0.0.3/32 from ::/0 installed yes id 02:00:00:ff:fe:00:00:03 metric 96 refmetric 0 \
via fe80::3 if eth0
ok
change neighbour 6a1 address fe80::1 if wlan1 reach ffff ureach 0000 rxcost 512 txcost 256 cost 512
flush neighbour 6a3 address fe80::9 if wlan1 reach 0000 ureach 0000 rxcost 65535 txcost 256 cost 65535
"""


def _sysinfo(name, address, links):
    return {
        "api_version": "1.14",
        "node": name,
        "lat": "45.5",
        "lon": "-30.25",
        "node_details": {"mesh_gateway": "0"},
        "meshrf": {"channel": "175"},
        "interfaces": [{"name": "wlan0", "ip": address}, {"name": "eth0", "ip": "none"}],
        "link_info": links,
    }


_RF = {"linkType": "RF", "linkQuality": 0.8, "neighborLinkQuality": 0.5, "tx_rate": 52, "rx_rate": 28}
AREDN = [
    _sysinfo(
        "X0X-Barn",
        "10.1.0.1",
        {
            "10.1.0.2": _RF | {"hostname": "x0x-mill.local.mesh"},
            "172.31.0.1": {"hostname": "X0X-far", "linkType": "WIREGUARD"},
            "10.1.0.9": _RF | {"hostname": "X0X-Shed", "linkCost": 4194304},
        },
    ),
    _sysinfo(
        "X0X-Mill",
        "10.1.0.2",
        {
            "10.1.0.1": _RF | {"expected_throughput": 11.5},
            "10.2.0.3": {"hostname": "dtdlink.X0X-Kiln.local.mesh", "linkType": "DTD"},
        },
    ),
]

NODES_JSON = {
    "version": 2,
    "nodes": [
        {
            "nodeinfo": {
                "node_id": "aa01",
                "hostname": "barn",
                "location": {"latitude": 45.5, "longitude": -30},
            },
            "flags": {"online": True},
            "statistics": {"clients": {"total": 3}},
        },
        {
            "nodeinfo": {"node_id": "aa02", "hostname": "mill"},
            "flags": {"online": True},
            "statistics": {"clients": 1},
        },
        {"nodeinfo": {"node_id": "aa03", "hostname": "shed"}, "flags": {"online": False}, "statistics": {}},
    ],
}
GRAPH_JSON = {
    "version": 1,
    "batadv": {
        "nodes": [{"id": "ff:01"}, {"id": "aa:02", "node_id": "aa02"}, {"id": "aa:01", "node_id": "aa01"}],
        "links": [
            {"source": 0, "target": 2, "tq": 1, "type": "fastd"},
            {"source": 1, "target": 2, "tq": 2, "type": "wireless"},
            {"source": 2, "target": 1, "tq": 1.25, "type": "wireless"},
        ],
    },
}

TERRAGRAPH = {
    "nodes": [
        {"name": "barn", "pop_node": True, "site_name": "BARN"},
        {"name": "mill-n", "pop_node": False, "site_name": "MILL"},
        {"name": "mill-s", "pop_node": False, "site_name": "MILL"},
    ],
    "links": [
        {"a_node_name": "barn", "z_node_name": "mill-n", "link_type": 1, "is_alive": True},
        {"a_node_name": "barn", "z_node_name": "mill-s", "link_type": 1, "is_alive": False},
    ],
    "sites": [{"name": "MILL", "location": {"latitude": 45.5, "longitude": -30, "altitude": 9}}],
}
