"""A connection keeps its gateway, and ends at once when that is lost. Real packets, through real tunnels."""

import signal
import socket

import pytest

from fairmesh_agent.linux.tunnel import PORT
from fairmesh_lab.lab import INTERNET_ADDRESS
from tests.agent.hosts import (
    BULK_PORT,
    Calls,
    add_lan,
    ask,
    connect,
    public_address,
    seen_as,
    serve,
    transfers,
)
from tests.agent.support import INTERNET, count_packets, exits, reload, start, status, wait_for_problem
from tests.namespaces import mesh

pytestmark = pytest.mark.lab


def at_g1(open_lab, *chains, **config):
    """Router a and a client of it, whose new connections take g1."""
    lab = open_lab(mesh(*chains or ["g1-a-b-g2"]))
    serve(lab.internet)
    client = add_lan(lab["a"])
    lab["a"].agent.configure(pin_gateway="g1", **config)
    start(lab)
    lab.wait_for(
        lambda: len(exits(lab["a"])) and status(lab["a"])["routers_reachable"] == len(lab.routers) - 1,
        "routes",
    )
    use(lab, client, "g1")
    return lab, lab["a"], client


def use(lab, client, gateway):
    reload(lab, lab["a"], pin_gateway=gateway)
    for family, address in INTERNET_ADDRESS.items():
        wanted = public_address(lab, gateway, family)
        lab.wait_for(lambda: seen_as(client, address) == wanted, f"new connections to take {gateway}")  # noqa: B023


def leave_g1(lab, client):
    use(lab, client, "g2")
    lab.wait_for(lambda: exits(lab["a"]).get("g1", {}).get("way") == "tunnel", "the forest to lead to g2")


def test_calls_keep_their_gateway_through_moves_failures_restarts_and_draining(open_lab):
    lab, a, client = at_g1(open_lab, "g1-a-b-g2", "g1-c-b")
    g1 = lab["g1"]

    with Calls(lab, a, client) as calls:
        assert calls.gateways() == {"g1"}
        leave_g1(lab, client)
        assert calls.gateways() == {"g1"}, "a reload that changes the parent"
        lab.wait_for(lambda: exits(a)["g1"]["connections"] >= 12, "the calls to be counted")
        assert exits(a)["g1"]["traffic_mbps"] > 0

        lab.faults.cut_link("a", "g1", "silent")
        lab.wait_for(lambda: a.next_hop(g1.address[4]) == "b", "the detour")
        # After a slow repair, as on a busy machine, some UDP and ICMP has followed the forest meanwhile.
        assert calls.gateways(from_now=True) == {"g1"}, "a link failure"

        for router, how in ((a, signal.SIGKILL), (g1, signal.SIGUSR1), (lab["b"], signal.SIGUSR1)):
            router.agent.stop(how)
            assert calls.gateways() == {"g1"}, f"{router.name} without its agent"
            router.agent.start()
            lab.wait_for(lambda: status(router)["role"] not in (None, "detached"), "the next agent")  # noqa: B023
            assert calls.gateways() == {"g1"}, f"a restart of {router.name}"

        reload(lab, g1, gateway={"force": "down"})
        lab.wait_for(lambda: status(g1)["gateway"] == "g2", "g1 to join g2")
        assert calls.gateways() == {"g1"}, "a draining gateway"
        reload(lab, a, pin_gateway=None)
        assert seen_as(client) == public_address(lab, "g2")

        reload(lab, g1, gateway={"force": None})
        use(lab, client, "g1")
        assert calls.gateways() == {"g1"}, "and back"


def test_a_draining_gateway_keeps_its_own_clients_and_its_childs_calls(open_lab):
    lab = open_lab(mesh("a-g1-g2"))
    serve(lab.internet)
    g1, client = lab["g1"], add_lan(lab["g1"])
    lab["a"].agent.configure(exit_choice="forest")
    start(lab)
    lab.wait_for(
        lambda: status(g1)["role"] == "gateway" and status(lab["a"])["gateway"] == "g1", "g1 to serve"
    )

    with Calls(lab, lab["a"], g1, client) as calls:
        assert calls.gateways() == {"g1"}
        reload(lab, g1, gateway={"force": "down"})
        for host in (lab["a"], client):
            lab.wait_for(lambda: seen_as(host) == public_address(lab, "g2"), "new connections to leave")  # noqa: B023
        assert calls.gateways() == {"g1"}


@pytest.mark.parametrize("loss", ["uplink", "router"])
def test_a_lost_gateways_waiting_connections_are_reset_and_its_udp_moves(open_lab, loss):
    lab, a, client = at_g1(open_lab)
    peer = lab["b"]
    serve(peer, [peer.address[4]])
    # Like a stateful firewall, the server ignores what belongs to no connection of its own.
    chain = "add chain inet quiet out { type filter hook output priority 0; }"
    lab.internet.batch("nft", ["add table inet quiet", chain, "add rule inet quiet out tcp flags rst drop"])
    waiting = [connect(host, address) for host in (a, client) for address in INTERNET_ADDRESS.values()]
    flow, local = (
        connect(client, INTERNET, socket.SOCK_DGRAM, timeout_s=0.2),
        connect(client, peer.address[4]),
    )
    assert all(map(ask, [*waiting, flow, local]))

    lab.faults.cut_uplink("g1") if loss == "uplink" else lab.faults.cut_router("g1")

    lab.wait_for(lambda: ask(flow) == public_address(lab, "g2"), "the flow to move")
    for connection in waiting:
        with pytest.raises(ConnectionResetError):
            connection.recv(1)
    assert ask(local) == client.address[4]


def test_connections_outlast_an_outage_of_the_only_gateway(open_lab):
    lab, a, client = at_g1(open_lab, "g1-a")
    call = connect(client, INTERNET)

    lab.faults.cut_link("a", "g1", "carrier")
    lab.wait_for(lambda: not exits(a), "the gateway to be given up")
    lab.faults.restore_link("a", "g1")

    assert ask(call) == public_address(lab, "g1")


@pytest.mark.parametrize("narrow_mtu", [1500, 1400])
def test_full_size_segments_pass_both_ways_when_an_open_connection_enters_the_tunnel(open_lab, narrow_mtu):
    lab = open_lab(mesh("g1-d-c-a-g2"))
    serve(lab.internet)
    a, client = lab["a"], add_lan(lab["a"])
    for near, far in ("cd", "dc"):
        lab[near].run(f"ip link set {lab[near].interfaces[far]} mtu {narrow_mtu}")
    lab["c"].agent.configure(announce=[])
    lab.start()
    lab.wait_for(lambda: status(a).get("routers_reachable") == 4, "routes")
    use(lab, client, "g1")
    ends = [(host, address) for host in (a, client) for address in INTERNET_ADDRESS.values()]
    opened = [connect(host, address, port=BULK_PORT) for host, address in ends]

    leave_g1(lab, client)

    assert [transfers(None, opened=connection) for connection in opened] == [True] * 4


def test_a_leaf_takes_a_gateway_that_its_relay_does_not_and_the_router_itself_follows(open_lab):
    lab = open_lab(mesh("g1-r-b-g2", "r-a"))
    serve(lab.internet)
    a, client = lab["a"], add_lan(lab["a"])
    lab["r"].agent.configure(pin_gateway="g1")
    a.agent.configure(forbid_gateways=["g1"])
    lab.start()

    for host in (a, client):
        for family, address in INTERNET_ADDRESS.items():
            wanted = public_address(lab, "g2", family)
            assert lab.wait_for(lambda: seen_as(host, address), "a way out") == wanted  # noqa: B023
            assert transfers(host, address)


def test_other_programs_marks_stay_on_packets_and_connections(open_lab):
    lab, a, client = at_g1(open_lab)
    a.batch(
        "nft",
        [
            "add table inet other",
            "add chain inet other first { type filter hook prerouting priority mangle; }",
            "add rule inet other first iifname lan meta mark set 0xc0ff3f01 ct mark set ct mark | 0xc0ff3f01",
        ],
    )
    kept = "meta mark & 0xc0ffffff == 0xc0ff3f01 ct mark & 0xc0ffffff == 0xc0ff3f01"
    call = connect(client, INTERNET)
    leave_g1(lab, client)
    marked = count_packets(a, "postrouting", f"oifname fairmesh {kept}")

    assert ask(call) == public_address(lab, "g1")
    assert marked() > 0


def test_only_routers_of_the_mesh_can_use_a_gateways_tunnel(open_lab):
    lab, a, client = at_g1(open_lab, "g1-a")
    g1 = lab["g1"]
    own_client = add_lan(g1, "10.99.201.", "fd99:0:0:c9::", announce=False)
    unpacked = count_packets(g1, "prerouting", "iifname fairmesh")
    ends = socket.inet_aton(client.address[4]) + socket.inet_aton(INTERNET)
    packet = bytes.fromhex("0c000001 00000000 45000014 00000000 40fd0000") + ends
    checksum = -int.from_bytes(packet[8:]) % 0xFFFF
    packet = packet[:18] + checksum.to_bytes(2) + packet[20:]
    gateway, router = status(g1)["address"], status(a)["address"]

    def send(host, address, source=None):
        sender = host.socket(socket.AF_INET6 if ":" in address else socket.AF_INET)
        if source:
            host.run(f"ip address add {source} dev lo nodad", check=False)
            sender.bind((source, 0))
        sender.sendto(packet, (address, PORT))

    lab.internet.run(f"ip route add {gateway} via {public_address(lab, 'g1', 6)}")
    for host in (lab.internet, client, own_client):
        send(host, gateway, source=router)
    for family in (4, 6):
        send(lab.internet, public_address(lab, "g1", family))
        send(client, g1.address[family])
    lab.wait_for(lambda: seen_as(client), "a packet behind those")
    assert unpacked() == 0

    send(a, gateway, source=router)
    lab.wait_for(lambda: unpacked() == 1, "a router's packet to be unpacked")


@pytest.mark.parametrize(
    ("name", "hook", "match", "advice"),
    [
        ("a", "forward", "oifname fairmesh", "from the LAN to fairmesh"),
        ("g2", "input", f"udp dport {PORT}", f"UDP port {PORT}"),
        ("g2", "forward", "iifname fairmesh", "from fairmesh to the uplink"),
    ],
)
def test_a_firewall_that_blocks_the_tunnel_is_named_and_the_forest_serves(
    open_lab, name, hook, match, advice
):
    lab = open_lab(mesh("g1-r-b-g2", "r-a"))
    serve(lab.internet)
    client = add_lan(lab["a"])
    lab["r"].agent.configure(pin_gateway="g1")
    lab["a"].agent.configure(pin_gateway="g2")
    chain = f"add chain inet wall block {{ type filter hook {hook} priority filter; }}"
    lab[name].batch("nft", ["add table inet wall", chain, f"add rule inet wall block {match} drop"])
    lab.start()

    def is_named():
        seen_as(client)
        return any("the firewall blocks the tunnel" in problem for problem in status(lab[name])["problems"])

    lab.wait_for(is_named, "the firewall to be named")
    wait_for_problem(lab, lab[name], advice)
    lab.wait_for(lambda: seen_as(client) == public_address(lab, "g1"), "the forest to serve")


def test_where_the_tunnel_cannot_be_made_status_says_so_and_the_forest_serves(open_lab):
    lab = open_lab(mesh("a-g1"))
    taken = lab["a"].socket()
    taken.bind(("", PORT))
    start(lab)

    assert "only on a failure or an order" in wait_for_problem(lab, lab["a"], "the tunnel cannot be made")
    assert not status(lab["a"])["keeps_connections"]


def test_a_saved_ruleset_loads_while_the_agent_runs_and_a_flushed_one_comes_back(open_lab):
    lab, a, client = at_g1(open_lab)
    call = connect(client, INTERNET)
    saved = {router: router.run("nft list ruleset").stdout for router in (a, lab["g1"])}
    leave_g1(lab, client)

    def marking_rules():
        listed = a.run("nft list table inet fairmesh", check=False).stdout
        return sorted(line for line in listed.splitlines() if "mark" in line or "maxseg" in line)

    before = marking_rules()
    for scripts in (saved, {r: f"flush ruleset\n{text}" for r, text in saved.items()}, {a: "flush ruleset"}):
        for router, script in scripts.items():
            router.run("nft -f -", stdin=script)
        lab.wait_for(lambda: marking_rules() == before, "the table to be repaired")
        assert ask(call) == public_address(lab, "g1")
    assert status(a)["problems"] == status(lab["g1"])["problems"] == []


def test_a_flow_that_a_gateway_first_saw_in_transit_is_masqueraded_when_it_leaves_there(open_lab):
    lab = open_lab(mesh("g1-g2-a"))
    serve(lab.internet)
    client = add_lan(lab["a"])
    start(lab)
    lab.wait_for(lambda: status(lab["a"])["gateway"] == "g2", "g2 to serve")
    use(lab, client, "g1")
    flow = connect(client, INTERNET, socket.SOCK_DGRAM, timeout_s=0.2)
    assert lab.wait_for(lambda: ask(flow), "replies through g2") == public_address(lab, "g1")

    lab.faults.cut_uplink("g1")

    lab.wait_for(lambda: ask(flow) == public_address(lab, "g2"), "the flow to be masqueraded at g2")
