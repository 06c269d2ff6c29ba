"""Noticing that somebody else has changed the kernel's network state."""

import array
import asyncio
import errno
import socket
import struct
from collections.abc import Callable, Iterable
from contextlib import suppress

from pyroute2.netlink import rtnl

from fairmesh_agent.linux import defaults
from fairmesh_agent.linux.fib import Kind
from fairmesh_agent.linux.netlink import HEADER, Message, Netlink

# RTNLGRP_* of linux/rtnetlink.h: links; addresses, routes, rules and sysctls of IPv4; the same of IPv6.
ROUTING_GROUPS = (1, 5, 7, 8, 24, 9, 11, 19, 25)
ROUTE_MESSAGES = (rtnl.RTM_NEWROUTE, rtnl.RTM_DELROUTE)
DATAGRAMS_AT_ONCE = 256
REST_S = 0.05

# Of linux/filter.h.
_SO_ATTACH_FILTER = 26
_LOAD_BYTE, _LOAD_HALF, _LOAD_WORD, _IF_EQUAL, _IF_ABOVE, _RETURN = 0x30, 0x28, 0x20, 0x15, 0x25, 0x06
_KIND_AT, _PORT_AT = 4, 12
_LENGTH_AT, _TABLE_AT, _PROTOCOL_AT, _ROUTE_KIND_AT = (HEADER.size + offset for offset in (1, 4, 5, 7))
_LARGE_TABLE = 252


class KernelWatch:
    """Calls `on_change` at once after a change, and at most every `REST_S` through a burst of them.

    `matters` sees each notification, and None where some were lost. The caller then reads all anew.
    """

    def __init__(
        self,
        protocol: int,
        groups: Iterable[int],
        own_port: int,
        matters: Callable[[Message | None], bool],
        on_change: Callable[[], None],
    ) -> None:
        self._own_port = own_port
        self._matters = matters
        self._on_change = on_change
        self._netlink = Netlink(protocol, groups=sum(1 << group - 1 for group in groups))
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._netlink.socket, self._read)
        self._pending: asyncio.TimerHandle | None = None
        self._rested_at = 0.0
        self._attach(self._drop_own() + _keep())

    def close(self) -> None:
        if self._pending is not None:
            self._pending.cancel()
        self._loop.remove_reader(self._netlink.socket)
        self._netlink.close()

    def pass_routes(self, protocols: Iterable[int], tables: Iterable[int]) -> None:
        """Have the kernel drop the news of all other routes, except default and null routes."""
        program = self._drop_own() + _step(_LOAD_HALF, _KIND_AT)
        program += _step(_IF_EQUAL, socket.htons(rtnl.RTM_NEWROUTE), yes=2)
        program += _step(_IF_EQUAL, socket.htons(rtnl.RTM_DELROUTE), yes=1) + _keep()
        program += _step(_LOAD_BYTE, _LENGTH_AT) + _step(_IF_ABOVE, defaults.LONGEST_DEFAULT, yes=1) + _keep()
        program += _keep_if(_PROTOCOL_AT, protocols)
        program += _keep_if(_TABLE_AT, (table if table < 256 else _LARGE_TABLE for table in tables))
        program += (
            _step(_LOAD_BYTE, _ROUTE_KIND_AT) + _step(_IF_EQUAL, Kind.UNICAST, no=1) + _step(_RETURN, 0)
        )
        self._attach(program + _keep_if(_PROTOCOL_AT, defaults.BY_HAND_PROTOCOLS) + _step(_RETURN, 0))

    def _drop_own(self) -> bytes:
        is_own = _step(_LOAD_WORD, _PORT_AT) + _step(_IF_EQUAL, socket.htonl(self._own_port), no=1)
        return is_own + _step(_RETURN, 0)

    def _attach(self, program: bytes) -> None:
        code = array.array("B", program)
        with suppress(OSError):  # it only saves work
            pointer = struct.pack("HP", len(program) // 8, code.buffer_info()[0])
            self._netlink.socket.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, pointer)

    def _read(self) -> None:
        changed = False
        try:
            for _ in range(DATAGRAMS_AT_ONCE):
                for message in self._netlink.receive():
                    changed |= message.port != self._own_port and self._matters(message)
        except OSError as error:
            changed |= error.errno != errno.EAGAIN and self._matters(None)
        if changed and self._pending is None:
            self._pending = self._loop.call_at(self._rested_at, self._report)

    def _report(self) -> None:
        self._pending = None
        self._on_change()
        self._rested_at = self._loop.time() + REST_S


def _step(code: int, value: int, yes: int = 0, no: int = 0) -> bytes:
    """A test skips so many steps."""
    return struct.pack("HBBI", code, yes, no, value)


def _keep() -> bytes:
    return _step(_RETURN, 0xFFFF_FFFF)


def _keep_if(offset: int, values: Iterable[int]) -> bytes:
    return _step(_LOAD_BYTE, offset) + b"".join(_step(_IF_EQUAL, value, no=1) + _keep() for value in values)
