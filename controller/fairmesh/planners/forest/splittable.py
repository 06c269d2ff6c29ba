"""The service level that a mesh could reach if every router split its traffic freely."""

import math
from collections import defaultdict

import numpy as np

from fairmesh.network.model import Network
from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Program
from fairmesh.planners.forest.air import row_of
from fairmesh.planners.forest.mesh import build_mesh
from fairmesh.planners.forest.settings import ForestSettings


def splittable_service_level(network: Network) -> float | None:
    """The linear program's optimum on today's gateways, which no forest passes; None if nothing limits it."""
    mesh = build_mesh(network, ForestSettings())
    usable = np.flatnonzero(mesh.capacity_mbps > 0).tolist()
    per_mbps = mesh.airtime_per_mbps
    scale = float(np.median(per_mbps[per_mbps > 0])) if per_mbps.any() else 1.0

    program = Program()
    peak = program.variable(cost=1.0)
    balance: list[dict[int, float]] = [{} for _ in range(mesh.size + 1)]
    airtime: dict[tuple[str, int], dict[int, float]] = defaultdict(lambda: {peak: -1.0})
    for arc in usable:
        flow = program.variable()
        balance[mesh.tail[arc]][flow] = 1.0
        balance[mesh.head[arc]][flow] = -1.0
        for radio, share in row_of(mesh.sure_shares, arc):
            airtime["radio", radio][flow] = share * per_mbps[arc] / scale
        airtime["link", arc][flow] = per_mbps[arc] / scale
    for router, demand in enumerate(mesh.demand_mbps / mesh.typical_mbps):
        program.equate(balance[router], demand)
    for terms in airtime.values():
        program.constrain(terms, upper=0.0)

    least_peak = program.solve(Run(math.inf)).objective
    if least_peak is None:
        return 0.0
    return 1 / (least_peak * scale * mesh.typical_mbps) if least_peak > 0 else None
