"""Deployments that are neither routed nor refuted. The nearer one has come, the longer it is annealed."""

from collections.abc import Iterator
from dataclasses import dataclass

from fairmesh.planners.backhaul.annealing.annealer import Annealer, Draft
from fairmesh.planners.backhaul.best import Best
from fairmesh.planners.backhaul.problem import Deployment, Problem

_TIDYING_MOVES_PER_ROUTER = 300
_MOST_RUNNERS = 300
# Even a draft that misses by a hair must give way to others in the end.
_LEAST_MISS = 0.05


@dataclass
class _Runner:
    draft: Draft
    moves: int

    @property
    def handicap(self) -> float:
        return float((self.draft.violation + _LEAST_MISS) * self.moves**0.5)


class Race:
    def __init__(self, problem: Problem, annealer: Annealer, best: Best) -> None:
        self._problem, self._annealer, self._best = problem, annealer, best
        self._runners: dict[Deployment, _Runner] = {}

    def enter(self, draft: Draft, moves: int) -> None:
        """Take a draft that has had so many moves. A valid one is a plan at once."""
        if draft.valid:
            self._finish(draft)
        elif (known := self._runners.get(draft.deployment)) is None:
            self._runners[draft.deployment] = _Runner(draft, moves)
        elif draft.violation < known.draft.violation:
            known.draft = draft
        if len(self._runners) > _MOST_RUNNERS:
            self.withdraw(
                max(self._runners, key=lambda deployment: self._runners[deployment].draft.violation)
            )

    def withdraw(self, deployment: Deployment) -> None:
        self._runners.pop(deployment, None)

    def laps(self) -> Iterator[None]:
        """Again and again, anneal the most promising draft twice as long as before."""
        while True:
            for deployment in [d for d in self._runners if self._problem.cost(d) >= self._best.to_beat]:
                self.withdraw(deployment)
            if runner := min(self._runners.values(), key=lambda runner: runner.handicap, default=None):
                runner.moves *= 2
                self.enter(self._annealer.anneal(runner.draft, runner.moves), runner.moves)
            yield

    def _finish(self, draft: Draft) -> None:
        annealer = self._annealer
        if self._best.offer(annealer.routing(draft)):
            # Tidying keeps to the lines that were bought, which may be smaller than the draft's.
            bought = annealer.redeploy(draft, self._best.deployment)
            assert bought is not None
            tidied = annealer.tidy(bought, _TIDYING_MOVES_PER_ROUTER * self._problem.size)
            self._best.offer(annealer.routing(tidied), even_if_equal=True)
