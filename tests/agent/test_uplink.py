"""A gateway's check of its uplink."""

import socket
import threading
from contextlib import suppress

import pytest

from fairmesh_agent.uplink import FORGIVEN_AFTER_S, LONGEST_HOLD_S, Damping
from tests.agent.support import IN_CLIENT, INTERNET, add_client, count_packets, pings, reload, start, status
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
    wait_for_uplink(lab, g1, False, f"no answer from {INTERNET}, 2001:db8::1")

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
    assert status(g1)["role"] == "detached"
