"""Deployments that are neither routed nor refuted. The nearer one has come, the longer it is annealed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from random import Random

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
    cost: float
    moves: int
    lent: bool = False


class Race:
    def __init__(self, problem: Problem, annealer: Annealer, best: Best) -> None:
        self._problem, self._annealer, self._best = problem, annealer, best
        self._runners: dict[Deployment, _Runner] = {}

    def enter(self, draft: Draft, moves: int) -> None:
        """Take a draft that has had so many moves. A valid one is a plan at once."""
        if draft.valid:
            self._finish(draft)
        elif known := self._runners.get(draft.deployment):
            known.draft = min(known.draft, draft, key=lambda one: one.violation)
        else:
            self._runners[draft.deployment] = _Runner(draft, self._problem.cost(draft.deployment), moves)
        if len(self._runners) > 2 * _MOST_RUNNERS:
            leaders = sorted(self._runners.values(), key=self._handicap)[:_MOST_RUNNERS]
            self._runners = {runner.draft.deployment: runner for runner in leaders}

    def withdraw(self, deployment: Deployment) -> None:
        self._runners.pop(deployment, None)

    def laps(self) -> Iterator[None]:
        """Again and again, anneal the most promising draft twice as long as before."""
        while True:
            if runner := min(self._contenders(), key=self._handicap, default=None):
                runner.moves *= 2
                self.enter(self._annealer.anneal(runner.draft, runner.moves), runner.moves)
            yield

    def lend(self, rng: Random) -> Draft | None:
        """A good draft to search on from, once. Few lines miss by more than many, so they do not compete."""
        if not (fresh := [runner for runner in self._contenders() if not runner.lent]):
            return None
        lines = rng.choice(sorted({len(runner.draft.deployment) for runner in fresh}))
        runner = min((r for r in fresh if len(r.draft.deployment) == lines), key=lambda r: r.draft.violation)
        runner.lent = True
        return runner.draft

    def _contenders(self) -> list[_Runner]:
        return [runner for runner in self._runners.values() if runner.cost < self._best.to_beat]

    def _handicap(self, runner: _Runner) -> float:
        """It grows with the miss and with the moves already spent, and falls with what there is to win."""
        if runner.cost >= self._best.to_beat:
            return math.inf
        saving = 1 - runner.cost / self._best.cost
        return (runner.draft.violation + _LEAST_MISS) * math.sqrt(runner.moves) / math.cbrt(saving)

    def _finish(self, draft: Draft) -> None:
        annealer = self._annealer
        if self._best.offer(annealer.routing(draft)):
            # Tidying keeps to the lines that were bought, which may be smaller than the draft's.
            bought = annealer.redeploy(draft, self._best.deployment)
            assert bought is not None
            tidied = annealer.tidy(bought, _TIDYING_MOVES_PER_ROUTER * self._problem.size)
            self._best.offer(annealer.routing(tidied), even_if_equal=True)
