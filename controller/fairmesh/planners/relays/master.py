"""The master problem of `auto`: sites and air time, without flows or channels.

y_i says that site i has a station, and x_ji is the share of subscriber j's traffic that it carries, up and
down together at the better of the two rates. This relaxes the full problem, so its optimum is a bound.
"""

import math
from dataclasses import dataclass, field, replace

import highspy
import numpy as np
from scipy.sparse import csc_array

from fairmesh.planners.common.solver import Program, Vector
from fairmesh.planners.relays.cuts import Cut, cuts_from
from fairmesh.planners.relays.deadline import OutOfTimeError, check_time
from fairmesh.planners.relays.matrices import sparse
from fairmesh.planners.relays.nodesets import NodeSet, from_flags, members
from fairmesh.planners.relays.problem import Indexes
from fairmesh.planners.relays.search import Search
from fairmesh.planners.relays.strengthening import Row, barring, base_cuts, clique_rows, island_rows

WHOLE_WITHIN = 1e-6
_WORTH_A_ROW = 0.02
_ROUNDS_AT_ROOT, _ROUNDS_AT_NODE = 20, 2
_UNLIMITED = (-math.inf, math.inf)


@dataclass(frozen=True)
class Decisions:
    opened: NodeSet = 0
    closed: NodeSet = 0
    counts: dict[NodeSet, tuple[float, float]] = field(default_factory=dict)
    """The fewest and the most relays in some groups of sites."""

    def limiting(self, sites: NodeSet, fewest: float, most: float) -> "Decisions":
        if most == 0:
            return replace(self, closed=self.closed | sites)
        if fewest == sites.bit_count():
            return replace(self, opened=self.opened | sites)
        old_fewest, old_most = self.counts.get(sites, _UNLIMITED)
        return replace(self, counts=self.counts | {sites: (max(fewest, old_fewest), min(most, old_most))})


@dataclass(frozen=True)
class Relaxation:
    relays: float
    y: Vector
    reduced_costs: Vector

    @property
    def chosen(self) -> NodeSet:
        return from_flags(self.y > 1 - WHOLE_WITHIN)

    @property
    def undecided(self) -> Indexes:
        return np.flatnonzero((self.y > WHOLE_WITHIN) & (self.y <= 1 - WHOLE_WITHIN))


class Master:
    """A linear program that gains rows as its solutions show the need. Node i's y is variable i."""

    def __init__(self, search: Search) -> None:
        self._search, self._problem = search, search.problem
        self._program = Program(presolve="off", simplex_dual_edge_weight_strategy=1)
        self._y = self._program.add_columns(csc_array((0, self._problem.size)), self._problem.is_site, 1)
        self._add_access()
        for cut in base_cuts(self._problem):
            self._add_cut(cut)
        self._refused: set[NodeSet] = set()
        self._count_rows: dict[NodeSet, int] = {}
        self._imposed = Decisions()

    def relax(self, decisions: Decisions) -> Relaxation | None:
        """The optimum under some decisions, or None if they leave no plan better than the best.

        A solution with nothing undecided is a plan, and the search has been offered it.
        """
        self._impose(decisions)
        at_root = decisions == Decisions()
        rounds_left = _ROUNDS_AT_ROOT if at_root else _ROUNDS_AT_NODE
        while (values := self._solve()) is not None:
            y, reduced_costs = values[self._y], self._program.highs.getSolution().col_dual[: len(self._y)]
            relaxation = Relaxation(float(y @ self._problem.is_site), y, np.array(reduced_costs))
            if at_root:
                self._search.prove(relaxation.relays)
            rounds_left -= 1
            tightened = (rounds_left >= 0 or not len(relaxation.undecided)) and self._tighten(values)
            if not (tightened or self._refute(relaxation)):
                return relaxation
        return None

    def _add_access(self) -> None:
        problem, pairs, y = self._problem, self._problem.pairs, self._y
        self._x = self._program.add_columns(csc_array((0, len(pairs.station))), 0, 1)
        self._linked = np.zeros(len(self._x), dtype=np.bool_)
        shape = (problem.size, self._program.variable_count)
        # Σ_i x_ji + y_j = 1, for each node with demand
        served = sparse(shape, (pairs.subscriber, self._x, 1), (y, y, 1))
        self._program.add_rows(served.tocsr()[problem.total_demand > 0], 1, 1)
        check_time(self._search.run)
        # Σ_j x_ji D_j / L_ji ≤ y_i
        airtime = sparse(shape, (pairs.station, self._x, pairs.demand * pairs.airtime), (y, y, -1))
        self._program.add_rows(airtime, -np.inf, 0)

    def _impose(self, decisions: Decisions) -> None:
        problem, program = self._problem, self._program
        lowers = problem.flags(problem.bases | decisions.opened)
        uppers = problem.flags(problem.bases | (problem.sites & ~decisions.closed))
        program.set_bounds(self._y, lowers, uppers)
        for sites, _ in sorted(decisions.counts.items() ^ self._imposed.counts.items()):
            if sites not in self._count_rows:
                self._count_rows[sites] = program.constrain(dict.fromkeys(members(sites), 1.0))
            program.set_limits(self._count_rows[sites], *decisions.counts.get(sites, _UNLIMITED))
        self._imposed = decisions

    def _solve(self) -> Vector | None:
        program, most_relays = self._program, self._search.to_beat - 1 + 1e-3
        program.set_options(objective_bound=most_relays)
        for _attempt in range(2):
            solution = program.solve(self._search.run)
            check_time(self._search.run)
            if solution.status == "optimal" and solution.objective is not None:
                return solution.values if solution.objective <= most_relays else None
            cut_off = program.highs.getModelStatus() == highspy.HighsModelStatus.kObjectiveBound
            if cut_off or solution.status == "infeasible":
                return None
            program.highs.clearSolver()  # the warm start ran into numerical trouble
        raise OutOfTimeError

    def _tighten(self, values: Vector) -> bool:
        """Add valid rows that a solution breaks, and say whether there were any."""
        y, station = values[self._y], self._problem.pairs.station
        # x_ji ≤ y_i: only about a fifth of these ever matter.
        loose = np.flatnonzero((values[self._x] > y[station] + _WORTH_A_ROW) & ~self._linked)
        if len(loose):
            self._linked[loose] = True
            rows, shape = np.arange(len(loose)), (len(loose), self._program.variable_count)
            links = sparse(shape, (rows, self._x[loose], 1), (rows, station[loose], -1))
            self._program.add_rows(links, -np.inf, 0)
        candidates = {*clique_rows(self._search.channels, y), *island_rows(self._problem, y)}
        broken = sorted(row for row in candidates if row.excess(y) > _WORTH_A_ROW)
        for row in broken:
            self._add_row(row)
        return bool(len(loose) or broken)

    def _refute(self, relaxation: Relaxation) -> bool:
        """Test the chosen stations against what the master leaves out, and say whether they failed."""
        search, stations = self._search, relaxation.chosen
        if (colouring := search.channels.colour(stations)) is None:
            clash = search.channels.clash(stations)
            self._add_row(Row(clash, 0, clash.bit_count() - 1))
            return True
        if len(relaxation.undecided):
            return False
        if stations in self._refused:
            self._add_row(barring(self._problem, stations))
            return True
        routing = search.route(stations)
        if routing.serves_all:
            search.offer(routing, colouring)
            return False
        self._refused.add(stations)
        for cut in cuts_from(routing):
            self._add_cut(cut)
        return True

    def _add_cut(self, cut: Cut) -> None:
        cut = cut.tightened()
        self._program.constrain(cut.terms(), lower=cut.need)

    def _add_row(self, row: Row) -> None:
        self._program.constrain(row.terms(), upper=row.limit)
