"""Measured demand and capacity."""

import json
import socket
import sys
from contextlib import suppress
from subprocess import PIPE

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

# Samples a meter at each line of input, a second apart by its clock, so that rates read as megabits.
METER = """
import dataclasses, json, socket, sys
from fairmesh_agent.linux import traffic
traffic.TABLE = "beside_the_agent"
index, meter = socket.if_nametoindex(sys.argv[1]), traffic.TrafficMeter(0)
for second, _ in enumerate(sys.stdin, 1):
    print(json.dumps(dataclasses.astuple(meter.sample([index], index, second))), flush=True)
"""
PING_MBIT = (1222 + 28) * 8e-6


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
    meter = b.spawn([sys.executable, "-c", METER, "air"], stdin=PIPE, stdout=PIPE)

    def sample_after(router, command):
        router.run(command)
        print(file=meter.stdin, flush=True)
        return json.loads(meter.stdout.readline())

    ping = "ping -q -c10 -i0.01 -s1222"
    ten = pytest.approx(10 * PING_MBIT)
    one_way = "for i in 1 2 3; do ping -c1 -W0.01 -s1222 192.0.2.99; done; true"
    sample_after(b, "true")
    assert sample_after(b, f"{ping} {lab['g1'].link_local_address('b')}%air") == [0, 0, False]
    assert sample_after(a, f"{ping} {INTERNET}") == [0, 0, True]
    assert sample_after(b, f"{ping} {INTERNET}") == [ten, ten, True]
    assert sample_after(b, f"{IN_CLIENT} {ping} {INTERNET}") == [ten, ten, True]
    assert sample_after(b, f"{IN_CLIENT} {ping} 10.99.200.1") == [0, 0, False]
    assert sample_after(b, one_way) == [pytest.approx(3 * PING_MBIT), 0, True]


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
