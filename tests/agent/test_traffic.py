"""Measured demand and capacity."""

import json
import socket
from contextlib import suppress

import pytest
from pyroute2.netlink.nl80211 import nl80211cmd

from fairmesh_agent import interfaces
from fairmesh_agent.config import InterfaceConfig
from fairmesh_agent.linux.capacity import GENERIC_HEADER, parse_stations
from fairmesh_agent.linux.netlink import encode
from fairmesh_agent.protocol.base.settings import Interface
from fairmesh_lab.lab import Stream
from tests.agent.support import IN_CLIENT, INTERNET, add_client, start, status
from tests.namespaces import mesh

PING_BYTES = 1222 + 28


def share_one_interface(router):
    """Like a radio: both neighbours are on one interface, and out of each other's range."""
    router.run(
        """set -e
        ip link add air type bridge mcast_snooping 0
        for port in m0 m1; do
            ip link set $port master air; ip link set $port type bridge_slave isolated on
        done
        ip link set air up"""
    )
    router.agent.configure(interface=[{"name": "air", "capacity_mbps": 20}])


@pytest.mark.lab
def test_own_and_clients_traffic_is_told_from_transit_on_a_shared_interface(open_lab):
    lab = open_lab(mesh("a-b-g1"))
    a, b = lab["a"], lab["b"]
    share_one_interface(b)
    add_client(b)
    start(lab)
    lab.wait_for(
        lambda: b.run("nft list counters").stdout.count("received_") == 2, "a counter for each neighbour"
    )
    macs = {
        name: lab[name].run("ip -brief link show m0").stdout.split()[2].replace(":", "")
        for name in ("a", "g1")
    }

    def counted():
        listed = json.loads(b.run("nft -j list counters").stdout)["nftables"][1:]
        size_bytes = {
            entry["counter"]["name"].rpartition("_")[2]: entry["counter"]["bytes"] for entry in listed
        }
        own = next(e["counter"]["bytes"] for e in listed if e["counter"]["name"] == "own_traffic")
        return own, size_bytes[macs["a"]], size_bytes[macs["g1"]]

    def pings_counted(router, command):
        """As our own, as from the child, and as from the parent."""
        before = counted()
        router.run(command)
        return [(new - old) / PING_BYTES for new, old in zip(counted(), before, strict=True)]

    ping = "ping -q -c10 -i0.01 -s1222"
    one_way = "for i in 1 2 3; do ping -c1 -W0.01 -s1222 192.0.2.99; done; true"
    assert pings_counted(b, f"{ping} {lab['g1'].link_local_address('b')}%air") == [0, 0, 0]
    assert pings_counted(a, f"{ping} {INTERNET}") == [0, 10, 10]
    assert pings_counted(b, f"{ping} {INTERNET}") == [20, 0, 10]
    assert pings_counted(b, f"{IN_CLIENT} {ping} {INTERNET}") == [20, 0, 10]
    assert pings_counted(b, f"{IN_CLIENT} {ping} 10.99.200.1") == [0, 0, 0]
    assert pings_counted(b, one_way) == [3, 0, 0]


@pytest.mark.lab
def test_demand_is_measured_and_capacity_comes_from_the_port(open_lab):
    lab = open_lab(mesh("a-b-g1"))
    a, b = lab["a"], lab["b"]
    for router in (a, b):
        router.agent.configure(demand_mbps=None, interface=[{"name": "m?"}])
    start(lab)
    sender = a.client_socket(kind=socket.SOCK_DGRAM)

    def demand_has_grown():
        with suppress(BlockingIOError):
            for _ in range(50):
                sender.sendto(bytes(1200), (INTERNET, 7))
        return status(a)["demand_mbps"] > status(b)["demand_mbps"] + 1

    with Stream(a):
        lab.wait_for(demand_has_grown, "the sender's demand to pass the relay's")

    assert status(b)["demand_mbps"] < 1
    port = status(a)["interfaces"][0]
    assert (port["capacity_mbps"], port["capacity_source"]) == (10_000, "port speed")


def station(mac, **info):
    fields = [[f"NL80211_STA_INFO_{name}", value] for name, value in info.items()]
    body = encode(nl80211cmd, {"NL80211_ATTR_MAC": mac, "NL80211_ATTR_STA_INFO": {"attrs": fields}})
    return body[GENERIC_HEADER.size :]


def test_a_stations_rate_is_its_expected_throughput_or_else_half_its_bit_rate():
    bitrate = {"attrs": [["NL80211_RATE_INFO_BITRATE32", 1300]]}
    stations = [
        station("02:00:00:00:00:01", EXPECTED_THROUGHPUT=41_500, TX_BITRATE=bitrate),
        station("02:00:00:00:00:02", TX_BITRATE=bitrate),
        station("02:00:00:00:00:03", INACTIVE_TIME=5),
    ]

    assert parse_stations(stations) == {
        bytes.fromhex("020000000001"): 41.5,
        bytes.fromhex("020000000002"): 65,
    }


def test_a_stations_rate_is_smoothed_and_given_to_the_neighbour_with_its_mac_address(monkeypatch):
    rates_mbps = {b"near": 40.0}
    neighbours = [(7, "fe80::2", b"near"), (7, "fe80::3", b"gone"), (8, "fe80::4", b"near")]
    monkeypatch.setattr(interfaces.capacity, "station_rates_mbps", lambda index: rates_mbps)
    monkeypatch.setattr(interfaces, "read_link_local_neighbours", lambda netlink: neighbours)
    mesh_interfaces = interfaces.MeshInterfaces(deliver=None)
    mesh_interfaces.open["mesh0"] = interfaces.OpenInterface(
        Interface("mesh0", "fe80::1"), InterfaceConfig("mesh0"), "radio", index=7, sockets=None
    )

    assert list(mesh_interfaces.measure_radios(None)) == [(("mesh0", "fe80::2"), 40)]
    rates_mbps[b"near"] = 20.0
    assert list(mesh_interfaces.measure_radios(None)) == [(("mesh0", "fe80::2"), 34)]
