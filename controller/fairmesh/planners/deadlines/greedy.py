"""First routes: short ones, moved off whatever they overload until the rates fit."""

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Vector
from fairmesh.planners.deadlines.paths import PathFinder
from fairmesh.planners.deadlines.problem import ROUNDING, Flow, Path, Problem, Routes, whole_slots

_GROWTH = 1.6
_FULL_UPLINK_HOPS = 10


class GreedyRouter:
    """A clique or an uplink that stays overloaded gets dearer with every pass."""

    def __init__(self, problem: Problem, start: Routes | None = None) -> None:
        self._problem = problem
        self._finder = PathFinder(problem)
        self._usual_mbps = np.median(problem.rate_mbps[problem.rate_mbps > 0])
        self._paths: list[Path] = [()] * len(problem.flows)
        self._needed_slots = np.zeros(problem.arc_count)
        self._uplink_loads = np.zeros(len(problem.routers))
        self.clique_prices = np.ones(0)
        self.uplink_prices = np.ones(len(problem.routers))
        for index, path in enumerate(start or ()):
            self._move(index, path)

    def reroute(self, run: Run, *, limit: float = 1.0) -> Routes | None:
        """One pass over the flows that have no path, or cross a clique loaded beyond the limit."""
        problem = self._problem
        problem.interference.learn_cliques(self._shares(), run)
        cliques = problem.interference.cliques
        new_cliques = cliques.shape[0] - len(self.clique_prices)
        self.clique_prices = np.append(self.clique_prices, np.ones(new_cliques))
        self.clique_prices[cliques @ self._shares() > limit + ROUNDING] *= _GROWTH
        self.uplink_prices[self._uplink_loads > 1 + ROUNDING] *= _GROWTH

        by_arc = cliques.T.tocsr()
        rates_mbps = np.array([flow.rate_mbps for flow in problem.flows])
        for index in np.argsort(-rates_mbps * (1 + run.rng.random(len(rates_mbps)))).tolist():
            if run.expired:
                return None
            flow, path = problem.flows[index], self._paths[index]
            if path and not self._overloads(
                flow, path, by_arc @ (cliques @ self._shares() > limit + ROUNDING)
            ):
                continue
            self._move(index, ())
            congestion = by_arc @ (self.clique_prices * (cliques @ self._shares()) ** 2)
            hop_costs = 1 + congestion * self._relative_use(flow)
            self._move(index, self._finder.cheapest(flow, hop_costs, self._end_costs(flow))[1])
        return tuple(self._paths)

    def _overloads(self, flow: Flow, path: Path, overloaded_cliques: Vector) -> bool:
        uplink_load = self._uplink_loads[self._problem.far_end(flow, path)]
        return bool(overloaded_cliques[list(path)].any() or (flow.uses_uplink and uplink_load > 1 + ROUNDING))

    def _shares(self) -> Vector:
        return whole_slots(self._needed_slots) / self._problem.slots

    def _relative_use(self, flow: Flow) -> Vector:
        """About 1 on a usual link; more on a slow one, and less where a begun slot has room."""
        slots = self._problem.slots * flow.rate_mbps
        own = slots * self._problem.share_per_mbps
        added = whole_slots(self._needed_slots + own) - whole_slots(self._needed_slots)
        return np.asarray((own + added) / (2 * max(1, slots / self._usual_mbps)))

    def _end_costs(self, flow: Flow) -> Vector | None:
        if not flow.uses_uplink:
            return None
        ends = list(flow.ends)
        loads = self._uplink_loads[ends] + flow.rate_mbps / self._problem.uplink_mbps[ends]
        return np.asarray(self.uplink_prices[ends] * (loads**4 + _FULL_UPLINK_HOPS * (loads > 1 + ROUNDING)))

    def _move(self, index: int, new: Path) -> None:
        problem, flow = self._problem, self._problem.flows[index]
        for sign, path in (-1, self._paths[index]), (1, new):
            if path:
                arcs, gateway = list(path), problem.far_end(flow, path)
                slots = problem.slots * flow.rate_mbps * problem.share_per_mbps[arcs]
                left = self._needed_slots[arcs] + sign * slots
                # What rounding leaves of a departed flow must not hold on to a slot.
                self._needed_slots[arcs] = np.where(left > 1e-6 * slots, left, 0)
                self._uplink_loads[gateway] += sign * problem.uplink_share(flow, gateway)
        self._paths[index] = new
