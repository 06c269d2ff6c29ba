"""A port of a container, offered on the host's loopback. Bytes are copied: the lab gets no link outside."""

import select
import socket
import threading
from contextlib import suppress

from fairmesh_lab.lab.container import Container
from fairmesh_lab.lab.errors import LabError
from fairmesh_lab.lab.worker import POLL_S, Worker

_LOOPBACK = "127.0.0.1"


class PortForward(Worker):
    def __init__(self, container: Container, address: tuple[str, int], local_port: int = 0) -> None:
        super().__init__()
        self._container = container
        self._address = address
        try:
            self._listener = socket.create_server((_LOOPBACK, local_port))
        except OSError as error:
            raise LabError(f"cannot listen on {_LOOPBACK}:{local_port}: {error.strerror}") from error
        self.port: int = self._listener.getsockname()[1]
        self._open: set[socket.socket] = set()

    def work(self) -> None:
        with self._listener, select.epoll() as poller:
            poller.register(self._listener, select.EPOLLIN)
            while not self.stopping.is_set():
                if poller.poll(POLL_S):
                    threading.Thread(
                        target=self._relay, args=self._listener.accept()[:1], daemon=True
                    ).start()
        for connection in list(self._open):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def _relay(self, outside: socket.socket) -> None:
        with suppress(OSError, LabError), outside, self._container.socket(kind=socket.SOCK_STREAM) as inside:
            inside.connect(self._address)
            self._open |= {inside, outside}
            requests = threading.Thread(target=_copy, args=(outside, inside), daemon=True)
            requests.start()
            _copy(inside, outside)
            requests.join()
            self._open -= {inside, outside}


def _copy(source: socket.socket, sink: socket.socket) -> None:
    with suppress(OSError):
        while chunk := source.recv(2**16):
            sink.sendall(chunk)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_WR)
