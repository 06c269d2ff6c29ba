"""Refutation by subgradient steps, on the multipliers of the paper's rows (14), (20), (22) and (23).

Each client picks its router, path and backhaul at once, within its own limit of delay. That joins the paper's
SUB2 to SUB7 in one shortest path, and needs none of its large constants.
"""

import math
from collections.abc import Iterator

import numpy as np

from fairmesh.planners.backhaul.bounds.delay_model import Paths
from fairmesh.planners.backhaul.bounds.refutation import Ceiling, Refuter
from fairmesh.planners.backhaul.effort import Effort
from fairmesh.planners.backhaul.problem import Problem
from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Vector

_DELAY_STEPS = 96
_MOST_ITERATIONS, _LEAST_ITERATIONS = 300, 40
_FIRST_PRICE, _LEAST_PRICE = 0.02, 1e-5
_FIRST_STEP, _ITERATIONS_TO_HALVE_IT = 0.7, 30
_MEMORY = 0.5


class SubgradientRefuter(Refuter):
    def __init__(self, problem: Problem, effort: Effort, run: Run) -> None:
        super().__init__(problem, _DELAY_STEPS, effort, run)

    def _narrow_down(self, wires: dict[int, float], enough_mbps: float) -> Iterator[tuple[float, Ceiling]]:
        """The steps are in the logarithms of the prices, since a link at price 0 attracts any load."""
        model = self._model
        limits_mbps = model.limits_mbps(wires)
        row_mbps = limits_mbps[: model.demands].clip(min=1e-100)
        prices, direction = np.full(model.demands, _FIRST_PRICE), np.zeros(model.demands)
        lowest, unproved = Ceiling(math.inf, prices, prices), 0
        for iteration in range(_MOST_ITERATIONS):
            ceiling, paths, pays = self._ceiling(list(wires), limits_mbps, prices)
            lowest = min(lowest, ceiling, key=lambda one: one.mbps)
            unproved += lowest.mbps >= enough_mbps
            # Going on for a while after the proof makes a deeper cut.
            if self._run.expired or iteration >= max(_LEAST_ITERATIONS, 1.5 * unproved):
                break
            load_mbps = self._load_mbps(paths, pays, ceiling.demand_prices)
            direction = _MEMORY * direction + (1 - _MEMORY) * (load_mbps / row_mbps - 1).clip(max=3)
            step = _FIRST_STEP / (1 + iteration / _ITERATIONS_TO_HALVE_IT)
            prices = (prices * np.exp(step * direction)).clip(_LEAST_PRICE, 1)
        yield 0.0, lowest

    def _load_mbps(self, paths: Paths, pays: Vector, least: Vector) -> Vector:
        """By row, when each demand that is worth serving takes its cheapest source."""
        model = self._model
        cheapest = np.flatnonzero((pays < 1) & (pays <= least[model.demand_of]))
        if not len(cheapest):
            return np.zeros(model.demands)
        demands, first = np.unique(model.demand_of[cheapest], return_index=True)
        self._effort.spent += 300
        return np.asarray(model.columns(paths, cheapest[first]) @ model.demand_mbps[demands])[: model.demands]
