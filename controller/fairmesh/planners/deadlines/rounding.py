"""From real durations to whole slots, in a given order."""

from collections.abc import Callable

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Vector
from fairmesh.planners.deadlines.order import Order
from fairmesh.planners.deadlines.quotas import Allocation, QuotaProgram
from fairmesh.planners.deadlines.timetable import Timetable

_FINAL_PRECISION_MS = 2e-5
_WHOLE = 1e-6
_BISECTIONS = 10


def largest_that_fits(durations_at: Callable[[float], Vector], order: Order, slots: int) -> float:
    """By bisection, how far from 0 towards 1 the durations can grow before they outgrow the frame."""
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if order.length(durations_at(middle)) <= slots else (low, middle)
    return low


def round_quickly(program: QuotaProgram, order: Order, allocation: Allocation, run: Run) -> Timetable | None:
    """The better of two ways to round all windows at once.

    Rounding both ends of each window down wastes nothing, but can halve a short one.
    Rounding all up, after shrinking them until that fits, spares the short ones.
    """
    durations = allocation.durations + _WHOLE
    offsets = order.earliest_offsets(durations)

    def shrunk(factor: float) -> Vector:
        return np.asarray(np.maximum(np.ceil(factor * durations), program.routing.least_durations))

    ways = (
        shrunk(largest_that_fits(shrunk, order, program.slots)),
        np.floor(offsets + durations) - np.floor(offsets),
    )
    timetables = (with_best_quotas(program, order, way, allocation.quotas, run) for way in ways)
    return min(filter(None, timetables), key=lambda timetable: timetable.lateness_ms, default=None)


def round_by_price(
    program: QuotaProgram, order: Order, allocation: Allocation, below_ms: float, run: Run
) -> Timetable | None:
    """Round one link after another, the dearest first, each the way that costs less. Slower, and better."""
    limits = program.routing.least_durations * 1.0, np.full(len(order.sequence), float(program.slots))
    while (broken := np.abs(allocation.durations - allocation.durations.round()) > _WHOLE).any():
        link = np.where(broken, allocation.prices, -1).argmax()
        least, most = limits[0].copy(), limits[1].copy()
        least[link], most[link] = np.ceil(allocation.durations[link]), np.floor(allocation.durations[link])
        chosen = None
        for trial in (least, limits[1]), (limits[0], most):
            if outcome := program.solve(
                run, limits=trial, below_ms=chosen[0].lateness_ms if chosen else below_ms
            ):
                chosen = outcome, trial
                if outcome.lateness_ms < allocation.lateness_ms + 1e-4:
                    break
        if not chosen:
            return round_quickly(program, order, allocation, run)
        allocation, limits = chosen
    return with_best_quotas(program, order, allocation.durations.round(), allocation.quotas, run)


def with_best_quotas(
    program: QuotaProgram, order: Order, durations: Vector, wishes: Vector, run: Run
) -> Timetable | None:
    rough = Timetable.fitted(program.routing, order, durations, wishes)
    if not rough:
        return None
    exact = program.solve(run, limits=(rough.durations, rough.durations), within_ms=_FINAL_PRECISION_MS)
    return Timetable.fitted(program.routing, order, rough.durations, exact.quotas) if exact else rough
