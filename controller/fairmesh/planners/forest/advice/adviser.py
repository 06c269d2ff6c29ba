"""Putting the advice together: each part of a mesh is judged alone, and the whole is as good as the worst."""

import math
from collections.abc import Callable
from itertools import accumulate

from fairmesh.errors import InputError
from fairmesh.network.model import Network
from fairmesh.network.parts import split
from fairmesh.planners.common.run import Run
from fairmesh.planners.forest.advice.failures import single_failures
from fairmesh.planners.forest.advice.part import PartStudy, route
from fairmesh.planners.forest.advice.remedies import LEAST_GAIN
from fairmesh.planners.forest.advice.result import Advice, Improvement, gain
from fairmesh.planners.forest.planner import PLANNER, assess
from fairmesh.planners.forest.result import ForestPlan

NO_LINKS = (
    "`fairmesh design SITES` works out the links, relays and gateways for a list of sites, "
    "and `fairmesh plan relays SITES` the relays alone"
)

_SHARE_FOR_ROUTING = 0.45
_MOST_PARTS_REMEDIED = 20


def advise(network: Network, *, time_limit_s: float = 10.0, seed: int = 0) -> Advice:
    """Judge a mesh by its service level on today's gateways. Of the settings, only `max_hops` counts."""
    _check(network, time_limit_s, seed)
    run, warnings = Run(time_limit_s, seed), []
    max_hops = PLANNER.settings(network).max_hops
    today = route(network, "shortest", max_hops, run)
    if not today.found:
        warnings.append(f"the hop limit is ignored: {today.reason}")
        max_hops = None
        today = route(network, "shortest", max_hops, run)
    failures, exposed = single_failures(network)
    parts = [PartStudy(part, today, max_hops) for part in split(network) if part.gateways]

    in_turn(PartStudy.route, [part for part in parts if part.has_choice], run.phase(_SHARE_FOR_ROUTING))
    worst_first = sorted(parts, key=lambda part: part.level)
    promising_first = sorted(parts, key=lambda part: (-part.promise, part.level))
    limited = [part for part in (*_tied(worst_first), *promising_first) if part.level < math.inf]
    remedied = list(dict.fromkeys(limited))[:_MOST_PARTS_REMEDIED]
    with run.ended_by_ctrl_c():
        in_turn(PartStudy.find_remedies, remedied, run)
    if any(not part.has_all_remedies for part in remedied):
        warnings.append("time ran out before every change was tried; a longer limit may find better ones")

    best = _best_of_whole(network, today, parts)
    unavoidable = [limit for part in worst_first for limit in part.unavoidable]
    return Advice(
        today=today,
        best=best,
        routing_gain=gain(today.service_level, best.service_level),
        unavoidable=[limit for limit in unavoidable if limit in best.bottlenecks],
        new_gateways=_for_whole(worst_first, lambda part: part.new_gateways),
        upgrades=_for_whole(worst_first, lambda part: part.upgrades),
        parts=[part.result() for part in promising_first if part.network.links or part.level < math.inf],
        failures=failures,
        exposed=exposed,
        warnings=(best.warnings if network.links else []) + warnings,
        seconds=round(run.elapsed_s, 3),
    )


def _check(network: Network, time_limit_s: float, seed: int) -> None:
    if not time_limit_s > 0:
        raise InputError(f"the time limit must be above 0 seconds, not {time_limit_s}")
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}")
    if not network.gateways and not network.links:
        raise InputError(f"the network has no links and no gateway, so no routing to judge. {NO_LINKS}")
    if not network.gateways:
        raise InputError(
            "the network has no gateway: mark one with --gateway NAME, "
            "or let `fairmesh plan forest --budget N` place the first"
        )


def in_turn(step: Callable[[PartStudy, Run], None], parts: list[PartStudy], run: Run) -> None:
    """Each part gets time by its size. The small go first, and leave what they do not need to the large."""
    parts = sorted(parts, key=lambda part: part.size)
    sizes_left = list(accumulate(part.size for part in reversed(parts)))[::-1]
    for part, size_left in zip(parts, sizes_left, strict=True):
        if not run.expired:
            step(part, run.phase(part.size / size_left))


def _tied(worst_first: list[PartStudy]) -> list[PartStudy]:
    """The parts that must all improve before the whole does."""
    return [part for part in worst_first if part.level <= worst_first[0].level * LEAST_GAIN]


def _best_of_whole(network: Network, today: ForestPlan, parts: list[PartStudy]) -> ForestPlan:
    parents = {child: parent for part in parts for child, parent in part.best.parents.items()}
    links = {child: link for part in parts for child, link in part.best.links.items()}
    forest = assess(network, parents, links=links)
    level = forest.service_level
    bounds = [part.bound for part in parts if part.bound is not None]
    bound = min(bounds, default=None)
    is_optimal = level is None or (bound is not None and bound <= level * (1 + 1e-9))
    return forest.model_copy(
        update={
            "method": "auto",
            "status": "optimal" if is_optimal else "feasible",
            "objective": level,
            "bound": level if is_optimal else bound,
            "seconds": round(sum(part.best.seconds for part in parts), 3),
            "seed": today.seed,
            "settings": today.settings,
            "warnings": today.warnings,
            "history": parts[0].best.history if len(parts) == 1 else [],
        }
    )


def _for_whole(
    worst_first: list[PartStudy], remedies: Callable[[PartStudy], list[Improvement]]
) -> list[Improvement]:
    """What lifts the worst part lifts the whole, but only as far as the next worst."""
    tied = _tied(worst_first)
    if len(tied) == 1:
        alternatives = [[improvement] for improvement in remedies(tied[0])]
    else:
        alternatives = [[remedies(part)[0] for part in tied]] if all(map(remedies, tied)) else []
    ceiling = min((part.level for part in worst_first[len(tied) :]), default=math.inf)
    improvements = []
    for together in alternatives:
        level = min(ceiling, *(each.service_level or math.inf for each in together))
        changes = [change for each in together for change in each.changes]
        improvements.append(
            Improvement(changes=changes, service_level=level, gain=gain(tied[0].level, level))
        )
    return improvements
