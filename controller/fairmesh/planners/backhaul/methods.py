"""What every method does before and after its search."""

from collections.abc import Callable

from fairmesh.network.model import Network
from fairmesh.planners.backhaul import baselines
from fairmesh.planners.backhaul.auto import auto
from fairmesh.planners.backhaul.incumbent import BackhaulIncumbent
from fairmesh.planners.backhaul.lagrangean import lagrangean
from fairmesh.planners.backhaul.obstacles import nearest_miss, plain_obstacle
from fairmesh.planners.backhaul.problem import Problem
from fairmesh.planners.backhaul.result import BackhaulPlan
from fairmesh.planners.backhaul.settings import BackhaulSettings
from fairmesh.planners.common.field_notes import MEDIUM_FIELDS, ignored_fields
from fairmesh.planners.common.run import Run

Method = Callable[[Network, BackhaulSettings, Run], BackhaulPlan]


def _method(search: Callable[[Problem, BackhaulIncumbent, Run], None]) -> Method:
    def solve(network: Network, settings: BackhaulSettings, run: Run) -> BackhaulPlan:
        problem = Problem(network, settings)
        if all(link.medium.channel is None for link in network.links):
            run.warnings += ignored_fields("without channels, backhaul", MEDIUM_FIELDS, network)
        if reason := plain_obstacle(problem, run):
            return BackhaulPlan(status="infeasible", reason=reason)
        best = BackhaulIncumbent(problem, run)
        search(problem, best, run)
        if best.solution:
            return best.plan()
        if best.settled:
            reason = f"no choice of backhauls serves everyone at once{nearest_miss(problem)}"
            return BackhaulPlan(status="infeasible", reason=reason)
        cause = "the time ran out before a plan was found" if run.expired else "this method found no plan"
        reason = f"{cause}, though there may be one{nearest_miss(problem)}"
        return BackhaulPlan(status="unknown", bound=best.stated_bound, reason=reason)

    return solve


METHODS = {
    "auto": _method(auto),
    "lagrangean": _method(lagrangean),
    "random": _method(baselines.random),
    "greedy": _method(baselines.greedy),
    "mrfa": _method(baselines.mrfa),
}
