import math

from fairmesh.network.generators import generate_mesh
from fairmesh.planners.common.run import Run
from fairmesh.planners.forest import PLANNER, plan_forest
from fairmesh.planners.forest.budgets import BudgetSearch
from fairmesh.planners.forest.incumbent import ForestIncumbent
from fairmesh.planners.forest.mesh import build_mesh
from fairmesh.planners.forest.siting import SiteSearch


def test_a_budget_that_finds_no_fair_forest_of_its_own_takes_a_smaller_ones():
    network, rich = generate_mesh("grid", 16, gateways=0), {"objective": "flow", "budget": 10}
    incumbent = ForestIncumbent(build_mesh(network, PLANNER.settings(network, rich)))
    without_a_start = SiteSearch(incumbent)

    BudgetSearch(incumbent, without_a_start).explore(Run(math.inf), tries=48)

    plan = incumbent.result(network).model_copy(update={"settings": rich})
    assert PLANNER.verify(network, plan) == []
    assert plan.objective <= plan_forest(network, objective="flow", budget=1, time_limit_s=250).objective
    assert plan.bound is None  # what a smaller budget proves does not hold for a larger
