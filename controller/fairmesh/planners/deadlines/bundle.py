"""A proximal bundle method: the maximum of a concave function over multipliers that are not negative.

Every evaluation gives a plane that lies above the function. The next trial maximises the lowest of a bundle
of such planes, less a penalty for straying from the best point so far, the centre.
"""

from collections.abc import Callable

import numpy as np

from fairmesh.planners.common.solver import Vector

Oracle = Callable[[Vector], tuple[float, Vector] | None]
"""The value and a supergradient at a point, or None to stop."""

_MOST_PLANES = 20
_SERIOUS_GAIN = 0.1
_PATIENCE = 150


def maximise(oracle: Oracle, start: Vector, *, first_gain: float, tolerance: float) -> float:
    """The best value, once the planes promise too little, the centre is stuck, or the oracle stops."""
    if (first := oracle(start)) is None:
        return -np.inf
    centre, value = start, first[0]
    slopes, heights = first[1][None, :], np.zeros(1)  # heights: of each plane above the centre's value
    weights = np.ones(1)
    first_reach = reach = first_gain / max(float(first[1] @ first[1]), 1e-12)
    promised, null_steps = first_gain, 0
    while null_steps < _PATIENCE:
        null_steps += 1
        weights = _best_blend(slopes, heights, centre, reach, weights, scale=promised)
        step = np.maximum(reach * (weights @ slopes), -centre)
        promised = float(weights @ (heights + slopes @ step))
        if promised < tolerance or (trial := oracle(centre + step)) is None:
            return value
        gain, slope = trial[0] - value, trial[1]

        slopes, heights, weights = _thinned(slopes, heights, weights)
        slopes = np.vstack([slopes, slope])
        heights = np.append(heights, max(0.0, gain - float(slope @ step)))
        weights = np.append(weights, 0)
        if gain >= _SERIOUS_GAIN * promised:
            centre, value = centre + step, trial[0]
            heights = np.maximum(heights + slopes @ step - gain, 0)
            reach *= 2 if gain >= 0.5 * promised else 1.3
            null_steps = 0
        elif gain < -promised:
            # A null step that lost much: the planes are not to be trusted that far out.
            reach = max(0.9 * reach, 0.01 * first_reach)
    return value


def _best_blend(
    slopes: Vector, heights: Vector, centre: Vector, reach: float, guess: Vector, scale: float
) -> Vector:
    """The trial's quadratic program, solved in its dual: one weight a plane, however many the multipliers."""
    from scipy.optimize import minimize  # Slow to load, and no other method needs it.

    def dual(weights: Vector) -> tuple[float, Vector]:
        step = np.maximum(reach * (weights @ slopes), -centre)
        planes = heights + slopes @ step
        return (weights @ planes - step @ step / (2 * reach)) / scale, planes / scale

    sums_to_one = {"type": "eq", "fun": lambda weights: weights.sum() - 1, "jac": np.ones_like}
    found = minimize(
        dual,
        guess,
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * len(guess),
        constraints=sums_to_one,
        options={"maxiter": 40, "ftol": 1e-5},
    )
    weights: Vector = np.maximum(found.x, 0)
    weights /= weights.sum()
    return weights


def _thinned(slopes: Vector, heights: Vector, weights: Vector) -> tuple[Vector, Vector, Vector]:
    """Make room in a full bundle. Blending the lightest planes into one keeps the last trial optimal."""
    if len(weights) < _MOST_PLANES:
        return slopes, heights, weights
    light, kept = np.split(np.argsort(weights, kind="stable"), [_MOST_PLANES // 4])
    blend = (weights[light] + 1e-15) / (weights[light] + 1e-15).sum()
    return (
        np.vstack([slopes[kept], blend @ slopes[light]]),
        np.append(heights[kept], blend @ heights[light]),
        np.append(weights[kept], weights[light].sum()),
    )
