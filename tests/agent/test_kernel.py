"""Real agents against real kernels: what they add, what they leave alone, and what they mend."""

import os
import re
import socket
from pathlib import Path

import pytest

from fairmesh_lab.lab import Stream
from tests.agent.support import (
    IN_CLIENT,
    INTERNET,
    add_client,
    count_packets,
    listing,
    online,
    ours,
    pings,
    reload,
    settled,
    start,
    status,
    sysctl,
    wait_for_problem,
)
from tests.namespaces import mesh

pytestmark = pytest.mark.lab


def test_a_clean_stop_leaves_the_kernel_as_it_was(open_lab):
    lab = open_lab(mesh("a-g1"))

    def state(router):
        settings = "grep -r . /proc/sys/net/ipv[46]/conf 2>/dev/null"
        routes = [route for route in listing(router, "route") if route["dst"] != "fe80::/64"]
        others = f"{settings}; nft list ruleset; ls /proc/sys/net/ipv4/conf; ip -brief address show lo"
        return routes, listing(router, "rule"), router.run(others).stdout

    for router in lab.routers.values():
        router.run("echo 1 > /proc/sys/net/ipv4/conf/all/rp_filter")
    before = {name: state(router) for name, router in lab.routers.items()}
    start(lab)

    for name, router in lab.routers.items():
        assert ours(router)
        assert router.agent.stop() == 0
        assert ours(router) == []
        assert state(router) == before[name]
        assert not router.path("/run/fairmesh/status.sock").exists()


def test_interfaces_may_come_late_and_be_recreated_twenty_times(open_lab):
    lab = open_lab(mesh("a-g1"))
    a = lab["a"]
    lab.faults.unplug_link("a", "g1")
    a.agent.configure(interface=[{"name": "m*"}])
    lab.start()
    wait_for_problem(lab, a, "no interface is called m*")

    def replug():
        lab.faults.plug_link("a", "g1")
        lab.wait_until_online(["a"], families=[4])
        lab.faults.unplug_link("a", "g1")
        wait_for_problem(lab, a, "no interface is called m*")

    def descriptors():
        links = (os.readlink(link) for link in Path(f"/proc/{a.agent.pid}/fd").iterdir())
        return sum(link.startswith("socket") for link in links)

    replug()
    sockets, resident_mib = descriptors(), a.agent.resident_mib()
    for _ in range(20):
        replug()

    assert descriptors() <= sockets + 1  # a status request may still be open
    assert a.agent.resident_mib() < resident_mib + 1.5


def test_routes_and_rules_flushed_from_outside_come_back(open_lab):
    lab = online(open_lab, mesh("a-b-g1"))
    for router in (lab["b"], lab["g1"]):
        before = settled(lab, router)
        router.run(
            "for v in -4 -6; do ip $v route flush table all proto 70; ip $v rule del priority 30007; done;"
            "ip link delete fairmesh; ip address flush dev lo to fd66:6169:726d::/48"
        )
        lab.wait_for(lambda: ours(router) == before, "the routes to come back")  # noqa: B023
    assert lab.online(timeout_s=30) == {"a", "b", "g1"}


def test_a_parent_change_leaves_no_moment_without_a_route(open_lab):
    lab = online(open_lab, mesh("g1-a-g2"))
    a = lab["a"]
    other = {"g1": "g2", "g2": "g1"}[a.next_hop()]
    routes = a.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
    routes.bind((0, 0x40 | 0x400))  # the routes of IPv4 and IPv6
    routes.setblocking(False)

    with Stream(a) as stream:
        stream.wait_until_flowing()
        reload(lab, a, pin_gateway=other)
        lab.wait_for(lambda: a.next_hop() == other, "the move")
        stream.wait_until_flowing()

    new_route, upward_table, kinds = 24, 71, []
    with pytest.raises(BlockingIOError):  # noqa: PT012
        while True:
            if (message := memoryview(routes.recv(8192)))[20] == upward_table:
                kinds.append(message[4:6].cast("H")[0])
    assert kinds == [new_route, new_route]


def test_the_routers_own_default_route_and_other_tables_are_untouched(open_lab):
    lab = open_lab(mesh("a-g1"))
    a = lab["a"]
    a.run(
        """set -e
        ip link add dsl type veth peer name modem
        ip link set dsl up; ip link set modem up
        ip address add 203.0.113.2/24 dev dsl
        ip route add default via 203.0.113.1
        ip route add 198.51.100.0/24 via 203.0.113.1 proto bird
        ip route add 198.51.101.0/24 via 203.0.113.1 proto bird table 70
        echo 1 > /proc/sys/net/ipv6/conf/dsl/accept_ra"""
    )
    show = "ip route; ip route show table 70 proto bird"
    before = a.run(show).stdout
    a.agent.start()
    lab.wait_for(a.agent.status, "the agent")

    assert a.interface_towards() == "dsl", "detached, the router uses its own default"
    from_mesh = a.run(f"ip route get {INTERNET} from 10.99.7.7 iif m0", check=False)
    assert "No route to host" in from_mesh.stderr, "but does not lend it to the mesh"

    lab["g1"].agent.start()
    lab.wait_until_online()
    assert a.run(show).stdout == before
    assert a.next_hop() == "g1"
    assert a.interface_towards("198.51.100.7") == "dsl"
    assert "dev dsl" in a.run(f"ip route get {INTERNET} from 203.0.113.2").stdout
    assert sysctl(a, "ipv6/conf/dsl/accept_ra") == 2  # or forwarding would end its advertised default

    a.agent.stop()
    assert a.run(show).stdout == before


def test_mesh_addresses_outside_the_tree_do_not_leak_upstream(open_lab):
    lab = open_lab(mesh("a-g1"))
    a, g1 = lab["a"], lab["g1"]
    add_client(a, "192.168.7")
    lab.internet.run("ip address add 172.20.0.9 dev lo; ip address add 172.21.0.9 dev lo")
    strays = ["10.99.0.77", "192.168.8.1", "fd99::77"]
    leaked = count_packets(lab.internet, "prerouting", "ip daddr { 10.0.0.0/8, 192.168.0.0/16 }")
    lab.internet.batch("nft", ["add rule inet test watch ip6 daddr fc00::/7 counter name seen"])
    start(lab)

    for address in strays:
        assert "nreachable" in a.run(f"ping -c1 -W5 {address}", check=False).stdout
    assert g1.interface_towards("10.99.0.77") is None
    assert g1.interface_towards("fd99::77") is None
    assert leaked() == 0

    assert pings(a, INTERNET, IN_CLIENT), "a private prefix in the tree is routed"
    assert pings(g1, "172.20.0.9"), "the gateway still reaches its provider's private hosts"
    assert not pings(a, "172.20.0.9")
    reload(lab, g1, gateway={"upstream": ["172.20.0.0/16"]})
    assert pings(a, "172.20.0.9")
    assert not pings(a, "172.21.0.9")


def test_the_gateway_follows_its_uplinks_default_and_no_other(open_lab):
    lab = online(open_lab, mesh("a-g1"))
    g1 = lab["g1"]

    def way_out():
        return g1.run(f"ip route get {INTERNET} from {lab['a'].address[4]} iif m0", check=False).stdout

    g1.run(
        """set -e
        ip route del default
        ip -4 route add default via inet6 fe80::1 dev m0 proto babel
        ip route add default metric 9 nexthop via 203.0.113.1 dev wan onlink nexthop dev m0"""
    )

    lab.wait_for(lambda: "via 203.0.113.1 dev wan" in way_out(), "the new default to be copied")


def test_an_unused_part_of_an_announced_prefix_does_not_bounce(open_lab):
    lab = open_lab(mesh("a-g1"))
    a = lab["a"]
    a.agent.configure(announce=[*a.agent.config["announce"], "10.99.50.0/24"])
    arrived = count_packets(a, "prerouting", "ip daddr 10.99.50.5")
    start(lab)

    assert not pings(lab["g1"], "10.99.50.5")
    assert arrived() == 1


def test_a_neighbour_cannot_capture_the_gateways_lan(open_lab):
    lab = open_lab(mesh("a-g1"))
    a, g1 = lab["a"], lab["g1"]
    g1.run("ip link add lan type veth peer name pc; ip address add 10.5.0.1/24 dev lan; ip link set lan up")
    a.agent.configure(announce=[*a.agent.config["announce"], "10.5.0.128/25"])
    start(lab)

    assert g1.interface_towards("10.5.0.200") == "lan"


def test_beside_babeld_the_internet_follows_the_forest_and_all_routers_reach_each_other(open_lab):
    lab = open_lab(mesh("g1-a-b-g2", "a-c"))
    for router in lab.routers.values():
        router.babeld.configure("default hello-interval 0.25", "smoothing-half-life 0")
        router.run("echo 1 > /proc/sys/net/ipv4/conf/all/rp_filter")
    lab["g2"].babeld.configure("default hello-interval 0.25", "redistribute ip 0.0.0.0/0 le 0 deny")
    lab["a"].agent.configure(pin_gateway="g2")  # not the way that babeld takes
    lab["b"].agent.configure(pin_gateway="g2")
    lab.start()
    lab.start("babeld")
    lab.wait_for(lambda: lab.path("c") == ["c", "a", "b", "g2"], "the forest")
    towards_g1 = f"ip route show default proto babel dev {lab['a'].interfaces['g1']}"
    lab.wait_for(lambda: lab["a"].run(towards_g1).stdout, "babeld's default")

    for source in lab.routers.values():
        for target in lab.routers.values():
            for family in (4, 6):
                aim = f"-I {source.address[family]} {target.address[family]}"
                lab.wait_for(lambda: pings(source, aim), f"{source.name} to reach {target.name}")  # noqa: B023
    assert lab.path("c") == lab.path("c", 6) == ["c", "a", "b", "g2"]
    assert lab.online(timeout_s=30) == set(lab.routers)

    for router in lab.routers.values():
        router.agent.stop()
    assert lab.online(timeout_s=30) == set(lab.routers), "babeld carries on alone"


def test_strict_rp_filter_is_lifted_from_the_mesh_alone(open_lab):
    lab = open_lab(mesh("a-b-g1"))
    for router in lab.routers.values():
        router.run("echo 1 > /proc/sys/net/ipv4/conf/all/rp_filter")
    start(lab)

    def filtering(name):
        return max(sysctl(lab["g1"], f"ipv4/conf/{each}/rp_filter") for each in ("all", name))

    assert (filtering("m0"), filtering("wan"), filtering("default")) == (0, 1, 1)
    assert status(lab["g1"])["problems"] == []


def test_forwarding_that_cannot_be_turned_on_is_named(open_lab):
    lab = open_lab(mesh("a-g1"))
    g1 = lab["g1"]
    g1.run("mount --bind -o ro /proc/sys /proc/sys")
    g1.agent.start()

    problem = wait_for_problem(lab, g1, "net.ipv4.conf.all.forwarding is 0")
    assert "Read-only file system" in problem
    assert problem in g1.agent.log()


def test_an_interface_without_ipv6_is_named(open_lab):
    lab = open_lab(mesh("a-g1"))
    a = lab["a"]
    a.run("echo 1 > /proc/sys/net/ipv6/conf/m0/disable_ipv6")
    lab.start()
    wait_for_problem(lab, a, "m0 is unusable: IPv6 is disabled")

    a.run("echo 0 > /proc/sys/net/ipv6/conf/m0/disable_ipv6")
    assert lab.online(["a"], timeout_s=30) == {"a"}


def test_missing_privileges_are_named(open_lab):
    a = open_lab(mesh("a-g1"))["a"]

    done = a.run(["setpriv", "--bounding-set=-net_admin", *a.agent.command], check=False)

    assert done.returncode == 1
    assert done.stderr.endswith("may not change routes: run as root, or with CAP_NET_ADMIN\n")
    assert "Traceback" not in done.stderr


def test_the_kernel_keeps_a_neighbour_although_its_own_probes_are_lost(open_lab):
    lab = open_lab(mesh("a-g1"))
    lab.start()
    lab.wait_until_online()
    router, port = lab["a"], lab["a"].interfaces["g1"]
    entry = f"{lab['g1'].link_local_address('a')} dev {port}"
    lose = "chain c { type filter hook input priority 0; icmpv6 type { 135, 136 } drop; }"
    for each in lab.routers.values():
        each.run(["nft", f"table inet lossy {{ {lose}; }}"])
    router.run(f"ip ntable change name ndisc_cache dev {port} delay_probe 6000")
    router.run(f"ip neigh change {entry} nud stale")

    def state():
        return re.search("REACHABLE|PROBE|FAILED", router.run(f"ip neigh show {entry}").stdout)

    with Stream(router):
        assert lab.wait_for(state, "the kernel to make up its mind")[0] == "REACHABLE"
