"""The Benders subproblem: the least traffic that given stations leave unserved, and what each limit costs."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Program, Vector
from fairmesh.planners.relays.deadline import OutOfTimeError
from fairmesh.planners.relays.flows import FlowModel
from fairmesh.planners.relays.matrices import sparse
from fairmesh.planners.relays.nodesets import NodeSet
from fairmesh.planners.relays.problem import Problem

SERVED_WITHIN = 1e-7
_TIDY_HOP_COST = 0.01


@dataclass(frozen=True)
class Routing:
    stations: NodeSet
    model: FlowModel
    flows: Vector
    """By column of the model."""
    prices: Vector
    """By row of the model."""
    unserved: Vector
    """By node."""

    @property
    def shortfall(self) -> float:
        return float(self.unserved.sum())

    @property
    def serves_all(self) -> bool:
        return self.shortfall <= SERVED_WITHIN


def route(problem: Problem, stations: NodeSet, run: Run, *, tidy: bool = False) -> Routing:
    """Solve over the open stations only, which is a small part of the whole model.

    With `tidy`, the stations must be known to serve all, and do so in the least air time and fewest hops.
    """
    is_station = problem.flags(stations)
    model = FlowModel(problem, is_station, ~is_station)
    row_count, column_count = model.matrix.shape
    costs = np.zeros(column_count)
    if tidy:
        costs[model.access] = model.links.airtime / (model.links.airtime.max(initial=0) or 1)
        costs[model.backbone] = _TIDY_HOP_COST

    program = Program()
    program.add_rows(csc_array((row_count, 0)), *model.limits(is_station))
    flows = program.add_columns(model.matrix, costs, np.inf)
    own_rows = np.where(is_station, model.balance_rows, model.demand_rows).ravel()
    gaps = sparse((row_count, len(own_rows)), (own_rows, np.arange(len(own_rows)), 1))
    shortfalls = program.add_columns(gaps, 1, 0 if tidy else np.inf)

    solution = program.solve(run)
    if solution.status != "optimal":
        raise OutOfTimeError
    unserved = solution.values[shortfalls].reshape(2, -1).sum(axis=0)
    return Routing(stations, model, solution.values[flows], solution.duals, unserved)
