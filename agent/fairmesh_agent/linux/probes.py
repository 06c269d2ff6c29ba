"""One attempt to reach a target by a given path."""

import asyncio
import os
import socket
import struct
from typing import NamedTuple

from fairmesh_agent.config import Probe
from fairmesh_agent.linux import marks
from fairmesh_agent.linux.fib import FAMILY

ICMP = {4: socket.IPPROTO_ICMP, 6: socket.IPPROTO_ICMPV6}
ECHO_REQUEST = {4: 8, 6: 128}
ECHO_REPLY = {4: 0, 6: 129}
SMALLEST_PING_BYTES = {4: 36, 6: 56}
INTERACTIVE_PRIORITY = 6
# Recursion desired, one question: the name servers of the root, which every resolver knows.
DNS_QUERY = struct.pack("!5HxHH", 0x0100, 1, 0, 0, 0, 2, 1)
DNS_SERVER_FAILURE = 2


class Path(NamedTuple):
    """How a probe is sent."""

    interface: str = ""
    """Through this one, and no other."""
    source: str | None = None
    mark: int = marks.PROBE
    size_bytes: int = 0
    """Of a ping, with its IP header."""


async def reach(probe: Probe, path: Path) -> None:
    """Return when the target has answered, raise OSError if it cannot be, and otherwise wait for ever."""
    version = probe.address.version
    with _open(probe) as connection:
        connection.setblocking(False)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, path.interface.encode())
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, INTERACTIVE_PRIORITY)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, path.mark)
        if path.source:
            connection.bind((path.source.encode(), 0))
        target = (str(probe.address), probe.port)
        if probe.method == "tcp":
            await _shake_hands(connection, target)
            return
        connection.connect(target)
        padding_bytes = max(path.size_bytes - SMALLEST_PING_BYTES[version], 0)
        await (_ping(connection, version, padding_bytes) if probe.method == "ping" else _query(connection))


def _open(probe: Probe) -> socket.socket:
    family = FAMILY[probe.address.version]
    if probe.method != "ping":
        return socket.socket(family, socket.SOCK_STREAM if probe.method == "tcp" else socket.SOCK_DGRAM)
    return open_icmp(probe.address.version)


def open_icmp(version: int) -> socket.socket:
    try:
        return socket.socket(FAMILY[version], socket.SOCK_DGRAM, ICMP[version])
    except OSError:  # our group is outside net.ipv4.ping_group_range
        pass
    try:
        return socket.socket(FAMILY[version], socket.SOCK_RAW, ICMP[version])
    except PermissionError as error:
        raise PermissionError(error.errno, "ping takes CAP_NET_RAW, or net.ipv4.ping_group_range") from None


async def _shake_hands(connection: socket.socket, target: tuple[str, int]) -> None:
    """A refusal is no answer: it may come from a modem that has lost its line."""
    try:
        await asyncio.get_running_loop().sock_connect(connection, target)
    except OSError as error:  # asyncio's own wording leaves out the cause
        raise OSError(error.errno, os.strerror(error.errno or 0)) from None


async def _ping(connection: socket.socket, version: int, padding_bytes: int) -> None:
    token = os.urandom(12)  # as identifier, sequence number and payload
    token += bytes(padding_bytes)
    kind = ECHO_REQUEST[version] << 8
    checksum = -(kind + int.from_bytes(token[:12], "big")) % 0xFFFF  # the kernel makes its own for IPv6
    request = struct.pack("!HH", kind, checksum) + token
    connection.send(request)
    while True:
        # A raw IPv4 socket puts the IP header first, and a ping socket changes the identifier.
        reply = (await asyncio.get_running_loop().sock_recv(connection, 128 + padding_bytes))[-len(request) :]
        if reply.endswith(token[2:]) and reply[0] == ECHO_REPLY[version]:
            return


async def _query(connection: socket.socket) -> None:
    identifier = os.urandom(2)
    connection.send(identifier + DNS_QUERY)
    while True:
        reply = await asyncio.get_running_loop().sock_recv(connection, 512)
        if len(reply) >= 12 and reply.startswith(identifier) and reply[2] & 0x80:
            if reply[3] & 0x0F == DNS_SERVER_FAILURE:  # what a forwarder says when it is cut off
                raise OSError(0, "the server reports a failure")
            return
