"""The best plan and the best bound of a run, and the result that they make."""

import math

from fairmesh.planners.backhaul.problem import Deployment, Problem, Routing, common_step
from fairmesh.planners.backhaul.result import Backhaul, BackhaulPlan
from fairmesh.planners.backhaul.traffic import Traffic
from fairmesh.planners.common.incumbent import Incumbent
from fairmesh.planners.common.run import Run

_ROUNDING, _FLOAT_ROUNDING = 1e-9, 1e-14


class BackhaulIncumbent(Incumbent[Routing]):
    """Its value is the cost of `deployment`."""

    def __init__(self, problem: Problem, run: Run) -> None:
        # Beside a very dear line that is needed, the choice among the cheap ones must still count.
        costs = problem.line_cost[problem.line_cost > 0]
        spread = costs.max() / costs.min() if len(costs) else 1.0
        super().__init__(run, relative_gap=max(_ROUNDING / spread, _FLOAT_ROUNDING))
        self._problem = problem
        self._cost_step = common_step(problem.line_cost.tolist())
        self.deployment: Deployment = ()

    def offer(self, routing: Routing, *, even_if_equal: bool = False) -> bool:
        """Give each backhaul the cheapest line that fits, and keep the plan if it is valid and better."""
        problem = self._problem
        traffic = Traffic.of(problem, routing)
        deployment = tuple(sorted(problem.cheapest_line(*wire) for wire in traffic.wire_mbps.items()))
        cost = problem.cost(deployment)
        wanted = cost <= self.value if even_if_equal else cost < self.cutoff
        if not wanted or not all(map(traffic.is_served, range(problem.size))):
            return False
        self.deployment = deployment
        return self.keep(routing, cost, even_if_equal=True)

    def prove(self, bound: float) -> None:
        bound = max(bound, 0.0)
        if math.isfinite(bound) and (step := self._cost_step):
            # Every plan costs a whole number of steps. The margin is for the solver's tolerances.
            bound = round(math.ceil(bound / step * (1 - 1e-7) - 1e-6) * step, 6)
        super().prove(self.value if bound >= self.cutoff else bound)

    def plan(self) -> BackhaulPlan:
        assert self.solution is not None
        problem, names = self._problem, self._problem.names
        traffic = Traffic.of(problem, self.solution)
        delays_ms, jitters_ms = zip(*map(traffic.delay_and_jitter_ms, range(problem.size)), strict=True)
        lines = (problem.lines[line] for line in self.deployment)
        offers = (problem.offers[offer] for offer in self.solution.taken)
        return BackhaulPlan(
            status=self.status,
            objective=self.value,
            bound=self.value if self.settled else self.stated_bound,
            backhauls=[Backhaul(id=names[line.site], config=line.config) for line in lines],
            clients={problem.settings.clients[offer.client].id: names[offer.router] for offer in offers},
            routes={
                names[router]: [names[router], *(names[traffic.head[arc]] for arc in path)]
                for router, path in enumerate(self.solution.paths)
            },
            links={
                names[router]: [problem.links[arc].medium for arc in path]
                for router, path in enumerate(self.solution.paths)
                if any(
                    (problem.links[arc].source, problem.links[arc].target) in problem.doubled for arc in path
                )
            },
            worst_delay_ms=max(delays_ms),
            worst_jitter_ms=max(jitters_ms),
        )
