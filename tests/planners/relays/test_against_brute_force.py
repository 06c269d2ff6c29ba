from itertools import combinations

import pytest
from hypothesis import given, settings

from fairmesh.planners.common.run import Run
from fairmesh.planners.relays import PLANNER, plan_relays
from fairmesh.planners.relays.cuts import cuts_from
from fairmesh.planners.relays.nodesets import members, set_of
from fairmesh.planners.relays.problem import Problem
from fairmesh.planners.relays.strengthening import base_cuts
from fairmesh.planners.relays.subproblem import route
from tests.planners.relays.brute_force import fewest_relays, small_networks


@settings(max_examples=70)
@given(small_networks())
def test_exact_methods_agree_with_brute_force(network):
    optimum = fewest_relays(network)
    for method in ("auto", "benders", "modified-benders", "milp"):
        plan = plan_relays(network, method=method, time_limit_s=120)
        if optimum is None:
            assert (plan.status, plan.bound, plan.stations) == ("infeasible", None, []), method
            assert any(node.id in plan.reason for node in network.nodes), plan.reason
        else:
            assert (plan.status, plan.objective, plan.bound) == ("optimal", optimum, optimum), method
            assert PLANNER.verify(network, plan) == []
            assert all(step.bound is None or step.bound <= optimum for step in plan.history)


@settings(max_examples=8)
@given(small_networks())
def test_annealing_finds_small_optima_but_claims_no_bound(network):
    plan = plan_relays(network, method="annealing", time_limit_s=120)
    assert (plan.objective, plan.bound) == (fewest_relays(network), None)
    assert plan.status != "optimal"


@settings(max_examples=20)
@given(small_networks())
def test_a_cut_is_exact_where_it_was_made_and_never_overstates_elsewhere(network):
    problem = Problem(network, PLANNER.settings(network))
    sites = list(members(problem.sites))
    placements = [
        problem.bases | set_of(some) for count in range(len(sites) + 1) for some in combinations(sites, count)
    ]
    routings = [route(problem, stations, Run(120)) for stations in placements]

    def estimate(cut, routing):
        return cut.need - cut.gains @ problem.flags(routing.stations)

    for routing in routings:
        for cut in cuts_from(routing):
            assert estimate(cut, routing) == pytest.approx(routing.shortfall, abs=1e-6)
            assert all(estimate(cut, other) <= other.shortfall + 1e-6 for other in routings)
            assert all(estimate(cut.tightened(), other) <= 1e-6 for other in routings if other.serves_all)
    for cut in base_cuts(problem):
        assert all(estimate(cut, routing) <= 1e-6 for routing in routings if routing.serves_all)
