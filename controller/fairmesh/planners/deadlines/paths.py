"""The cheapest path of one flow."""

import numpy as np
from scipy.sparse import csgraph, csr_array

from fairmesh.planners.common.solver import Vector
from fairmesh.planners.deadlines.problem import Flow, Path, Problem


class PathFinder:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        count = len(problem.routers)
        starts = np.searchsorted(problem.tails, np.arange(count + 1))
        self._graph = csr_array(
            (np.ones(problem.arc_count), problem.heads.astype(np.int32), starts.astype(np.int32)),
            shape=(count, count),
        )

    def cheapest(self, flow: Flow, arc_costs: Vector, end_costs: Vector | None = None) -> tuple[float, Path]:
        """Its cost and arcs, over the links that are fast enough. The path is empty where there is none."""
        problem = self._problem
        costs = np.where(problem.carries(flow), arc_costs, np.inf)
        self._graph.data = costs[problem.reverse] if flow.inbound else costs
        distances, previous = csgraph.dijkstra(self._graph, indices=flow.anchor, return_predecessors=True)
        totals = distances[list(flow.ends)] + (0 if end_costs is None else end_costs)
        if not np.isfinite(totals).any():
            return np.inf, ()
        walk = [flow.ends[totals.argmin()]]
        while walk[-1] != flow.anchor:
            walk.append(int(previous[walk[-1]]))
        return float(totals.min()), problem.path_from_anchor(flow, reversed(walk))
