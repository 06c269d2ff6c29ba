"""Asking HiGHS for a better forest than the best, or for the proof that there is none."""

import math

from fairmesh.planners.common.run import Run
from fairmesh.planners.forest.cuts import just_under, next_peak
from fairmesh.planners.forest.incumbent import PROOF_TOLERANCE, ForestIncumbent
from fairmesh.planners.forest.mesh import Floats
from fairmesh.planners.forest.narrowing import narrowed
from fairmesh.planners.forest.program import ForestProgram

_TANGENT_ROUNDS = 20
_TANGENT_PRECISION = 1e-5
# Far below the peak for which it was scaled, the program's bound drowns in the solver's tolerance.
_LEAST_TRUSTED_SHARE = 0.1


def solve_exactly(incumbent: ForestIncumbent, run: Run, most_nodes: int | None = None) -> None:
    """Until the problem is settled, the run expires, or a search has taken `most_nodes`."""
    if incumbent.for_flow:
        _minimise_flow(incumbent, run, most_nodes)
        return
    while not incumbent.settled:
        peak = just_under(incumbent.value, incumbent.mesh) if incumbent.solution else math.inf
        if not reach_or_rule_out(incumbent, peak, run, most_nodes):
            return


def reach_or_rule_out(incumbent: ForestIncumbent, peak: float, run: Run, most_nodes: int | None) -> bool:
    """Find the best forest of at most this peak, or prove that there is none. Returns whether it did."""
    mesh = incumbent.mesh
    # An arc's utilisation rises in steps of the grain; a radio's mixes capacities, and has no such steps.
    beyond = peak if mesh.radio_count > 1 and peak < mesh.highest_peak else next_peak(mesh, peak)
    usable = narrowed(mesh, peak, run)
    if run.expired:
        return False

    def prove(share_of_peak: float | None) -> None:
        if share_of_peak and share_of_peak > _LEAST_TRUSTED_SHARE and math.isfinite(peak):
            incumbent.prove(min(share_of_peak * peak, beyond, incumbent.value))

    model = ForestProgram(mesh, *usable, peak, most_nodes) if usable else None
    while model:
        before = incumbent.solution
        solution = model.program.solve(
            run, on_solution=lambda values: _offer(model, values, incumbent), on_bound=prove
        )
        if solution.status == "infeasible":
            break
        if solution.found:
            _offer(model, solution.values, incumbent)
        prove(solution.bound)
        if solution.status != "optimal":
            return False
        if incumbent.proved or incumbent.solution is not before:
            return True
        # That forest was better only by the solver's tolerance.
        model.exclude(solution.values)

    if math.isinf(peak):
        incumbent.exhaust()
    else:
        incumbent.prove(min(beyond, incumbent.value))
    return True


def _minimise_flow(incumbent: ForestIncumbent, run: Run, most_nodes: int | None) -> None:
    mesh = incumbent.mesh
    if incumbent.settled:
        return
    if (usable := narrowed(mesh, 1.0, run)) is None:
        incumbent.exhaust()
        return
    if run.expired:
        return
    model = ForestProgram(mesh, *usable, 1.0, most_nodes)
    model.cap_flow(incumbent.value - max(mesh.grain_mbps / 2, incumbent.value * PROOF_TOLERANCE / 2))
    met: list[Floats] = []

    def prove(flow: float | None) -> None:
        if flow:
            incumbent.prove(min(flow * mesh.typical_mbps, incumbent.value))

    def offer(values: Floats) -> None:
        met.append(values)
        _offer(model, values, incumbent)

    for _ in range(_TANGENT_ROUNDS if mesh.fairness else 0):
        relaxed = model.program.solve(run, relaxed=True)
        prove(relaxed.bound)
        if relaxed.status != "optimal" or not model.cut_unfairness(relaxed.values, _TANGENT_PRECISION):
            break
    while not incumbent.settled:
        solution = model.program.solve(run, on_solution=offer, on_bound=prove)
        if solution.status == "infeasible":
            incumbent.exhaust()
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


def _offer(model: ForestProgram, values: Floats, incumbent: ForestIncumbent) -> None:
    routing = model.routing(values)
    if not routing.tree.has_loop:
        incumbent.offer(routing)
