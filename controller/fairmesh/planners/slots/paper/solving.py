"""Solving WMN1: first summed over its slots, then on the routes that this suggests, and then whole."""

from collections.abc import Callable

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.slots.first_fit import first_fit
from fairmesh.planners.slots.incumbent import SlotsIncumbent
from fairmesh.planners.slots.layout import Layout, parent_links
from fairmesh.planners.slots.mesh import NO_PARENT, Indexes, Mesh
from fairmesh.planners.slots.paper.summed import promising_routes
from fairmesh.planners.slots.paper.wmn1 import Wmn1

_SHARE_FOR_ROUTES, _SHARE_FOR_A_SCHEDULE = 0.3, 0.3
_MOST_SCHEDULES = 3


def solve_wmn1(
    mesh: Mesh,
    top_level: float,
    start: Layout | None,
    pair_inequalities: bool,
    run: Run,
    on_news: Callable[[Layout | float], None],
) -> None:
    """The news are plans and bounds."""
    best = SlotsIncumbent(mesh, top_level)
    if start:
        best.offer(start)

    def note(news: Layout | float) -> None:
        if isinstance(news, Layout):
            best.offer(news)
        else:
            best.prove(news)
        on_news(news)

    def note_plan(news: Layout | float) -> None:
        if isinstance(news, Layout):  # a bound for some routes is none for others
            note(news)

    if not (whole := Wmn1.build(mesh, top_level, run, pair_inequalities=pair_inequalities)):
        if not run.expired:
            run.warn(
                "WMN1 is too large to solve, so only the first fit was tried: the method auto does better"
            )
        return
    candidates = promising_routes(mesh, top_level, whole.cliques, run.phase(_SHARE_FOR_ROUTES), note)
    for level, parent in candidates[:_MOST_SCHEDULES]:
        if level <= best.cutoff or run.expired:
            break
        note(fitted := first_fit(mesh, parent, run))
        part = Wmn1.build(_only(mesh, parent), best.bound, run, pair_inequalities=pair_inequalities)
        if part and not best.settled:
            phase = run.phase(_SHARE_FOR_A_SCHEDULE)
            part.solve(phase, mesh.least_level, note_plan, fitted if fitted.level else None)
    if not best.settled:
        whole.solve(run, mesh.least_level, note, best.solution, most_level=best.bound)


def refute_routes(mesh: Mesh, parent: Indexes, level: float, found: SlotsIncumbent, run: Run) -> bool:
    """Whether it is proved that these routes have no schedule and powers at this service level."""
    if (model := Wmn1.build(_only(mesh, parent), level, run)) is None:
        return False
    # On so small a model this heuristic takes longer than the proof.
    model.mip.set_options(mip_heuristic_run_feasibility_jump=False)
    status = model.solve(run, level, lambda news: found.offer(news) if isinstance(news, Layout) else None)
    return status == "infeasible"


def _only(mesh: Mesh, parent: Indexes) -> Mesh:
    used = np.isin(np.arange(mesh.link_count), parent_links(mesh, parent)[1])
    return mesh.with_links(used).with_gateways(np.flatnonzero(parent == NO_PARENT))
