"""Beside other programs' rules, settings, queues and routes; and what the doctor makes of their faults."""

import json
import signal
import sys

import pytest

from fairmesh_lab.lab import INTERNET_ADDRESS
from tests.agent.hosts import add_lan, add_line, public_address, seen_as, serve
from tests.agent.support import INTERNET, command, online, start, status, sysctl, wait_for_problem
from tests.namespaces import mesh

pytestmark = pytest.mark.lab

WG_QUICK = """set -e
    ip route add default via 198.19.9.1 dev vpn table 51820
    ip rule add not fwmark 51820 table 51820
    ip rule add table main suppress_prefixlength 0"""
OPENVPN = "ip route add 0.0.0.0/1 via 198.19.9.1; ip route add 128.0.0.0/1 via 198.19.9.1"
MWAN3 = """set -e
    ip route add default via 198.19.9.1 dev vpn table 1
    ip rule add priority 1001 iif vpn table 1
    ip rule add priority 2001 fwmark 0x100/0x3f00 table 1
    nft add table ip mwan; nft add chain ip mwan marking '{ type filter hook prerouting priority mangle; }'
    nft add rule ip mwan marking meta mark set mark or 0x100"""


@pytest.mark.parametrize("starts", ["before", "after"])
@pytest.mark.parametrize("program", [WG_QUICK, OPENVPN, MWAN3], ids=["wg-quick", "OpenVPN", "mwan3"])
def test_an_uplink_with_rules_or_half_routes_of_its_own_serves_the_mesh(open_lab, program, starts):
    lab = open_lab(mesh("a-g1"))
    serve(lab.internet)
    g1, client = lab["g1"], add_lan(lab["a"])
    vpn_address = add_line(lab, g1, "vpn", 9)
    g1.agent.configure(gateway={"interface": "vpn", "strict": True})
    if starts == "before":
        g1.run(program)
    lab.start()
    if starts == "after":
        lab.wait_for(lambda: status(g1).get("routers_reachable"), "the agents")
        g1.run(program)

    assert lab.wait_for(lambda: seen_as(client), "a way out") == vpn_address
    assert lab.unreachable_pairs(timeout_s=20) == set()
    assert status(g1)["problems"] == []
    assert seen_as(client, INTERNET_ADDRESS[6]) is None, "strict keeps IPv6 off the owner's line"


@pytest.mark.parametrize(
    ("program", "starts", "words"),
    [
        (WG_QUICK, "after", "sends the mesh's Internet traffic to table 51820, through vpn: limit it"),
        (WG_QUICK, "before", "takes the mesh and not table 51820"),
        (OPENVPN, "after", "half routes of another program send the mesh's Internet traffic through vpn"),
    ],
    ids=["wg-quick after", "wg-quick before", "OpenVPN"],
)
def test_a_relays_own_vpn_is_named_and_routers_still_reach_each_other(open_lab, program, starts, words):
    lab = open_lab(mesh("a-b-g1"))
    b = lab["b"]
    add_line(lab, b, "vpn", 9)
    if starts == "before":
        b.run(program)
    start(lab)
    if starts == "after":
        b.run(program)

    wait_for_problem(lab, b, words)
    assert lab.unreachable_pairs(timeout_s=20) == set()


def test_forwarding_that_another_program_turns_off_comes_back_and_is_named(open_lab):
    lab = online(open_lab, mesh("a-g1"))
    g1 = lab["g1"]

    g1.run("echo 0 > /proc/sys/net/ipv4/ip_forward")

    problem = wait_for_problem(lab, g1, "another program turned off net.ipv4.conf.all.forwarding")
    assert problem in g1.agent.log()
    assert lab.online(timeout_s=20) == {"a", "g1"}


def test_a_clean_stop_leaves_the_settings_that_others_have_made_or_count_on(open_lab):
    lab = open_lab(mesh("a-g1"))
    a, g1 = lab["a"], lab["g1"]
    g1.run("cd /proc/sys/net/ipv4/conf; echo 1 > all/rp_filter; echo 1 > wan/forwarding")
    start(lab)
    g1.run("echo 2 > /proc/sys/net/ipv4/conf/wan/rp_filter")
    a.run("ip link add docker0 up type bridge; ip address add 172.17.0.1/16 dev docker0")
    lab.wait_for(lambda: "172.17" in command(a, "doctor").stdout, "the bridge")

    a.agent.stop()
    g1.agent.stop()

    names = "wan/rp_filter", "all/rp_filter", "wan/forwarding", "all/forwarding"
    assert [sysctl(g1, f"ipv4/conf/{name}") for name in names] == [2, 1, 1, 0]
    assert sysctl(a, "ipv4/conf/all/forwarding") == 1


READ_HOST = """
import sys
from fairmesh_agent.linux import defaults, fib
routes, dump, seen = defaults.DefaultRoutes(70), fib.stream, []
first = routes.read()
fib.stream = lambda *request: (seen.append(body) or body for body in dump(*request))
assert routes.read() == first
print(len(first), len(seen))
"""


def test_foreign_routes_are_neither_read_again_nor_heard_of(open_lab):
    lab = online(open_lab, mesh("a-g1"))
    g1 = lab["g1"]
    own = "dev wan proto static"
    routes = [
        f"route add {kind} {own}"
        for n in range(2000)
        for kind in (f"11.{n // 250}.{n % 250}.0/24", f"2001:db8:f:{n:x}::/64")
    ]

    g1.agent.signal(signal.SIGSTOP)
    g1.batch("ip", routes)
    sockets = g1.run("cat /proc/net/netlink").stdout.splitlines()[1:]
    g1.agent.signal(signal.SIGCONT)

    queued_and_dropped = [(int(line.split()[4]), int(line.split()[8])) for line in sockets]
    assert set(queued_and_dropped) == {(0, 0)}
    defaults, read_again = map(int, g1.run([sys.executable, "-c", READ_HOST]).stdout.split())
    assert (defaults, read_again) == (2, 2)


SHAPE = """
import asyncio, subprocess, sys
from pathlib import Path
from fairmesh_agent.config import load_config
from fairmesh_agent.control.enforcer import Enforcer
from fairmesh_agent.control.messages import Instructions, Rate
from fairmesh_agent.daemon import Daemon

async def main():
    async with asyncio.TaskGroup() as tasks:
        daemon = Daemon(load_config(Path(sys.argv[1])), tasks)
        daemon.start()
        enforcer = Enforcer(daemon)
        while daemon.protocol_status().parent is None:
            await asyncio.sleep(0.05)
        for change in sys.argv[2:]:
            subprocess.run(change, shell=True, check=True)
            enforcer.enforce(Instructions(rates=(Rate("g1", 5),)), daemon.protocol_status(), 0)
            shown = subprocess.run("tc qdisc show dev m0 root", shell=True, capture_output=True, text=True)
            print(shown.stdout.split()[1], *enforcer.problems)
        daemon.stop(keep_routes=False)

asyncio.run(main())
"""


def test_an_operators_queue_stays_and_a_plans_lost_queue_is_put_back(open_lab):
    lab = open_lab(mesh("a-g1"))
    lab["g1"].agent.start()
    own, remove = (
        "tc qdisc replace dev m0 root tbf rate 9mbit burst 9k latency 50ms",
        "tc qdisc del dev m0 root",
    )

    done = lab["a"].run([sys.executable, "-c", SHAPE, lab["a"].agent.CONFIG_FILE, own, remove, remove, own])

    named = (
        "tbf the rate to g1 is not enforced: m0 has a tbf queue of its own, which stays until you remove it"
    )
    assert done.stdout.splitlines() == [named, "htb", "htb", named]
    assert done.stderr.count("removed the queue") == 1


def faults(router, *targets):
    done = command(router, "doctor", "--json", *targets)
    found = [each for each in json.loads(done.stdout) if each["level"] == "fault"]
    assert done.returncode == bool(found)
    assert all(each["remedy"] for each in found)
    return {each["subject"]: f"{each['text']}; {each['remedy']}" for each in found}


def test_the_doctor_passes_a_sound_mesh_and_finds_each_fault_with_its_remedy(open_lab):
    lab = online(open_lab, mesh("a-g1"))
    serve(lab.internet)
    a, g1 = lab["a"], lab["g1"]
    assert faults(a, *INTERNET_ADDRESS.values()) == faults(g1) == {}
    said = command(g1, "doctor").stdout
    assert f"{INTERNET} answers the mesh address" in said
    assert said.endswith("No faults found.\n")

    g1.run("nft insert rule inet gateway out meta nfproto ipv6 accept")
    assert "masquerade IPv6 on wan" in faults(g1)["NAT"]
    assert set(faults(a, *INTERNET_ADDRESS.values())) == {"IPv6"}
    assert seen_as(a) == public_address(lab, "g1")

    chains = (
        f"add chain inet wall {hook} {{ type filter hook {hook} priority 0; }}"
        for hook in ("input", "forward")
    )
    rules = (
        "add rule inet wall forward drop",
        "add rule inet wall input icmpv6 type echo-request meta length > 1400 drop",
    )
    g1.batch("nft", ["add table inet wall", *chains, *rules])
    lab.wait_for(lambda: not seen_as(a) and status(g1)["problems"], "the firewall to be noticed")
    assert "allow forwarding from the mesh to the uplink" in faults(g1)["firewall"]
    assert "MTU" in faults(a)
