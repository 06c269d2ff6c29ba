"""Pings to a neighbour's kernel, which answers even while its agent gets no processor."""

import asyncio
import os
import socket
import struct
from collections.abc import Callable
from contextlib import suppress

from fairmesh_agent.linux.netlink import text
from fairmesh_agent.linux.probes import ECHO_REPLY, ECHO_REQUEST, open_icmp
from fairmesh_agent.linux.sockets import CONTROL_PRIORITY, CS6, PACKETS_AT_ONCE
from fairmesh_agent.protocol.base.effects import NextHop

_ICMP6_FILTER = 1
_IP_HEADER_BYTES = 40
_CONTENT = struct.Struct("16s?")
"""After the header and a token: the interface, and whether the packet is padded."""


class Echoes:
    def __init__(self, deliver: Callable[[NextHop, bool], None]) -> None:
        self._deliver = deliver
        self._token = os.urandom(8)
        self._loop = asyncio.get_running_loop()
        self._socket: socket.socket | None = None
        with suppress(OSError):  # a paused neighbour is then taken for dead, unless its traffic arrives
            self._socket = opened = open_icmp(6)
            opened.setblocking(False)
            self._loop.add_reader(opened, self._read, opened)
            opened.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, CS6)
            opened.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_DONTFRAG, 1)
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, CONTROL_PRIORITY)
            if opened.type == socket.SOCK_RAW:
                blocked = (~(1 << ECHO_REPLY[6]) >> 32 * word & 0xFFFF_FFFF for word in range(8))
                opened.setsockopt(socket.IPPROTO_ICMPV6, _ICMP6_FILTER, struct.pack("8I", *blocked))

    def close(self) -> None:
        if self._socket:
            self._loop.remove_reader(self._socket)
            self._socket.close()

    def ping(self, neighbour: NextHop, link_index: int, packet_bytes: int | None) -> None:
        request = struct.pack("B7x", ECHO_REQUEST[6]) + self._token
        request += _CONTENT.pack(os.fsencode(neighbour.interface), packet_bytes is not None)
        if self._socket:
            with suppress(OSError):
                padded = request.ljust((packet_bytes or 0) - _IP_HEADER_BYTES, b"\0")
                self._socket.sendto(padded, (neighbour.address.encode(), 0, 0, link_index))

    def _read(self, opened: socket.socket) -> None:
        for _ in range(PACKETS_AT_ONCE):
            try:
                reply, (address, *_) = opened.recvfrom(16 + _CONTENT.size)
            except OSError:
                return
            if reply[8:16] == self._token and len(reply) == 16 + _CONTENT.size:
                interface, is_padded = _CONTENT.unpack_from(reply, 16)
                self._deliver(NextHop(text(interface), address.partition("%")[0]), is_padded)
