"""Telling the true bottlenecks from those that are full only because filling them saves hops."""

from dataclasses import replace

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.forest.cuts import can_flow
from fairmesh.planners.forest.incumbent import PROOF_TOLERANCE
from fairmesh.planners.forest.narrowing import narrowed
from fairmesh.planners.forest.result import Bottleneck
from fairmesh.planners.forest.routing import Routing


def unavoidable(bottlenecks: list[Bottleneck], routing: Routing, run: Run) -> list[Bottleneck]:
    """The links and uplinks whose router is proved to have a full one in every forest that is as good."""
    mesh, peak = routing.mesh, min(routing.peak, routing.mesh.highest_peak)
    index = {name: position for position, name in enumerate(mesh.ids)}

    def is_unavoidable(router: int) -> bool:
        if routing.peak > peak:
            # The service level is 0. Whose traffic could not avoid a dead line, were all others alive?
            capacity = np.where(mesh.tail == router, mesh.capacity_mbps, np.inf)
        else:
            capacity = mesh.capacity_mbps * np.where(mesh.tail == router, 1 - PROOF_TOLERANCE, 1.0)
        usable = narrowed(replace(mesh, capacity_mbps=capacity), peak, run, rounds=2)
        return usable is None or not can_flow(usable[0], peak, usable[1])

    lines = [bottleneck for bottleneck in bottlenecks if bottleneck.kind != "radio"]
    return [line for line in lines if not run.expired and is_unavoidable(index[line.router])]
