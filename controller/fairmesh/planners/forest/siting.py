"""A search over sets of gateways within the budget. Each set is judged by routing it briefly."""

import math
from dataclasses import dataclass

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.forest.annealing import anneal
from fairmesh.planners.forest.cuts import can_flow
from fairmesh.planners.forest.incumbent import ForestIncumbent
from fairmesh.planners.forest.mesh import Floats, Mask
from fairmesh.planners.forest.placement import Spending
from fairmesh.planners.forest.routing import Routing, roomiest_forest, shortest_forest

_BRIEF_STEPS = 12
_THOROUGH_STEPS = 100
_ELITE_SIZE = 30
_CHANCE_OF_NEXT_RANK = 0.7
_CHANCE_OF_NEIGHBOUR = 0.5
_CHANCE_OF_SAVING = 0.1
_FIRST_CHANCE_OF_SAVING = 0.5
_NUMBERS_CLOSED = (0, 1, 1, 1, 1, 2, 2, 3)
_BLAME_FOR_UNFAIRNESS = 4.0
_COST_OF_VIOLATION = 2.0
_FIRST_COST_OF_VIOLATION = 30.0
# A set is routed only if its bound is within this factor of the best, so near misses stay stepping stones.
_NEAR_MISS = 1.02
_WEIGHT_OF_TIES = 1 / 64


@dataclass(frozen=True)
class _Trial:
    routers_too_deep: int
    value: float
    violation: float
    routing: Routing


class SiteSearch:
    def __init__(self, incumbent: ForestIncumbent) -> None:
        self._incumbent = incumbent
        self._mesh = incumbent.mesh
        self._seen: set[bytes] = set()
        self._elite: list[_Trial] = []

    @property
    def least_violation(self) -> float:
        """How far the best sets so far are from keeping the rules."""
        return min((trial.violation for trial in self._elite), default=math.inf)

    def consider(self, gateways: Mask, run: Run) -> None:
        """Route a set that gives every island a gateway, unless it was seen or is hopeless."""
        if (key := np.packbits(gateways).tobytes()) in self._seen:
            return
        self._seen.add(key)
        direct = shortest_forest(self._mesh.with_gateways(gateways))
        self._incumbent.offer(direct)
        if too_deep := int((direct.hops > self._mesh.hop_limit).sum()):
            self._rank(_Trial(too_deep, direct.flow_mbps, 0.0, direct))
        elif not self._elite or self._is_promising(direct):
            start = direct if self._incumbent.for_flow else roomiest_forest(direct.mesh)
            self._rank(self._route(start, run, _BRIEF_STEPS))

    def explore(self, run: Run, tries: int) -> bool:
        """Vary the best sets, then route the best few with care. Returns whether the objective improved."""
        before = self._incumbent.value
        for _ in range(tries):
            if run.expired or self._incumbent.proved or not self._elite:
                break
            rank = min(run.rng.geometric(1 - _CHANCE_OF_NEXT_RANK), len(self._elite)) - 1
            self.consider(self._varied(self._elite[rank].routing, run), run)
        for trial in self._elite[: 1 + tries // 40]:
            if not (trial.routers_too_deep or run.expired or self._incumbent.proved):
                self._elite = [other for other in self._elite if other is not trial]
                self._rank(min(trial, self._route(trial.routing, run, _THOROUGH_STEPS), key=self._merit))
        return self._incumbent.value < before

    def _is_promising(self, direct: Routing) -> bool:
        if self._incumbent.for_flow:
            return direct.flow_mbps < self._incumbent.value * _NEAR_MISS and (
                self._incumbent.solution is None or direct.peak <= 1 or can_flow(direct.mesh, 1.0)
            )
        return can_flow(direct.mesh, self._incumbent.value * _NEAR_MISS)

    def _route(self, start: Routing, run: Run, steps: int) -> _Trial:
        own = ForestIncumbent(start.mesh)
        if own.for_flow:
            own.prove(shortest_forest(start.mesh).flow_mbps)
        anneal(start, own, run, steps)
        routing = own.solution or own.closest or start
        self._incumbent.offer(routing)
        if own.for_flow:
            violation = routing.violation + float(routing.unfairness.sum())
            return _Trial(0, routing.flow_mbps, violation, routing)
        # Unlike the peak, this also falls when only one of several equal bottlenecks is relieved.
        return _Trial(0, routing.peak * float(routing.crowding.sum() or 1.0) ** _WEIGHT_OF_TIES, 0.0, routing)

    def _merit(self, trial: _Trial) -> tuple[int, float]:
        """The lower the better. Until there is a valid forest, little but the rules counts."""
        cost = _COST_OF_VIOLATION if self._incumbent.solution else _FIRST_COST_OF_VIOLATION
        return trial.routers_too_deep, trial.value * (1 + cost * trial.violation)

    def _rank(self, trial: _Trial) -> None:
        self._elite = sorted([*self._elite, trial], key=self._merit)[:_ELITE_SIZE]

    def _varied(self, routing: Routing, run: Run) -> Mask:
        """Give up some new gateways, and spend the money next door to them or where the need is greatest."""
        mesh, rng = self._mesh, run.rng
        new = np.flatnonzero(routing.gateways & ~mesh.built)
        blame = (1 + _BLAME_FOR_UNFAIRNESS * (routing.unfairness[new] > 0)) / rng.exponential(size=len(new))
        closed = new[np.argsort(-blame)[: rng.choice(_NUMBERS_CLOSED)]]
        kept = routing.gateways.copy()
        kept[closed] = False
        spending = Spending(mesh, kept)
        for gateway in closed:
            if rng.random() < _CHANCE_OF_NEIGHBOUR:
                next_door = mesh.links[[gateway]].toarray()[0]
                spending.buy_best(rng.random(mesh.size), next_door)
        need = self._need(routing)
        # Fewer gateways are easier to make fair, and any valid forest is better than none.
        saving = _CHANCE_OF_SAVING if self._incumbent.solution else _FIRST_CHANCE_OF_SAVING
        while not run.expired and rng.random() > saving:
            # Dividing by exponential variates draws a site with a chance in proportion to its need.
            if spending.buy_best(need / rng.exponential(size=mesh.size), need >= 0) is None:
                break
        return spending.completed(rng.random(mesh.size))

    def _need(self, routing: Routing) -> Floats:
        """How much each router's traffic weighs on the objective, plus a little so that all get a chance."""
        if (too_deep := routing.hops > self._mesh.hop_limit).any():
            need = routing.tree.sum_below(too_deep.astype(np.float64))
        elif self._incumbent.for_flow:
            need = routing.load_mbps * routing.hops
        else:
            need = routing.load_mbps * routing.tree.sum_above(routing.crowding)
        return need + 0.1 * float(need.mean())
