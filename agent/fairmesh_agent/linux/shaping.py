"""An HTB queue that holds what an interface sends to each neighbour to a rate.

Frames are told apart by their destination MAC address, since neighbours share a radio's interface. Link-local
and network control packets pass unshaped, and so does whatever goes to a neighbour without a rate.
Numbers are of linux/pkt_sched.h and linux/pkt_cls.h.
"""

import socket
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from ipaddress import ip_network
from itertools import count
from typing import NamedTuple

from pyroute2.netlink import NLM_F_CREATE, NLM_F_REPLACE, rtnl

from fairmesh_agent.linux.netlink import Netlink, attribute, attributes, text
from fairmesh_agent.protocol.base.effects import Prefix

HANDLE = 0xFA00_0000
_ROOT = 0xFFFF_FFFF
_HEADER = struct.Struct("BxxxiIII")
_KIND, _OPTIONS = 1, 2
_HTB_PARAMETERS, _HTB_INIT, _HTB_VERSION = 1, 2, 3
_U32_CLASS, _U32_SELECTOR, _U32_TERMINAL = 1, 5, 1
_ETHERNET = 1
_ETHER_TYPE = {4: b"\x08\x00", 6: b"\x86\xdd"}
_ALL_PROTOCOLS = 3
_TICKS_PER_S = 1e9 / 64

# Offsets count from the IP header.
_DESTINATION_MAC, _TYPE = -14, -2
_ADDRESS_OFFSETS = {4: (12, 16), 6: (8, 24)}

_FRAME_BYTES = 1514
_BURST_S = 0.01
_QUEUE_S = 0.05
_SHORTEST_QUEUE_FRAMES = 16
_SLOWEST_MBPS = 0.008
_FASTEST_MBPS = 30_000

Key = tuple[int, bytes, bytes]
"""An offset, a value and a mask."""


class Guarantee(NamedTuple):
    pairs: tuple[tuple[Prefix | None, Prefix | None], ...]
    """Sources and targets. None is anywhere."""
    rate_mbps: float


class Limit(NamedTuple):
    mac: bytes
    rate_mbps: float
    guarantees: tuple[Guarantee, ...] = ()
    """Parts of the rate. Each may borrow what the others leave."""


def shape(netlink: Netlink, link_index: int, limits: Sequence[Limit]) -> None:
    """Replace the interface's queue."""
    unshape(netlink, link_index)
    queue = _Queue(netlink, link_index)
    for keys in _control_packets():
        queue.add_filter(keys, HANDLE)
    for limit in limits:
        link = queue.add_class(HANDLE, limit.rate_mbps, limit.rate_mbps)
        neighbour = [(_DESTINATION_MAC, limit.mac, b"\xff" * len(limit.mac))]
        for guarantee in limit.guarantees:
            leaf = queue.add_leaf(link, guarantee.rate_mbps, limit.rate_mbps)
            for source, target in guarantee.pairs:
                queue.add_filter([*neighbour, *_addressed(source, target)], leaf)
        spare_mbps = limit.rate_mbps - sum(guarantee.rate_mbps for guarantee in limit.guarantees)
        queue.add_filter(neighbour, queue.add_leaf(link, spare_mbps, limit.rate_mbps))


def root_queues(netlink: Netlink) -> dict[int, tuple[int, str]]:
    """By interface index, the handle and kind of each queue that somebody has set."""
    queues = {}
    for reply in netlink.dump(rtnl.RTM_GETQDISC, bytes(_HEADER.size)):
        _, link_index, handle, parent, _ = _HEADER.unpack_from(reply.body)
        if parent == _ROOT and handle:
            queues[link_index] = handle, text(attributes(reply.body, _HEADER.size)[_KIND])
    return queues


def unshape(netlink: Netlink, link_index: int) -> None:
    """Remove our queue. The kernel refuses if the interface has another, or none."""
    with suppress(OSError):
        netlink.request(rtnl.RTM_DELQDISC, _HEADER.pack(0, link_index, HANDLE, _ROOT, 0))


class _Queue:
    def __init__(self, netlink: Netlink, link_index: int) -> None:
        self._netlink = netlink
        self._link_index = link_index
        self._classes = count(HANDLE + 1)
        options = attribute(_HTB_INIT, struct.pack("5I", _HTB_VERSION, 10, 0, 0, 0))
        self._add(rtnl.RTM_NEWQDISC, HANDLE, _ROOT, b"htb", options)

    def add_class(self, parent: int, rate_mbps: float, ceiling_mbps: float) -> int:
        (rate, burst), (ceiling, peak_burst) = _bucket(rate_mbps), _bucket(ceiling_mbps)
        parameters = rate + ceiling + struct.pack("5I", burst, peak_burst, _FRAME_BYTES, 0, 0)
        handle = next(self._classes)
        self._add(rtnl.RTM_NEWTCLASS, handle, parent, b"htb", attribute(_HTB_PARAMETERS, parameters))
        return handle

    def add_leaf(self, parent: int, rate_mbps: float, ceiling_mbps: float) -> int:
        """The kernel's default of 1,000 frames would hold seconds of traffic at a mesh's rates."""
        handle = self.add_class(parent, rate_mbps, ceiling_mbps)
        frames = max(_SHORTEST_QUEUE_FRAMES, round(_bytes_per_s(ceiling_mbps) * _QUEUE_S / _FRAME_BYTES))
        self._add(rtnl.RTM_NEWQDISC, 0, handle, b"pfifo", struct.pack("I", frames))
        return handle

    def add_filter(self, keys: list[Key], target: int) -> None:
        """Filters are tried in the order of their adding. The queue's own handle means no shaping."""
        words = [word for key in keys for word in _words(*key)]
        selector = struct.pack("BxB13x", _U32_TERMINAL, len(words)) + b"".join(words)
        options = attribute(_U32_CLASS, struct.pack("I", target)) + attribute(_U32_SELECTOR, selector)
        self._add(rtnl.RTM_NEWTFILTER, 0, HANDLE, b"u32", options, 1 << 16 | socket.htons(_ALL_PROTOCOLS))

    def _add(
        self, message: int, handle: int, parent: int, kind: bytes, options: bytes, info: int = 0
    ) -> None:
        body = _HEADER.pack(0, self._link_index, handle, parent, info)
        body += attribute(_KIND, kind + b"\0") + attribute(_OPTIONS, options)
        self._netlink.request(message, body, NLM_F_CREATE | NLM_F_REPLACE)


def _bytes_per_s(rate_mbps: float) -> int:
    return round(min(max(rate_mbps, _SLOWEST_MBPS), _FASTEST_MBPS) * 1e6 / 8)


def _bucket(rate_mbps: float) -> tuple[bytes, int]:
    """A tc_ratespec, and the burst as the time that it takes to send."""
    bytes_per_s = _bytes_per_s(rate_mbps)
    burst_s = max(_BURST_S, _FRAME_BYTES / bytes_per_s)
    return struct.pack("xB6xI", _ETHERNET, bytes_per_s), round(burst_s * _TICKS_PER_S)


def _of_version(version: int) -> Key:
    return _TYPE, _ETHER_TYPE[version], b"\xff\xff"


def _control_packets() -> Iterator[list[Key]]:
    yield list(_addressed(ip_network("fe80::/10"), None))
    yield [_of_version(4), (1, b"\xc0", b"\xfc")]
    yield [_of_version(6), (0, b"\x0c\x00", b"\x0f\xc0")]


def _addressed(*ends: Prefix | None) -> Iterator[Key]:
    for side, prefix in enumerate(ends):
        if prefix is not None:
            yield _of_version(prefix.version)
            offset = _ADDRESS_OFFSETS[prefix.version][side]
            yield offset, prefix.network_address.packed, prefix.netmask.packed


def _words(offset: int, value: bytes, mask: bytes) -> Iterator[bytes]:
    """u32 compares aligned words of four bytes."""
    padding = bytes(offset % 4)
    value, mask = padding + value, padding + mask
    for at in range(0, len(mask), 4):
        yield struct.pack("4s4sii", mask[at : at + 4], value[at : at + 4], offset - len(padding) + at, 0)
