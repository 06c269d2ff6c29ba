"""The bytes of release 5a6e926, as its own encoder wrote them. They never change."""

import msgpack
import pytest

from fairmesh_agent.protocol.base.context import fingerprint
from fairmesh_agent.protocol.wire import codec, envelope
from fairmesh_agent.protocol.wire import messages as wire
from fairmesh_lab.simulator.released import released_module

RESOURCES = wire.Resource(7, False, 0.5, 0.125, 1.0), wire.Resource(8, True, 3.0, 1.0, -0.25)
SUMS = wire.Sums((1, 2, 3), (4, 0.5), (0.25,), (9,), (0, 7))
PREFIX = bytes([10, 99, 3, 0, 24])
POLICY = wire.MovePolicy(False, 8.0, 0.5, 0.25, 0.125, 0.5, 1.0, 2.0)
COST = wire.PathCost(RESOURCES, -1.5, 2.0, 3.0, 0.5, 0.75)
STEP, STATS = wire.Step(0.25, 1.0, -2.0), wire.ForestStats(0.5, 9.0, 4.0, 2, 1.0, 0.75)

RELEASED = [
    (wire.Hello("school", 7, 4.0), "9400a67363686f6f6c07ca40800000"),
    (
        wire.Challenge("school", 70000, b"nonce", b"echo", True, b"index", False),
        "9801a67363686f6f6cce00011170c4056e6f6e6365c4046563686fc3c405696e646578c2",
    ),
    (wire.Probe(True), "9202c3"),
    (wire.Ack(70000, (1, 300), 12), "9403ce000111709201cd012c0c"),
    (wire.Goodbye(), "9104"),
    (
        wire.Offer("gw", (1, 70000), 5, 2.5, RESOURCES, RESOURCES[:1], 0.5),
        "9805a267779201ce0001117005ca40200000c42200000007003f0000003e0000003f8000000000000801404000003f80"
        "0000be800000c41100000007003f0000003e0000003f800000ca3f000000",
    ),
    (wire.Retraction(None), "9206c0"),
    (wire.Retraction(70000), "9206ce00011170"),
    (
        wire.Load(1.5, 0.25, 0.5, 3, 2, True, False, 4),
        "9907cb3ff8000000000000cb3fd0000000000000cb3fe00000000000000302c3c204",
    ),
    (wire.Leave(), "9108"),
    (
        wire.Request(9, 70000, wire.Purpose.JOIN, 1.5, 1, 0.125, None, None, "school", 3),
        "9b0909ce0001117000cb3ff800000000000001cb3fc0000000000000c0c0a67363686f6f6c03",
    ),
    (
        wire.Request(9, 70000, wire.Purpose.MOVE, 1.5, 2, 0.125, POLICY, COST),
        "9b0909ce0001117001cb3ff800000000000002cb3fc000000000000098c2cb4020000000000000cb3fe0000000000000"
        "cb3fd0000000000000cb3fc0000000000000cb3fe0000000000000cb3ff0000000000000cb400000000000000096c422"
        "00000007003f0000003e0000003f8000000000000801404000003f800000be800000cbbff8000000000000cb40000000"
        "00000000cb4008000000000000cb3fe0000000000000cb3fe8000000000000c0c0",
    ),
    (
        wire.Request(9, 70000, wire.Purpose.CONFIRM, 1.5, 1, 0.125),
        "9b0909ce0001117002cb3ff800000000000001cb3fc0000000000000c0c0c0c0",
    ),
    (wire.Answer(9, wire.Outcome.ACK), "930a0900"),
    (wire.Answer(9, wire.Outcome.LOOP), "930a0901"),
    (wire.Answer(9, wire.Outcome.BUSY), "930a0902"),
    (wire.Answer(9, wire.Outcome.DETACHED), "930a0903"),
    (wire.Answer(9, wire.Outcome.NO_GAIN), "930a0904"),
    (wire.Answer(9, wire.Outcome.TOO_DEEP), "930a0905"),
    (wire.Update(PREFIX, 70000, 6, "school"), "950bc4050a63030018ce0001117006a67363686f6f6c"),
    (wire.Withdrawal(PREFIX), "920cc4050a63030018"),
    (wire.RouteProbe(PREFIX), "920dc4050a63030018"),
    (
        wire.RoundStart(2, 70000, 5, wire.Phase.SETTLE, False, 0.75, True, 4, 0.5, 3.0, STEP, STATS, 2.5),
        "9e0e02ce000111700502c2ca3f400000c304ca3f000000ca4040000093ca3e800000ca3f800000cac000000096ca3f00"
        "0000ca41100000ca4080000002ca3f800000ca3f400000ca40200000",
    ),
    (wire.Distance(70000, 11, 1.5, 2, 3, 0.25), "970fce000111700bcb3ff80000000000000203cb3fd0000000000000"),
    (
        wire.Report(70000, 11, 1.5, 0.25, SUMS),
        "9610ce000111700bcb3ff8000000000000cb3fd000000000000095930102039204cb3fe000000000000091cb3fd00000"
        "000000009109920007",
    ),
    (
        wire.GatewayReport(70000, SUMS),
        "9311ce0001117095930102039204cb3fe000000000000091cb3fd00000000000009109920007",
    ),
]
each_message = pytest.mark.parametrize(
    ("message", "released"), RELEASED, ids=lambda value: type(value).__name__
)


def test_every_released_kind_is_here():
    assert {type(message) for message, _ in RELEASED} == {wire.KINDS[number] for number in range(18)}


@each_message
def test_it_is_read_as_it_was(message, released):
    (decoded,) = codec.decode(codec.join([bytes.fromhex(released)]))
    assert (type(decoded), decoded) == (type(message), message)


@each_message
def test_it_is_written_as_it_was_but_for_trailing_fields(message, released):
    old, new = bytes.fromhex(released), codec.encode(message)
    old_fields, new_fields = (each[1 if len(msgpack.unpackb(each)) < 16 else 3 :] for each in (old, new))
    assert new_fields.startswith(old_fields)
    read = released_module("codec").decode
    assert read(codec.join([new])) == read(codec.join([old]))


def test_the_envelope():
    packet = bytes.fromhex("01616e20696e64657800000007dc00019202c3be1fbed025810eb26ebc1681a0c243ed")
    keys, body = (bytes(range(32)),), codec.join([codec.encode(wire.Probe(True))])
    assert envelope.seal(keys, "fe80::1", None, b"an index", 7, body) == packet


def test_fingerprints():
    values = (1, 2, 3), (1, ("radio", "wlan0")), (1, "uplink")
    assert [fingerprint(*each) for each in values] == [644313588, 104049686, 2819509985]
