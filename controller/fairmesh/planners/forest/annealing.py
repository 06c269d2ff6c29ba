"""Annealing over changes of parent, on fixed gateways.

Both objectives become one question: what is the least flow that keeps given limits? For `flow` they are the
capacities and the fairness. For `headroom` they lie just under the best peak so far, and drop whenever they
are met. A limit that stays broken gets dearer until the forest gives way around it.
"""

import math

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.forest.incumbent import PROOF_TOLERANCE, ForestIncumbent
from fairmesh.planners.forest.routing import Routing

# Temperatures are in mean demands times hops. Deep forests want more heat than flat ones, so each
# annealing draws its own; and `headroom` stays warm, since it has no use for the last hop saved.
_FLOW_HEAT = (0.7, 4.0)
_FLOW_COLD = 0.15
_HEADROOM_HEAT = (2.0, 16.0)
_HEADROOM_COOLING = 4.0

# How far under the best peak to aim, as a share of it: further after a success, nearer after a failure.
_FIRST_STRIDE = 0.05
_STRIDES_AFTER_SUCCESS = (0.002, 0.2)
_STRIDE_AFTER_FAILURE = 0.7
_FAIRNESS_STRIDE = 0.02

# A tiny mesh has too few forests to need more.
_FEWEST_STEPS = 10


def anneal(start: Routing, incumbent: ForestIncumbent, run: Run, steps: int) -> None:
    """Cool once from `start`, which must keep the hop limit, and offer `incumbent` what turns up."""
    incumbent.offer(start)
    if run.expired or incumbent.proved or not len(start.mesh.choices) or not _is_ready(run):
        return
    from fairmesh.planners.forest.walk import Walk

    heat = float(np.exp(run.rng.uniform(*np.log(_FLOW_HEAT if incumbent.for_flow else _HEADROOM_HEAT))))
    cold = _FLOW_COLD if incumbent.for_flow else heat / _HEADROOM_COOLING
    walk = Walk(start, price=heat * _stiffness(start.mesh.size, run), rng=run.rng)
    stride, steps = _FIRST_STRIDE, min(steps, len(start.mesh.choices) ** 2 // 8 + _FEWEST_STEPS)
    # Asked for a fairness that is out of reach, the walk gives up on the worst gateway and so ends far off.
    by_degrees = bool(incumbent.impossible) or (steps * _FAIRNESS_STRIDE > 2 and run.rng.random() < 0.5)
    for temperature in np.geomspace(heat, cold, steps):
        if run.expired or incumbent.proved:
            return
        walk.aim(*_next_aim(incumbent, stride, by_degrees))
        if valid := walk.step(temperature):
            incumbent.offer(valid)
        incumbent.offer(walk.routing)
        stride = (
            float(np.clip(2 * stride, *_STRIDES_AFTER_SUCCESS)) if valid else stride * _STRIDE_AFTER_FAILURE
        )


def _stiffness(routers: int, run: Run) -> float:
    """The first price of a broken rule, in units of heat.

    Soft rules let a small forest slip between arrangements. A large one has so many rules that heat would
    always keep some of them broken.
    """
    return float(np.clip(math.sqrt(routers) / 7, 1.0, 8.0) * run.rng.uniform(0.8, 2.0))


def _next_aim(incumbent: ForestIncumbent, stride: float, by_degrees: bool) -> tuple[float, float]:
    """The peak and the fairness to ask for."""
    mesh, closest = incumbent.mesh, incumbent.closest
    if not incumbent.for_flow:
        peak = min(incumbent.value, mesh.highest_peak) * (1 - max(stride, PROOF_TOLERANCE))
        return max(peak, min(incumbent.bound, mesh.highest_peak)), 0.0
    if by_degrees and closest and not incumbent.solution:
        peak = min(closest.peak, mesh.highest_peak) * (1 - _FIRST_STRIDE)
        return max(1.0, peak), min(mesh.fairness, closest.fairness + _FAIRNESS_STRIDE)
    return 1.0, mesh.fairness


def _is_ready(run: Run) -> bool:
    # numba takes a moment to load, which a run that never anneals need not pay.
    from fairmesh.planners.common.compiled import compiled_in_time
    from fairmesh.planners.forest.moves import compile_now

    return compiled_in_time(compile_now, run)
