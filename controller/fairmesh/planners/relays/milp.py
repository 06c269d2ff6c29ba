"""The whole model, in one call to the solver."""

import numpy as np
from scipy.sparse import hstack

from fairmesh.errors import InputError
from fairmesh.planners.common.solver import Vector
from fairmesh.planners.relays.deadline import check_time
from fairmesh.planners.relays.flows import FlowModel
from fairmesh.planners.relays.matrices import sparse
from fairmesh.planners.relays.search import Search
from fairmesh.planners.relays.siting import Siting

# Beyond this the solver needs gigabytes, and seconds before it first looks at the clock.
_MOST_FLOWS = 200_000


def solve(search: Search) -> None:
    if (flows := len(search.problem.access.station) + 2 * len(search.problem.arcs.tail)) > _MOST_FLOWS:
        raise InputError(
            f"milp takes at most {_MOST_FLOWS:,} possible flows, not {flows:,}: use the method auto"
        )
    siting = Siting(search)
    _add_flows(search, siting)

    def offer(values: Vector) -> None:
        # Routed afresh, because the solver's own flows may lean on its tolerances.
        colouring = siting.colouring(values)
        search.offer(search.route(sum(colouring), in_overtime=True), colouring)

    solution = siting.program.solve(search.run, on_solution=offer, on_bound=search.prove)
    if solution.found:
        offer(solution.values)
    if solution.status == "infeasible":
        search.prove(np.inf)
    elif solution.bound is not None:
        search.prove(solution.bound)


def _add_flows(search: Search, siting: Siting) -> None:
    problem, program = search.problem, siting.program
    model = FlowModel(problem, problem.is_base | problem.is_site, ~problem.is_base)
    links, arcs, y = model.links, model.arcs, np.arange(problem.size)
    check_time(search.run)

    # With y on the left, the limits are those of no station at all, and of no air time or backbone.
    lowers, uppers = model.limits(np.zeros(problem.size, dtype=np.bool_))
    uppers[model.airtime_rows] = uppers[model.arc_rows] = 0
    stations = sparse(
        (len(lowers), program.variable_count),
        (model.demand_rows, y, problem.demand),
        (model.balance_rows, y, -problem.demand),
        (model.airtime_rows, y, -1),  # (9)
        (model.arc_rows, arcs.tail, -arcs.capacity),  # (13)
    )
    flows = program.add_columns(model.matrix[:0], 0, np.inf)
    program.add_rows(hstack([stations, model.matrix]), lowers, uppers)

    for carried, station, most in (
        (model.backbone, arcs.head, arcs.capacity),  # (14)
        (model.access, links.station, links.demand),  # (10), for each subscriber apart, with no big constant
    ):
        check_time(search.run)
        rows = np.arange(len(station))
        only_if_open = sparse(
            (len(rows), program.variable_count), (rows, flows[carried], 1), (rows, station, -most)
        )
        program.add_rows(only_if_open, -np.inf, 0)
