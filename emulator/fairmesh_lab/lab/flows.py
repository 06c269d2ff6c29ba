"""One router's traffic with the Internet host, in both directions, by UDP or TCP.

A change of gateway changes the address behind NAT. So, like any application that is to last, a flow starts
afresh when it has heard nothing for a while.
"""

import errno
import selectors
import socket
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import ClassVar

from fairmesh_lab.lab.container import Container
from fairmesh_lab.lab.layout import INTERNET_ADDRESS
from fairmesh_lab.lab.router import Router

PAYLOAD_BYTES = 1200
_PERIOD_BYTES = 4
_PATIENCE_S = 3.0
_PATIENCE_PACKETS = 10
_MOST_UNSENT_BYTES = 16 * PAYLOAD_BYTES


class Flow(ABC):
    """Its counters are packets, by the number of the period that they belong to."""

    KIND: ClassVar[int]
    FRAME_BYTES: ClassVar[int]

    def __init__(self, router: Router, internet: Container, selector: selectors.BaseSelector) -> None:
        self.offered: Counter[int] = Counter()
        self.up: Counter[int] = Counter()
        self.down: Counter[int] = Counter()
        self.period = 0
        self.restarts = 0
        self._router = router
        self._selector = selector
        self._server = internet.socket(kind=self.KIND)
        self._server.bind((INTERNET_ADDRESS[4], 0))
        self._client: socket.socket | None = None
        self._heard_at = 0.0
        self._unanswered = 0

    def offer(self, now: float) -> None:
        """Try to send one packet each way."""
        if self._unanswered > _PATIENCE_PACKETS and now - self._heard_at > _PATIENCE_S:
            self._hang_up()
        if self._client is None:
            self._client = self._watch(self._router.client_socket(kind=self.KIND), self._read_down)
            self._heard_at, self._unanswered = now, 0
            self._connect(self._client)
        self.offered[self.period] += 1
        self._unanswered += 1
        self._send(self.period.to_bytes(_PERIOD_BYTES).ljust(PAYLOAD_BYTES))

    @abstractmethod
    def _connect(self, client: socket.socket) -> None: ...

    @abstractmethod
    def _send(self, payload: bytes) -> None: ...

    @abstractmethod
    def _read_down(self, client: socket.socket) -> None: ...

    def _heard(self) -> None:
        self._heard_at, self._unanswered = time.monotonic(), 0

    def _watch(self, opened: socket.socket, read: Callable[[socket.socket], None]) -> socket.socket:
        opened.setblocking(False)
        self._selector.register(opened, selectors.EVENT_READ, read)
        return opened

    def _drop(self, opened: socket.socket | None) -> None:
        if opened is not None:
            self._selector.unregister(opened)
            opened.close()

    def _hang_up(self) -> None:
        self._drop(self._client)
        self._client = None
        self.restarts += 1


class UdpFlow(Flow):
    """Packets carry their period, so one that is late still counts for the period that sent it."""

    KIND = socket.SOCK_DGRAM
    FRAME_BYTES = PAYLOAD_BYTES + 8 + 20 + 14

    def __init__(self, router: Router, internet: Container, selector: selectors.BaseSelector) -> None:
        super().__init__(router, internet, selector)
        self._watch(self._server, self._read_up)
        self._server_address = self._server.getsockname()
        self._client_address: object = None

    def _connect(self, client: socket.socket) -> None:
        """Nothing to do. Unconnected, the socket is spared the errors that ICMP would report."""

    def _send(self, payload: bytes) -> None:
        for sender, address in ((self._client, self._server_address), (self._server, self._client_address)):
            if sender and isinstance(address, tuple):
                with suppress(OSError):  # No route is one more way to lose a packet.
                    sender.sendto(payload, address)

    def _read_up(self, server: socket.socket) -> None:
        period, self._client_address = server.recvfrom(_PERIOD_BYTES)
        self.up[int.from_bytes(period)] += 1

    def _read_down(self, client: socket.socket) -> None:
        self.down[int.from_bytes(client.recv(_PERIOD_BYTES))] += 1
        self._heard()


class TcpFlow(Flow):
    """Both ends write at the flow's rate, as a video call would, and drop what TCP has no room for."""

    KIND = socket.SOCK_STREAM
    FRAME_BYTES = PAYLOAD_BYTES + 32 + 20 + 14

    def __init__(self, router: Router, internet: Container, selector: selectors.BaseSelector) -> None:
        super().__init__(router, internet, selector)
        _tune(self._server)
        self._server.listen()
        self._watch(self._server, self._accept)
        self._accepted: socket.socket | None = None
        self._spare_bytes = {"up": 0, "down": 0}

    def _connect(self, client: socket.socket) -> None:
        _tune(client)
        if client.connect_ex(self._server.getsockname()) not in (0, errno.EINPROGRESS):
            self._hang_up()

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
            self._heard()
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
