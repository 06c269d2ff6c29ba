"""What every part of one router shares: the time it was told, its timers, and the effects to hand back."""

import math
from binascii import crc32
from collections import Counter
from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import Literal

from fairmesh_agent.protocol.base.effects import Effect, Notice
from fairmesh_agent.protocol.base.settings import Randomness, Settings
from fairmesh_agent.protocol.wire.envelope import Reason


def fingerprint(*values: object) -> int:
    """32 bits that every router works out alike, whatever its word size. Not for security."""
    return crc32(repr(values).encode())


class Context:
    def __init__(self, settings: Settings, rng: Randomness, now: float) -> None:
        self.settings = settings
        self.rng = rng
        self.now = now
        self.tag = self.random_bits(4)
        self.effects: list[Effect] = []
        self.counters: Counter[str] = Counter()
        self.rejected: Counter[Reason] = Counter()
        self.hurry = False
        """What is being handled is urgent, so what follows from it is too, at this router and the next."""
        self._queue: list[tuple[float, int, Timer]] = []
        self._order = count()

    def random_bits(self, size_bytes: int) -> int:
        return int.from_bytes(self.rng.randbytes(size_bytes))

    def between(self, lowest: float, highest: float) -> float:
        return lowest + (highest - lowest) * self.rng.random()

    def notify(self, level: Literal["info", "warning"], text: str) -> None:
        self.effects.append(Notice(level, text))

    def enqueue(self, timer: "Timer") -> None:
        timer.queued_for = timer.due_at
        heappush(self._queue, (timer.due_at, next(self._order), timer))

    def deadline(self) -> float:
        # Timers are put off far more often than they fire, so the queue is only mended at its head.
        while self._queue:
            queued_for, _, timer = self._queue[0]
            if queued_for == timer.due_at == timer.queued_for:
                return queued_for
            heappop(self._queue)
            if queued_for == timer.queued_for:
                timer.queued_for = math.inf
                if timer.running:
                    self.enqueue(timer)
        return math.inf

    def fire_timers(self) -> None:
        while self.deadline() <= self.now:
            timer = heappop(self._queue)[2]
            timer.due_at = timer.queued_for = math.inf
            timer.action()


class Timer:
    __slots__ = ("_context", "action", "due_at", "queued_for")

    def __init__(self, context: Context, action: Callable[[], None]) -> None:
        self._context = context
        self.action = action
        self.due_at = self.queued_for = math.inf

    @property
    def running(self) -> bool:
        return self.due_at != math.inf

    def start(self, delay_s: float) -> None:
        # Never for this very instant, or rounding could keep an action that restarts it firing for ever.
        self.due_at = self._context.now + max(delay_s, 1e-4)
        if self.due_at < self.queued_for:
            self._context.enqueue(self)

    def within(self, delay_s: float) -> None:
        """Fire no later than this."""
        if self._context.now + delay_s < self.due_at:
            self.start(delay_s)

    def cancel(self) -> None:
        self.due_at = math.inf
