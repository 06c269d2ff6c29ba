"""The kernel's table of connections. Numbers are of linux/netfilter/nfnetlink_conntrack.h."""

import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from pyroute2.netlink import NETLINK_NETFILTER

from fairmesh_agent.linux import marks
from fairmesh_agent.linux.netlink import Netlink, attribute, attributes, nested, stream

_NEW, _GET, _DELETE = (1 << 8 | verb for verb in range(3))
_HEADER = struct.Struct("Bxxx")
_ORIGINAL, _PROTOCOL_INFO, _MARK, _ZONE, _MARK_MASK = 1, 4, 8, 18, 21
_OPEN_TCP_STATES = b"\x03\x04\x05"
"""Established, or closed in one direction."""
_TCP_STATE_AT = 8


class Flow(NamedTuple):
    """As its first packet had it."""

    protocol: int
    source: bytes
    destination: bytes
    source_port: bytes
    destination_port: bytes


class Connection(NamedTuple):
    family: int
    fields: dict[int, bytes]

    @property
    def mark(self) -> int:
        return int.from_bytes(self.fields.get(_MARK, b""), "big") & marks.MASK

    @property
    def is_open(self) -> bool:
        """The kernel remembers a TCP connection for minutes after its end."""
        info = self.fields.get(_PROTOCOL_INFO)
        return info is None or info[_TCP_STATE_AT] in _OPEN_TCP_STATES

    @property
    def flow(self) -> Flow:
        parts = attributes(self.fields[_ORIGINAL])
        addresses, ports = attributes(parts[1]), attributes(parts[2])
        source, destination = (addresses[kind] for kind in sorted(addresses))
        return Flow(ports[1][0], source, destination, ports.get(2, b""), ports.get(3, b""))


def read_connections(mark: int, mask: int = marks.MASK) -> Iterator[Connection]:
    for body in stream(_GET, _HEADER.pack(socket.AF_UNSPEC) + _marked(mark, mask), NETLINK_NETFILTER):
        yield Connection(body[0], attributes(body, _HEADER.size))


def set_mark(netlink: Netlink, connection: Connection, mark: int) -> None:
    with suppress(FileNotFoundError):
        netlink.request(_NEW, _key(connection) + _marked(mark, marks.MASK))


def delete(netlink: Netlink, connection: Connection) -> None:
    with suppress(FileNotFoundError):
        netlink.request(_DELETE, _key(connection))


def delete_marked(netlink: Netlink, mark: int) -> None:
    netlink.request(_DELETE, _HEADER.pack(socket.AF_UNSPEC) + _marked(mark, marks.MASK))


def _key(connection: Connection) -> bytes:
    zone = attribute(_ZONE, connection.fields[_ZONE]) if _ZONE in connection.fields else b""
    return _HEADER.pack(connection.family) + nested(_ORIGINAL, connection.fields[_ORIGINAL]) + zone


def _marked(mark: int, mask: int) -> bytes:
    return attribute(_MARK, mark.to_bytes(4, "big")) + attribute(_MARK_MASK, mask.to_bytes(4, "big"))
