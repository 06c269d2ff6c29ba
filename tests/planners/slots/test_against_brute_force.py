import math
from itertools import combinations

import numpy as np
import pytest

from fairmesh.errors import InputError
from fairmesh.planners.common.run import Run
from fairmesh.planners.slots import PLANNER, plan_slots
from fairmesh.planners.slots.incumbent import SlotsIncumbent
from fairmesh.planners.slots.mesh import build_mesh
from fairmesh.planners.slots.paper.wmn1 import pair_cliques
from fairmesh.planners.slots.proof import median
from fairmesh.planners.slots.proof.choices import ChoiceBounds
from fairmesh.planners.slots.proof.closed_form import reception_bound, uplink_bound
from fairmesh.planners.slots.sharing import study_sharing
from tests.planners.slots.brute_force import BruteForce, optimum, random_network

AMPLE_S = 250


def mesh_of(seed):
    network = random_network(seed)
    return build_mesh(network, PLANNER.settings(network))


def seeds_with_a_plan(count):
    return [seed for seed in range(count) if 0 < optimum(seed) < math.inf and mesh_of(seed).link_count]


@pytest.mark.parametrize(
    ("method", "seeds", "pairs"), [("auto", 60, None), ("milp", 12, True), ("milp", 8, False)]
)
def test_exact_methods_find_and_prove_the_optimum(method, seeds, pairs):
    for seed in range(seeds):
        network, best = random_network(seed), optimum(seed)
        if best == math.inf:
            with pytest.raises(InputError, match="nothing limits"):
                plan_slots(network, method=method)
            continue
        plan = plan_slots(network, method=method, time_limit_s=AMPLE_S, pair_inequalities=pairs)
        assert plan.status == ("optimal" if best else "infeasible"), seed
        if best:
            assert plan.objective == pytest.approx(best, rel=1e-4), seed
            assert plan.bound >= best * (1 - 1e-6), seed
            assert PLANNER.verify(network, plan) == [], seed


@pytest.mark.parametrize("method", ["two-stage", "busiest"])
def test_heuristics_schedule_their_gateways_best_and_bound_all_others(method):
    for seed in seeds_with_a_plan(20):
        network = random_network(seed)
        plan = plan_slots(network, method=method, time_limit_s=AMPLE_S)
        assert plan.status != "infeasible", seed
        assert plan.bound >= optimum(seed) * (1 - 1e-6), seed
        if plan.found:
            settled = network.with_nodes({name: {"gateway": True} for name in plan.gateways})
            assert plan.objective == pytest.approx(BruteForce(settled).optimum(), rel=1e-4), seed


def test_the_papers_bounds_never_pass_the_optimum():
    for seed in seeds_with_a_plan(60):
        assert min(uplink_bound(mesh_of(seed)), reception_bound(mesh_of(seed))) >= optimum(seed) * (
            1 - 1e-9
        ), seed


@pytest.mark.parametrize("sets_listed", [True, False])
def test_the_bound_for_unlisted_choices_never_passes_the_optimum(sets_listed, monkeypatch):
    monkeypatch.setattr(median, "_PATIENCE_ROUNDS", 16)
    met = 0
    for seed in seeds_with_a_plan(25):
        mesh, run = mesh_of(seed), Run(AMPLE_S)
        sharing, incumbent = study_sharing(mesh, run), SlotsIncumbent(mesh, math.inf)
        median.bound_by_median(mesh, sharing.with_sets(mesh, run) if sets_listed else sharing, incumbent, run)
        assert incumbent.bound >= optimum(seed), seed
        met += incumbent.bound < 1.2 * optimum(seed)
    assert met >= 3


@pytest.mark.parametrize("sets_listed", [True, False])
def test_the_bound_by_choices_closes_in_on_the_optimum_from_above_with_no_plan_to_stop_it(sets_listed):
    """In `auto` a bound that fell too far would be hidden, because the best plan's value replaces it."""
    for seed in seeds_with_a_plan(30):
        mesh, run = mesh_of(seed), Run(AMPLE_S)
        sharing, incumbent = study_sharing(mesh, run), SlotsIncumbent(mesh, math.inf)
        sharing = sharing.with_sets(mesh, run) if sets_listed else sharing
        bounds = ChoiceBounds(sharing, incumbent, SlotsIncumbent(mesh, math.inf), run)
        bounds.stride = 0.0
        bounds.rule_out_all(optimum(seed) * (1 - 1e-5))
        assert incumbent.bound >= optimum(seed) * (1 - 1e-9), seed
        bounds.rule_out_all(optimum(seed) * 1.001)
        assert incumbent.bound <= optimum(seed) * 1.001, seed


def test_conflicts_sets_and_inequalities_agree_with_a_linear_program_for_the_powers():
    shared = 0
    for seed in seeds_with_a_plan(20):
        mesh, truth, run = mesh_of(seed), BruteForce(random_network(seed)), Run(AMPLE_S)
        sharing = study_sharing(mesh, run).with_sets(mesh, run)
        links = [(mesh.names[a], mesh.names[b]) for a, b in zip(mesh.sender, mesh.receiver, strict=True)]
        sets = [set(np.flatnonzero(row)) for row in sharing.sets.toarray()]
        rows = [set(clique) for clique in pair_cliques(sharing.conflict, math.inf, run)]
        for group in (*combinations(range(len(links)), 2), *combinations(range(len(links)), 3)):
            fits = truth.has_powers(frozenset([tuple(links[link] for link in group)]))
            shared += fits
            assert any(listed.issuperset(group) for listed in sets) == fits, (seed, group)
            if len(group) == 2:
                assert sharing.conflict[group] != fits, (seed, group)
                assert any(row.issuperset(group) for row in rows) != fits, (seed, group)
    assert shared > 20
