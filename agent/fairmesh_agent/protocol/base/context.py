"""What every part of one router shares: the time it was told, its timers, and the queue of outputs.

No part calls another. Each puts events and requests in the queue, and the router hands them on.
"""

import math
from binascii import crc32
from collections import Counter, deque
from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import Literal, NamedTuple

from fairmesh_agent.protocol.base.effects import Notice
from fairmesh_agent.protocol.base.settings import Randomness, Settings

BATCH_S = 0.025
"""What is not urgent gathers for this long, so that it shares packets."""

Task = Callable[[bool], None]
"""It is told whether it is urgent, so that what it sends is too."""


class _Tasks(NamedTuple):
    due: dict[Task, bool]
    batch: dict[Task, None]


def fingerprint(*values: object) -> int:
    """32 bits that every router works out alike, whatever its word size. It is part of the wire protocol."""
    return crc32(repr(values).encode())


class Context:
    def __init__(self, settings: Settings, rng: Randomness, now: float) -> None:
        self.settings = settings
        self.rng = rng
        self.now = now
        self.router_id = self.random_bits(4)
        self.counters: Counter[str] = Counter()
        self.rejected: Counter[str] = Counter()
        self._outputs: deque[object] = deque()
        self.emit = self._outputs.append
        self._routing, self._sending = _Tasks({}, {}), _Tasks({}, {})
        self._in_batch = False
        self._queue: list[tuple[float, int, Timer]] = []
        self._order = count()
        self._batch_timer = Timer(self, self._begin_batch)

    def advance(self, now: float) -> None:
        self.now = now

    def reconfigure(self, settings: Settings) -> None:
        self.settings = settings

    def random_bits(self, size_bytes: int) -> int:
        return int.from_bytes(self.rng.randbytes(size_bytes))

    def between(self, lowest: float, highest: float) -> float:
        return lowest + (highest - lowest) * self.rng.random()

    def notify(self, level: Literal["info", "warning"], text: str) -> None:
        self.emit(Notice(level, text))

    def count(self, counter: str, amount: int = 1) -> None:
        self.counters[counter] += amount

    def reject(self, reason: str) -> None:
        self.rejected[reason] += 1

    # Work that many events call for is done once, after them.

    def defer(self, task: Task, urgent: bool = False) -> None:
        """Run a task after the outputs so far: at once if it is urgent, else with the batch."""
        self._defer(self._routing, task, urgent)

    def defer_sending(self, task: Task, urgent: bool) -> None:
        """The same, but after all other tasks, so that what they post shares packets."""
        self._defer(self._sending, task, urgent)

    def _defer(self, tasks: _Tasks, task: Task, urgent: bool) -> None:
        if urgent or self._in_batch:
            tasks.due[task] = urgent or tasks.due.get(task, False)
        else:
            tasks.batch[task] = None
            self._batch_timer.within(BATCH_S)

    def drain(self, handle: Callable[[object], None]) -> None:
        """Hand over all outputs, and run all tasks that are due."""
        while True:
            while self._outputs:
                handle(self._outputs.popleft())
            if not (due := self._routing.due or self._sending.due):
                break
            task = next(iter(due))
            task(due.pop(task))
        self._in_batch = False

    def _begin_batch(self) -> None:
        self._in_batch = True
        for tasks in (self._routing, self._sending):
            for task in tasks.batch:
                tasks.due.setdefault(task, False)
            tasks.batch.clear()

    # Timers.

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

    def fire_timer(self) -> bool:
        """Fire the first timer, if it is due."""
        if self.deadline() > self.now:
            return False
        timer = heappop(self._queue)[2]
        timer.due_at = timer.queued_for = math.inf
        timer.action()
        return True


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
