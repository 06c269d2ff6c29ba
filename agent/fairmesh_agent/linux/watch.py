"""Noticing that somebody else has changed the kernel's network state."""

import asyncio
import errno
from collections.abc import Callable

from pyroute2.netlink import rtnl

from fairmesh_agent.linux.fib import RouteHeader
from fairmesh_agent.linux.netlink import Message, Netlink

# RTNLGRP_* of linux/rtnetlink.h: links; addresses, routes, rules and sysctls of IPv4; the same of IPv6.
GROUPS = (1, 5, 7, 8, 24, 9, 11, 19, 25)
DATAGRAMS_AT_ONCE = 256
REST_S = 0.05


class KernelWatch:
    """Calls `on_change` at once after a change, and at most every `REST_S` through a burst of them.

    What changed is not passed on. The caller reads all anew, so that a lost notification does no harm.
    """

    def __init__(self, own_port: int, own_protocol: int, on_change: Callable[[], None]) -> None:
        self._own_port = own_port
        self._own_protocol = own_protocol
        self._on_change = on_change
        self._netlink = Netlink(groups=sum(1 << group - 1 for group in GROUPS))
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._netlink.socket, self._read)
        self._pending: asyncio.TimerHandle | None = None
        self._rested_at = 0.0

    def close(self) -> None:
        if self._pending is not None:
            self._pending.cancel()
        self._loop.remove_reader(self._netlink.socket)
        self._netlink.close()

    def _read(self) -> None:
        changed = False
        try:
            for _ in range(DATAGRAMS_AT_ONCE):
                changed |= any(map(self._matters, self._netlink.receive()))
        except OSError as error:
            changed |= error.errno != errno.EAGAIN  # an overrun: anything may have happened
        if changed and self._pending is None:
            self._pending = self._loop.call_at(self._rested_at, self._report)

    def _matters(self, message: Message) -> bool:
        if message.port == self._own_port:
            return False
        if message.kind in (rtnl.RTM_NEWROUTE, rtnl.RTM_DELROUTE):
            header = RouteHeader.of(message.body)
            return header.is_main_default or header.protocol == self._own_protocol
        return True

    def _report(self) -> None:
        self._pending = None
        self._on_change()
        self._rested_at = self._loop.time() + REST_S
