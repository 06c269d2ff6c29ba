"""Asking HiGHS for a better forest than the best, or for the proof that there is none."""

import math

from fairmesh.planners.common.run import Run
from fairmesh.planners.forest.cuts import just_under, next_peak
from fairmesh.planners.forest.mesh import Floats
from fairmesh.planners.forest.narrowing import narrowed
from fairmesh.planners.forest.program import ForestProgram
from fairmesh.planners.forest.standing import PROOF_TOLERANCE, Standing

_TANGENT_ROUNDS = 20
_TANGENT_PRECISION = 1e-5
# Far below the peak for which it was scaled, the program's bound drowns in the solver's tolerance.
_LEAST_TRUSTED_SHARE = 0.1


def solve_exactly(standing: Standing, run: Run, most_nodes: int | None = None) -> None:
    """Until the problem is settled, the run expires, or a search has taken `most_nodes`."""
    if standing.for_flow:
        _minimise_flow(standing, run, most_nodes)
        return
    while not standing.settled:
        peak = just_under(standing.value, standing.mesh) if standing.best else math.inf
        if not reach_or_rule_out(standing, peak, run, most_nodes):
            return


def reach_or_rule_out(standing: Standing, peak: float, run: Run, most_nodes: int | None) -> bool:
    """Find the best forest of at most this peak, or prove that there is none. Returns whether it did."""
    mesh = standing.mesh
    # An arc's utilisation rises in steps of the grain; a radio's mixes capacities, and has no such steps.
    beyond = peak if mesh.radio_count > 1 and peak < mesh.highest_peak else next_peak(mesh, peak)
    usable = narrowed(mesh, peak, run)
    if run.expired:
        return False

    def prove(share_of_peak: float | None) -> None:
        if share_of_peak and share_of_peak > _LEAST_TRUSTED_SHARE and math.isfinite(peak):
            standing.prove(min(share_of_peak * peak, beyond, standing.value))

    model = ForestProgram(mesh, *usable, peak, most_nodes) if usable else None
    while model:
        before = standing.best
        solution = model.program.solve(
            run, on_solution=lambda values: _offer(model, values, standing), on_bound=prove
        )
        if solution.status == "infeasible":
            break
        if solution.found:
            _offer(model, solution.values, standing)
        prove(solution.bound)
        if solution.status != "optimal":
            return False
        if standing.proved or standing.best is not before:
            return True
        # That forest was better only by the solver's tolerance.
        model.exclude(solution.values)

    if math.isinf(peak):
        standing.exhaust()
    else:
        standing.prove(min(beyond, standing.value))
    return True


def _minimise_flow(standing: Standing, run: Run, most_nodes: int | None) -> None:
    mesh = standing.mesh
    if standing.settled:
        return
    if (usable := narrowed(mesh, 1.0, run)) is None:
        standing.exhaust()
        return
    if run.expired:
        return
    model = ForestProgram(mesh, *usable, 1.0, most_nodes)
    model.cap_flow(standing.value - max(mesh.grain_mbps / 2, standing.value * PROOF_TOLERANCE / 2))
    met: list[Floats] = []

    def prove(flow: float | None) -> None:
        if flow:
            standing.prove(min(flow * mesh.typical_mbps, standing.value))

    def offer(values: Floats) -> None:
        met.append(values)
        _offer(model, values, standing)

    for _ in range(_TANGENT_ROUNDS if mesh.fairness else 0):
        relaxed = model.program.solve(run, relaxed=True)
        prove(relaxed.bound)
        if relaxed.status != "optimal" or not model.cut_unfairness(relaxed.values, _TANGENT_PRECISION):
            break
    while not standing.settled:
        solution = model.program.solve(run, on_solution=offer, on_bound=prove)
        if solution.status == "infeasible":
            standing.exhaust()
            return
        if solution.found:
            offer(solution.values)
        prove(solution.bound)
        if solution.status != "optimal":
            return
        # Unless it settled the matter, that forest was unfair between two tangents.
        model.exclude(solution.values)
        while met:
            model.cut_unfairness(met.pop(), 0.0)


def _offer(model: ForestProgram, values: Floats, standing: Standing) -> None:
    routing = model.routing(values)
    if not routing.tree.has_loop:
        standing.offer(routing)
