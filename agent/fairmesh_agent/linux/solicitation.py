"""Asking for a router advertisement, on an interface that ignored them when it came up."""

import socket
import struct
from collections.abc import Iterable
from contextlib import suppress

from fairmesh_agent.linux.host import Host

ATTEMPTS = 3
_ALL_ROUTERS = b"ff02::2"
_SOLICITATION = struct.pack("B7x", 133)
_ON_LINK_HOP_LIMIT = 255


class Solicitations:
    """The kernel asks only when an interface comes up, and the next may be half an hour away."""

    def __init__(self) -> None:
        self._attempts_left: dict[str, int] = {}

    def add(self, interfaces: Iterable[str]) -> None:
        self._attempts_left |= dict.fromkeys(interfaces, ATTEMPTS)

    def send(self, host: Host) -> None:
        for name, left in list(self._attempts_left.items()):
            link = host.links.get(name)
            if link is None or not left or any(r.prefix.version == 6 for r in host.defaults_through(name)):
                del self._attempts_left[name]
            elif link.carrier and link.link_locals:
                self._attempts_left[name] -= 1
                with (
                    suppress(OSError),
                    socket.socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_ICMPV6) as raw,
                ):
                    raw.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, _ON_LINK_HOP_LIMIT)
                    raw.sendto(_SOLICITATION, socket.MSG_DONTWAIT, (_ALL_ROUTERS, 0, 0, link.index))
