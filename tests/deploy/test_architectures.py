"""The protocol on 32-bit MIPS against this machine's. Debian has no big-endian MIPS, so s390x stands in."""

import json
import subprocess
from collections import deque
from enum import IntEnum
from types import NoneType, UnionType
from typing import Annotated, Union, get_args, get_origin, get_type_hints

import pytest

from fairmesh_agent.protocol.wire import codec
from fairmesh_agent.protocol.wire.messages import KINDS, ForestMessage, Resource, Shadow
from tests.deploy import foreign_router
from tests.deploy.support import CHECKOUT, debian_root, tool

PLATFORMS = {"mipsel": [32, "little"], "s390x": [64, "big"]}
ADDRESSES = {"gateway": "fe80::1", "router": "fe80::2"}
PREFIXES = ["10.99.3.0/24", "fd99:0:0:3::/64"]
DURATION_S = 30.0


def native():
    peer = foreign_router.Peer()
    return lambda method, *arguments: json.loads(json.dumps(getattr(peer, method)(*arguments)))


@pytest.fixture(scope="module", params=PLATFORMS)
def foreign(request):
    root = debian_root(request.param)
    command = [
        tool(f"qemu-{request.param}-static"),
        "-L",
        root,
        root / "usr/bin/python3",
        foreign_router.__file__,
    ]
    # Compiling is most of the time under emulation, so the bytecode is kept beside the root.
    environment = {"PYTHONPATH": CHECKOUT / "agent", "PYTHONPYCACHEPREFIX": root / "bytecode"}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment) as process:

        def call(*request):
            print(json.dumps(request), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        assert call("platform") == PLATFORMS[request.param]
        yield call


def extreme(hint, end):
    """The lowest (end 0) or highest (end -1) value that a field's annotation allows."""
    if hint is Resource:
        return Resource(-end * (2**32 - 1), bool(end), 0.75, 0.1, 1.0)
    if get_origin(hint) in (Union, UnionType):
        return extreme(next(kind for kind in get_args(hint) if kind is not NoneType), end) if end else None
    if get_origin(hint) is Annotated:
        kind, *limits = get_args(hint)
        if kind in (int, float):
            # Halfway for floats, which single precision would round past their limit.
            return (
                kind(limits[end])
                if kind is int
                else (limits[0] + limits[1]) / 2 + (limits[end] - limits[0]) / 3
            )
        length = limits[0] if end else 0
        if get_origin(kind) is tuple:
            return (extreme(get_args(kind)[0], end),) * min(length, 3 if limits[0] > 100 else length)
        return "é" * (length // 2) if kind is str else bytes(range(255, 255 - length, -1))
    if hint is bool:
        return bool(end)
    if issubclass(hint, IntEnum):
        return list(hint)[end]
    return hint(*(extreme(field, end) for field in get_type_hints(hint, include_extras=True).values()))


def converse(peers):
    """Every packet that a gateway and a router exchange, and how they stand in the end."""
    now, deadlines, in_flight, packets = 0.0, {}, deque(), []

    def ask(name, *request):
        answer = peers[name](*request)
        deadlines[name] = answer["deadline"]
        in_flight.extend((name, *packet) for packet in answer["sent"])

    ask("gateway", "start", "gateway", ADDRESSES["gateway"], ["10.99.1.0/24"], 100.0)
    ask("router", "start", "router", ADDRESSES["router"], PREFIXES, None)
    while now < DURATION_S:
        if in_flight:
            packets.append(in_flight.popleft())
            sender, packet, multicast = packets[-1]
            (receiver,) = peers.keys() - {sender}
            ask(receiver, "receive", packet, ADDRESSES[sender], multicast, now)
        else:
            due = min(deadlines, key=deadlines.get)
            now = max(now, deadlines[due])
            ask(due, "tick", now)
    return packets, {name: peer("status", now) for name, peer in peers.items()}


def test_every_message_is_read_and_written_alike(foreign):
    messages = [extreme(kind, end) for kind in KINDS.values() for end in (0, -1)]
    messages += [Shadow(message) for message in messages if isinstance(message, ForestMessage)]
    bodies = [codec.join([codec.encode(message)]).hex() for message in messages]
    recoded = foreign("recode", bodies)
    assert recoded == native()("recode", bodies)
    assert [body for _, body in recoded] == bodies


@pytest.mark.parametrize("role", ADDRESSES)
def test_a_foreign_peer_joins_with_the_same_bytes(foreign, role):
    packets, status = converse({name: foreign if name == role else native() for name in ADDRESSES})
    assert status["router"]["kernel"]["default"] == ADDRESSES["gateway"]
    assert [status["gateway"]["kernel"][prefix] for prefix in PREFIXES] == [ADDRESSES["router"]] * 2
    assert status["router"]["service_level"] == pytest.approx(12 / 3)
    assert status["router"]["bound"] is not None
    rejected = {reason for peer in status.values() for reason, count in peer["rejected"].items() if count}
    assert rejected <= {"unverified"}  # which a stranger's first packet is, until it answers a challenge
    assert packets == converse({name: native() for name in ADDRESSES})[0]
