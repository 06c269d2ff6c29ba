"""The four methods. Each starts from a first-fit plan, so that even a short run has one to show."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from fairmesh.network.model import Network
from fairmesh.planners.common.run import Run
from fairmesh.planners.slots.first_fit import first_fit
from fairmesh.planners.slots.mesh import Indexes, Mesh, build_mesh
from fairmesh.planners.slots.paper.g1 import least_flow_gateways
from fairmesh.planners.slots.paper.wmn1 import Wmn1
from fairmesh.planners.slots.proof.closed_form import closed_form_bound, richest_choice
from fairmesh.planners.slots.proof.obstacles import cut_off, overcrowded, refuse_unlimited
from fairmesh.planners.slots.result import SlotsPlan
from fairmesh.planners.slots.routing import airtime, median_gateways, shortest_routes
from fairmesh.planners.slots.scoreboard import Scoreboard
from fairmesh.planners.slots.settings import SlotsSettings
from fairmesh.planners.slots.sharing import study_sharing
from fairmesh.text import some_of

T = TypeVar("T")

_GATEWAYS_SHARE_OF_TIME = 1 / 3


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
    gateways = least_flow_gateways(board.mesh, run.phase(_GATEWAYS_SHARE_OF_TIME))
    if gateways is None:
        board.warnings.append("G1 found no gateways in time, so those nearest to the demand were taken")
        gateways = _median(board.mesh, run)
    _second_stage(board, gateways, run)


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
    if not board.best and (sharing := study_sharing(mesh, run)) and (reason := overcrowded(mesh, sharing)):
        board.rule_out(reason)
    return parent


def _solve_wmn1(mesh: Mesh, board: Scoreboard, run: Run) -> None:
    """The solver's bound counts only if `mesh` is the whole problem."""
    if board.settled:
        return
    model = Wmn1.build(mesh, board.bound, run)
    if model is None:
        cause = "could not be built in time" if run.expired else "is too large to solve"
        board.warnings.append(f"WMN1 {cause}, so only the first fit was tried: the method auto does better")
        return

    def reported(note: Callable[[T], None], news: T) -> None:
        note(news)
        board.report(run)

    on_bound = partial(reported, board.tighten) if mesh is board.mesh else None
    model.solve(run, board.mesh.least_level, partial(reported, board.offer), on_bound, start=board.best)


METHODS = {
    "auto": partial(_solve, _auto),
    "milp": partial(_solve, _milp),
    "two-stage": partial(_solve, _two_stage),
    "busiest": partial(_solve, _busiest),
}
