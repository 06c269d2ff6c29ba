"""The Internet host's UDP echo service, and the checks that routers make against it."""

import selectors
import socket
import threading
import time
from collections.abc import Collection, Generator, Iterable
from contextlib import ExitStack, suppress
from itertools import pairwise
from typing import Self

from fairmesh_lab.lab.container import Container
from fairmesh_lab.lab.layout import FAMILIES, INTERNET_ADDRESS, Family
from fairmesh_lab.lab.router import SOCKET_FAMILY, Router
from fairmesh_lab.lab.waiting import wait_for

ECHO_PORT = 7
_MAX_DATAGRAM_BYTES = 2048
_RETRY_S = 0.2
_LONGEST_STREAM_S = 3600


class Worker:
    """A thread that runs `work` for the length of a `with` block."""

    def __init__(self) -> None:
        self.stopping = threading.Event()
        self._thread = threading.Thread(target=self.work, daemon=True)

    def work(self) -> None:
        raise NotImplementedError

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stopping.set()
        self._thread.join()


def client_socket(router: Router, family: Family = 4, kind: int = socket.SOCK_DGRAM) -> socket.socket:
    """It speaks from the router's mesh address, which even a gateway has to masquerade."""
    opened = router.socket(SOCKET_FAMILY[family], kind)
    opened.bind((router.address[family], 0))
    opened.setblocking(False)
    return opened


class EchoServer(Worker):
    def __init__(self, internet: Container) -> None:
        super().__init__()
        self._sockets = [internet.socket(SOCKET_FAMILY[family]) for family in FAMILIES]
        for family, listening in zip(FAMILIES, self._sockets, strict=True):
            listening.bind((INTERNET_ADDRESS[family], ECHO_PORT))
            listening.setblocking(False)

    def work(self) -> None:
        with selectors.DefaultSelector() as selector:
            for listening in self._sockets:
                selector.register(listening, selectors.EVENT_READ, listening)
            while not self.stopping.is_set():
                for key, _ in selector.select(_RETRY_S):
                    with suppress(OSError):
                        key.data.sendto(*key.data.recvfrom(_MAX_DATAGRAM_BYTES))


def answered(routers: Iterable[Router], families: Collection[Family]) -> Generator[set[str], None, None]:
    """Keep asking for an echo. Yields, every so often, the routers that have had one in every family."""
    names = set()
    with ExitStack() as sockets, selectors.DefaultSelector() as unanswered:
        for router in routers:
            names.add(router.name)
            for family in families:
                asking = sockets.enter_context(client_socket(router, family))
                unanswered.register(asking, selectors.EVENT_READ, (asking, family, router.name))
        while True:
            for key in unanswered.get_map().values():
                asking, family, _ = key.data
                with suppress(OSError):  # There is no route yet.
                    asking.sendto(b"online?", (INTERNET_ADDRESS[family], ECHO_PORT))
            retry_at = time.monotonic() + _RETRY_S
            while unanswered.get_map() and (left_s := retry_at - time.monotonic()) > 0:
                for key, _ in unanswered.select(left_s):
                    unanswered.unregister(key.fileobj)
            yield names - {key.data[2] for key in unanswered.get_map().values()}


class Stream(Worker):
    """Numbered packets from a router to the Internet host and back at a steady rate, to time outages by."""

    def __init__(self, router: Router, family: Family = 4, rate_hz: float = 20.0) -> None:
        super().__init__()
        self.sent = 0
        self._name = router.name
        self._interval_s = 1 / rate_hz
        self._socket = client_socket(router, family)
        self._echo = (INTERNET_ADDRESS[family], ECHO_PORT)
        self._returned: list[int] = []

    def work(self) -> None:
        started = time.monotonic()
        with self._socket, selectors.DefaultSelector() as selector:
            selector.register(self._socket, selectors.EVENT_READ)
            while not self.stopping.is_set() and self.sent * self._interval_s < _LONGEST_STREAM_S:
                wait_s = started + self.sent * self._interval_s - time.monotonic()
                with suppress(OSError):  # No route is one more way to lose a packet.
                    if selector.select(wait_s):
                        self._returned.append(int(self._socket.recv(_MAX_DATAGRAM_BYTES)))
                    elif wait_s <= 0:
                        self.sent += 1
                        self._socket.sendto(b"%d" % (self.sent - 1), self._echo)

    def wait_until_flowing(self, packets: int = 5, timeout_s: float = 60.0) -> None:
        """Until so many packets in a row, all sent from now on, have come back."""
        first, known = self.sent, len(self._returned)

        def flowing() -> bool:
            latest = sorted({number for number in self._returned[known:] if number >= first})[-packets:]
            return len(latest) == packets and latest[-1] - latest[0] == packets - 1

        wait_for(flowing, f"the stream from {self._name} to flow", timeout_s=timeout_s)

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
