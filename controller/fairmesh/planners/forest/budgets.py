"""`flow` under smaller budgets, whose forests are valid under the whole budget too.

The more gateways there are, the harder it is to make them all fair. A search that always spends everything
can therefore end with a worse forest than a poorer one finds, or with none.
"""

from dataclasses import replace

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.forest.incumbent import ForestIncumbent
from fairmesh.planners.forest.median import relax_assignment
from fairmesh.planners.forest.mesh import Mesh
from fairmesh.planners.forest.placement import Spending
from fairmesh.planners.forest.siting import SiteSearch

_STEPS_AHEAD = 2
_GROWTH = 1.12
_FIRST_SETS = 10
_VIOLATION_WITHIN_REACH = 0.5
_RETREAT = 0.8
"""Of the steps, after a turn that found no fair forest."""


class BudgetSearch:
    """Most tries go to the greatest budget whose forests can be made fair, as far as the search can tell."""

    def __init__(self, incumbent: ForestIncumbent, whole: SiteSearch) -> None:
        self._incumbent, self._whole = incumbent, whole
        self._budgets = _budgets_below(incumbent.mesh)
        self._leading_step: int | None = None
        self._searches: dict[float, tuple[ForestIncumbent, SiteSearch]] = {}

    @property
    def is_near_the_whole(self) -> bool:
        return 2 * (self._step_of_best + 1) >= len(self._budgets)

    def explore(self, run: Run, tries: int) -> bool:
        """Returns whether another turn is worth more than trying for a proof."""
        incumbent, before, top = self._incumbent, self._incumbent.value, len(self._budgets)
        is_first = self._leading_step is None
        leading = self._within_reach(run) if self._leading_step is None else self._leading_step
        self._explore(leading, run, tries)
        if incumbent.solution:
            self._leading_step = min(top, self._step_of_best + _STEPS_AHEAD)
        else:
            self._leading_step = round(_RETREAT * leading)
        # A poorer forest, found first, would draw the search away from sets that are nearly fair.
        if is_first:
            return True

        step = leading
        while step and not (incumbent.solution or run.expired):
            self._search(step := step // 2, run)
        lowest = top if incumbent.settled else self._lowest_step(run)
        for step in sorted({*range(lowest, self._leading_step), top} - {leading}):
            self._explore(step, run, tries // 8)
        return incumbent.value < before

    def _explore(self, step: int, run: Run, tries: int) -> None:
        if run.expired:
            return
        if step == len(self._budgets):
            own, sites = self._incumbent, self._whole
        else:
            own, sites = self._search(step, run)
        if self._incumbent.solution and step >= self._step_of_best:
            sites.consider(self._incumbent.solution.gateways, run)
        if not own.proved:
            sites.explore(run, tries)
        if own is not self._incumbent:
            self._take(own)

    def _within_reach(self, run: Run) -> int:
        """The greatest step whose first sets are nearly fair, by bisection. The last is the whole budget."""
        low, high = 0, len(self._budgets)
        if self._whole.least_violation < _VIOLATION_WITHIN_REACH:
            return high
        while high - low > 1 and not run.expired:
            own, sites = self._search(middle := (low + high) // 2, run)
            is_fair = own.proved or sites.least_violation < _VIOLATION_WITHIN_REACH
            low, high = (middle, high) if is_fair else (low, middle)
        return low

    def _take(self, own: ForestIncumbent) -> None:
        if found := own.solution or own.closest:
            self._incumbent.offer(found)
        own.aim_below(self._incumbent)

    @property
    def _spent(self) -> float:
        assert self._incumbent.solution
        return float(self._incumbent.mesh.install_cost[self._incumbent.solution.gateways].sum())

    @property
    def _step_of_best(self) -> int:
        if not self._incumbent.solution:
            return len(self._budgets)
        return int(np.searchsorted(self._budgets, self._spent))

    def _lowest_step(self, run: Run) -> int:
        """Below it, a bound shows that no forest beats the best."""
        step = self._step_of_best if self._incumbent.solution else 0
        while step and not run.expired and not self._search(step - 1, run)[0].proved:
            step -= 1
        return step

    def _search(self, step: int, run: Run) -> tuple[ForestIncumbent, SiteSearch]:
        budget, mesh = self._budgets[step], self._incumbent.mesh
        if budget not in self._searches:
            own = ForestIncumbent(replace(mesh, settings=mesh.settings.model_copy(update={"budget": budget})))
            own.aim_below(self._incumbent)
            sites = SiteSearch(own)
            for gateways in relax_assignment(own, run.phase(0.1))[:_FIRST_SETS]:
                if not (run.expired or own.proved):
                    sites.consider(gateways, run)
            self._searches[budget] = own, sites
        self._take(self._searches[budget][0])
        return self._searches[budget]


def _budgets_below(mesh: Mesh) -> list[float]:
    """From what it takes to give every island a gateway, in steps of a usual gateway's cost, or longer."""
    costs = mesh.install_cost[mesh.sites]
    if not costs.any():
        return []
    usual = float(np.median(costs[costs > 0]))
    least = float(mesh.install_cost[Spending(mesh).completed(-mesh.install_cost)].sum())
    budgets = [least or usual]
    while budgets[-1] < min(mesh.settings.budget, costs.sum()):
        budgets.append(budgets[-1] + usual * max(1, round((_GROWTH - 1) * budgets[-1] / usual)))
    return budgets[:-1]
