"""Measured demand and capacity."""

import json
import socket
from contextlib import suppress

import pytest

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


@pytest.mark.lab
def test_neighbour_discovery_is_no_traffic(open_lab):
    """If it were, it would start probes, which would keep it going."""
    lab = open_lab(mesh("a-g1"))
    start(lab)
    a, neighbour = lab["a"], lab["g1"].link_local_address("a")

    def counted():
        listed = json.loads(a.run("nft -j list counters table inet fairmesh").stdout)["nftables"]
        counters = (each["counter"] for each in listed if "counter" in each)
        return sum(each["packets"] for each in counters if each["name"].startswith(("sent_", "received_")))

    before = counted()
    for router in lab.routers.values():
        router.run("ip neighbour flush all")
    a.run(f"ping -c1 {neighbour}%m0")

    assert counted() == before
