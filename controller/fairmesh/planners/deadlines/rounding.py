"""From real durations to whole slots, in a given order."""

import math

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Vector
from fairmesh.planners.deadlines.interference import Indexes, Mask
from fairmesh.planners.deadlines.order import Order
from fairmesh.planners.deadlines.packing import packed
from fairmesh.planners.deadlines.quotas import Allocation, QuotaProgram
from fairmesh.planners.deadlines.timetable import Timetable

_FINAL_PRECISION_MS = 2e-5
_WHOLE = 1e-6
_SHORT_SLOTS = 4
_HARMLESS_MS = 5e-4


def round_quickly(program: QuotaProgram, order: Order, allocation: Allocation, run: Run) -> Timetable | None:
    """The better of two ways to round all windows at once.

    Rounding both ends of each window down wastes nothing, but can halve a short one.
    Rounding all up, after shrinking them until that fits, spares the short ones.
    """
    timetables = [_round_ends(program, order, allocation, run)]
    if up := packed(program.routing, lambda level: level * allocation.quotas, order, run):
        timetables.append(with_best_quotas(program, up.order, up.durations, up.quotas, run))
    return min(filter(None, timetables), key=lambda timetable: timetable.lateness_ms, default=None)


def _round_ends(program: QuotaProgram, order: Order, allocation: Allocation, run: Run) -> Timetable | None:
    durations = allocation.durations + _WHOLE
    offsets = order.earliest_offsets(durations)
    down = np.floor(offsets + durations) - np.floor(offsets)
    return with_best_quotas(program, order, down, allocation.quotas, run)


def round_by_price(
    program: QuotaProgram, order: Order, allocation: Allocation, run: Run, *, keep_order: bool = False
) -> Timetable | None:
    """Round the dearest links first, and let the others adjust. Slower, and better.

    While rounding costs nothing, ever more links go at once. Where it does, one link is tried both ways.
    """
    limits = program.routing.least_durations, np.full(len(order.sequence), float(program.slots))
    program.set_order(order)
    search, batch = run.phase(0.8), 1
    while not search.expired:
        durations = allocation.durations
        broken = np.flatnonzero(np.abs(durations - durations.round()) > _WHOLE)
        if not len(broken):
            return with_best_quotas(program, order, durations.round(), allocation.quotas, run)
        links = broken[np.argsort(-allocation.prices[broken], kind="stable")[:batch]]
        up = (durations[links] % 1 > 0.5) | (durations[links] < _SHORT_SLOTS)
        harmless_ms = allocation.lateness_ms + _HARMLESS_MS

        trial = _narrowed(limits, durations, links, up)
        outcome = program.solve(search, limits=trial, below_ms=harmless_ms if len(links) > 1 else math.inf)
        if outcome and outcome.lateness_ms < harmless_ms:
            allocation, limits, batch = outcome, trial, 2 * len(links)
        elif len(links) > 1:
            batch = len(links) // 2
        else:
            opposite = _narrowed(limits, durations, links, ~up)
            better = program.solve(
                search, limits=opposite, below_ms=outcome.lateness_ms if outcome else math.inf
            )
            if not (chosen := better or outcome):
                break
            allocation, limits = chosen, opposite if better else trial
    return (_round_ends if keep_order else round_quickly)(program, order, allocation, run)


def _narrowed(
    limits: tuple[Vector, Vector], durations: Vector, links: Indexes, up: Mask
) -> tuple[Vector, Vector]:
    least, most = limits[0].copy(), limits[1].copy()
    least[links[up]] = np.ceil(durations[links[up]])
    most[links[~up]] = np.floor(durations[links[~up]])
    return least, most


def with_best_quotas(
    program: QuotaProgram, order: Order, durations: Vector, wishes: Vector, run: Run
) -> Timetable | None:
    rough = Timetable.fitted(program.routing, order, durations, wishes)
    if not rough:
        return None
    program.set_order(order)
    exact = program.solve(run, limits=(rough.durations, rough.durations), within_ms=_FINAL_PRECISION_MS)
    return Timetable.fitted(program.routing, order, rough.durations, exact.quotas) if exact else rough
