"""Ending the connections of a lost gateway, so that nobody waits for replies that cannot come.

A connection is forgotten, and its next packet binds it anew. TCP from a private address cannot survive that,
so its next packet is answered with a reset instead. A client that is only waiting sends no next packet, and
the kernel does not tell the sequence number that a reset would need. So each client is prompted, with a
segment that TCP must answer with an acknowledgement (RFC 9293, section 3.10.7.4).
"""

import socket
import struct
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from functools import lru_cache, partial
from ipaddress import ip_address

from pyroute2.netlink import NETLINK_NETFILTER

from fairmesh_agent.linux import conntrack, fib, marks
from fairmesh_agent.linux.conntrack import Flow
from fairmesh_agent.linux.defaults import LONGEST_DEFAULT
from fairmesh_agent.linux.host import IPAddress
from fairmesh_agent.linux.netlink import Netlink
from fairmesh_agent.linux.site import is_private

_ACK = 5 << 12 | 0x10
_HOP_LIMIT = 64


def clear(slot: int, routing: Netlink, must_leave: Callable[[IPAddress], bool]) -> Iterator[None]:
    """Those whose source must leave. In steps, since there may be tens of thousands."""
    is_beyond_gateway = lru_cache(maxsize=256)(partial(_is_beyond_gateway, routing))
    with ExitStack() as opened:
        netlink = opened.enter_context(closing(Netlink(NETLINK_NETFILTER)))
        senders: dict[int, socket.socket] = {}
        for family in fib.FAMILY.values():
            with suppress(OSError):  # without CAP_NET_RAW, a connection is reset when it next sends
                raw = socket.socket(family, socket.SOCK_RAW | socket.SOCK_NONBLOCK, socket.IPPROTO_RAW)
                senders[family] = opened.enter_context(raw)
                raw.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, marks.RESET)
        for connection in conntrack.read_connections(marks.slot_mark(slot)):
            flow = connection.flow
            if not must_leave(ip_address(flow.source)):
                pass
            elif flow.protocol != socket.IPPROTO_TCP or not connection.is_open:
                conntrack.delete(netlink, connection)
            elif not is_beyond_gateway(flow.destination):
                conntrack.set_mark(netlink, connection, marks.UNBOUND)
            else:
                if is_private(ip_address(flow.source)):
                    conntrack.set_mark(netlink, connection, marks.RESET)
                else:
                    conntrack.delete(netlink, connection)
                with suppress(OSError, KeyError):
                    client = socket.inet_ntop(connection.family, flow.source).encode()
                    senders[connection.family].sendto(prompt(flow), (client, 0))
            yield


def prompt(flow: Flow) -> bytes:
    """An empty segment from the server, which lies outside the client's window but for a rare chance."""
    segment = flow.destination_port + flow.source_port + struct.pack("!IIHH", 1, 1, _ACK, 0)
    length, addresses = len(segment) + 4, flow.destination + flow.source
    checksum = -(int.from_bytes(addresses + segment, "big") + socket.IPPROTO_TCP + length) % 0xFFFF
    if len(flow.source) == 4:  # the kernel fills in the length and the checksum
        header = struct.pack("!B7xBB2x", 0x45, _HOP_LIMIT, socket.IPPROTO_TCP)
    else:
        header = struct.pack("!IHBB", 6 << 28, length, socket.IPPROTO_TCP, _HOP_LIMIT)
    return header + addresses + segment + struct.pack("!HH", checksum, 0)


def _is_beyond_gateway(routing: Netlink, address: bytes) -> bool:
    """A connection to a public address within the mesh has a mark too, which no route heeds."""
    try:
        return fib.look_up(routing, address).prefix.prefixlen <= LONGEST_DEFAULT
    except OSError:
        return True
