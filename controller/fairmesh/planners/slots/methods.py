"""The four methods. Each starts from a first-fit plan, so that even a short run has one to show."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fairmesh.network.model import Network
from fairmesh.planners.common.apart import Job, News, run_apart
from fairmesh.planners.common.run import Run
from fairmesh.planners.slots.first_fit import first_fit
from fairmesh.planners.slots.layout import Layout
from fairmesh.planners.slots.mesh import Indexes, Mesh, build_mesh
from fairmesh.planners.slots.paper.g1 import least_flow_gateways
from fairmesh.planners.slots.paper.wmn1 import solve_wmn1
from fairmesh.planners.slots.proof.closed_form import closed_form_bound, richest_choice
from fairmesh.planners.slots.proof.obstacles import cut_off, overcrowded, refuse_unlimited
from fairmesh.planners.slots.result import SlotsPlan
from fairmesh.planners.slots.routing import airtime, median_gateways, shortest_routes
from fairmesh.planners.slots.scoreboard import Scoreboard
from fairmesh.planners.slots.settings import SlotsSettings
from fairmesh.planners.slots.sharing import study_sharing
from fairmesh.text import some_of

_GATEWAYS_SHARE_OF_TIME = 1 / 3
# Up to here the solver stops promptly when told to.
_MOST_BINARIES_IN_PROCESS = 600


def _solve(
    method: Callable[[Scoreboard, Run], None], network: Network, settings: SlotsSettings, run: Run
) -> SlotsPlan:
    mesh = build_mesh(network, settings)
    refuse_unlimited(mesh)
    if reason := cut_off(mesh):
        return SlotsPlan(status="infeasible", reason=reason)
    board = Scoreboard(mesh, closed_form_bound(mesh))
    board.report(run)
    method(board, run)
    return board.plan()


def _auto(board: Scoreboard, run: Run) -> None:
    parent = _start(board, _median(board.mesh, run), run)
    if parent is None or board.settled or run.expired:
        return
    # Only this method needs numba, which takes a moment to load.
    from fairmesh.planners.slots.auto import search_and_prove

    search_and_prove(board, parent, run)


def _milp(board: Scoreboard, run: Run) -> None:
    _start(board, _median(board.mesh, run), run)
    _solve_wmn1(board.mesh, board, run)


def _two_stage(board: Scoreboard, run: Run) -> None:
    mesh, choices = board.mesh, list[Indexes]()
    first_stage = run.phase(_GATEWAYS_SHARE_OF_TIME)
    _run_solver(partial(least_flow_gateways, mesh), mesh.link_count, board, first_stage, choices.append)
    if not choices:
        board.warnings.append("G1 found no gateways in time, so those nearest to the demand were taken")
    _second_stage(board, choices[-1] if choices else _median(mesh, run), run)


def _busiest(board: Scoreboard, run: Run) -> None:
    _second_stage(board, richest_choice(board.mesh, board.mesh.demand_mbps), run)


def _second_stage(board: Scoreboard, gateways: Indexes, run: Run) -> None:
    mesh = board.mesh
    names = some_of([mesh.names[node] for node in np.sort(gateways)])
    board.reason = f"no plan was found for the gateways {names}: the method auto tries others too"
    if _start(board, gateways, run) is not None:
        _solve_wmn1(mesh.with_gateways(gateways), board, run)


def _median(mesh: Mesh, run: Run) -> Indexes:
    return median_gateways(mesh, airtime(mesh), run.phase(_GATEWAYS_SHARE_OF_TIME))


def _start(board: Scoreboard, gateways: Indexes, run: Run) -> Indexes | None:
    """Offer the first fit on the quickest routes to these gateways, and return those routes."""
    mesh = board.mesh
    parent = shortest_routes(mesh, gateways, airtime(mesh))
    if parent is not None:
        board.offer(first_fit(mesh, parent, run))
        board.report(run)
    sharing = None if board.best else study_sharing(mesh, run)
    if sharing and (reason := overcrowded(mesh, sharing.with_sets(mesh, run))):
        board.rule_out(reason)
    return parent


def _solve_wmn1(mesh: Mesh, board: Scoreboard, run: Run) -> None:
    def note(news: Layout | float | str) -> None:
        if isinstance(news, Layout):
            board.offer(news)
        elif isinstance(news, str):
            board.warnings.append(news)
        elif mesh is board.mesh:  # a second stage's bound holds only for its own gateways
            board.tighten(news)
        board.report(run)

    if not board.settled:
        job = partial(solve_wmn1, mesh, board.bound, board.best)
        _run_solver(job, mesh.link_count * mesh.slots, board, run, note)


def _run_solver(
    job: Job[News], binaries: int, board: Scoreboard, run: Run, on_news: Callable[[News], None]
) -> None:
    if binaries <= _MOST_BINARIES_IN_PROCESS:
        job(run, on_news)
    elif not run_apart(job, run, on_news):
        board.warnings.append("the solver's process died, so the result is what it had found until then")


METHODS = {
    "auto": partial(_solve, _auto),
    "milp": partial(_solve, _milp),
    "two-stage": partial(_solve, _two_stage),
    "busiest": partial(_solve, _busiest),
}
