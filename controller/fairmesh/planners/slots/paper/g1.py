"""G1: the gateways that carry all demand with the least total flow, interference aside."""

from collections.abc import Callable

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Program
from fairmesh.planners.slots.mesh import Indexes, Mesh
from fairmesh.planners.slots.paper.routes import Routes
from fairmesh.planners.slots.proof.closed_form import closed_form_bound


def least_flow_gateways(mesh: Mesh, run: Run, on_choice: Callable[[Indexes], None]) -> None:
    """Tell of each better choice. Demands that cannot be met are halved until they can."""
    level, bound = 1.0, closed_form_bound(mesh)
    # G1 obeys the closed-form bounds too, so above them it needs no solving.
    while not run.expired and (level > bound or not _solve(mesh, level, run, on_choice)):
        if level < mesh.least_level:
            return
        level /= 2


def _solve(mesh: Mesh, level: float, run: Run, on_choice: Callable[[Indexes], None]) -> bool:
    mip, routes = _model(mesh, level)
    solution = mip.solve(run, on_solution=lambda values: on_choice(routes.gateways(values)))
    if solution.found:
        on_choice(routes.gateways(solution.values))
    return solution.found


def _model(mesh: Mesh, level: float) -> tuple[Program, Routes]:
    mip = Program("min")
    routes = Routes(mip, mesh, level)
    mip.set_bounds(routes.level, 1.0, 1.0)
    rate = mesh.rate_mbps / routes.unit_mbps
    for link, flow in enumerate(routes.flow):
        mip.set_cost(flow, 1.0)
        mip.constrain({flow: 1.0, routes.is_parent[link]: -rate[link]}, upper=0)  # (36)
    for node in range(mesh.size):
        links = [*mesh.links_from(node), *mesh.links_into(node)]
        mip.constrain({routes.flow[link]: 1 / rate[link] for link in links if rate[link]}, upper=1)  # (37)
    return mip, routes
