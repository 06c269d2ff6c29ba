"""Deployments that are neither routed nor refuted. The nearer one has come, the longer it is annealed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from random import Random

from fairmesh.planners.backhaul.annealing.annealer import Annealer, Draft
from fairmesh.planners.backhaul.incumbent import BackhaulIncumbent
from fairmesh.planners.backhaul.problem import Deployment, Problem

_TIDYING_MOVES_PER_ROUTER = 300
_MOST_CANDIDATES = 300
# Even a draft that misses by a hair must give way to others in the end.
_LEAST_MISS = 0.05


@dataclass
class _Candidate:
    draft: Draft
    cost: float
    moves: int
    started_from: bool = False


class Candidates:
    def __init__(self, problem: Problem, annealer: Annealer, best: BackhaulIncumbent) -> None:
        self._problem, self._annealer, self._best = problem, annealer, best
        self._pool: dict[Deployment, _Candidate] = {}

    def add(self, draft: Draft, moves: int) -> None:
        """Take a draft that has had so many moves. A valid one is a plan at once."""
        if draft.valid:
            self._finish(draft)
        elif known := self._pool.get(draft.deployment):
            known.draft = min(known.draft, draft, key=lambda one: one.violation)
        else:
            self._pool[draft.deployment] = _Candidate(draft, self._problem.cost(draft.deployment), moves)
        if len(self._pool) > 2 * _MOST_CANDIDATES:
            leaders = sorted(self._pool.values(), key=self._rank)[:_MOST_CANDIDATES]
            self._pool = {candidate.draft.deployment: candidate for candidate in leaders}

    def discard(self, deployment: Deployment) -> None:
        self._pool.pop(deployment, None)

    def anneal_longer(self) -> Iterator[None]:
        """Again and again, anneal the most promising draft twice as long as before."""
        while True:
            if candidate := min(self._cheaper(), key=self._rank, default=None):
                candidate.moves *= 2
                self.add(self._annealer.anneal(candidate.draft, candidate.moves), candidate.moves)
            yield

    def next_start(self, rng: Random) -> Draft | None:
        """A good draft to search on from, once. Few lines miss by more than many, so they do not compete."""
        if not (fresh := [candidate for candidate in self._cheaper() if not candidate.started_from]):
            return None
        lines = rng.choice(sorted({len(candidate.draft.deployment) for candidate in fresh}))
        candidate = min(
            (r for r in fresh if len(r.draft.deployment) == lines), key=lambda r: r.draft.violation
        )
        candidate.started_from = True
        return candidate.draft

    def _cheaper(self) -> list[_Candidate]:
        return [candidate for candidate in self._pool.values() if candidate.cost < self._best.cutoff]

    def _rank(self, candidate: _Candidate) -> float:
        """It grows with the miss and with the moves already spent, and falls with what there is to win."""
        if candidate.cost >= self._best.cutoff:
            return math.inf
        saving = 1 - candidate.cost / self._best.value
        return (candidate.draft.violation + _LEAST_MISS) * math.sqrt(candidate.moves) / math.cbrt(saving)

    def _finish(self, draft: Draft) -> None:
        annealer = self._annealer
        if self._best.offer(annealer.routing(draft)):
            # Tidying keeps to the lines that were bought, which may be smaller than the draft's.
            bought = annealer.redeploy(draft, self._best.deployment)
            assert bought is not None
            tidied = annealer.tidy(bought, _TIDYING_MOVES_PER_ROUTER * self._problem.size)
            self._best.offer(annealer.routing(tidied), even_if_equal=True)
