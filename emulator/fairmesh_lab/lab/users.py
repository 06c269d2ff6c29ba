"""A schedule's calls and downloads, as real TCP from each router to the Internet host."""

import asyncio
import errno
import socket
import threading
import time
from collections import deque
from contextlib import suppress

from fairmesh_lab.evening.journal import Cause, Journal
from fairmesh_lab.evening.schedule import DRAIN_S, ECHO_INTERVAL_S, PATIENCE_S, Download, Schedule
from fairmesh_lab.lab.mesh import Lab
from fairmesh_lab.lab.servers import SIZE_BYTES, Servers
from fairmesh_lab.lab.worker import POLL_S, Worker

_DIAL_S = 3.0
"""A call is dialled afresh after so long, since TCP's own retries grow ever rarer."""
_READ_BYTES = 2**15
"""The kernel wakes us only for so many, which spares twenty wake-ups in twenty-one."""
_NO_ROUTE = (errno.ENETUNREACH, errno.EHOSTUNREACH)


class Users(Worker):
    """The schedule's clock starts with the `with` block. A router's downloads wait for its first call."""

    def __init__(self, lab: Lab, schedule: Schedule) -> None:
        super().__init__()
        self.journal = Journal()
        self.done = threading.Event()
        """Every call and download has ended, one way or another."""
        self.start_delays_s: list[float] = []
        """By how much the machine was too busy to start each download on time."""
        self._lab = lab
        self._schedule = schedule
        self._servers = Servers(lab.internet)
        self._online = {router: asyncio.Event() for router in schedule.calls}
        self._discarded = bytearray(2**20)
        self._began_at = time.monotonic()

    @property
    def now_s(self) -> float:
        return time.monotonic() - self._began_at

    def work(self) -> None:
        self._began_at = time.monotonic()
        try:
            asyncio.run(self._play())
        except ExceptionGroup as errors:
            raise _first(errors) from None
        finally:
            self.done.set()

    async def _play(self) -> None:
        async with asyncio.TaskGroup() as group:
            servers, calls = group.create_task(self._servers.serve()), self._schedule.calls
            busy = {group.create_task(self._start_downloads())}
            for index, router in enumerate(calls):
                busy.add(group.create_task(self._hold_call(router, ECHO_INTERVAL_S * index / len(calls))))
            while busy and not self.stopping.is_set():
                _, busy = await asyncio.wait(busy, timeout=POLL_S)
            for task in (servers, *busy):
                task.cancel()

    async def _hold_call(self, router: str, phase_s: float) -> None:
        address = self._servers.echo_address(self._schedule.calls[router])
        await asyncio.sleep(phase_s)
        while self.now_s < self._schedule.duration_s:
            with self._lab[router].client_socket(kind=socket.SOCK_STREAM) as call:
                call.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
                with suppress(OSError):  # A call that does not come about has not broken.
                    await _connect(call, address, _DIAL_S)
                    self._online[router].set()
                    if cause := await self._talk(router, call):
                        self.journal.fail(self.now_s, router, "call", cause)
            await asyncio.sleep(ECHO_INTERVAL_S)

    async def _talk(self, router: str, call: socket.socket) -> Cause | None:
        """Returns why it broke, if it did."""
        loop, round_trips_s = asyncio.get_running_loop(), self.journal.round_trips_s[router]
        unanswered: deque[float] = deque()
        heard_s = self.now_s
        broken: Cause | None = None

        def hear() -> None:
            nonlocal heard_s, broken
            echoed = b""
            with suppress(OSError):
                echoed = call.recv(1024)
            if not echoed:
                broken = "reset"
                loop.remove_reader(call)
            heard_s = self.now_s
            round_trips_s.extend(heard_s - unanswered.popleft() for _ in echoed)

        loop.add_reader(call, hear)
        try:
            due_s = self.now_s
            while not broken and (self.now_s < self._schedule.duration_s or unanswered):
                if self.now_s - heard_s > PATIENCE_S:
                    return "silent"
                if self.now_s < self._schedule.duration_s:
                    unanswered.append(self.now_s)
                    call.send(b"?")
                due_s = max(due_s + ECHO_INTERVAL_S, self.now_s)
                await asyncio.sleep(due_s - self.now_s)
        except OSError as error:
            return _cause(error)
        finally:
            loop.remove_reader(call)
        return broken

    async def _start_downloads(self) -> None:
        async with asyncio.TaskGroup() as running:
            for download in self._schedule.downloads:
                await asyncio.sleep(download.at_s - self.now_s)
                self.start_delays_s.append(self.now_s - download.at_s)
                running.create_task(self._download(download))

    async def _download(self, download: Download) -> None:
        try:
            async with asyncio.timeout(self._schedule.duration_s + PATIENCE_S - self.now_s):
                await self._online[download.router].wait()
        except TimeoutError:
            cause: Cause | None = "no route"
        else:
            try:
                cause = await self._fetch(download)
            except OSError as error:
                cause = _cause(error)
        if cause:
            self.journal.fail(self.now_s, download.router, "download", cause)
        else:
            self.journal.finish(self.now_s, download)

    async def _fetch(self, download: Download) -> Cause | None:
        left = max(1, round(download.size_mbit * 1e6 / 8 / self._lab.layout.scale))
        with self._lab[download.router].client_socket(kind=socket.SOCK_STREAM) as client:
            await _connect(client, self._servers.download_address(download.server), PATIENCE_S)
            client.send(left.to_bytes(SIZE_BYTES))
            heard_s = self.now_s
            while left:
                if self.now_s - heard_s > PATIENCE_S:
                    return "silent"
                if self.now_s > self._schedule.duration_s + DRAIN_S:
                    return "unfinished"
                client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, min(left, _READ_BYTES))
                await _readable(client, timeout_s=1.0)
                with suppress(BlockingIOError):
                    if not (size := client.recv_into(self._discarded, 0, socket.MSG_TRUNC)):
                        return "reset"
                    left, heard_s = left - size, self.now_s
        return None


async def _connect(client: socket.socket, address: tuple[str, int], timeout_s: float) -> None:
    async with asyncio.timeout(timeout_s):
        await asyncio.get_running_loop().sock_connect(client, address)


async def _readable(client: socket.socket, timeout_s: float) -> None:
    """Or until the time is up."""
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(client, ready.set)
    timer = loop.call_later(timeout_s, ready.set)
    try:
        await ready.wait()
    finally:
        timer.cancel()
        loop.remove_reader(client)


def _cause(error: OSError) -> Cause:
    return (
        "silent" if isinstance(error, TimeoutError) else "no route" if error.errno in _NO_ROUTE else "reset"
    )


def _first(error: Exception) -> Exception:
    return _first(error.exceptions[0]) if isinstance(error, ExceptionGroup) else error
