"""The model's linear part: how traffic may flow once the stations y are given.

    demand of j      Σ_i h_ji                              = D_j (1 − y_j)     each direction
    balance at i     Σ f out − Σ f in − Σ_j h_ji + wire_i  = D_i y_i           each direction
    air time at i    Σ_j h_ji / L_ji                       ≤ 1
    uplink of i      wire_i up + wire_i down               ≤ U_i
    arc i → k        f up + f down                         ≤ B_ik

A flow exists only while the stations that it touches do.
"""

import numpy as np

from fairmesh.planners.common.solver import Vector
from fairmesh.planners.relays.matrices import Numbering, sparse
from fairmesh.planners.relays.nodesets import Flags
from fairmesh.planners.relays.problem import DOWN, UP, Problem


class FlowModel:
    """The matrix for the nodes that are, or may be, stations. The attributes name its rows and columns."""

    def __init__(self, problem: Problem, may_host: Flags, may_subscribe: Flags) -> None:
        self.problem = problem
        self.links = links = problem.access.between(may_subscribe, may_host)
        self.arcs = arcs = problem.arcs.among(may_host)
        size, bases = problem.size, np.flatnonzero(problem.is_base)

        rows, columns = Numbering(), Numbering()
        self.demand_rows, self.balance_rows = rows.take(2, size), rows.take(2, size)
        self.airtime_rows, self.uplink_rows = rows.take(size), rows.take(size)
        self.arc_rows = rows.take(len(arcs.tail))
        self.access = columns.take(len(links.station))
        self.backbone = columns.take(2, len(arcs.tail))
        wire = columns.take(2, len(bases))
        self.matrix = sparse(
            (rows.count, columns.count),
            (self.demand_rows[links.direction, links.subscriber], self.access, 1),
            (self.balance_rows[links.direction, links.station], self.access, -1),
            (self.balance_rows[UP, arcs.tail], self.backbone[UP], 1),
            (self.balance_rows[UP, arcs.head], self.backbone[UP], -1),
            (self.balance_rows[DOWN, arcs.head], self.backbone[DOWN], 1),
            (self.balance_rows[DOWN, arcs.tail], self.backbone[DOWN], -1),
            (self.balance_rows[:, bases], wire, 1),
            (self.airtime_rows[links.station], self.access, links.airtime),
            (self.uplink_rows[bases], wire, 1),
            (self.arc_rows, self.backbone, 1),
        )

    def limits(self, is_station: Flags) -> tuple[Vector, Vector]:
        """The lower and upper limit of each row."""
        problem = self.problem
        demands = np.concatenate([problem.demand * ~is_station, problem.demand * is_station], axis=None)
        capacities = np.concatenate([np.ones(problem.size), problem.uplink, self.arcs.capacity])
        unlimited = np.full_like(capacities, -np.inf)
        return np.concatenate([demands, unlimited]), np.concatenate([demands, capacities])
