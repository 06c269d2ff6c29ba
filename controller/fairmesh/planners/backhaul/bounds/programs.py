"""Two mixed-integer relaxations. Each gives a bound, and deployments that are worth trying."""

import math
from typing import NamedTuple

import numpy as np

from fairmesh.planners.backhaul.air import FULL
from fairmesh.planners.backhaul.bounds.cuts import MET, Cuts
from fairmesh.planners.backhaul.effort import Effort
from fairmesh.planners.backhaul.incumbent import BackhaulIncumbent
from fairmesh.planners.backhaul.problem import Deployment, Problem
from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Program, Vector

# The solver's tolerances are absolute, so costs are brought to about this size.
_DEAREST_LINE = 128.0
# Beside the dearest line, one that costs less than this share of it is lost in those tolerances.
_NEGLIGIBLE_COST = 1e-6
# A deployment that costs less than this share of the dearest line was chosen on too coarse a scale.
_COARSE = 1e-2
_MOST_AIR_ENTRIES = 100_000
_NEGLIGIBLE_WEIGHT = 1e-6


class Outcome(NamedTuple):
    deployments: list[Deployment]
    """Those that the solver met on its way, the cheapest last."""
    solved: bool


class LineProgram:
    """Choose the cheapest lines that meet the cuts. Line i is variable i."""

    def __init__(self, problem: Problem, cuts: Cuts) -> None:
        self._problem, self._cuts = problem, cuts
        self._program = program = Program(mip_allow_restart=False)
        for line in problem.lines:
            exists = problem.nodes[line.site].gateway
            program.variable(lower=exists, upper=1, integer=True)
        for lines in problem.lines_at.values():
            program.constrain(dict.fromkeys(lines, 1.0), upper=1)
        for row in cuts.matrix:
            # Weights are raised and never dropped, which keeps the cut valid.
            weights = {int(line): max(row[line], _NEGLIGIBLE_WEIGHT) for line in np.flatnonzero(row)}
            program.constrain(weights, lower=MET)

    def add_flows(self) -> None:
        """Also route the traffic within every capacity, but let it split and ignore the sums of delays."""
        problem, program, unit = self._problem, self._program, self._problem.typical_mbps
        flow = [program.variable(upper=mbps / unit) for mbps in problem.most_mbps]
        taken = [program.variable(upper=1) for _ in problem.offers]
        for offers in problem.offers_to:
            program.equate({taken[offer]: 1.0 for offer in offers}, 1)
        arcs_into: list[list[int]] = [[] for _ in range(problem.size)]
        for arc, head in enumerate(problem.head):
            arcs_into[head].append(arc)

        for router in range(problem.size):
            lines = problem.lines_at.get(router, [])
            access = {taken[offer]: problem.offers[offer].mbps / unit for offer in problem.offers_at[router]}
            relayed = {flow[arc]: 1.0 for arc in arcs_into[router]}
            for terms, limit_mbps in ((access, problem.access_mbps), (relayed, problem.relay_mbps)):
                if terms and limit_mbps[router] < problem.total_mbps:
                    program.constrain(terms, upper=limit_mbps[router] / unit)

            wire = program.variable()
            program.constrain(
                {wire: 1.0} | {line: -self._cuts.line_mbps[line] / unit for line in lines}, upper=0
            )
            sent = {flow[arc]: -1.0 for arc in problem.arcs_from(router)}
            program.equate(access | relayed | sent | {wire: -1.0}, -problem.own_mbps[router] / unit)
            if lines and (own := problem.own_mbps[router] / unit):
                # Or a sliver of a large line would do for a router's own traffic.
                program.constrain(sent | dict.fromkeys(lines, -own), upper=-own)
            for arc in problem.arcs_from(router) if lines else ():  # nothing leaves a backhaul by radio
                most = problem.most_mbps[arc] / unit
                program.constrain({flow[arc]: 1.0} | dict.fromkeys(lines, most), upper=most)
        self._limit_air_time(flow)

    def _limit_air_time(self, flow: list[int]) -> None:
        """A radio's own links fit its second. So does all that it hears, if a binary puts it in use."""
        problem, air, program = self._problem, self._problem.air, self._program
        for radio in range(len(air.radios)):
            entries = np.flatnonzero(air.radio == radio)
            arcs, is_end = air.arc[entries], air.is_end[entries]
            times = air.per_mbps[entries] * problem.typical_mbps
            heard = {flow[arc]: time for arc, time in zip(arcs, times, strict=True)}
            own = {flow[arc]: heard[flow[arc]] for arc in arcs[is_end]}
            most = float(air.per_mbps[entries] @ problem.most_mbps[arcs])
            if is_end.all() or most <= FULL or len(air.arc) > _MOST_AIR_ENTRIES:
                program.constrain(own, upper=FULL)
                continue
            in_use = program.binary()
            program.constrain(own | {in_use: -FULL}, upper=0)
            program.constrain(heard | {in_use: most - FULL}, upper=most)
            router = problem.names.index(air.radios[radio].router)
            if problem.own_mbps[router] > 0 and set(problem.arcs_from(router)) <= set(arcs[is_end]):
                program.constrain(dict.fromkeys([in_use, *problem.lines_at.get(router, [])], 1.0), lower=1)

    def exclude(self, deployment: Deployment) -> None:
        """Rule out exactly these lines. More of them, or fewer, may still do."""
        signs = {line: 1.0 if line in deployment else -1.0 for line in range(len(self._problem.lines))}
        self._program.constrain(signs, upper=len(deployment) - 1)

    def solve(self, best: BackhaulIncumbent, effort: Effort, run: Run) -> Outcome:
        """Raise the bound as far as the time allows."""
        dearest = float(self._problem.line_cost.max()) or 1.0
        while (outcome := self._solve(dearest, best, effort, run)).solved and outcome.deployments:
            if not 0 < (cost := self._problem.cost(outcome.deployments[-1])) < _COARSE * dearest:
                break
            dearest = cost
        return outcome

    def _solve(self, dearest: float, best: BackhaulIncumbent, effort: Effort, run: Run) -> Outcome:
        """Costs are only ever lowered, to `dearest` or to 0, which keeps the bound valid."""
        costs, unit = self._problem.line_cost, 2.0 ** round(math.log2(dearest / _DEAREST_LINE))
        lowered = np.where(costs < _NEGLIGIBLE_COST * dearest, 0.0, costs.clip(max=dearest))
        self._program.set_cost(np.arange(len(costs)), lowered / unit)
        found: list[Deployment] = []

        def keep(values: Vector) -> None:
            deployment = tuple(np.flatnonzero(values[: len(self._problem.lines)] > 0.5).tolist())
            if deployment not in found:
                found.append(deployment)

        solution = self._program.solve(run, on_solution=keep, on_bound=lambda bound: best.prove(bound * unit))
        if solution.status == "infeasible":
            best.prove(math.inf)
        elif solution.bound is not None:
            best.prove(solution.bound * unit)
        if solution.found:
            keep(solution.values)
        effort.spent += 20_000 + 200 * max(0, self._program.highs.getInfo().simplex_iteration_count)
        return Outcome(found, solution.status == "optimal")
