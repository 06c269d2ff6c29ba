"""The Internet host's UDP echo service, and the checks that routers make against it."""

import selectors
import time
from collections.abc import Collection, Generator, Iterable
from contextlib import ExitStack, suppress

from fairmesh_lab.lab.container import Container
from fairmesh_lab.lab.layout import FAMILIES, INTERNET_ADDRESS, Family
from fairmesh_lab.lab.router import SOCKET_FAMILY, Router
from fairmesh_lab.lab.worker import POLL_S, Worker

ECHO_PORT = 7
_MAX_DATAGRAM_BYTES = 2048
_RETRY_S = 0.2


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
                for key, _ in selector.select(POLL_S):
                    with suppress(OSError):
                        key.data.sendto(*key.data.recvfrom(_MAX_DATAGRAM_BYTES))


def answered(routers: Iterable[Router], families: Collection[Family]) -> Generator[set[str], None, None]:
    """Keep asking for an echo. Yields, every so often, the routers that have had one in every family."""
    names = set()
    with ExitStack() as sockets, selectors.DefaultSelector() as unanswered:
        for router in routers:
            names.add(router.name)
            for family in families:
                asking = sockets.enter_context(router.client_socket(family))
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
