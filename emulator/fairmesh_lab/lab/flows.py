"""One router's traffic with the Internet host, in both directions, by UDP or TCP.

A connection keeps its gateway, so only new ones show where the agents now send traffic. A UDP flow is
therefore a series of short connections. A TCP flow is one, which starts afresh only when it falls silent.
"""

import errno
import selectors
import socket
import time
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from random import Random
from typing import ClassVar

from fairmesh_lab.lab.container import Container
from fairmesh_lab.lab.layout import INTERNET_ADDRESS, INTERNET_PREFIX_V4
from fairmesh_lab.lab.router import Router

PAYLOAD_BYTES = 1200
_PERIOD_BYTES = 4
_PATIENCE_S = 3.0
_PATIENCE_PACKETS = 10
_MOST_UNSENT_BYTES = 16 * PAYLOAD_BYTES

_UDP_CONNECTION_S = 1.0
_OPEN_UDP_CONNECTIONS = 5
"""The earlier ones wait for their last packets."""
_SERVERS = range(2, 252)
_SERVER_TURN_S = 0.5
"""All servers take 125 s, and an agent keeps a client on one gateway for one server for two minutes."""
_IP_PKTINFO = 8
_ANCILLARY_BYTES = 64


class Flow(ABC):
    """Its counters are packets, by the number of the period that they belong to."""

    KIND: ClassVar[int]
    FRAME_BYTES: ClassVar[int]

    def __init__(self, router: Router, internet: Container, selector: selectors.BaseSelector) -> None:
        self.offered: Counter[int] = Counter()
        self.up: Counter[int] = Counter()
        self.down: Counter[int] = Counter()
        self.period = 0
        self._router = router
        self._selector = selector
        self._server = internet.socket(kind=self.KIND)
        self._server.bind(("", 0))
        self._port: int = self._server.getsockname()[1]

    def offer(self, now: float) -> None:
        """Try to send one packet each way."""
        self._renew(now)
        self.offered[self.period] += 1
        self._send(self.period.to_bytes(_PERIOD_BYTES).ljust(PAYLOAD_BYTES))

    @abstractmethod
    def _renew(self, now: float) -> None:
        """Open a connection, if one is due."""

    @abstractmethod
    def _send(self, payload: bytes) -> None: ...

    def _watch(self, opened: socket.socket, read: Callable[[socket.socket], None]) -> socket.socket:
        opened.setblocking(False)
        self._selector.register(opened, selectors.EVENT_READ, read)
        return opened

    def _drop(self, opened: socket.socket | None) -> None:
        if opened is not None:
            self._selector.unregister(opened)
            opened.close()


class UdpFlow(Flow):
    """Packets carry their period, so one that is late still counts for the period that sent it."""

    KIND = socket.SOCK_DGRAM
    FRAME_BYTES = PAYLOAD_BYTES + 8 + 20 + 14

    def __init__(self, router: Router, internet: Container, selector: selectors.BaseSelector) -> None:
        super().__init__(router, internet, selector)
        self._server.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, True)
        self._watch(self._server, self._read_up)
        self._clients: deque[socket.socket] = deque()
        self._server_address = ("", 0)
        self._reply: tuple[list[tuple[int, int, bytes]], int, tuple[str, int]] | None = None
        """The arguments of sendmsg that answer the latest packet, from the address that it was sent to."""
        self._renew_at = 0.0
        self._random = Random(router.name)

    def _renew(self, now: float) -> None:
        """Unconnected, a socket is spared the errors that ICMP would report."""
        if now < self._renew_at:
            return
        self._renew_at = now + _UDP_CONNECTION_S * self._random.uniform(0.5, 1.5)
        # By the clock, so that a later flow does not return to a server that the agent still remembers.
        server = _SERVERS[int(now / _SERVER_TURN_S) % len(_SERVERS)]
        self._server_address = str(INTERNET_PREFIX_V4[server]), self._port
        self._clients.append(self._watch(self._router.client_socket(), self._read_down))
        if len(self._clients) > _OPEN_UDP_CONNECTIONS:
            self._drop(self._clients.popleft())

    def _send(self, payload: bytes) -> None:
        with suppress(OSError):  # No route is one more way to lose a packet.
            self._clients[-1].sendto(payload, self._server_address)
        if self._reply:
            with suppress(OSError):
                self._server.sendmsg([payload], *self._reply)

    def _read_up(self, server: socket.socket) -> None:
        period, ancillary, _, client = server.recvmsg(_PERIOD_BYTES, _ANCILLARY_BYTES)
        self._reply = ancillary, 0, client
        self.up[int.from_bytes(period)] += 1

    def _read_down(self, client: socket.socket) -> None:
        self.down[int.from_bytes(client.recv(_PERIOD_BYTES))] += 1


class TcpFlow(Flow):
    """Both ends write at the flow's rate, as a video call would, and drop what TCP has no room for."""

    KIND = socket.SOCK_STREAM
    FRAME_BYTES = PAYLOAD_BYTES + 32 + 20 + 14

    def __init__(self, router: Router, internet: Container, selector: selectors.BaseSelector) -> None:
        super().__init__(router, internet, selector)
        _tune(self._server)
        self._server.listen()
        self._watch(self._server, self._accept)
        self._client: socket.socket | None = None
        self._accepted: socket.socket | None = None
        self._spare_bytes = {"up": 0, "down": 0}
        self._heard_at = 0.0
        self._unanswered = 0

    def _renew(self, now: float) -> None:
        if self._unanswered > _PATIENCE_PACKETS and now - self._heard_at > _PATIENCE_S:
            self._hang_up()
        if self._client is None:
            self._client = self._watch(self._router.client_socket(kind=self.KIND), self._read_down)
            self._heard_at, self._unanswered = now, 0
            _tune(self._client)
            if self._client.connect_ex((INTERNET_ADDRESS[4], self._port)) not in (0, errno.EINPROGRESS):
                self._hang_up()
        self._unanswered += 1

    def _hang_up(self) -> None:
        self._drop(self._client)
        self._client = None

    def _send(self, payload: bytes) -> None:
        for sender in (self._client, self._accepted):
            if sender:
                with suppress(OSError):  # A broken connection shows when it is read.
                    sender.send(payload)

    def _accept(self, server: socket.socket) -> None:
        accepted, _ = server.accept()
        self._drop(self._accepted)
        self._accepted = self._watch(accepted, self._read_up)

    def _read_up(self, accepted: socket.socket) -> None:
        if not self._count(accepted, "up", self.up):
            self._drop(accepted)
            self._accepted = None

    def _read_down(self, client: socket.socket) -> None:
        if self._count(client, "down", self.down):
            self._heard_at, self._unanswered = time.monotonic(), 0
        else:
            self._hang_up()

    def _count(self, connection: socket.socket, direction: str, packets: Counter[int]) -> bool:
        """Returns whether the connection lives."""
        try:
            size = len(connection.recv(2**16))
        except OSError:
            return False
        whole, self._spare_bytes[direction] = divmod(self._spare_bytes[direction] + size, PAYLOAD_BYTES)
        packets[self.period] += whole
        return size > 0


def _tune(opened: socket.socket) -> None:
    opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
    opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _MOST_UNSENT_BYTES)
    use_cubic(opened)


def use_cubic(opened: socket.socket) -> None:
    with suppress(OSError):  # What most clients run. Only root may choose it where it is not the default.
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
