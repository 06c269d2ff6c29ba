"""The paper's two methods: a 0-1 master over sites and channels, and one cut from one LP an iteration."""

import math

import numpy as np

from fairmesh.planners.relays.channels import Colouring
from fairmesh.planners.relays.cuts import Cut, cuts_from
from fairmesh.planners.relays.deadline import OutOfTimeError
from fairmesh.planners.relays.descent import descend
from fairmesh.planners.relays.nodesets import NodeSet
from fairmesh.planners.relays.search import Search
from fairmesh.planners.relays.siting import Siting
from fairmesh.planners.relays.strengthening import barring


def solve_original(search: Search) -> None:
    """Section 4.3. The master's optimum is a bound, so the first one that serves everyone is optimal."""
    master = _Master(search)
    while not search.settled and (colouring := master.solve()):
        master.test(colouring)


def solve_modified(search: Search) -> None:
    """Section 4.4. The master is solved exactly only when descent finds nothing that could be better."""
    master = _Master(search)
    colouring: Colouring | None = search.base_colouring
    while colouring:
        master.test(colouring)
        if search.settled:
            return
        colouring = descend(search, master.cuts, colouring)
        if colouring is None or sum(colouring) in master.tested:
            master.confine(search.fewest, search.to_beat - 1)
            colouring = master.solve()


class _Master:
    def __init__(self, search: Search) -> None:
        self._search, self._siting = search, Siting(search)
        self._relays_row = self._siting.program.constrain(enumerate(search.problem.is_site.astype(float)))
        self.cuts: list[Cut] = []
        self.tested: set[NodeSet] = set()

    def confine(self, fewest: int, most: int) -> None:
        """(31), less the best plan's own count, which need not be found again."""
        self._siting.program.set_limits(self._relays_row, fewest, most)

    def solve(self) -> Colouring | None:
        """The fewest relays that no cut rules out; None if there are none."""
        solution = self._siting.program.solve(self._search.run)
        if solution.status == "infeasible":
            self._search.prove(math.inf)
            return None
        if solution.bound is not None:
            self._search.prove(solution.bound)
        if solution.status != "optimal":
            raise OutOfTimeError
        return self._siting.colouring(solution.values)

    def test(self, colouring: Colouring) -> None:
        """Solve the subproblem, and either take the placement as a plan or cut it off."""
        search, program, stations = self._search, self._siting.program, sum(colouring)
        routing = search.route(stations)
        if routing.serves_all:
            search.offer(routing, colouring)
        elif stations in self.tested:
            row = barring(search.problem, stations)
            program.constrain(row.terms(), upper=row.limit)
        else:
            cut = min((cut.tightened() for cut in cuts_from(routing)), key=_sites_able_to_satisfy)
            self.cuts.append(cut)
            program.constrain(cut.terms(), lower=cut.need)
        self.tested.add(stations)


def _sites_able_to_satisfy(cut: Cut) -> float:
    """The fewer, the deeper the cut."""
    return float(np.abs(cut.gains).sum()) / max(abs(cut.need), 1e-9)
