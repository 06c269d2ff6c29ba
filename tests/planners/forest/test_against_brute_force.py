"""`plan_forest` verifies each plan itself, so a plan that comes back is valid."""

import math

import pytest

from fairmesh.planners.forest import PLANNER, plan_forest, splittable_service_level
from tests.planners.forest.meshes import brute_force, random_mesh

EXACT = ("auto", "milp")


def case(seed):
    return random_mesh(seed) if seed < 60 else random_mesh(seed, (4, 7), channels=(1, 1, 1, 6, 6, None))


@pytest.mark.parametrize("seed", range(100))
def test_no_plan_and_no_bound_passes_the_optimum(seed):
    network = case(seed)
    best = brute_force(network)
    for method in PLANNER.methods:
        plan = plan_forest(network, method=method, time_limit_s=200)
        if best is None:
            assert plan.status == "infeasible" if method in EXACT else not plan.found
            continue

        level, flow = best
        assert plan.status == "optimal" if method in EXACT else plan.status != "infeasible"
        if network.properties["forest"]["objective"] == "flow":
            assert (plan.bound or 0) <= flow * (1 + 1e-7)
            assert not plan.found or plan.objective >= flow * (1 - 1e-7)
        else:
            assert (math.inf if plan.bound is None else plan.bound) >= level * (1 - 1e-7)
            assert not plan.found or (math.inf if plan.objective is None else plan.objective) <= level * (
                1 + 1e-7
            )
        if method in EXACT:
            assert plan.total_flow_mbps == pytest.approx(flow)


def test_splitting_traffic_never_does_worse_than_a_forest():
    networks = [case(seed) for seed in range(100)]
    networks = [network for network in networks if network.gateways]
    gains = 0
    for network in networks:
        settings = {"objective": "headroom", "budget": 0, "max_hops": None}
        level, _ = brute_force(network.model_copy(update={"properties": {"forest": settings}}))
        split = splittable_service_level(network)
        assert (math.inf if split is None else split) >= level * (1 - 1e-7)
        gains += split is not None and split > level * 1.01
    assert gains
