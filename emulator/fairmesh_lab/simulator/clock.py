"""Virtual time."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from heapq import heappop, heappush
from itertools import count

_ALLOCATIONS_BETWEEN_COLLECTIONS = 1_000_000


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """Packets make no cycles, and collecting garbage at the usual rate keeps walking every router's state."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


class Clock:
    def __init__(self) -> None:
        self.now = 0.0
        self._queue: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()

    def repeat(self, interval_s: float, action: Callable[[], None]) -> None:
        def again() -> None:
            action()
            self.schedule(interval_s, again)

        self.schedule(interval_s, again)

    def schedule(self, delay_s: float, action: Callable[[], None]) -> None:
        self.schedule_at(self.now + delay_s, action)

    def schedule_at(self, at_s: float, action: Callable[[], None]) -> None:
        heappush(self._queue, (at_s, next(self._order), action))

    @collecting_seldom()
    def run_for(self, seconds: float) -> None:
        end_s, queue = self.now + seconds, self._queue
        while queue and queue[0][0] <= end_s:
            at_s, _, action = heappop(queue)
            if at_s > self.now:
                self.now = at_s
            action()
        self.now = end_s

    @collecting_seldom()
    def run_until(
        self, condition: Callable[[], object], limit_s: float, step_s: float = 0.01
    ) -> float | None:
        """How long it took for the condition to hold; None if it did not within the limit."""
        began_s = self.now
        while not condition():
            if self.now >= began_s + limit_s:
                return None
            self.run_for(step_s)
        return self.now - began_s
