"""A tiny file in each foreign format, with that format's quirks."""

import json

from fairmesh import load_network

NETJSON = {
    "type": "NetworkGraph",
    "protocol": "olsr",
    "metric": "ETX",
    "nodes": [{"id": "hall", "local_addresses": ["10.0.0.9"]}, {"id": "mill"}, {"id": "barn"}],
    "links": [
        {"source": "10.0.0.9", "target": "mill", "cost": 4},
        {"source": "hall", "target": "10.0.0.9", "cost": 1},
        {"source": "mill", "target": "barn", "cost": 1},
        {"source": "barn", "target": "mill", "cost": 4096},
    ],
}

MESHVIEWER = {
    "nodes": [
        {"node_id": "s", "hostname": "exit", "is_gateway": True},
        {"node_id": "h", "hostname": "hall", "clients": 3, "location": {"latitude": 51, "longitude": 7}},
        {"node_id": "m", "hostname": "mill", "clients": 0, "location": {"latitude": 0, "longitude": 0}},
        {"node_id": "b", "hostname": "barn", "is_online": False},
    ],
    "links": [
        {"source": "h", "target": "s", "type": "vpn", "source_tq": 1, "target_tq": 1},
        {"source": "h", "target": "m", "type": "wifi", "source_tq": 0.2, "target_tq": 0.2},
        {"source": "m", "target": "h", "type": "wifi", "source_tq": 1, "target_tq": 0.64},
        {"source": "m", "target": "b", "type": "other", "source_tq": 1, "target_tq": 1},
    ],
}

OPENWIFIMAP = {
    "rows": [
        {
            "id": "hall.olsr",
            "value": {
                "latlng": [52.5, 13.4],
                "links": [
                    {"id": "hub.olsr", "ifname": "bbbdigger", "quality": 1},
                    {"id": "mill.olsr", "quality": "0.500", "wifi": {"tx_rate": 60000, "rx_rate": 20000}},
                ],
            },
        }
    ]
}

JSONINFO = {
    "topology": [
        {
            "lastHopIP": "10.0.0.1",
            "destinationIP": "10.0.1.2",
            "linkQuality": 0.5,
            "neighborLinkQuality": 0.5,
            "tcEdgeCost": 4096,
        }
    ],
    "mid": [{"main": {"ipAddress": "10.0.0.2"}, "aliases": [{"ipAddress": "10.0.1.2"}]}],
    "hna": [
        {"destination": "0.0.0.0", "genmask": 0, "gateway": "10.0.0.2"},
        {"destination": "10.9.0.0", "genmask": 24, "gateway": "10.0.0.1"},
    ],
}

BATADV_VIS = {
    "vis": [
        {
            "primary": "0a",
            "neighbors": [{"neighbor": "1b", "metric": "2.0"}, {"neighbor": "0b", "metric": "5"}],
        },
        {"primary": "0b", "secondary": ["1b"], "neighbors": [{"neighbor": "0a", "metric": "1.5"}]},
        {"primary": "0c", "neighbors": []},
    ]
}

BMX6 = [{"name": "hall", "links": [{"name": "mill", "rxRate": 50, "txRate": 80}]}]

TXTINFO = """Table: Topology
Dest. IP\tLast hop IP\tLQ\tNLQ\tCost
10.0.0.1\t10.0.0.2\t0.500\t1.000\t2.000
10.0.0.3\t10.0.0.2\t0.010\t0.010\tINFINITE

Table: HNA
Destination\tGateway
0.0.0.0/0\t10.0.0.1
"""

CNML = """<?xml version="1.0"?>
<cnml><network><zone title="Valley">
<node id="1" title="hall" lat="41.9" lon="2.2" status="Working"><device><interface>
  <link linked_node_id="2" link_type="wds" link_status="Working"/>
  <link linked_node_id="3" link_type="wds" link_status="Planned"/>
  <link linked_node_id="99" link_type="wds" link_status="Working"/>
</interface></device></node>
<node id="2" title="mill" status="Working"/><node id="3" title="barn" status="Planned"/>
</zone></network></cnml>
"""


def imported(folder, content, **options):
    """The network in a file of this content, and the notes on it."""
    if not isinstance(content, str | bytes):
        content = json.dumps(content)
    path = folder / "mesh"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    notes = []
    return load_network(path, on_note=notes.append, **options), "\n".join(notes)


def capacities(network):
    return {(link.source, link.target): link.properties.capacity_mbps for link in network.links}
