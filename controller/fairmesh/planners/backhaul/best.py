"""The best plan and the best bound of a run, and the result that they make."""

import math

from fairmesh.planners.backhaul.problem import Deployment, Problem, Routing, common_step
from fairmesh.planners.backhaul.result import Backhaul, BackhaulPlan
from fairmesh.planners.backhaul.traffic import Traffic
from fairmesh.planners.common.run import Run

_ROUNDING = 1e-9


class Best:
    def __init__(self, problem: Problem, run: Run) -> None:
        self._problem = problem
        self._run = run
        self._cost_step = common_step(problem.line_cost.tolist())
        self.routing: Routing | None = None
        self.deployment: Deployment = ()
        self.cost = math.inf
        self.bound: float | None = None
        """Infinite once it is proved that there is no plan."""

    @property
    def to_beat(self) -> float:
        """A deployment is worth having only if it costs less than this."""
        return self.cost * (1 - _ROUNDING)

    @property
    def proved(self) -> bool:
        return self.bound is not None and self.bound >= self.to_beat

    def offer(self, routing: Routing, *, even_if_equal: bool = False) -> bool:
        """Give each backhaul the cheapest line that fits, and keep the plan if it is valid and better."""
        problem = self._problem
        traffic = Traffic.of(problem, routing)
        deployment = tuple(sorted(problem.cheapest_line(*wire) for wire in traffic.wire_mbps.items()))
        cost = problem.cost(deployment)
        wanted = cost <= self.cost if even_if_equal else cost < self.to_beat
        if not wanted or not all(map(traffic.is_served, range(problem.size))):
            return False
        self.routing, self.deployment, self.cost = routing, deployment, cost
        self._run.report(objective=cost)
        return True

    def prove(self, bound: float) -> None:
        """Record that no plan costs less, unless it is the best so far."""
        if math.isfinite(bound):
            bound = max(bound, 0.0)
            if step := self._cost_step:
                # Every plan costs a whole number of steps. The margin is for the solver's tolerances.
                bound = round(math.ceil(bound / step * (1 - 1e-7) - 1e-6) * step, 6)
        if self.bound is None or bound > self.bound:
            self.bound = self.cost if bound >= self.to_beat else bound
            self._run.report(bound=self.bound)

    def plan(self) -> BackhaulPlan:
        assert self.routing is not None
        problem, names = self._problem, self._problem.names
        traffic = Traffic.of(problem, self.routing)
        delays_ms, jitters_ms = zip(*map(traffic.delay_and_jitter_ms, range(problem.size)), strict=True)
        lines = (problem.lines[line] for line in self.deployment)
        offers = (problem.offers[offer] for offer in self.routing.taken)
        return BackhaulPlan(
            status="optimal" if self.proved else "feasible",
            objective=self.cost,
            bound=self.cost if self.proved else self.bound,
            backhauls=[Backhaul(id=names[line.site], config=line.config) for line in lines],
            clients={problem.settings.clients[offer.client].id: names[offer.router] for offer in offers},
            routes={
                names[router]: [names[router], *(names[traffic.head[arc]] for arc in path)]
                for router, path in enumerate(self.routing.paths)
            },
            worst_delay_ms=max(delays_ms),
            worst_jitter_ms=max(jitters_ms),
        )
