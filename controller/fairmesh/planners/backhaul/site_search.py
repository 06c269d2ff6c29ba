"""Local search over deployments that cost less than the best plan, toward one that breaks no limit."""

import math
from collections.abc import Iterator
from itertools import islice
from random import Random

import numpy as np

from fairmesh.planners.backhaul.annealing.annealer import WARM, Draft
from fairmesh.planners.backhaul.context import SearchContext
from fairmesh.planners.backhaul.problem import Deployment, Indexes

_PROPOSALS = 60
_PLENTY_OF_LINES = 3
_LEEWAY_IN_LINES, _BOLD_SAVING_IN_LINES = 0.6, 0.3
_GLANCE_MOVES_PER_ROUTER = 40
_REGIONS_IN_ZONE = 3
_PATIENCE_PER_BACKHAUL = 25
# In units of violation: what saving the price of an average line is worth, and how far uphill a step may go.
_WORTHS_OF_A_LINE = (8.0, 15.0, 25.0)
_TOLERANCE = 0.4

Lines = dict[int, int]
"""The new line at each site."""


class SiteSearch:
    def __init__(self, context: SearchContext) -> None:
        self._context = context
        self._problem = problem = context.problem
        self._annealer, self._best = context.annealer, context.best
        self._rng = Random(context.run.seed)
        self._is_free = set(problem.new_sites)
        self._neighbours: list[list[int]] = [[] for _ in range(problem.size)]
        for tail, head in zip(problem.tail.tolist(), problem.head.tolist(), strict=True):
            self._neighbours[tail].append(head)
        self._line_cost = problem.usual_line_cost
        self._per_cost = 0.0
        self._own_budget = math.inf

    def steps(self) -> Iterator[None]:
        """Descend again and again: from a hint, a near miss, or a cheaper variant of the best plan."""
        boldness_paid = False
        while True:
            self._own_budget, cost_before = math.inf, self._best.value
            # While whole lines can be saved, it would be slow to haggle over the price of each.
            bold = boldness_paid or self._rng.random() < 0.25
            if (start := self._start(bold)) is not None:
                yield from self._descend(start)
            boldness_paid = self._best.value < cost_before - _BOLD_SAVING_IN_LINES * self._line_cost
            yield

    @property
    def _budget(self) -> float:
        return min(self._own_budget, self._best.cutoff)

    def _start(self, bold: bool) -> Draft | None:
        problem, best = self._problem, self._best
        if self._context.hints:
            hint = self._context.hints.pop()
            return self._annealer.draft(hint, best.solution) if problem.cost(hint) < best.cutoff else None
        if best.solution is None:
            return self._annealer.draft(problem.largest_lines(problem.new_sites))

        if bold:
            self._own_budget = best.value - _BOLD_SAVING_IN_LINES * self._line_cost
        if not bold and self._rng.random() < 0.4:
            draft = self._context.candidates.next_start(self._rng)
        elif draft := self._annealer.draft(best.deployment, best.solution):
            draft = self._neighbour(draft, changes=self._rng.choice((1, 1, 2, 3)))
        if draft and not bold:
            # Buying back a line is the easy way down, and leads to where the search has been.
            self._own_budget = problem.cost(draft.deployment) + _LEEWAY_IN_LINES * self._line_cost
        return draft

    def _descend(self, start: Draft) -> Iterator[None]:
        glance = _GLANCE_MOVES_PER_ROUTER * self._problem.size
        current = lowest = self._annealer.anneal(start, 8 * glance)
        worth, failures = self._rng.choice(_WORTHS_OF_A_LINE), 0
        while not current.valid and failures < _PATIENCE_PER_BACKHAUL * len(current.deployment):
            yield
            if self._problem.cost(current.deployment) >= self._budget:
                return
            failures += 1
            trial = self._propose(current, worth)
            if trial is not None and (accepted := self._examine(trial, current)) is not None:
                current = accepted
                self._context.candidates.add(current, 8 * glance)
                if self._energy(current) < self._energy(lowest) - _TOLERANCE / 3:
                    lowest, failures = current, 0
        self._context.candidates.add(current, 8 * glance)

    def _propose(self, current: Draft, worth: float) -> Draft | None:
        """Far below the budget, lines are bought freely, each for its fair share of the violation."""
        affordable = (self._budget - self._problem.cost(current.deployment)) / self._line_cost
        has_plenty = affordable > _PLENTY_OF_LINES
        self._per_cost = (
            min(worth, current.violation / affordable) if has_plenty else worth
        ) / self._line_cost
        if has_plenty and self._rng.random() < 0.5:
            most = 1 + int(min(current.violation, affordable) / 10)
            return self._neighbour(current, changes=self._rng.randint(1, most), growing=True)
        return self._neighbour(current, changes=self._rng.choice((1, 1, 1, 1, 2)))

    def _examine(self, trial: Draft, current: Draft) -> Draft | None:
        """Anneal around the change, ever longer while there is hope that it is an improvement."""
        zone = self._zone(trial.deployment, current.deployment)
        allowed = self._energy(current) - _TOLERANCE * math.log(1 - self._rng.random())
        allowed -= self._per_cost * self._problem.cost(trial.deployment)
        for glances, hope in ((1, 8.0), (3, 2.0), (8, 0.0)):
            trial = self._annealer.anneal(trial, glances * _GLANCE_MOVES_PER_ROUTER * len(zone), WARM, zone)
            if trial.valid or trial.violation <= allowed:
                return trial
            if trial.violation > allowed * (1 + hope / 20) + hope:
                break
        return None

    def _energy(self, draft: Draft) -> float:
        return draft.violation + self._per_cost * self._problem.cost(draft.deployment)

    def _zone(self, one: Deployment, other: Deployment) -> Indexes:
        """The routers nearest to the lines that differ."""
        sites = list({self._problem.lines[line].site: None for line in set(one) ^ set(other)})
        size = _REGIONS_IN_ZONE * self._problem.size / len(one) * max(1.0, len(sites) / 2)
        return np.array(list(islice(self._outward_from(sites), math.ceil(size))))

    def _neighbour(self, draft: Draft, changes: int, growing: bool = False) -> Draft | None:
        """A random change, and if need be one more that pays for it, that no cut rules out."""
        problem = self._problem
        present = {
            problem.lines[line].site: line for line in draft.deployment if line not in problem.existing
        }
        for _ in range(_PROPOSALS):
            self._context.effort.spent += 50
            lines = dict(present)
            for _ in range(changes):
                self._change(lines, draft.troubled, growing)
            if self._cost(lines) >= self._budget:
                self._economise(lines)
            deployment = tuple(sorted((*problem.existing, *lines.values())))
            if lines != present and self._cost(lines) < self._budget and self._context.cuts.allow(deployment):
                return self._annealer.redeploy(draft, deployment)
        return None

    def _economise(self, lines: Lines) -> None:
        for _ in range(6):
            trial = dict(lines)
            self._change(trial, (), growing=False)
            if self._cost(trial) < self._budget:
                lines.clear()
                lines.update(trial)
                return

    def _change(self, lines: Lines, troubled: tuple[int, ...], growing: bool) -> None:
        rng, problem = self._rng, self._problem
        trouble = rng.choice(troubled) if troubled else rng.randrange(problem.size)
        [kind] = rng.choices(("shift", "jump", "resize", "trade", "drop", "add"), (10, 2, 2, 1, 2, 2))
        if kind == "add" or growing or not lines:
            site = trouble if rng.random() < 0.3 else self._near(trouble)
            self._place(lines, site, rng.random() * problem.line_mbps.max())
            return
        site = self._nearest(trouble, lines) if troubled and rng.random() < 0.4 else rng.choice(list(lines))
        mbps = problem.lines[lines[site]].capacity_mbps
        if (kind == "shift" and self._place(lines, self._near(site), mbps)) or (
            kind == "jump" and self._place(lines, self._near(trouble), mbps)
        ):
            del lines[site]
        elif kind == "resize":
            lines[site] = rng.choice(problem.lines_at[site])
        elif kind == "trade":
            other = rng.choice(list(lines))
            lines[site] = self._line_like(site, problem.lines[lines[other]].capacity_mbps)
            lines[other] = self._line_like(other, mbps)
        elif kind == "drop":
            del lines[site]

    def _nearest(self, router: int, lines: Lines) -> int:
        return next((site for site in self._outward_from([router]) if site in lines), next(iter(lines)))

    def _outward_from(self, routers: list[int]) -> Iterator[int]:
        queue, seen = list(routers), set(routers)
        for router in queue:
            yield router
            queue += [neighbour for neighbour in self._neighbours[router] if neighbour not in seen]
            seen.update(self._neighbours[router])

    def _place(self, lines: Lines, site: int, mbps: float) -> bool:
        if site in lines or site not in self._is_free:
            return False
        lines[site] = self._line_like(site, mbps)
        return True

    def _line_like(self, site: int, mbps: float) -> int:
        return min(
            self._problem.lines_at[site], key=lambda line: abs(self._problem.lines[line].capacity_mbps - mbps)
        )

    def _near(self, router: int) -> int:
        """Where a short random walk ends; it goes on for a while over routers that are no sites."""
        hops = self._rng.choice((1, 1, 2, 2, 2, 3, 4))
        for hop in range(4 * hops):
            if not self._neighbours[router] or (hop >= hops and router in self._is_free):
                break
            router = self._rng.choice(self._neighbours[router])
        return router

    def _cost(self, lines: Lines) -> float:
        return sum(self._problem.lines[line].cost for line in lines.values())
