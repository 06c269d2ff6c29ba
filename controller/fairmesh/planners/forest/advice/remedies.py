"""The new gateways and the upgrades that raise the service level most.

Maximum flows sift the candidates, and the few that are left are routed. Every gain is that of a real forest.
"""

import math
from collections.abc import Callable

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.forest.advice.result import Improvement
from fairmesh.planners.forest.advice.upgrades import Outcome, UpgradeOptions
from fairmesh.planners.forest.cuts import can_flow
from fairmesh.planners.forest.mesh import Floats, Indexes
from fairmesh.planners.forest.routing import Routing

Relief = Callable[[UpgradeOptions, Routing, int], int | None]
"""The purchase that relieves a router's overfull arc, if any does."""

_MOST_SIFTED = 80
_MOST_ROUTED = 8
_MOST_SHOWN = 5
_STEPS = 40
LEAST_GAIN = 1.01
# While no single change gains this much, changes are also tried together.
_WORTHWHILE_GAIN = 1.2
_MOST_ROUNDS_TOGETHER = 6
_NEXT_TO_NOTHING = 1.06
_PEAK_STEP = 1.1
_MOST_PEAKS_TRIED = 5


def best_gateways(options: UpgradeOptions, run: Run) -> list[Improvement]:
    routing = options.today.routing
    need = routing.load_mbps * routing.tree.sum_above(routing.crowding) * ~routing.gateways
    return _remedies(options, options.uplinks(_neediest(need)), _by_gateway, run)


def best_upgrades(options: UpgradeOptions, run: Run) -> list[Improvement]:
    """The crowded arcs come first, then the other arcs that could take traffic off them."""
    mesh, routing = options.mesh, options.today.routing
    behind = routing.tree.sum_above(routing.crowding)
    relieved = routing.load_mbps[mesh.tail] * (behind[mesh.tail] - np.append(behind, 0.0)[mesh.head]).clip(0)
    relieved[options.arcs_used(routing)] = 2 * mesh.total_mbps * routing.crowding
    exists = ~mesh.is_uplink | mesh.built[mesh.tail]
    return _remedies(
        options, _neediest(relieved * exists * np.isfinite(mesh.capacity_mbps)), _by_upgrade, run
    )


def _neediest(need: Floats) -> Indexes:
    order = np.argsort(-need, kind="stable")[:_MOST_SIFTED]
    return order[need[order] > 0]


def _remedies(options: UpgradeOptions, candidates: Indexes, relief: Relief, run: Run) -> list[Improvement]:
    today = options.today
    singles = [options.buy(today, arc) for arc in _sifted(options, candidates.tolist(), run.phase(0.3))]
    trials = run.phase(0.7)
    singles = [options.rerouted(outcome, trials, _STEPS) for outcome in singles]
    outcomes = sorted((outcome for outcome in singles if _gains(outcome, today, LEAST_GAIN)), key=_rank)
    outcomes = outcomes[:_MOST_SHOWN]

    start = outcomes[0] if outcomes else today
    if not _gains(start, today, _WORTHWHILE_GAIN):
        together = _together(options, start, relief, run)
        if len(together.bought) > len(start.bought) and _gains(together, start, LEAST_GAIN):
            together = _pruned(options, together, start, run)
            others = [outcome for outcome in outcomes if outcome.bought != together.bought]
            outcomes = [together, *others[: _MOST_SHOWN - 1]]
    improvements = [options.improvement(outcome) for outcome in outcomes]
    return [each for each in improvements if each.changes and (each.gain is None or each.gain > 0)]


def _rank(outcome: Outcome) -> tuple[float, float]:
    return float(f"{outcome.routing.peak:.9g}"), outcome.routing.flow_mbps


def _gains(after: Outcome, before: Outcome, factor: float) -> bool:
    return after.routing.peak * factor < before.routing.peak


def _sifted(options: UpgradeOptions, candidates: list[int], run: Run) -> list[int]:
    """The few candidates that pass the lowest peaks when traffic may split; among equals, the earlier."""

    def passing(arcs: list[int], peak: float) -> list[int]:
        return [arc for arc in arcs if run.expired or can_flow(options.mesh_with((arc,)), peak)]

    today = options.today.routing
    met, missed, step = min(today.peak, today.mesh.highest_peak) / LEAST_GAIN, None, _PEAK_STEP
    ranked = left = passing(candidates, met)
    # The bound knows no radios and lets traffic split, so the likeliest candidates are routed regardless.
    likeliest = left[: _MOST_ROUTED // 4]
    for _ in range(_MOST_PEAKS_TRIED):
        if len(left) <= _MOST_ROUTED // 2:
            break
        # Lower the peak ever faster until none passes, then bisect.
        peak, step = math.sqrt(met * missed) if missed else met / step, step**2
        if passed := passing(left, peak):
            ranked, left, met = passed + ranked, passed, peak
        else:
            missed = peak
    return list(dict.fromkeys(likeliest + ranked))[:_MOST_ROUTED]


def _together(options: UpgradeOptions, start: Outcome, relief: Relief, run: Run) -> Outcome:
    """Relieve all the bottlenecks that tie, route again, and repeat until the gain is worth having."""
    best = outcome = start
    for _ in range(_MOST_ROUNDS_TOGETHER):
        peak = outcome.routing.peak
        while peak and (tied := outcome.routing.utilisation * LEAST_GAIN >= peak).any():
            # The deepest first, since a gateway there also relieves the bottlenecks above it.
            routers = sorted(np.flatnonzero(tied).tolist(), key=lambda v: _urgency(outcome.routing, v))
            arcs = (relief(options, outcome.routing, router) for router in routers)
            arc = next((arc for arc in arcs if arc is not None and arc not in outcome.bought), None)
            if arc is None or run.expired:
                return best
            outcome = options.buy(outcome, arc)
        outcome = options.rerouted(outcome, run, _STEPS)
        if _gains(outcome, best, LEAST_GAIN):
            best = outcome
        if _gains(best, options.today, _WORTHWHILE_GAIN):
            break
    return best


def _pruned(options: UpgradeOptions, outcome: Outcome, rival: Outcome, run: Run) -> Outcome:
    """Give back the purchases that add next to nothing: first all the doubtful ones, then each alone."""

    def without(arcs: list[int]) -> tuple[int, ...]:
        return tuple(arc for arc in outcome.bought if arc not in arcs)

    peak = min(outcome.routing.peak * _NEXT_TO_NOTHING, rival.routing.peak / LEAST_GAIN)
    doubtful = [
        arc for arc in outcome.bought if not run.expired and can_flow(options.mesh_with(without([arc])), peak)
    ]
    for arcs in [doubtful, *([arc] for arc in doubtful)]:
        if not run.expired and 0 < len(fewer := without(arcs)) < len(outcome.bought):
            trial = options.rerouted(options.buy(options.today, *fewer), run, _STEPS)
            if trial.routing.peak <= peak:
                outcome = trial
    return outcome


def _urgency(routing: Routing, router: int) -> tuple[float, int]:
    return -round(float(routing.link_utilisation[router]), 9), -int(routing.hops[router])


def _by_gateway(options: UpgradeOptions, routing: Routing, router: int) -> int | None:
    """A gateway at the router, or at its heaviest child if it is one already."""
    if routing.gateways[router]:
        children = np.flatnonzero((routing.parent == router) & (routing.load_mbps > 0))
        if not len(children):
            return None
        router = int(children[routing.load_mbps[children].argmax()])
    return next(iter(options.uplinks(np.array([router])).tolist()), None)


def _by_upgrade(options: UpgradeOptions, routing: Routing, router: int) -> int | None:
    return int(options.arcs_used(routing)[router]) if routing.link_utilisation[router] else None
