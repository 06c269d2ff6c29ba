"""The four methods. Each starts from a first-fit plan, so that even a short run has one to show."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fairmesh.network.model import Network
from fairmesh.planners.common.apart import Job, News, run_apart
from fairmesh.planners.common.field_notes import unused_routes
from fairmesh.planners.common.run import Run
from fairmesh.planners.slots.first_fit import first_fit
from fairmesh.planners.slots.incumbent import SlotsIncumbent
from fairmesh.planners.slots.layout import Layout
from fairmesh.planners.slots.mesh import Indexes, Mesh, build_mesh
from fairmesh.planners.slots.paper.g1 import least_flow_gateways
from fairmesh.planners.slots.paper.solving import solve_wmn1
from fairmesh.planners.slots.proof.closed_form import closed_form_bound, richest_choice
from fairmesh.planners.slots.proof.obstacles import cut_off, overcrowded, refuse_unlimited
from fairmesh.planners.slots.result import SlotsPlan
from fairmesh.planners.slots.routing import airtime, median_gateways, shortest_routes
from fairmesh.planners.slots.settings import SlotsSettings
from fairmesh.planners.slots.sharing import study_sharing
from fairmesh.text import some_of

_GATEWAYS_SHARE_OF_TIME = 1 / 3
# Up to here the solver stops promptly when told to.
_MOST_BINARIES_IN_PROCESS = 600


def _solve(
    method: Callable[[SlotsIncumbent, SlotsSettings, Run], None],
    network: Network,
    settings: SlotsSettings,
    run: Run,
) -> SlotsPlan:
    mesh = build_mesh(network, settings)
    refuse_unlimited(mesh)
    if settings.routes == "free":
        run.warnings += unused_routes("slots", network)
    if reason := cut_off(mesh):
        return SlotsPlan(status="infeasible", reason=reason)
    incumbent = SlotsIncumbent(mesh, closed_form_bound(mesh))
    incumbent.report(run)
    method(incumbent, settings, run)
    return incumbent.plan()


def _auto(incumbent: SlotsIncumbent, settings: SlotsSettings, run: Run) -> None:
    parent = _start(incumbent, _median(incumbent.mesh, run), run)
    if parent is None or incumbent.settled or run.expired:
        return
    # Only this method needs numba, which takes a moment to load.
    from fairmesh.planners.slots.auto import search_and_prove

    search_and_prove(incumbent, parent, run)


def _milp(incumbent: SlotsIncumbent, settings: SlotsSettings, run: Run) -> None:
    _start(incumbent, _median(incumbent.mesh, run), run)
    _solve_wmn1(incumbent.mesh, incumbent, settings, run)


def _two_stage(incumbent: SlotsIncumbent, settings: SlotsSettings, run: Run) -> None:
    mesh, choices = incumbent.mesh, list[Indexes]()
    first_stage = run.phase(_GATEWAYS_SHARE_OF_TIME)
    _run_solver(partial(least_flow_gateways, mesh), mesh.link_count, incumbent, first_stage, choices.append)
    if not choices:
        run.warn("G1 found no gateways in time, so those nearest to the demand were taken")
    _second_stage(incumbent, choices[-1] if choices else _median(mesh, run), settings, run)


def _busiest(incumbent: SlotsIncumbent, settings: SlotsSettings, run: Run) -> None:
    _second_stage(incumbent, richest_choice(incumbent.mesh, incumbent.mesh.demand_mbps), settings, run)


def _second_stage(incumbent: SlotsIncumbent, gateways: Indexes, settings: SlotsSettings, run: Run) -> None:
    mesh = incumbent.mesh
    names = some_of([mesh.labels[node] for node in np.sort(gateways)])
    incumbent.reason = f"no plan was found for the gateways {names}: the method auto tries others too"
    if _start(incumbent, gateways, run) is not None:
        _solve_wmn1(mesh.with_gateways(gateways), incumbent, settings, run)


def _median(mesh: Mesh, run: Run) -> Indexes:
    return median_gateways(mesh, airtime(mesh), run.phase(_GATEWAYS_SHARE_OF_TIME))


def _start(incumbent: SlotsIncumbent, gateways: Indexes, run: Run) -> Indexes | None:
    """Offer the first fit on the quickest routes to these gateways, and return those routes."""
    mesh = incumbent.mesh
    parent = shortest_routes(mesh, gateways, airtime(mesh))
    if parent is not None:
        incumbent.offer(first_fit(mesh, parent, run))
        incumbent.report(run)
    sharing = None if incumbent.solution else study_sharing(mesh, run)
    if sharing and (reason := overcrowded(mesh, sharing.with_sets(mesh, run))):
        incumbent.rule_out(reason)
    return parent


def _solve_wmn1(mesh: Mesh, incumbent: SlotsIncumbent, settings: SlotsSettings, run: Run) -> None:
    def note(news: Layout | float) -> None:
        if isinstance(news, Layout):
            incumbent.offer(news)
        elif mesh is incumbent.mesh:  # a second stage's bound holds only for its own gateways
            incumbent.prove(news)
        incumbent.report(run)

    if not incumbent.settled:
        job = partial(solve_wmn1, mesh, incumbent.bound, incumbent.solution, settings.pair_inequalities)
        _run_solver(job, mesh.link_count * mesh.slots, incumbent, run, note)


def _run_solver(
    job: Job[News], binaries: int, incumbent: SlotsIncumbent, run: Run, on_news: Callable[[News], None]
) -> None:
    if binaries <= _MOST_BINARIES_IN_PROCESS:
        job(run, on_news)
    elif not run_apart(job, run, on_news):
        run.warn("the solver's process died, so the result is what it had found until then")


METHODS = {
    "auto": partial(_solve, _auto),
    "milp": partial(_solve, _milp),
    "two-stage": partial(_solve, _two_stage),
    "busiest": partial(_solve, _busiest),
}
