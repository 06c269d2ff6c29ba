"""Routes between routers in real kernels: nested, anycast and redistributed prefixes, and `route`."""

import signal

import pytest

from fairmesh_lab.lab import INTERNET_ADDRESS, Stream
from tests.agent.hosts import add_lan, add_line, ask, connect, seen_as, serve, transfers
from tests.agent.support import (
    INTERNET,
    command,
    online,
    pings,
    reload,
    settled,
    start,
    status,
    wait_for_problem,
)
from tests.namespaces import mesh

pytestmark = pytest.mark.lab


def test_neighbours_servers_answer_with_the_only_uplink_dead(open_lab):
    lab = open_lab(mesh("g1-a-b"))
    server, client = add_lan(lab["a"]), add_lan(lab["b"], "10.99.201.", "fd99:0:0:c9::")
    serve(server, server.address.values())
    start(lab)
    calls = [connect(client, address) for address in server.address.values()]

    lab.faults.cut_uplink("g1", "down")
    lab.wait_for(lambda: {status(r)["role"] for r in lab.routers.values()} == {"detached"}, "all to detach")

    assert list(map(ask, calls)) == list(client.address.values())


def test_the_longest_prefix_wins_whether_or_not_it_lies_down_the_tree(open_lab):
    lab = open_lab(mesh("g1-a-b", "g1-c"))
    a, b, c = (lab[name] for name in "abc")
    b.agent.configure(announce=["10.98.0.0/16"])
    c.agent.configure(announce=["10.98.7.0/24"])
    lab.start()

    def hops():
        return a.next_hop("10.98.1.1"), a.next_hop("10.98.7.1")

    lab.wait_for(lambda: "10.98.0.0/16" in status(a)["routes"] and hops() == ("b", "g1"), "both routes")
    a.agent.stop(signal.SIGKILL)
    a.agent.start()
    lab.wait_for(lambda: "10.98.0.0/16" in status(a)["routes"], "the next agent")
    assert hops() == ("b", "g1")

    reload(lab, b, announce=[])
    lab.wait_for(lambda: "throw" not in a.run("ip route show table 70").stdout, "the throw to go")
    assert hops()[1] == "g1"


def test_an_anycast_address_leads_to_the_nearest_and_neither_router_sends_from_it(open_lab):
    lab = open_lab(mesh("g1-a", "g1-b-c"))
    for router in (lab["a"], lab["c"]):
        router.run("ip address add 10.99.53.53 dev lo")
        add_lan(router, f"10.99.{ord(router.name)}.", f"fd99:0:0:{router.name}::")
        router.agent.configure(announce=["10.99.53.53/32", *router.agent.config["announce"]])
    start(lab)
    lab.wait_for(lambda: lab["g1"].next_hop("10.99.53.53") == "a", "the nearest")

    assert pings(lab["a"], INTERNET)
    assert pings(lab["c"], INTERNET)
    lab.faults.cut_link("g1", "a", "carrier")
    lab.wait_for(lambda: pings(lab["g1"], "10.99.53.53"), "the other to take over")


@pytest.mark.parametrize(
    ("source", "place"), [({"protocol": "babel"}, "proto babel"), ({"table": 1000}, "table 1000")]
)
def test_another_daemons_routes_are_announced_through_the_filter_while_they_last(open_lab, source, place):
    lab = open_lab(mesh("g1-a-b"))
    b, g1 = lab["b"], lab["g1"]
    district = add_lan(b, "192.168.9.", "fd77::", announce=False)
    district.run("ip address add 10.50.0.1 dev lo")
    b.agent.configure(redistribute=[source | {"prefixes": ["10.50.0.0/15"]}])
    b.run(f"ip route add 10.60.0.0/24 via 192.168.9.2 {place}; ip route add 10.51.0.0/24 via 192.168.9.2")
    start(lab)

    b.run(f"ip route add 10.50.0.0/24 via 192.168.9.2 {place}")
    lab.wait_for(lambda: pings(g1, "10.50.0.1"), "the district to answer")
    assert pings(district, f"-I 10.50.0.1 {INTERNET}")
    assert [r["prefix"] for r in status(g1)["mesh_routes"] if r["prefix"][:4] in ("10.5", "10.6")] == [
        "10.50.0.0/24"
    ]

    b.run(f"ip route delete 10.50.0.0/24 {place}")
    lab.wait_for(lambda: g1.next_hop("10.50.0.1") is None, "the route to be withdrawn")
    assert lab.looped_packets() == 0


def test_a_lease_or_a_null_route_that_covers_the_mesh_yields_to_its_routes(open_lab):
    lab = open_lab(mesh("a-g1-b-g2"))
    serve(lab.internet)
    g1 = lab["g1"]
    lab["b"].agent.configure(pin_gateway="g2")
    start(lab)

    g1.run("ip address add 10.0.0.64/8 dev wan")
    for router in lab.routers.values():
        router.run("ip route add unreachable fd99::/48 proto static metric 2147483647")

    lab.wait_for(lambda: "fd99::/48" in g1.run("ip -6 rule").stdout, "the agent to notice")
    assert lab.unreachable_pairs(timeout_s=20) == set()
    assert seen_as(lab["a"])
    assert status(g1)["problems"] == []
    assert g1.interface_towards("10.0.0.1") == "wan"


@pytest.mark.parametrize("knows_remote", [True, False])
def test_a_tunnel_that_is_a_mesh_link_is_not_routed_into_itself(open_lab, knows_remote):
    lab = open_lab(mesh("g1-a"))
    serve(lab.internet)
    a, g1, client = lab["a"], lab["g1"], add_lan(lab["a"])
    lab.faults.unplug_link("g1", "a")
    lab.internet.run("echo 1 > /proc/sys/net/ipv4/ip_forward")
    hub = lab.layout.uplink_address("g1", 4, "gateway").partition("/")[0]
    for router, remote in ((g1, add_line(lab, a, "dsl", 1, metric=10)), (a, hub)):
        far_end = f"remote {remote}" * knows_remote
        router.run(f"ip link add vpn up mtu 1400 type vxlan id 1 {far_end} dstport 4789")
        if not knows_remote:  # as with WireGuard or OpenVPN, the link does not tell its far end
            router.run(f"bridge fdb append 00:00:00:00:00:00 dev vpn dst {remote}")
        router.agent.configure(interface=[{"name": "vpn", "capacity_mbps": 50}])
    lab.start()

    lab.wait_for(lambda: seen_as(client) == hub, "the client to take the mesh")
    assert "dev dsl" in a.run(f"ip route get {hub}").stdout
    assert lab.online(["a"], families=[4], timeout_s=20) == {"a"}
    assert status(a)["counters"]["parent_losses"] == 0


def test_a_paused_agent_changes_no_route_while_its_kernel_forwards(open_lab):
    lab = online(open_lab, mesh("g1-a", "g1-b-a", links={"g1-a": {"capacity_mbps": 200}}))
    a, g1 = lab["a"], lab["g1"]
    lab.wait_for(lambda: a.next_hop() == lab["b"].next_hop() == "g1", "the direct links")
    before = settled(lab, a)

    with Stream(a, rate_hz=2) as stream:
        stream.wait_until_flowing(packets=2)
        g1.agent.signal(signal.SIGSTOP)
        stream.wait_until_flowing(packets=6)
        g1.agent.signal(signal.SIGCONT)
        stream.wait_until_flowing(packets=2)

    assert (stream.lost, status(a)["counters"]["parent_losses"]) == (0, 0)
    assert settled(lab, a) == before


def test_the_route_command_says_where_a_packet_goes_and_why(open_lab):
    lab = online(open_lab, mesh("g1-a-b"))
    a = lab["a"]
    settled(lab, a)
    a.run("ip -4 route add 198.51.100.0/24 via inet6 fe80::1 dev m0 proto babel")

    def route(address):
        return " ".join(command(a, "route", address).stdout.split())

    assert "is at b why it announces" in route(lab["b"].address[4])
    assert "follows the tree next hop b on" in route(lab["b"].address[6])
    assert "is at g1" in route(status(lab["g1"])["address"])
    assert "is this router" in route(a.address[4])
    assert "gateway g1 100% of new connections, by the forest, next hop g1" in route(INTERNET)
    assert "is not the agent's" in route("198.51.100.7")
    assert "cannot be reached why no router announces it" in route("fd66:6169:726d::1")
    refused = command(a, "route", "example.org")
    assert (refused.returncode, "'example.org' is no IPv4 or IPv6 address" in refused.stderr) == (2, True)


def test_a_link_that_drops_full_size_frames_is_avoided_and_named(open_lab):
    lab = open_lab(mesh("g1-a", "g1-b-a", links={"g1-a": {"capacity_mbps": 200}}))
    serve(lab.internet)
    a, client = lab["a"], add_lan(lab["a"])
    chain = "add chain inet switch in { type filter hook prerouting priority -500; }"
    rule = f"add rule inet switch in iifname {a.interfaces['g1']} meta length > 1400 drop"
    a.batch("nft", ["add table inet switch", chain, rule])
    start(lab)

    lab.wait_for(lambda: seen_as(client) and a.next_hop() == "b", "the detour")
    wait_for_problem(lab, a, "full-size")
    assert transfers(client)


def test_tcp_crosses_a_narrow_hop_and_a_relay_without_addresses_which_traceroute_names(open_lab):
    lab = open_lab(mesh("a-b-c-g1"))
    serve(lab.internet)
    client = add_lan(lab["a"])
    for near, far in ("bc", "cb"):
        lab[near].run(
            f"ip link set {lab[near].interfaces[far]} mtu 1280; ip address flush dev lo scope global"
        )
        lab[near].agent.configure(announce=[])
    lab.start()
    lab.wait_until_online(["a"])

    for address in INTERNET_ADDRESS.values():
        assert transfers(client, address)
        for hops in range(1, 5):
            assert "exceeded" in client.run(f"ping -c1 -W5 -t{hops} {address}", check=False).stdout
