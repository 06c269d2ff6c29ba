"""Any router reaches any other, with or without a gateway, and beside babeld."""

import socket
from contextlib import ExitStack

import pytest

from fairmesh_lab.lab import Stream
from fairmesh_lab.lab.container import add_address
from fairmesh_lab.lab.control import METRICS_PORT, ControlPlane
from fairmesh_lab.lab.layout import FAMILIES, MESH_PREFIX
from tests.namespaces import mesh

pytestmark = pytest.mark.lab


def test_a_neighbour_s_server_answers_on_when_the_only_uplink_dies(open_lab):
    lab = open_lab(mesh("g-school", "g-home"))
    server, client = lab.add_client("school"), lab.add_client("home")
    lab.start()
    lab.wait_until_online()

    with Stream(client, 4, to=server) as ipv4, Stream(client, 6, to=server) as ipv6:
        lab.wait_until_flowing([ipv4, ipv6])
        lab.faults.cut_uplink("g")
        lab.wait_for(lambda: not lab.parents(), "the forest to be gone")
        lab.wait_until_flowing([ipv4, ipv6], packets=30)

    assert max(ipv4.outage_s, ipv6.outage_s) <= 1


def test_a_stream_between_two_trees_leaves_a_link_that_goes_silent(open_lab):
    lab = open_lab(mesh("g1-a-b-g2", "g1-g2"))
    lab.start()
    lab.wait_until_online()
    a, b = lab["a"], lab["b"]
    lab.wait_for(lambda: lab.parents() == {"a": "g1", "b": "g2"}, "two trees")
    lab.wait_for(lambda: a.next_hop(b.address[4]) == "b", "the direct route")

    with Stream(a, 4, to=b) as ipv4, Stream(a, 6, to=b) as ipv6:
        lab.wait_until_flowing([ipv4, ipv6], packets=20)
        lab.faults.cut_link("a", "b")
        lab.wait_until_flowing([ipv4, ipv6])

    assert a.next_hop(b.address[4]) == "g1"
    assert lab.looped_packets() == 0


@pytest.mark.parametrize("prefix", ["10.99.53.53/32", "fd99::53:53/128"])
def test_anycast_goes_to_the_nearest_server_that_is_alive(open_lab, prefix):
    lab, address = open_lab(mesh("near-a-b-c-far")), prefix.partition("/")[0]
    for name in ("near", "far"):
        lab[name].batch("ip", [add_address(prefix, "lo")])
        lab[name].agent.configure(announce=[*lab[name].agent.config["announce"], prefix])
    lab.start()

    lab.wait_for(lambda: (lab["a"].next_hop(address), lab["c"].next_hop(address)) == ("near", "far"), "both")
    lab["near"].agent.stop()

    lab.wait_for(lambda: lab["a"].run(["ping", "-c1", "-W1", address], check=False).returncode == 0, "far")
    assert [lab[name].next_hop(address) for name in "abc"] == ["b", "c", "far"]
    assert lab.looped_packets() == 0


def test_a_district_that_still_runs_babeld_is_reached_through_the_router_that_runs_both(open_lab):
    lab = open_lab(mesh("g-new-both-old"))
    lab["both"].agent.configure(
        redistribute=[{"protocol": "babel", "prefixes": list(map(str, MESH_PREFIX.values()))}]
    )
    for name in ("g", "new", "both"):
        lab[name].agent.start()
    for name in ("both", "old"):
        lab[name].babeld.configure("default hello-interval 0.25")
        lab[name].babeld.start()
    towards_both = f"via inet6 {lab['both'].link_local_address('old')} dev {lab['old'].interfaces['both']}"
    lab["old"].batch("ip", [f"route add {default} {towards_both}" for default in ("0.0.0.0/0", "::/0")])

    lab.wait_until_online()
    assert lab.unreachable_pairs(timeout_s=30) == set()

    with ExitStack() as running:
        for family in FAMILIES:
            running.enter_context(Stream(lab["g"], family, to=lab["old"])).wait_until_flowing()
        lab["old"].babeld.stop()
        addresses = lab["old"].address.values()
        lab.wait_for(lambda: not any(map(lab["g"].next_hop, addresses)), "its routes to be withdrawn")
    assert lab.looped_packets() == 0


def test_a_controller_inside_the_mesh_hears_and_scrapes_every_router_without_an_uplink(open_lab):
    lab = open_lab(mesh("g1-office-a-g2", "a-b"))
    control = ControlPlane(lab, at="office", report_interval_s=1)
    for gateway in lab.network.gateways:
        lab.faults.cut_uplink(gateway)
    lab.start()

    assert control.wait_until_links_are_known(timeout_s=90)

    for router in lab.routers.values():
        with lab["office"].socket(kind=socket.SOCK_STREAM) as scraper:
            scraper.settimeout(30)
            scraper.connect((router.address[4], METRICS_PORT))
            scraper.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
            assert "\nfairmesh_agent_routers_reachable 4" in scraper.makefile().read()
