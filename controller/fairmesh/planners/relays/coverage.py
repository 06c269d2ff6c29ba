"""How well stations cover their subscribers, backbone aside: twenty times as quick as the subproblem."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, eye_array

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Program
from fairmesh.planners.relays.cuts import Cut, airtime_gains
from fairmesh.planners.relays.deadline import OutOfTimeError
from fairmesh.planners.relays.matrices import add_columns, add_rows, bound_columns, sparse
from fairmesh.planners.relays.nodesets import Flags, NodeSet
from fairmesh.planners.relays.problem import Indexes, Problem

# Columns of stations that have closed slow each solve a little; starting afresh slows one a lot.
_RELOAD_AT_GROWTH = 2


@dataclass(frozen=True)
class Cover:
    cost: float
    """The shortfall, plus the charge for air time."""
    shortfall: float
    cut: Cut
    """Bounds the cost of every other placement from below."""


class Coverage:
    """A linear program that stays loaded, so that a placement like the last takes few pivots.

    A charge for air time makes it prefer stations with time to spare, even where nobody goes short.
    """

    def __init__(self, problem: Problem, run: Run, airtime_cost: float = 0.0) -> None:
        self._problem, self._run, self._airtime_cost = problem, run, airtime_cost
        pairs, columns = problem.pairs, np.arange(len(problem.pairs.station))
        self._matrix = sparse(
            (2 * problem.size, len(columns)),
            (pairs.subscriber, columns, 1),
            (problem.size + pairs.station, columns, pairs.airtime),
        )
        self._start_afresh()

    def of(self, stations: NodeSet) -> Cover:
        problem, pairs = self._problem, self._problem.pairs
        is_station = problem.flags(stations)
        live = is_station[pairs.station]
        self._load(is_station, live)
        solution = self._program.solve(self._run)
        if solution.status != "optimal" or solution.objective is None:
            raise OutOfTimeError

        airtime_prices = self._airtime_cost - solution.duals[problem.size :].clip(max=0)
        prices = np.ones(problem.size)
        np.minimum.at(
            prices, pairs.subscriber[live], airtime_prices[pairs.station[live]] * pairs.airtime[live]
        )
        hosted = prices * problem.total_demand
        margins = prices[pairs.subscriber] - self._airtime_cost * pairs.airtime
        cut = Cut.over_sites(problem, hosted.sum(), hosted + airtime_gains(pairs, margins, problem.size))
        return Cover(solution.objective, float(solution.values[: problem.size].sum()), cut)

    def _start_afresh(self) -> None:
        size, demand = self._problem.size, self._problem.total_demand
        self._program = program = Program(presolve="off", simplex_dual_edge_weight_strategy=1)
        add_rows(program, csc_array((size, 0)), demand, demand)
        add_rows(program, csc_array((size, 0)), -np.inf, 1)
        # Limits that never bind, but spare the dual simplex its first phase after each change.
        self._ample = 1.5 * demand
        add_columns(program, eye_array(size, format="csc"), 1, self._ample)
        self._by_cable = add_columns(program, eye_array(size, format="csc"), 0, 0)
        self._loaded: Indexes = np.empty(0, dtype=np.intp)

    def _load(self, is_station: Flags, live: Flags) -> None:
        pairs = self._problem.pairs
        if len(self._loaded) > _RELOAD_AT_GROWTH * np.count_nonzero(live):
            self._start_afresh()
        missing = live.copy()
        missing[self._loaded] = False
        if len(new := np.flatnonzero(missing)):
            add_columns(self._program, self._matrix[:, new], self._airtime_cost * pairs.airtime[new], 0)
            self._loaded = np.concatenate([self._loaded, new])
        by_air = (self._ample[pairs.subscriber[self._loaded]]) * live[self._loaded]
        uppers = np.concatenate([self._ample * is_station, by_air])
        bound_columns(self._program, self._by_cable[0] + np.arange(len(uppers)), 0, uppers)
