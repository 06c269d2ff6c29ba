"""One run of a planner: its clock, its seed, its progress, and Ctrl-C."""

import copy
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from fairmesh.planners.common.result import Progress

_AWAITING_CTRL_C: list["Run"] = []


class Run:
    """Searches ask `expired` often, and tell `report` of each better plan or bound."""

    def __init__(
        self, time_limit_s: float, seed: int = 0, on_progress: Callable[[Progress], None] | None = None
    ) -> None:
        self.seed = seed
        self.rng = np.random.default_rng(seed)
        self.history: list[Progress] = []
        self.warnings: list[str] = []
        self._on_progress = on_progress
        self._started_at = time.monotonic()
        self._ends_at = self._started_at + time_limit_s
        self._stop = threading.Event()

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._started_at

    @property
    def remaining_s(self) -> float:
        return 0.0 if self.interrupted else max(0.0, self._ends_at - time.monotonic())

    @property
    def expired(self) -> bool:
        return self.remaining_s == 0

    @property
    def interrupted(self) -> bool:
        return self._stop.is_set()

    def phase(self, share: float = 1.0, most_s: float = math.inf) -> "Run":
        """The same run with an earlier deadline: a share of the time that is left, and at most `most_s`."""
        phase = copy.copy(self)
        phase._ends_at = time.monotonic() + min(share * self.remaining_s, most_s)
        return phase

    def fork(self) -> "Run":
        """For another thread: the same deadline and warnings, but random numbers and a `stop` of its own."""
        fork = Run(self.remaining_s, self.seed)
        fork.warnings = self.warnings
        return fork

    def stop(self) -> None:
        """End the run and all its phases now, from any thread."""
        self._stop.set()

    def warn(self, warning: str) -> None:
        """Add a sentence to the plan's warnings, once."""
        if warning not in self.warnings:
            self.warnings.append(warning)

    def report(self, *, objective: float | None = None, bound: float | None = None) -> None:
        """Record a better plan or a tighter bound. A figure that is left out keeps its last value."""
        last = self.history[-1] if self.history else Progress(0.0, None, None)
        progress = Progress(
            round(self.elapsed_s, 3),
            float(objective) if objective is not None and math.isfinite(objective) else last.objective,
            float(bound) if bound is not None and math.isfinite(bound) else last.bound,
        )
        if progress[1:] != last[1:]:
            self.history.append(progress)
            if self._on_progress:
                self._on_progress(progress)

    @contextmanager
    def ended_by_ctrl_c(self) -> Iterator[None]:
        """Let the first Ctrl-C end the search as the time limit would. A second one is not caught."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def stop(_signal: int, _frame: object) -> None:
            for run in _AWAITING_CTRL_C:  # a design stops with the planner that it has called
                run.stop()
            signal.signal(signal.SIGINT, previous)

        previous = signal.signal(signal.SIGINT, stop)
        _AWAITING_CTRL_C.append(self)
        try:
            yield
        finally:
            _AWAITING_CTRL_C.pop()
            signal.signal(signal.SIGINT, previous)
