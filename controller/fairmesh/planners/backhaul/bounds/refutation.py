"""Proves, by column generation in the delay model, that some backhauls cannot serve all the traffic.

Whatever the prices on the model's rows, they prove a ceiling on the traffic that is served, so no proof
here depends on the solver's accuracy.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fairmesh.planners.backhaul.bounds.cuts import Cuts
from fairmesh.planners.backhaul.bounds.delay_model import DelayModel, Paths
from fairmesh.planners.backhaul.effort import Effort
from fairmesh.planners.backhaul.problem import Problem
from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Program, Vector

_MOST_ROUNDS = 40
# A token price on every link makes early columns spread their budget, which saves many rounds.
_FIRST_TOKEN_PRICE, _TOKEN_DECAY = 0.02, 0.4
_LEAST_REAL_PRICE = 1e-4
_LEAST_SHORTFALL = 1e-5
_INTAKE_ACCURACY = 0.003
_PRIMAL_SIMPLEX = 4


class Ceiling(NamedTuple):
    mbps: float
    prices: Vector
    demand_prices: Vector


class Refuter:
    def __init__(self, problem: Problem, steps: int, effort: Effort, run: Run) -> None:
        self._problem, self._effort, self._run = problem, effort, run
        self._model = DelayModel(problem, steps)

    def refute(self, wires: dict[int, float], cuts: Cuts) -> bool:
        """Whether these backhauls are proved too few. If so, a new cut rules out others that fail alike."""
        enough_mbps, proof = self._problem.total_mbps * (1 - _LEAST_SHORTFALL), None
        for served_mbps, ceiling in self._narrow_down(wires, enough_mbps):
            proof = ceiling if ceiling.mbps < enough_mbps else None
            # Half of the true shortfall makes a much better cut than a bare proof does.
            if ceiling.mbps < (enough_mbps + served_mbps) / 2:
                break
        if proof:
            self._add_cut(proof, cuts)
        return proof is not None

    def intake_mbps(self, site: int, wire_mbps: float) -> float:
        """The most that one backhaul can serve, even with the mesh to itself."""
        most_mbps = wire_mbps
        for served_mbps, ceiling in self._narrow_down({site: wire_mbps}, wire_mbps * (1 - _INTAKE_ACCURACY)):
            most_mbps = min(most_mbps, ceiling.mbps + self._problem.slack_mbps)
            if most_mbps <= served_mbps * (1 + _INTAKE_ACCURACY):
                break
        return most_mbps

    def _narrow_down(self, wires: dict[int, float], enough_mbps: float) -> Iterator[tuple[float, Ceiling]]:
        """Round by round until enough is served: what the columns serve, and the lowest ceiling so far."""
        model, unit_mbps = self._model, self._problem.typical_mbps
        limits_mbps = model.limits_mbps(wires)
        program = Program("max", presolve="off", simplex_strategy=_PRIMAL_SIMPLEX)
        for limit_mbps in limits_mbps:
            program.constrain({}, upper=limit_mbps / unit_mbps)
        program.flush()

        duals, served_mbps = np.zeros(len(limits_mbps)), 0.0
        lowest = Ceiling(math.inf, duals, duals)
        for turn in range(_MOST_ROUNDS):
            if served_mbps >= enough_mbps or self._run.expired:
                return
            prices = duals[: model.demands].copy()
            prices[: model.relay] += _FIRST_TOKEN_PRICE * _TOKEN_DECAY**turn
            ceiling, paths, pays = self._ceiling(list(wires), limits_mbps, prices)
            if ceiling.mbps < lowest.mbps:
                lowest = ceiling
            yield served_mbps, lowest

            least = ceiling.demand_prices
            gain = 1 - duals[model.demands + model.demand_of] - pays
            if len(sources := np.flatnonzero((gain > 1e-7) & (pays <= least[model.demand_of]))):
                program.add_columns(model.columns(paths, sources), 1, math.inf)
                solution = program.solve(self._run)
                self._effort.spent += 15 * len(limits_mbps)
                if solution.status != "optimal":
                    return
                served_mbps, duals = solution.values.sum() * unit_mbps, np.maximum(solution.duals, 0)

    def _ceiling(
        self, sites: list[int], limits_mbps: Vector, prices: Vector
    ) -> tuple[Ceiling, Paths, Vector]:
        """The Lagrangean function at these prices, with its paths and what each source pays."""
        model, paths = self._model, self._cheapest_paths(sites, prices)
        pays = model.source_prices(paths, prices)
        least = model.demand_prices(pays)
        mbps = float(prices @ limits_mbps[: model.demands] + model.demand_mbps @ (1 - least))
        return Ceiling(mbps, prices, least), paths, pays

    def _add_cut(self, ceiling: Ceiling, cuts: Cuts) -> None:
        """Benders' cut: all demand is worth no more than the mesh's rent plus what each line saves it."""
        problem, model = self._problem, self._model
        prices = np.where(ceiling.prices < _LEAST_REAL_PRICE, 0, ceiling.prices)
        prices[model.wire :] = 0
        saved = np.zeros(len(problem.lines))
        for site, lines in problem.lines_at.items():
            if self._run.expired:
                return
            pays = model.demand_prices(model.source_prices(self._cheapest_paths([site], prices), prices))
            saving = np.maximum(ceiling.demand_prices - pays, 0)
            # A line does best to carry those who save most.
            order = np.argsort(-saving)
            mbps, saving = np.append(0, model.demand_mbps[order]), np.append(0, saving[order])
            saved[lines] = np.interp(cuts.line_mbps[lines], mbps.cumsum(), (mbps * saving).cumsum())
        rent = prices @ model.limits_mbps({})[: model.demands]
        cuts.add(saved, float(model.demand_mbps @ ceiling.demand_prices - rent) - 1e-7 * problem.total_mbps)

    def _cheapest_paths(self, sites: list[int], prices: Vector) -> Paths:
        arcs, steps = self._model.relay, self._model.steps
        priced_arcs = int(np.count_nonzero(prices[:arcs]))
        self._effort.spent += 200 + steps * (80 * arcs + steps * priced_arcs) // 2000
        return self._model.cheapest_paths(sites, prices)
