"""Schedules without a solver: scale the quotas that the flows would like until whole windows fit."""

from collections.abc import Callable

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Vector
from fairmesh.planners.deadlines.order import Order, busiest_first
from fairmesh.planners.deadlines.problem import whole_slots
from fairmesh.planners.deadlines.routing import Routing
from fairmesh.planners.deadlines.timetable import Timetable

_BISECTIONS = 9
_TRIES_TO_FIT = 12


def packed(
    routing: Routing, quotas_at: Callable[[float], Vector], order: Order, run: Run
) -> Timetable | None:
    """Bisect for the highest level, from 0 to 1, whose quotas fit in this order or in a list schedule."""
    low, high, slots = 0.0, 1.0, routing.problem.slots
    quotas, durations = routing.least_quotas, routing.least_durations
    for _ in range(_BISECTIONS):
        level = (low + high) / 2
        wished = np.maximum(quotas_at(level), routing.least_quotas)
        needed = whole_slots(routing.by_link(wished))
        tried = order
        if tried.length(needed) > slots and not run.expired:
            tried = busiest_first(routing.conflicts, needed, run)
        if tried.length(needed) <= slots:
            low, order, quotas, durations = level, tried, wished, needed
        else:
            high = level
    return Timetable.fitted(routing, order, durations, quotas)


def plain_timetable(routing: Routing, run: Run) -> Timetable | None:
    """A first schedule: each flow gets the rate that would make all about equally late."""
    idle_ms = routing.problem.frame_ms * routing.hop_counts - routing.deadlines_ms
    longest_ms = (routing.delays_ms(routing.least_quotas) - routing.deadlines_ms).max() - idle_ms.max()

    def quotas_at(level: float) -> Vector:
        for_burst_ms = idle_ms.max() - idle_ms + max(longest_ms, 1e-6) * 1e-4**level
        return np.asarray((routing.bursts_kbit / for_burst_ms)[routing.flow_of_hop] * routing.slots_per_mbps)

    least = routing.least_durations
    for attempt in range(_TRIES_TO_FIT):
        order = busiest_first(routing.conflicts, least, run, noise=attempt / _TRIES_TO_FIT)
        if order.length(least) <= routing.problem.slots:
            return packed(routing, quotas_at, order, run)
        if run.expired:
            break
    return None
