"""Bad packets, bad prefixes and mistaken identities."""

from dataclasses import replace
from ipaddress import ip_network
from random import Random
from typing import get_args

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairmesh_agent.protocol.base.effects import NextHop, Send
from fairmesh_agent.protocol.base.prefixes import MAX_PREFIXES_PER_NEIGHBOUR
from fairmesh_agent.protocol.session.interface import MAX_PENDING
from fairmesh_agent.protocol.wire import codec, envelope, messages
from fairmesh_agent.protocol.wire.messages import MAX_HOPS
from fairmesh_lab.simulator import SimulatedMesh
from tests.data import case
from tests.protocol.meshes import network, outage_s, settle, settled

CHAIN = network("gw-a-b")


def recorded(mesh, seconds):
    packets = []
    mesh.tap = lambda arc, send: packets.append((arc, send.packet, send.address is None))
    mesh.run_for(seconds)
    mesh.tap = None
    return packets


def routing_state(mesh):
    statuses = [mesh.status(name) for name in mesh.nodes]
    sessions = [node.router.neighbours.sessions() for node in mesh.nodes.values()]
    return [(s.parent, s.routes, s.load_mbps, s.counters["requests"]) for s in statuses], sessions


def rejected(mesh, reason):
    return sum(mesh.status(name).rejected[reason] for name in mesh.nodes)


def send_messages(mesh, sender, receiver, *fields):
    """As a holder of the key could, within a live session."""
    node, arc = mesh.nodes[sender], mesh.medium.arcs[sender, receiver]
    transmitter = node.router.neighbours.interfaces[arc.hop.interface].transmitter
    transmitter.transmit(arc.hop.address, [msgpack.packb(each) for each in fields])
    node.apply(node.router.tick(node.now))


def test_a_router_with_another_key_gets_nowhere_and_says_so():
    mesh = SimulatedMesh(CHAIN)
    mesh.configure("b", keys=(bytes(32),))
    mesh.run_for(10)
    assert mesh.path("b") is None
    assert [n.node_id for n in mesh.status("a").neighbours] == ["gw"]
    assert mesh.status("a").rejected["bad_mac"] > 0
    assert "another key" in mesh.status("b").reason


def test_keys_rotate_without_loss():
    mesh = settled(CHAIN, traffic=True)
    (old,), new = mesh.nodes["a"].settings.keys, bytes(range(32))
    for keys in ((old, new), (new, old), (new,)):
        for name in mesh.nodes:
            mesh.configure(name, keys=keys)
            assert outage_s(mesh, "b", 1) == 0
    assert rejected(mesh, "bad_mac") == 0


@pytest.mark.parametrize("rebooted", [[], ["a"], ["gw", "a", "b"]])
def test_replayed_packets_change_nothing_and_are_counted(rebooted):
    mesh = SimulatedMesh(CHAIN)
    packets = recorded(mesh, 20)
    for name in rebooted:
        mesh.cut_router(name)
        mesh.restore_router(name)
    settle(mesh)
    before, dropped = routing_state(mesh), rejected(mesh, "replayed") + rejected(mesh, "unverified")

    for packet in packets:
        mesh.deliver(*packet)
        mesh.run_for(0.01)
    mesh.run_for(5)

    assert routing_state(mesh) == before
    assert rejected(mesh, "replayed") + rejected(mesh, "unverified") == dropped + len(packets)


def test_damaged_packets_change_nothing_and_are_counted():
    mesh, rng = SimulatedMesh(CHAIN), Random(1)
    packets = recorded(mesh, 20)
    before = routing_state(mesh)
    for arc, packet, multicast in packets:
        flipped = bytearray(packet)
        flipped[rng.randrange(len(packet))] ^= 1 << rng.randrange(8)
        for damaged in (bytes(flipped), packet[: rng.randrange(len(packet))], packet * 50):
            mesh.deliver(arc, damaged, multicast)
        mesh.deliver(replace(arc, source=NextHop(arc.source.interface, "fe80::bad")), packet, multicast)
    assert routing_state(mesh) == before
    assert rejected(mesh, "bad_mac") + rejected(mesh, "bad_size") == 4 * len(packets)


def test_a_flood_from_many_addresses_costs_bounded_memory_and_keeps_the_parent():
    mesh = settled(CHAIN, traffic=True)
    node, arc = mesh.nodes["b"], mesh.medium.arcs["a", "b"]
    hello = codec.join([codec.encode(messages.Hello("intruder", 1, 4.0))])
    for number in range(3 * MAX_PENDING):
        source = NextHop(arc.source.interface, f"fe80::1:{number:x}")
        packet = envelope.seal(node.settings.keys, source.address, None, bytes(8), 1, hello)
        mesh.deliver(replace(arc, source=source), packet, True)
    assert len(mesh.status("b").neighbours) == 1 + MAX_PENDING
    assert outage_s(mesh, "b", 2) == 0


def test_later_fields_and_kinds_of_message_are_ignored():
    body = msgpack.packb([[0, "n1", 7, 4.0, "a later field"], [99, "a later kind"]])
    assert codec.decode(body) == [messages.Hello("n1", 7, 4.0), None]


def test_a_message_with_an_unknown_enum_value_is_skipped_and_the_session_kept():
    mesh = settled(CHAIN)
    before = routing_state(mesh)
    send_messages(mesh, "a", "b", [10, 1, 99], [2, False])
    mesh.run_for(5)
    assert codec.decode(msgpack.packb([[10, 1, 99], [2, False]])) == [None, messages.Probe(False)]
    assert (routing_state(mesh), rejected(mesh, "malformed")) == (before, 0)


def test_the_largest_offer_fits_in_a_packet():
    resource = messages.Resource(2**32 - 1, False, 0.1, 0.1, 0.1)
    resources = (resource,) * messages.MAX_RESOURCES
    refusals = (messages.Refusal(bytes(17), True),) * messages.MAX_REFUSALS
    offer = messages.Offer(
        "g" * 32, (2**32 - 1,) * MAX_HOPS, 2**32 - 1, 0.1, resources, (resource,), refusals=refusals
    )
    ack = messages.Ack(2**32 - 1, (2**32 - 1,) * messages.MAX_ACKS, 100)
    parts = [codec.encode(message) for message in (offer, messages.Probe(True))]
    assert len(codec.join(parts)) <= envelope.MAX_BODY_BYTES
    assert len(codec.join([codec.encode(ack)])) < 64


scalars = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(2**63), 2**64 - 1),
    st.floats(),
    st.text("a\x1bé", max_size=40),
    st.binary(max_size=40),
)
values = st.recursive(scalars, lambda inner: st.lists(inner, max_size=8), max_leaves=12)


@settings(max_examples=150)
@given(st.binary(max_size=80) | st.lists(st.lists(values, max_size=9), max_size=3).map(msgpack.packb))
def test_the_decoder_returns_messages_or_a_typed_error(body):
    try:
        decoded = codec.decode(body)
    except envelope.BadPacketError as error:
        reason = error.reason
    else:
        reason = None
        assert all(message is None or type(message) in get_args(messages.Message) for message in decoded)
    assert reason in (None, envelope.Reason.MALFORMED)


EXTREMES = [
    None,
    True,
    0,
    1,
    -1,
    2**32 - 1,
    2**62,
    1e-300,
    0.5,
    1e30,
    -1e30,
    float("nan"),
    "",
    "x",
    b"",
    b"\0" * 17,
    [],
]


def mutated(value, rng):
    if isinstance(value, list) and value and rng.random() < 0.9:
        index = rng.randrange(len(value))
        return [*value[:index], mutated(value[index], rng), *value[index + 1 :]]
    if isinstance(value, bytes) and value and rng.random() < 0.7:
        index = rng.randrange(len(value))
        return value[:index] + rng.randbytes(1) + value[index + 1 :]
    return rng.choice(EXTREMES)


@pytest.mark.parametrize("objective", ["headroom", "flow"])
@pytest.mark.parametrize("seed", range(3))
def test_no_authentic_nonsense_crashes_a_router(objective, seed):
    """Real packets with one field changed, since random ones never get past the decoder."""
    mesh, rng = SimulatedMesh(case("diamond"), seed=seed, objective=objective), Random(seed)
    while mesh.now < 40:
        for arc, packet, _ in recorded(mesh, 0.1):
            if rng.random() < 0.3:
                fields = [mutated(message, rng) for message in msgpack.unpackb(packet[13:-16])]
                send_messages(mesh, arc.sender, arc.receiver, *fields)
        assert all(mesh.status(name).node_id == name for name in mesh.nodes)
    assert rejected(mesh, "malformed") > 20


@pytest.mark.parametrize(
    ("prefix", "own", "why"),
    [
        ("0.0.0.0/0", {}, "this router announces it"),
        ("::/0", {}, "never routed"),
        ("32.0.0.0/3", {}, "too wide"),
        ("2000::/3", {}, "too wide"),
        ("192.168.1.128/25", {"protect": (ip_network("192.168.1.0/24"),)}, "attached to"),
        ("192.168.0.0/16", {"protect": (ip_network("192.168.1.0/24"),)}, "attached to"),
        ("198.51.100.0/24", {"accept": (ip_network("10.0.0.0/8"),)}, "outside the mesh's prefixes"),
    ],
)
def test_no_neighbour_captures_the_default_route_or_a_lan(prefix, own, why):
    mesh = SimulatedMesh(CHAIN)
    mesh.configure("a", **own)
    honest = mesh.nodes["b"].settings.announce
    mesh.configure("b", announce=(*honest, ip_network(prefix)))
    mesh.run_for(5)
    status = mesh.status("a")
    assert list(status.routes) == [str(honest[0])]
    assert status.rejected["filtered_prefix"] > 0
    assert mesh.forwarding.routes.get(ip_network(prefix), {}) == {}
    assert why in status.problems[0]


def test_a_large_subtree_s_prefixes_all_arrive_up_to_the_limit():
    mesh = SimulatedMesh(network("gw-a"))
    many = tuple(ip_network(f"2001:db8:{number:x}::/48") for number in range(MAX_PREFIXES_PER_NEIGHBOUR + 10))
    mesh.configure("a", announce=many)
    mesh.run_until(lambda: mesh.nodes["gw"].router and rejected(mesh, "over_limit"), limit_s=20, step_s=2)
    assert len(mesh.status("gw").routes) == MAX_PREFIXES_PER_NEIGHBOUR


def test_a_prefix_that_two_old_agents_announce_stays_with_the_first_and_is_named():
    mesh = settled(network("gw-a-first", "gw-b-second"), released=["first", "second"])
    (prefix,) = mesh.nodes["first"].settings.announce
    mesh.configure("second", announce=(*mesh.nodes["second"].settings.announce, prefix))
    assert outage_s(mesh, "first", 20) == 0
    assert mesh.status("gw").problems == [
        f"{prefix} is announced twice, by first and second; the first keeps it"
    ]
    assert mesh.loops_seen == []


def test_a_cloned_id_is_named_and_harms_nobody():
    mesh = SimulatedMesh(network("gw-a-x", "gw-b-y"))
    mesh.configure("b", node_id="a")
    settle(mesh)
    assert mesh.status("gw").problems == ["2 routers here share the id a"]


def test_a_clone_far_away_is_named_too():
    mesh = SimulatedMesh(network("gw-a-x", "gw-b-y"))
    mesh.configure("y", node_id="x")
    settle(mesh)
    assert mesh.status("gw").problems == ["2 routers here share the id x"]


def test_nothing_is_sent_to_a_stranger_but_a_challenge():
    mesh = SimulatedMesh(network("gw-a"))
    mesh.cut_link("a", "gw", "one-way")
    kinds = set()

    def tap(arc, send: Send):
        kinds.update(type(message) for message in codec.decode(send.packet[13:-16]))

    mesh.tap = tap
    mesh.run_for(20)
    assert kinds == {messages.Hello, messages.Challenge}
