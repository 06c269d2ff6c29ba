"""The protocol's UDP sockets on one mesh interface.

A neighbour that the protocol sends to gets connected sockets, and with them queues of its own in the kernel.
Everyone else shares one pair of queues and a small part of the processor. So a flood fills the strangers'
queues, where the kernel drops it at little cost, and the parent is still heard.
"""

import asyncio
import socket
import struct
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass

from fairmesh_agent.protocol.base.effects import NextHop
from fairmesh_agent.protocol.wire.envelope import GROUP, PORT

Deliver = Callable[[bytes, NextHop, bool], None]
"""Takes a packet, its source, and whether it was multicast."""

CS6 = 0xC0
CONTROL_PRIORITY = 7
RECEIVE_BYTES = 2048
PACKETS_AT_ONCE = 16
MAX_KNOWN_NEIGHBOURS = 64
FORGET_AFTER_S = 120.0
STRANGERS_CPU_SHARE = 0.1
STRANGERS_BURST_CPU_S = 0.25
STRANGERS_PAUSE_S = 0.1
_SEND_NOTHING = 0x10
"""MSG_PROBE, of linux/socket.h."""


@dataclass(eq=False, repr=False)
class _Queues:
    unicast: socket.socket
    multicast: socket.socket
    heard_at: float


class MeshSockets:
    def __init__(self, name: str, index: int, address: str, deliver: Deliver) -> None:
        self._name = name
        self._index = index
        self._address = address
        self._deliver = deliver
        self._loop = asyncio.get_running_loop()
        self._neighbours: dict[str, _Queues] = {}
        self._credit_cpu_s = STRANGERS_BURST_CPU_S
        self._credited_at = self._loop.time()
        self._resumption: asyncio.TimerHandle | None = None
        self.throttled_at: float | None = None
        """When strangers last used up their share of the processor."""
        self._strangers = self._open(None)

    def send(self, address: str | None, packet: bytes) -> None:
        """A packet that cannot be sent is lost like any other."""
        with suppress(OSError):
            queues = self._strangers if address is None else self._queues_of(address)
            destination = (address or GROUP, PORT, 0, self._index)
            try:
                queues.unicast.sendto(packet, destination)
            except ConnectionRefusedError:  # that was about an earlier packet
                queues.unicast.sendto(packet, destination)

    def confirm(self, address: str) -> None:
        """Tell the kernel that a neighbour is reachable, as TCP does for its next hop.

        Its own test gives up after three tries. On a lossy link it then needs seconds to find the neighbour
        again by multicast, and sends it nothing meanwhile.
        """
        with suppress(OSError):
            flags, destination = socket.MSG_CONFIRM | _SEND_NOTHING, (address, PORT, 0, self._index)
            self._queues_of(address).unicast.sendto(b"", flags, destination)

    def forget_silent_neighbours(self) -> None:
        for address, queues in list(self._neighbours.items()):
            if self._loop.time() - queues.heard_at > FORGET_AFTER_S:
                self._close(self._neighbours.pop(address))

    def close(self) -> None:
        if self._resumption is not None:
            self._resumption.cancel()
        for queues in (self._strangers, *self._neighbours.values()):
            self._close(queues)

    def _queues_of(self, address: str) -> _Queues:
        if address not in self._neighbours and len(self._neighbours) < MAX_KNOWN_NEIGHBOURS:
            with suppress(OSError):
                self._neighbours[address] = self._open(address)
        return self._neighbours.get(address, self._strangers)

    def _open(self, neighbour: str | None) -> _Queues:
        with ExitStack() as opened:
            unicast, multicast = (
                opened.enter_context(socket.socket(socket.AF_INET6, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK))
                for _ in range(2)
            )
            unicast.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
            unicast.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, CS6)
            unicast.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, CONTROL_PRIORITY)
            membership = socket.inet_pton(socket.AF_INET6, GROUP) + struct.pack("I", self._index)
            multicast.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, membership)
            for each, local in ((unicast, self._address), (multicast, GROUP)):
                each.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
                each.bind((local, PORT, 0, self._index))  # the scope ties it to the interface
                if neighbour is not None:
                    each.connect((neighbour, PORT, 0, self._index))
            opened.pop_all()
        queues = _Queues(unicast, multicast, self._loop.time())
        self._listen(queues, self._read_strangers if neighbour is None else self._read)
        return queues

    def _listen(self, queues: _Queues, read: Callable[[_Queues, bool], None]) -> None:
        self._loop.add_reader(queues.unicast, read, queues, False)
        self._loop.add_reader(queues.multicast, read, queues, True)

    def _stop_listening(self, queues: _Queues) -> None:
        self._loop.remove_reader(queues.unicast)
        self._loop.remove_reader(queues.multicast)

    def _close(self, queues: _Queues) -> None:
        self._stop_listening(queues)
        queues.unicast.close()
        queues.multicast.close()

    def _read(self, queues: _Queues, multicast: bool) -> None:
        source = queues.multicast if multicast else queues.unicast
        for _ in range(PACKETS_AT_ONCE):
            try:
                packet, (address, port, *_) = source.recvfrom(RECEIVE_BYTES)
            except OSError:
                return
            queues.heard_at = self._loop.time()
            # A multicast reaches every socket that fits, the strangers' too.
            is_copy = multicast and queues is self._strangers and port == PORT and address in self._neighbours
            if address.startswith("fe80:") and not is_copy:
                self._deliver(packet, NextHop(self._name, address), multicast)

    def _read_strangers(self, queues: _Queues, multicast: bool) -> None:
        started_cpu_s = time.thread_time()
        self._read(queues, multicast)
        now = self._loop.time()
        earned_cpu_s = (now - self._credited_at) * STRANGERS_CPU_SHARE
        self._credited_at = now
        self._credit_cpu_s = min(self._credit_cpu_s + earned_cpu_s, STRANGERS_BURST_CPU_S)
        self._credit_cpu_s -= time.thread_time() - started_cpu_s
        if self._credit_cpu_s < 0:
            self.throttled_at = now
            self._stop_listening(queues)
            pause_s = STRANGERS_PAUSE_S - self._credit_cpu_s / STRANGERS_CPU_SHARE
            self._resumption = self._loop.call_later(pause_s, self._listen, queues, self._read_strangers)
