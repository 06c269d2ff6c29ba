"""The best solution that a run has found, and the bound that it has proved."""

import math
import threading
from typing import Generic, Literal, TypeVar

from fairmesh.planners.common.result import Status
from fairmesh.planners.common.run import Run

S = TypeVar("S")


class Incumbent(Generic[S]):
    """Any thread may improve it. With a `run`, each improvement is reported as progress.

    A solution within `absolute_gap` + `relative_gap` × its value of the bound is called optimal. Every
    solution is better than `worst`, so a bound that reaches it proves that there is none.
    """

    def __init__(
        self,
        run: Run | None = None,
        sense: Literal["min", "max"] = "min",
        *,
        absolute_gap: float = 0.0,
        relative_gap: float = 0.0,
        worst: float | None = None,
    ) -> None:
        self._run = run
        self._sign = 1.0 if sense == "min" else -1.0
        self._absolute_gap, self._relative_gap = absolute_gap, relative_gap
        self._lock = threading.Lock()
        self.solution: S | None = None
        self.value = self._sign * math.inf if worst is None else worst
        self.bound = -self._sign * math.inf
        """No solution is better than both this and the best one."""

    @property
    def cutoff(self) -> float:
        """Only a solution that is better than this is worth looking for."""
        if self.solution is None or math.isinf(self.value):
            return self.value
        return self.value - self._sign * (self._absolute_gap + self._relative_gap * abs(self.value))

    @property
    def settled(self) -> bool:
        """The best solution is proved optimal, or it is proved that there is none."""
        return not self._is_better(self.bound, self.cutoff)

    @property
    def status(self) -> Status:
        if self.solution is None:
            return "infeasible" if self.settled else "unknown"
        return "optimal" if self.settled else "feasible"

    @property
    def objective(self) -> float | None:
        return None if self.solution is None else self.value

    @property
    def stated_bound(self) -> float | None:
        """The bound on all solutions, the best one included. None if nothing is proved, or none exists."""
        if self.status == "infeasible":
            return None
        bound = self.bound if self._is_better(self.bound, self.value) else self.value
        return bound if math.isfinite(bound) else None

    def keep(self, solution: S, value: float, *, even_if_equal: bool = False) -> bool:
        """Take a valid solution if it is the best so far, and say whether it is."""
        with self._lock:
            if not (self._is_better(value, self.value) or (even_if_equal and value == self.value)):
                return False
            self.value, self.solution = value, solution
        self.report(self._run)
        return True

    def prove(self, bound: float) -> None:
        with self._lock:
            if not self._is_better(self.bound, bound):
                return
            self.bound = float(bound)
        self.report(self._run)

    def report(self, run: Run | None) -> None:
        if run:
            run.report(objective=self.objective, bound=self.stated_bound)

    def _is_better(self, one: float, other: float) -> bool:
        return self._sign * one < self._sign * other
