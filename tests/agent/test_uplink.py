"""A gateway's check of its uplink."""

import socket
import threading
from contextlib import suppress

import pytest

from fairmesh_agent.uplink import FORGIVEN_AFTER_S, LONGEST_HOLD_S, Damping
from fairmesh_lab.lab import INTERNET_ADDRESS
from tests.agent.hosts import Calls, add_lan, add_line, ask, cable, connect, public_address, seen_as, serve
from tests.agent.support import (
    IN_CLIENT,
    INTERNET,
    add_client,
    count_packets,
    pings,
    reload,
    start,
    status,
    wait_for_problem,
)
from tests.namespaces import mesh


def seconds_to_return(damping, now):
    damping.failed(5, now)
    for waited_s in range(1000):
        damping.passed(now + waited_s)
        if damping.healthy:
            return waited_s
    return None


def test_an_uplink_that_was_never_up_is_used_at_its_first_answer():
    assert seconds_to_return(Damping(), now=100) == 0


def test_each_relapse_doubles_the_hold_until_a_long_calm_forgives_them():
    damping, now, holds_s = Damping(), 0, []
    damping.passed(now)
    for _ in range(8):
        holds_s.append(seconds_to_return(damping, now))
        now += holds_s[-1] + 30

    assert holds_s == [5, 10, 20, 40, 80, 160, LONGEST_HOLD_S, LONGEST_HOLD_S]
    assert seconds_to_return(damping, now + FORGIVEN_AFTER_S) == 5


def test_a_failure_during_the_hold_starts_it_again():
    damping = Damping(healthy=True)
    damping.failed(5, now=0)
    damping.passed(now=1)
    damping.passed(now=5)

    assert seconds_to_return(damping, now=5.5) == 5


def wait_for_uplink(lab, router, healthy, words):
    def told():
        uplink = status(router)["uplink"]
        return uplink.get("healthy") == healthy and words in uplink["note"]

    lab.wait_for(told, f"the uplink's state to be {healthy} with {words!r}")


@pytest.mark.lab
def test_a_gateway_whose_uplink_leads_nowhere_takes_its_clients_through_the_mesh(open_lab):
    lab = open_lab(mesh("g1-g2"))
    g1 = lab["g1"]
    add_client(g1)
    g1.run("echo 1 > /proc/sys/net/ipv4/conf/all/rp_filter")
    g1.agent.configure(gateway={"probe": [INTERNET, "2001:db8::1"], "hold_s": 1})
    start(lab)
    lab.wait_for(lambda: status(g1)["role"] == "gateway", "g1 to serve")
    lab.wait_for(lambda: pings(g1, INTERNET, IN_CLIENT), "the client to be online")

    lab.faults.cut_uplink("g1", "nowhere")
    lab.wait_for(lambda: g1.next_hop() == "g2", "g1 to join g2")
    assert pings(g1, INTERNET, IN_CLIENT)
    assert pings(g1, INTERNET)

    # The targets can now be reached through the mesh, which must not pass for a recovery.
    probes = count_packets(g1, "output", "oifname wan meta l4proto { icmp, ipv6-icmp }")
    lab.wait_for(lambda: probes() >= 4, "more probes on the uplink")
    wait_for_uplink(lab, g1, False, f"no answer from {INTERNET}")

    lab.faults.restore_uplink("g1")
    lab.wait_for(lambda: g1.interface_towards() == "wan", "g1 to serve again")
    assert pings(g1, INTERNET, IN_CLIENT)


@pytest.mark.lab
def test_where_ping_is_blocked_tcp_or_dns_or_the_operator_decides(open_lab):
    lab = open_lab(mesh("g1-a"))
    g1 = lab["g1"]
    lab.internet.run("echo 1 > /proc/sys/net/ipv4/icmp_echo_ignore_all")
    web, resolver = lab.internet.socket(kind=socket.SOCK_STREAM), lab.internet.socket()
    web.bind((INTERNET, 443))
    web.listen()
    resolver.bind((INTERNET, 53))
    resolver.settimeout(0.1)
    answer = {"code": 2}

    def resolve():
        while answer:
            with suppress(OSError, KeyError):
                query, asker = resolver.recvfrom(512)
                resolver.sendto(query[:2] + bytes([0x81, 0x80 | answer["code"]]) + query[4:], asker)

    g1.agent.configure(gateway={"timeout_s": 0.5})
    g1.agent.start()
    wait_for_uplink(lab, g1, False, f"no answer from {INTERNET}")

    reload(lab, g1, gateway={"probe": [f"tcp://{INTERNET}:444"]})
    wait_for_uplink(lab, g1, False, "Connection refused")
    reload(lab, g1, gateway={"probe": [INTERNET, f"tcp://{INTERNET}:443"]})
    wait_for_uplink(lab, g1, True, f"tcp://{INTERNET}:443 answers")

    server = threading.Thread(target=resolve)
    server.start()
    try:
        reload(lab, g1, gateway={"probe": [f"dns://{INTERNET}"], "hold_s": 0})
        wait_for_uplink(lab, g1, False, "the server reports a failure")
        answer["code"] = 0
        wait_for_uplink(lab, g1, True, f"dns://{INTERNET}:53 answers")
    finally:
        answer.clear()
        server.join()

    reload(lab, g1, gateway={"force": "down"})
    assert status(g1)["role"] == "detached"
    reload(lab, g1, gateway={"force": "up", "probe": [INTERNET]})
    assert status(g1)["role"] == "gateway"


@pytest.mark.lab
def test_without_targets_the_next_hop_is_checked_and_a_returning_uplink_is_held(open_lab):
    lab = open_lab(mesh("g1-a"))
    g1 = lab["g1"]
    g1.agent.configure(gateway={"probe": None, "timeout_s": 1, "hold_s": 600})
    g1.agent.start()
    next_hop = g1.run("ip route show default").stdout.split()[2]
    wait_for_uplink(lab, g1, True, "answers")

    lab.faults.cut_uplink("g1", "silent")
    wait_for_uplink(lab, g1, False, next_hop)
    lab.faults.cut_uplink("g1", "down")
    wait_for_uplink(lab, g1, False, "wan has no carrier")
    lab.faults.restore_uplink("g1")
    wait_for_uplink(lab, g1, False, "answers, and must do so for")
    lab.wait_for(lambda: status(g1)["role"] == "gateway", "a doubtful uplink to be better than none")


def gateway_and_client(open_lab, chain="g1-a", **gateway):
    lab = open_lab(mesh(chain))
    serve(lab.internet)
    lab["g1"].agent.configure(gateway={"timeout_s": 0.5, "hold_s": 0} | gateway)
    return lab, lab["g1"], add_lan(lab["a"])


@pytest.mark.lab
def test_the_second_uplink_serves_while_the_first_is_dead_and_a_fixed_port_flow_follows(open_lab):
    lab, g1, client = gateway_and_client(open_lab, interface=["wan", "lte"])
    own_client = add_lan(g1, "10.99.201.", "fd99:0:0:c9::")
    lte_address, wan_address = add_line(lab, g1, "lte", 1, metric=2000), public_address(lab, "g1")
    start(lab)
    flows = [connect(host, INTERNET, socket.SOCK_DGRAM, timeout_s=0.2) for host in (client, own_client)]

    def wait_for_flows(address):
        lab.wait_for(lambda: list(map(ask, flows)) == [address] * 2, f"both flows to come from {address}")

    wait_for_flows(wan_address)
    lab.faults.cut_uplink("g1", "nowhere")
    wait_for_flows(lte_address)
    wait_for_problem(lab, g1, "the uplink is down for IPv4 on wan")
    lab.faults.restore_uplink("g1")
    wait_for_flows(wan_address)


@pytest.mark.lab
def test_an_uplink_that_carries_replies_is_alive_whatever_its_probe_says(open_lab):
    lab, g1, client = gateway_and_client(open_lab, "g1-a-b-g2", probe=["192.0.2.2"])
    lab.internet.run("ip address add 192.0.2.2 dev lo")
    lab["a"].agent.configure(pin_gateway="g1")
    start(lab)
    lab.wait_for(lambda: lab["a"].next_hop() == "g1", "g1 to serve")

    with Calls(lab, client) as calls:
        lab.internet.run("ip address delete 192.0.2.2/32 dev lo")
        wait_for_problem(lab, g1, "needs another probe target")
        assert (calls.gateways(), status(g1)["role"]) == ({"g1"}, "gateway")
    wait_for_uplink(lab, g1, False, "no answer from 192.0.2.2")


@pytest.mark.lab
def test_strict_keeps_the_mesh_out_of_the_gateways_own_networks(open_lab):
    lab, g1, client = gateway_and_client(open_lab)
    private = add_lan(g1, "192.168.1.", "fd77::", announce=False, port="home")
    shared = add_lan(g1, "10.99.201.", "fd99:0:0:c9::")
    modem = lab.layout.uplink_address("g1", 4, "provider").partition("/")[0]
    targets = [INTERNET, shared.address[4], modem, *private.address.values()]
    start(lab)
    assert all(pings(client, target) for target in targets)

    reload(lab, g1, gateway={"strict": True})

    assert [pings(client, target) for target in targets] == [True, True, False, False, False]


@pytest.mark.lab
def test_the_copy_of_the_default_route_keeps_its_mtu(open_lab):
    lab, g1, client = gateway_and_client(open_lab)
    g1.batch("ip", [f"{line} mtu 1400" for line in g1.default_routes("replace")])
    start(lab)

    for address in INTERNET_ADDRESS.values():
        assert "1400" in client.run(f"ping -c1 -W5 -M do -s 1420 {address}", check=False).stdout


@pytest.mark.lab
def test_an_uplink_that_appears_after_the_start_gets_its_advertised_route(open_lab):
    lab, g1, _ = gateway_and_client(open_lab, interface="late", probe=None)
    g1.run("echo 1 > /proc/sys/net/ipv6/conf/default/accept_ra")
    provider = lab.internet.socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_ICMPV6)
    provider.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, 255)
    provider.settimeout(30)
    lab.internet.run("echo 1 > /proc/sys/net/ipv6/conf/all/forwarding")
    g1.agent.start()
    wait_for_uplink(lab, g1, False, "late does not exist")

    cable(g1, "late", lab.internet, "line")
    solicitation, advertisement = 133, bytes([134, 0, 0, 0, 64, 0, 7, 8]) + bytes(8)
    asker = next(
        asker for message, asker in iter(lambda: provider.recvfrom(256), None) if message[0] == solicitation
    )
    provider.sendto(advertisement, asker)

    wait_for_uplink(lab, g1, True, "answers")


def near_and_far(open_lab, **near_gateway):
    """A client of a, for which g1 is the nearer gateway."""
    lab, g1, client = gateway_and_client(open_lab, "g1-a-b-g2", **near_gateway)
    lab["g2"].agent.configure(gateway={"timeout_s": 0.5, "hold_s": 0})
    return lab, g1, client


def wait_for_gateway(lab, host, gateway, family=4):
    wanted = public_address(lab, gateway, family)
    lab.wait_for(lambda: seen_as(host, INTERNET_ADDRESS[family]) == wanted, f"IPv{family} to take {gateway}")


@pytest.mark.lab
def test_a_gateway_that_loses_its_ipv4_lease_keeps_its_ipv6_connections(open_lab):
    lab, g1, client = near_and_far(open_lab, probe=None)
    lab["a"].agent.configure(pin_gateway="g1")
    start(lab)
    for family in (4, 6):
        wait_for_gateway(lab, client, "g1", family)
    call = connect(client, INTERNET_ADDRESS[6])

    g1.run("ip -4 address flush dev wan")

    wait_for_gateway(lab, client, "g2")
    wait_for_problem(lab, g1, "the uplink is down for IPv4 on wan: there is no IPv4 default route")
    assert ask(call) == public_address(lab, "g1", 6)


@pytest.mark.lab
def test_a_providers_ipv6_prefix_takes_the_gateway_that_carries_it(open_lab):
    lab, _, _ = near_and_far(open_lab)
    client = add_lan(lab["a"], "10.99.201.", "2001:db8:f2:7::", port="lan2")
    for number, name in enumerate(("g1", "g2"), 1):
        prefix, usual = f"2001:db8:f{number}::/48", lab[name].default_routes("add")[1]
        lab[name].batch("ip", [usual.replace("add", "delete"), usual.replace("via", f"from {prefix} via")])
        lab[name].run("nft insert rule inet gateway out meta nfproto ipv6 accept")
        lab.internet.run(f"ip route add {prefix} via {public_address(lab, name, 6)}")
    lab["a"].agent.configure(exit_choice="forest")
    lab.start()

    lab.wait_for(lambda: seen_as(client, INTERNET_ADDRESS[6]) == client.address[6], "IPv6 to work")
    assert status(lab["g2"])["uplink"]["lines"][1]["sources"] == ["2001:db8:f2::/48"]


@pytest.mark.lab
def test_a_backup_carries_traffic_only_while_no_other_gateway_does(open_lab):
    lab, g1, client = near_and_far(open_lab, backup=True)
    hosts = client, add_lan(g1, "10.99.201.", "fd99:0:0:c9::")
    start(lab)
    flows = [connect(host, INTERNET, socket.SOCK_DGRAM, timeout_s=0.2) for host in hosts]

    def wait_for_flows(gateway):
        wanted = [public_address(lab, gateway)] * 2
        lab.wait_for(lambda: list(map(ask, flows)) == wanted, f"open flows to take {gateway}")

    wait_for_flows("g2")
    lab.faults.cut_uplink("g2", "silent")
    wait_for_flows("g1")
    lab.faults.restore_uplink("g2")
    wait_for_flows("g2")
