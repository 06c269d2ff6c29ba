"""A netlink socket. The kernel answers within the call, so requests are plain and cannot overtake another.

pyroute2 encodes and decodes the rare messages. Routes, rules and connections come by the thousand, and
are packed by hand. pyroute2's own sockets are not used: they weigh more than the rest of the agent, and
differ between the releases that OpenWrt ships.
"""

import errno
import os
import socket
import struct
import sys
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any, NamedTuple

from pyroute2.netlink import (
    NLA_F_NESTED,
    NLM_F_ACK,
    NLM_F_DUMP,
    NLM_F_DUMP_INTR,
    NLM_F_REQUEST,
    NLMSG_DONE,
    NLMSG_ERROR,
)

HEADER = struct.Struct("=IHHII")
ATTRIBUTE_HEADER = struct.Struct("=HH")
ATTRIBUTE_TYPE_MASK = 0x3FFF
DATAGRAM_BYTES = 65536
DUMP_ATTEMPTS = 5
SO_SNDBUFFORCE = 31 if os.uname().machine.startswith("mips") else 32
SOL_NETLINK, NETLINK_GET_STRICT_CHK = 270, 12


class Message(NamedTuple):
    kind: int
    flags: int
    body: bytes
    sequence: int = 0
    port: int = 0
    """In a notification, the socket whose request caused it."""

    def pack(self, sequence: int) -> bytes:
        length = HEADER.size + len(self.body)
        return HEADER.pack(length, self.kind, self.flags | NLM_F_REQUEST, sequence, 0) + self.body

    def decode(self, message_class: Any) -> Any:
        """As an instance of one of pyroute2's message classes."""
        decoded = message_class(self.pack(0))
        decoded.decode()
        return decoded


class Netlink:
    """Failures are raised as OSError, with the kernel's errno."""

    def __init__(self, protocol: int = socket.NETLINK_ROUTE, groups: int = 0) -> None:
        self.socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK, protocol)
        self.socket.bind((0, groups))
        self.port: int = self.socket.getsockname()[0]
        self._sequence = 0

    def close(self) -> None:
        self.socket.close()

    def allow_sending(self, size_bytes: int) -> None:
        """A batch must fit in the socket's buffer. Only the host's root may pass the system's ceiling."""
        try:
            self.socket.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, size_bytes)
        except OSError:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, size_bytes)

    def request(self, kind: int, body: bytes, flags: int = 0) -> list[Message]:
        return list(self.exchange(Message(kind, flags | NLM_F_ACK, body)))

    def dump(self, kind: int, body: bytes, keep: Callable[[bytes], bool] = bool) -> list[Message]:
        """All objects of a kind whose undecoded body passes `keep`."""
        for _ in range(DUMP_ATTEMPTS):
            kept, torn = [], False
            for reply in self.exchange(Message(kind, NLM_F_DUMP, body)):
                torn |= bool(reply.flags & NLM_F_DUMP_INTR)
                if keep(reply.body):
                    kept.append(reply)
            if not torn:
                break
        return kept  # if torn to the last, the changes that tore it will have it read again

    def exchange(self, *requests: Message) -> Iterator[Message]:
        """Send requests as one batch, and yield the replies up to the first acknowledgement or error."""
        self._sequence = self._sequence % 0xFFFFFFFF + 1
        self.socket.send(b"".join(request.pack(self._sequence) for request in requests))
        while True:
            for reply in self.receive():
                if reply.sequence != self._sequence:
                    continue
                if reply.kind not in (NLMSG_DONE, NLMSG_ERROR):
                    yield reply
                elif code := -int.from_bytes(reply.body[:4], sys.byteorder, signed=True):
                    raise OSError(code, os.strerror(code))
                else:
                    return

    def discard_replies(self) -> None:
        """A refused batch leaves an error for each of its requests, and they could fill the socket."""
        while True:
            try:
                self.socket.recv(1)
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    return

    def receive(self) -> Iterator[Message]:
        """The messages of one datagram."""
        data = self.socket.recv(DATAGRAM_BYTES)
        offset = 0
        while offset < len(data):
            length, kind, flags, sequence, port = HEADER.unpack_from(data, offset)
            if length < HEADER.size:
                raise OSError(errno.EBADMSG, os.strerror(errno.EBADMSG))
            yield Message(kind, flags, data[offset + HEADER.size : offset + length], sequence, port)
            offset += _aligned(length)


def stream(kind: int, body: bytes, protocol: int = socket.NETLINK_ROUTE) -> Iterator[bytes]:
    """A dump that the kernel filters by the request's fields, and makes only as fast as it is read.

    It has a socket of its own, so the reader may pause, make other requests, or stop early.
    """
    with closing(Netlink(protocol)) as netlink:
        netlink.socket.setsockopt(SOL_NETLINK, NETLINK_GET_STRICT_CHK, 1)
        for reply in netlink.exchange(Message(kind, NLM_F_DUMP, body)):
            yield reply.body


def encode(message_class: Any, attributes: dict[str, Any] | None = None, **fields: int) -> bytes:
    """The body of one of pyroute2's messages. Attributes that are None are left out."""
    message = message_class()
    for name, value in fields.items():
        message[name] = value
    message["attrs"] = [[name, value] for name, value in (attributes or {}).items() if value is not None]
    message.encode()
    return bytes(message.data[HEADER.size :])


def attribute(kind: int, value: bytes) -> bytes:
    length = ATTRIBUTE_HEADER.size + len(value)
    return (ATTRIBUTE_HEADER.pack(length, kind) + value).ljust(_aligned(length), b"\0")


def nested(kind: int, *fields: bytes) -> bytes:
    return attribute(kind | NLA_F_NESTED, b"".join(fields))


def attributes(data: bytes, offset: int = 0) -> dict[int, bytes]:
    found = {}
    unpack, last = ATTRIBUTE_HEADER.unpack_from, len(data) - ATTRIBUTE_HEADER.size
    while offset <= last:
        length, kind = unpack(data, offset)
        found[kind & ATTRIBUTE_TYPE_MASK] = data[offset + 4 : offset + length]
        offset += (length + 3) & ~3 or 4
    return found


def u32(value: int) -> bytes:
    return value.to_bytes(4, sys.byteorder)


def number(value: bytes | None) -> int:
    """In the host's byte order. An absent attribute is 0."""
    return int.from_bytes(value or b"", sys.byteorder)


def text(value: bytes | None) -> str:
    return os.fsdecode((value or b"").partition(b"\0")[0])


def _aligned(length: int) -> int:
    return (length + 3) & ~3
