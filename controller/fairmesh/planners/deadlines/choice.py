"""The routing variables t of the paper's models, with flow conservation (xi) and the uplinks' limits."""

from collections import defaultdict

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Program, Vector
from fairmesh.planners.deadlines.outcomes import GaveUpError
from fairmesh.planners.deadlines.paths import PathFinder
from fairmesh.planners.deadlines.problem import Flow, Problem, Routes

LARGEST_MODEL = 40_000
"""In pairs of a flow and a directed link. Beyond it, the solver cannot be stopped in time."""


class RouteChoice:
    """Paths are seen from their flow's anchor: arcs lead away from it, whichever way the traffic runs."""

    def __init__(
        self,
        problem: Problem,
        program: Program,
        run: Run,
        *,
        only: Routes | None = None,
        integer: bool = True,
    ) -> None:
        self._problem, self._program = problem, program
        self.takes: list[dict[int, int]] = []
        """By flow and arc, the variable that says whether the flow takes the arc."""
        self.stops: list[dict[int, int]] = []
        """By flow and router, the variable that says whether its far end is there."""
        for index, flow in enumerate(problem.flows):
            if run.expired:
                raise GaveUpError
            arcs = only[index] if only else self._candidates(flow)
            self.takes.append({arc: program.variable(upper=1, integer=integer) for arc in arcs})
            # Whole flows must fit a limited uplink, even where the paths may be left to a linear program.
            limited = flow.uses_uplink and bool(np.isfinite(problem.uplink_mbps[list(flow.ends)]).any())
            self.stops.append({end: program.variable(upper=1, integer=limited) for end in flow.ends})
            self.conserve(flow, self.takes[-1], self.stops[-1], amount=1)

    def _candidates(self, flow: Flow) -> list[int]:
        problem = self._problem
        near, far = (problem.heads, problem.tails) if flow.inbound else (problem.tails, problem.heads)
        useful = problem.carries(flow) & (far != flow.anchor)
        if len(flow.ends) == 1:
            useful &= near != flow.ends[0]
        return [int(arc) for arc in np.flatnonzero(useful)]

    def by_router(self, flow: Flow, arcs: dict[int, int]) -> dict[int, tuple[list[int], list[int]]]:
        """For each router, the arcs by which a path from the anchor would reach it, and would go on."""
        routers: dict[int, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        for arc in arcs:
            tail, head = int(self._problem.tails[arc]), int(self._problem.heads[arc])
            routers[tail if flow.inbound else head][0].append(arc)
            routers[head if flow.inbound else tail][1].append(arc)
        return routers

    def conserve(
        self,
        flow: Flow,
        on_arcs: dict[int, int],
        at_ends: dict[int, int],
        amount: float,
        plus: int | None = None,
    ) -> None:
        """The amount, and the variable `plus`, leave the anchor and arrive at the ends."""
        routers = self.by_router(flow, on_arcs)
        for router in sorted({flow.anchor, *routers, *at_ends}):
            reaching, leaving = routers[router]
            terms = {on_arcs[arc]: -1.0 for arc in reaching} | {on_arcs[arc]: 1.0 for arc in leaving}
            if router in at_ends:
                terms[at_ends[router]] = 1
            if router == flow.anchor and plus is not None:
                terms[plus] = -1
            self._program.equate(terms, amount if router == flow.anchor else 0)

    def limit_uplinks(self, excess: int | None = None) -> None:
        """Σ rates ≤ uplink at each gateway, or that times 1 + excess."""
        uplinks: dict[int, dict[int, float]] = defaultdict(dict)
        for flow, stops in zip(self._problem.flows, self.stops, strict=True):
            for gateway, stop in stops.items():
                if share := self._problem.uplink_share(flow, gateway):
                    uplinks[gateway][stop] = share
        for terms in uplinks.values():
            self._program.constrain(terms if excess is None else terms | {excess: -1}, upper=1)

    def shares_by_arc(self) -> dict[int, dict[int, float]]:
        """For each arc, the share of the frame that the rates routed over it take."""
        arcs: dict[int, dict[int, float]] = defaultdict(dict)
        for flow, takes in zip(self._problem.flows, self.takes, strict=True):
            for arc, take in takes.items():
                arcs[arc][take] = flow.rate_mbps * self._problem.share_per_mbps[arc]
        return arcs

    def routes(self, values: Vector) -> Routes:
        """The shortest path within each flow's chosen arcs, which drops any cycles."""
        finder, count = PathFinder(self._problem), len(self._problem.routers)
        paths = []
        for flow, takes, stops in zip(self._problem.flows, self.takes, self.stops, strict=True):
            costs = np.full(self._problem.arc_count, np.inf)
            costs[list(takes)] = 1 + count * (1 - values[list(takes.values())].round())
            paths.append(
                finder.cheapest(flow, costs, count**2 * (1 - values[list(stops.values())].round()))[1]
            )
        return tuple(paths)
