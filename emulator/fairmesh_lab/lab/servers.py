"""The Internet host as many TCP servers: one port echoes, and one sends as many bytes as it is asked for."""

import asyncio
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress

from fairmesh_lab.lab.container import Container
from fairmesh_lab.lab.flows import use_cubic
from fairmesh_lab.lab.layout import INTERNET_PREFIX_V4

SIZE_BYTES = 8
_BACKLOG = 4096
_ZEROS = memoryview(bytes(2**18))


def take_all_addresses(internet: Container) -> None:
    internet.batch("ip", [f"route replace local {INTERNET_PREFIX_V4} dev lo"])


class Servers:
    def __init__(self, internet: Container) -> None:
        take_all_addresses(internet)
        self._echoing, self._sending = _listen(internet), _listen(internet)

    def echo_address(self, server: int) -> tuple[str, int]:
        return str(INTERNET_PREFIX_V4[server]), self._echoing.getsockname()[1]

    def download_address(self, server: int) -> tuple[str, int]:
        return str(INTERNET_PREFIX_V4[server]), self._sending.getsockname()[1]

    async def serve(self) -> None:
        """Until it is cancelled."""
        await asyncio.gather(_accept(self._echoing, _echo), _accept(self._sending, _send))


def _listen(internet: Container) -> socket.socket:
    listener = internet.socket(kind=socket.SOCK_STREAM)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
    use_cubic(listener)
    listener.setblocking(False)
    listener.listen(_BACKLOG)
    return listener


async def _accept(listener: socket.socket, talk: Callable[[socket.socket], Awaitable[None]]) -> None:
    async def converse(connection: socket.socket) -> None:
        with connection, suppress(OSError):  # It is for the client to say what broke.
            await talk(connection)

    with listener:
        async with asyncio.TaskGroup() as conversations:
            while True:
                connection, _ = await asyncio.get_running_loop().sock_accept(listener)
                conversations.create_task(converse(connection))


async def _echo(connection: socket.socket) -> None:
    """By a callback, which costs a third of what waking a task does."""
    loop, ended = asyncio.get_running_loop(), asyncio.Event()

    def answer() -> None:
        with suppress(OSError):
            if connection.send(connection.recv(1024)):
                return
        ended.set()

    loop.add_reader(connection, answer)
    try:
        await ended.wait()
    finally:
        loop.remove_reader(connection)


async def _send(connection: socket.socket) -> None:
    loop = asyncio.get_running_loop()
    size = int.from_bytes(await loop.sock_recv(connection, SIZE_BYTES))
    for sent in range(0, size, len(_ZEROS)):
        await loop.sock_sendall(connection, _ZEROS[: size - sent])
