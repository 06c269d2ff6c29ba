"""An approximation of the subproblem, several times as quick, for the tabu search.

Up and down are one flow here, in the proportion of the whole network's demand. That is neither a
relaxation nor a restriction, so an approximation only ever ranks placements: it proves nothing.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Program, Vector
from fairmesh.planners.relays.cuts import Cut, airtime_gains
from fairmesh.planners.relays.deadline import OutOfTimeError
from fairmesh.planners.relays.matrices import Numbering, sparse
from fairmesh.planners.relays.nodesets import Flags, NodeSet
from fairmesh.planners.relays.problem import DOWN, UP, Arcs, Indexes, Problem

# Routed apart, the two directions fit a little better than they do together.
_BACKBONE_OPTIMISM = 1.05
# Without a cost the backbone's flows are all alike to the simplex method, which then wanders.
_HOP_COST = 1e-4
# Upper limits that never bind, but spare the dual simplex its first phase after each change.
_AMPLE = 1.5
# Columns of stations that have closed slow each solve a little; starting afresh slows one a lot.
_RELOAD_AT_GROWTH = 2


@dataclass(frozen=True)
class Estimate:
    cost: float
    """The shortfall, plus the charge for air time."""
    shortfall: float
    slope: Cut
    """The cost of placements near this one, on the hopeful side."""


class Approximation:
    """A linear program that stays loaded, so that a placement like the last takes few pivots.

    A charge for air time makes it prefer stations with time to spare, even where nobody goes short.
    """

    def __init__(self, problem: Problem, run: Run, airtime_cost: float = 0.0) -> None:
        self._problem, self._run, self._airtime_cost = problem, run, airtime_cost
        self._arcs = arcs = _merged_arcs(problem)
        pairs, size = problem.pairs, problem.size
        rows, columns = Numbering(), Numbering()
        demand_rows, self._balance_rows, self._airtime_rows = rows.take(3, size)
        unserved, by_cable, wired = columns.take(3, size)
        by_air, by_backbone = columns.take(len(pairs.station)), columns.take(len(arcs.tail))
        self._matrix = sparse(
            (rows.count, columns.count),
            (demand_rows, unserved, 1),
            (demand_rows, by_cable, 1),
            (demand_rows[pairs.subscriber], by_air, 1),
            (self._balance_rows, by_cable, -1),
            (self._balance_rows[pairs.station], by_air, -1),
            (self._balance_rows[arcs.head], by_backbone, -1),
            (self._balance_rows[arcs.tail], by_backbone, 1),
            (self._balance_rows, wired, 1),
            (self._airtime_rows[pairs.station], by_air, pairs.airtime),
        )
        self._costs = np.zeros(columns.count)
        self._costs[unserved], self._costs[by_backbone] = 1, _HOP_COST
        self._costs[by_air] = airtime_cost * pairs.airtime
        ample = _AMPLE * problem.total_demand
        wire = np.where(problem.uplink < problem.demand.sum(), problem.uplink, ample.sum())
        self._uppers = np.concatenate([ample, ample, wire, ample[pairs.subscriber], arcs.capacity])
        self._start_afresh()

    def of(self, stations: NodeSet) -> Estimate:
        y = self._problem.flags(stations)
        self._load(y)
        solution = self._program.solve(self._run)
        if solution.status != "optimal" or solution.objective is None:
            raise OutOfTimeError
        gains = self._gains(y, solution.duals) * self._problem.is_site
        shortfall = float(solution.values[: self._problem.size].sum())
        return Estimate(solution.objective, shortfall, Cut(solution.objective + float(gains @ y), gains))

    def _gains(self, y: Flags, duals: Vector) -> Vector:
        """As in a Benders cut, but a closed site is credited with its best arc alone."""
        problem, pairs, arcs = self._problem, self._problem.pairs, self._arcs
        potentials = np.where(y, duals[self._balance_rows].clip(0, 1), 1)
        exits = ~y[arcs.tail] & y[arcs.head]
        np.minimum.at(potentials, arcs.tail[exits], potentials[arcs.head[exits]] + _HOP_COST)

        airtime_prices = self._airtime_cost - duals[self._airtime_rows].clip(max=0)
        offers = potentials[pairs.station] + airtime_prices[pairs.station] * pairs.airtime
        prices, live = np.ones(problem.size), y[pairs.station]
        np.minimum.at(prices, pairs.subscriber[live], offers[live])
        margins = prices[pairs.subscriber] - potentials[pairs.station] - self._airtime_cost * pairs.airtime
        gains = (prices - potentials) * problem.total_demand + airtime_gains(pairs, margins, problem.size)

        drops = (potentials[arcs.tail] - potentials[arcs.head] - _HOP_COST).clip(min=0)
        worth = drops * arcs.capacity * y[arcs.tail]
        as_bypass = np.zeros(problem.size)
        np.maximum.at(as_bypass, arcs.head, worth * ~y[arcs.head])
        return np.asarray(gains + as_bypass + np.bincount(arcs.tail, worth * y[arcs.head], problem.size))

    def _start_afresh(self) -> None:
        self._program = Program(presolve="off", simplex_dual_edge_weight_strategy=1)
        demand = self._problem.total_demand
        for lower, upper in ((demand, demand), (0, 0), (-np.inf, 1)):
            self._program.add_rows(csc_array((len(demand), 0)), lower, upper)
        self._loaded: Indexes = np.empty(0, dtype=np.intp)

    def _load(self, y: Flags) -> None:
        pairs, arcs = self._problem.pairs, self._arcs
        by_air, by_backbone = y[pairs.station] & ~y[pairs.subscriber], y[arcs.tail] & y[arcs.head]
        live = np.concatenate([np.ones_like(y), y, self._problem.is_base, by_air, by_backbone])
        if len(self._loaded) > _RELOAD_AT_GROWTH * np.count_nonzero(live):
            self._start_afresh()
        missing = live.copy()
        missing[self._loaded] = False
        if len(new := np.flatnonzero(missing)):
            self._program.add_columns(self._matrix[:, new], self._costs[new], 0)
            self._loaded = np.concatenate([self._loaded, new])
        uppers = self._uppers[self._loaded] * live[self._loaded]
        self._program.set_bounds(np.arange(len(uppers)), 0, uppers)


def _merged_arcs(problem: Problem) -> Arcs:
    """Towards the wire, each as wide as its uplink one way and its downlink the other way allow."""
    rates = np.zeros((problem.size, problem.size))
    rates[problem.arcs.tail, problem.arcs.head] = problem.arcs.capacity
    totals = problem.demand.sum(axis=1)
    capacity = np.where(rates + rates.T > 0, totals.sum(), 0)
    for direction, rate in ((UP, rates), (DOWN, rates.T)):
        if totals[direction]:
            capacity = np.minimum(capacity, rate * totals.sum() / totals[direction])
    tail, head = np.nonzero(capacity)
    return Arcs(tail, head, capacity[tail, head] * _BACKBONE_OPTIMISM)
