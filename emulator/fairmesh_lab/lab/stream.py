"""Numbered packets from a router to the Internet host, or to another router, and back: to time outages by."""

import selectors
import socket
import time
from contextlib import nullcontext, suppress
from itertools import pairwise

from fairmesh_lab.lab.clients import Client
from fairmesh_lab.lab.echo import ECHO_PORT
from fairmesh_lab.lab.layout import INTERNET_ADDRESS, Family
from fairmesh_lab.lab.router import Router
from fairmesh_lab.lab.waiting import wait_for
from fairmesh_lab.lab.worker import Worker

_NEW_PORT_AFTER_S = 1.0


class Stream(Worker):
    def __init__(
        self,
        router: Router | Client,
        family: Family = 4,
        rate_hz: float = 20.0,
        *,
        to: Router | Client | None = None,
    ) -> None:
        super().__init__()
        self.sent = 0
        self._router = router
        self._family = family
        self._interval_s = 1 / rate_hz
        self._returned: list[int] = []
        self._echo = to.client_socket(family) if to else None
        self._destination = self._echo.getsockname() if self._echo else (INTERNET_ADDRESS[family], ECHO_PORT)

    def work(self) -> None:
        started_at = time.monotonic()
        # A flow that began before its gateway did the masquerading never gets any, but a new one does.
        with self._echo or nullcontext():
            while not self.stopping.is_set():
                with self._router.client_socket(self._family) as client:
                    self._send_until_unanswered(client, started_at)

    def _send_until_unanswered(self, client: socket.socket, started_at: float) -> None:
        unanswered = 0
        with selectors.DefaultSelector() as selector:
            selector.register(client, selectors.EVENT_READ)
            if self._echo:
                selector.register(self._echo, selectors.EVENT_READ)
            while not self.stopping.is_set():
                wait_s = started_at + self.sent * self._interval_s - time.monotonic()
                ready = [key.fileobj for key, _ in selector.select(wait_s)]
                if self._echo and self._echo in ready:
                    with suppress(OSError):
                        self._echo.sendto(*self._echo.recvfrom(64))
                elif ready:
                    self._returned.append(int(client.recv(64)))
                    unanswered = 0
                elif unanswered * self._interval_s > _NEW_PORT_AFTER_S and wait_s > 0:
                    return
                elif wait_s <= 0:
                    with suppress(OSError):  # No route is one more way to lose a packet.
                        client.sendto(b"%d" % self.sent, self._destination)
                    self.sent += 1
                    unanswered += 1

    def flows_since(self, first: int, packets: int = 5) -> bool:
        """Whether the last so many packets to come back were in a row, and sent once `sent` was `first`."""
        latest = sorted(set(self._returned[-packets:]))
        return len(latest) == packets and latest[0] >= first and latest[-1] - latest[0] == packets - 1

    def wait_until_flowing(self, packets: int = 5, timeout_s: float = 60.0) -> None:
        """Until so many packets in a row, all sent from now on, have come back."""
        first, what = self.sent + 1, f"the stream from {self._router.name} to flow"
        wait_for(lambda: self.flows_since(first, packets), what, timeout_s=timeout_s)

    @property
    def lost(self) -> int:
        """Packets missing between the first and the last that came back."""
        returned = set(self._returned)
        return max(returned) - min(returned) + 1 - len(returned) if returned else 0

    @property
    def outage_s(self) -> float:
        """The longest run of those, as time."""
        gaps = (later - earlier - 1 for earlier, later in pairwise(sorted(set(self._returned))))
        return max(gaps, default=0) * self._interval_s
