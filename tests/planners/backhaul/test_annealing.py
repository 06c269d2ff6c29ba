import math

import numpy as np
import pytest

from fairmesh.planners.backhaul.annealing import loads, moves
from fairmesh.planners.backhaul.annealing.annealer import Annealer
from fairmesh.planners.backhaul.effort import Effort
from fairmesh.planners.backhaul.traffic import Traffic
from fairmesh.planners.common.run import Run
from tests.data import case
from tests.planners.backhaul.meshes import problem_of


@pytest.fixture(scope="module")
def problem():
    return problem_of(case("backhaul-paper-grid"))


@pytest.mark.parametrize("seed", range(3))
def test_the_running_totals_match_a_recount_and_paths_stay_simple(problem, seed):
    annealer = Annealer(problem, Effort(), Run(math.inf, seed))
    annealer.anneal(annealer.draft(problem.largest_lines([8, 37])), 1)
    state = annealer._state
    moves.anneal(state, np.arange(problem.size), *annealer._scratch, 20_000, 2.0, 1.0, 0.2, False)
    violation, loads_mbps = state.totals["violation"][0], state.resources["mbps"].copy()
    loads.recount(state)
    assert violation == pytest.approx(state.totals["violation"][0])
    assert loads_mbps == pytest.approx(state.resources["mbps"], abs=1e-6)

    for router, (hops, steps) in enumerate(
        zip(state.routers["hops"], np.split(state.steps, 49), strict=True)
    ):
        arcs = steps["arc"][:hops]
        visited = [router, *problem.head[arcs]]
        assert list(problem.tail[arcs]) == visited[:-1]
        assert len(set(visited)) == len(visited)
        assert {8, 37} & set(visited) == {visited[-1]}


def test_it_routes_a_tight_deployment_and_tidying_keeps_it_valid(problem):
    annealer = Annealer(problem, Effort(), Run(math.inf))
    start = annealer.draft(problem.largest_lines([8, 12, 37]))
    assert not annealer.anneal(start, 1).valid

    routed = annealer.anneal(start, 1_000_000)
    tidied = annealer.tidy(routed, 20_000)
    total_ms = []
    for draft in (routed, tidied):
        traffic = Traffic.of(problem, annealer.routing(draft))
        assert all(map(traffic.is_served, range(problem.size)))
        total_ms.append(sum(traffic.delay_and_jitter_ms(router)[0] for router in range(problem.size)))
    assert total_ms[1] < total_ms[0]
