"""Long jobs, done a little at a time, so that the protocol is never kept waiting."""

import asyncio
import time
from collections.abc import Callable, Iterator

SLICE_S = 0.004


class Job:
    """Runs a generator that yields wherever it may pause. If started while it runs, it runs again."""

    def __init__(self, steps: Callable[[], Iterator[None]], rest_factor: float = 0.0) -> None:
        """After a run it rests for `rest_factor` times the processor time that the run took."""
        self._steps = steps
        self._rest_factor = rest_factor
        self._loop = asyncio.get_running_loop()
        self._running: Iterator[None] | None = None
        self._next: asyncio.Handle | None = None
        self._is_wanted = False
        self._spent_s = self._rested_at = 0.0
        self._ended = asyncio.Event()

    def start(self) -> None:
        self._is_wanted = True
        if self._next is None:
            self._next = self._loop.call_at(self._rested_at, self._work)

    async def run(self) -> None:
        """Start it and wait for the end, unless it is resting."""
        if self._loop.time() >= self._rested_at:
            self._ended.clear()
            self.start()
            await self._ended.wait()

    def cancel(self) -> None:
        if self._next is not None:
            self._next.cancel()
        self._running = self._next = None

    def _work(self) -> None:
        if self._running is None:
            self._running, self._is_wanted, self._spent_s = self._steps(), False, 0.0
        began_cpu_s, pause_at = time.thread_time(), time.monotonic() + SLICE_S
        is_paused = any(time.monotonic() >= pause_at for _ in self._running)
        self._spent_s += time.thread_time() - began_cpu_s
        if is_paused:
            self._next = self._loop.call_soon(self._work)
            return
        self._running = self._next = None
        self._rested_at = self._loop.time() + self._rest_factor * self._spent_s
        self._ended.set()
        if self._is_wanted:
            self.start()
