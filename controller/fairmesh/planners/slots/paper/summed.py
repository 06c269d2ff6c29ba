"""WMN1 with its rows summed over the slots, which leaves each link a whole number of them.

WMN1's slots are all alike, so a solver that branches on one of them gains nothing. This relaxation has no
such symmetry. It bounds the service level, and its routes are the ones worth scheduling.
"""

from collections.abc import Callable

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Program, Vector
from fairmesh.planners.slots.mesh import Indexes, Mesh
from fairmesh.planners.slots.paper.routes import Routes


def promising_routes(
    mesh: Mesh, top_level: float, cliques: list[Indexes], run: Run, on_bound: Callable[[float], None]
) -> list[tuple[float, Indexes]]:
    """The parents that the solver met, each with its level in the relaxation, the best first."""
    mip = Program("max", mip_rel_gap=1e-5, mip_abs_gap=0.0)
    routes = Routes(mip, mesh, top_level)
    mip.set_cost(routes.level, 1.0)
    mip.set_bounds(routes.level, min(1.0, mesh.least_level / top_level), 1.0)
    slots = [mip.variable(upper=mesh.slots, integer=True) for _ in range(mesh.link_count)]
    per_slot = mesh.rate_mbps / routes.unit_mbps / mesh.slots
    for link, count in enumerate(slots):
        mip.constrain({routes.flow[link]: 1.0, count: -per_slot[link]}, upper=0)  # (5)
        mip.constrain({count: 1.0, routes.is_parent[link]: -mesh.slots}, upper=0)  # (7)
    at_nodes = (np.array([*mesh.links_from(node), *mesh.links_into(node)]) for node in range(mesh.size))
    for links in (*at_nodes, *cliques):
        mip.constrain({slots[link]: 1.0 for link in links}, upper=mesh.slots)  # (8), (29)

    found: list[Vector] = []
    solution = mip.solve(run, on_solution=found.append)
    if solution.bound is not None or solution.status == "infeasible":
        on_bound((solution.bound or 0.0) * top_level)
    best: dict[bytes, tuple[float, Indexes]] = {}
    for values in ([solution.values] if solution.found else []) + found[::-1]:
        if (parent := routes.parents(values)) is not None:
            best.setdefault(parent.tobytes(), (values[routes.level] * top_level, parent))
    return list(best.values())
