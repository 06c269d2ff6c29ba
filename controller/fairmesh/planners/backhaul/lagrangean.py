"""The paper's algorithm: subgradient steps on (LR) for the bound (§3), and plans from its choices (§4)."""

import math
from copy import deepcopy

import numpy as np

from fairmesh.errors import InputError
from fairmesh.planners.backhaul.heuristics import deploy, most_reachable, tightest_first
from fairmesh.planners.backhaul.incumbent import BackhaulIncumbent
from fairmesh.planners.backhaul.problem import Problem
from fairmesh.planners.backhaul.subproblems import Relaxation, Rows
from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Vector

_MOST_ITERATIONS = 2000
_STALLS_BEFORE_HALVING = 30
_FIRST_STEP_FACTOR, _LAST_STEP_FACTOR = 2.0, 1e-3
_LEAST_GAIN = 1e-6
_ITERATIONS_PER_PLAN = 10
# Some twenty arrays of routers × arcs are alive at once.
_MOST_ROUTERS_TIMES_ARCS = 3_000_000


def lagrangean(problem: Problem, best: BackhaulIncumbent, run: Run) -> None:
    if problem.size * max(problem.size, len(problem.head)) > _MOST_ROUTERS_TIMES_ARCS:
        raise InputError(
            f"lagrangean keeps multipliers for every router on every link, which for {problem.size} routers "
            "would take more than 1 GiB: use the method auto"
        )
    relaxation = Relaxation(problem)
    mu = relaxation.zero_multipliers()
    mu.total_wire[0] = _price_of_the_last_mbps(problem)
    best_mu = deepcopy(mu)
    # Rows are scaled so that each family weighs alike. Otherwise the n × arcs rows drown all the others.
    weights = [1 / (size.size * size.flat[0] ** 2) if size.size else 0.0 for size in relaxation.row_sizes()]
    dearest = problem.cost(problem.largest_lines(problem.new_sites))
    times_chosen = np.zeros(problem.size)
    step_factor, highest, stalls = _FIRST_STEP_FACTOR, -math.inf, 0

    for iteration in range(_MOST_ITERATIONS):
        if (choice := relaxation.minimise(mu, run)) is None:
            return
        broken = relaxation.broken(choice)
        value = relaxation.value(mu, choice, broken)
        best.prove(value)
        times_chosen += np.bincount(problem.line_site, choice.eta, problem.size)
        if iteration % _ITERATIONS_PER_PLAN == 0:
            _make_plan(problem, best, run, times_chosen, relaxation.offer_prices(mu))

        stalls = 0 if value > highest + _LEAST_GAIN * dearest else stalls + 1
        if value > highest:
            highest, best_mu = value, deepcopy(mu)
        if stalls < _STALLS_BEFORE_HALVING:
            _step(mu, broken, weights, step_factor * max(min(best.value, dearest) - value, 0.0))
        else:
            mu, step_factor, stalls = deepcopy(best_mu), step_factor / 2, 0
        if best.settled or step_factor < _LAST_STEP_FACTOR:
            return


def _price_of_the_last_mbps(problem: Problem) -> float:
    """The μ¹ at which SUB1's lines just cover the demand. Steps from 0 take long to get there."""
    useful = problem.line_mbps > 0
    for price in np.unique(problem.line_cost[useful] / problem.line_mbps[useful]):
        wire_mbps = np.zeros(problem.size)
        np.maximum.at(
            wire_mbps,
            problem.line_site,
            problem.line_mbps * (problem.line_cost <= price * problem.line_mbps * (1 + 1e-9)),
        )
        if wire_mbps.sum() >= problem.total_mbps:
            return float(price)
    return 0.0


def _step(mu: Rows, broken: Rows, weights: list[float], rise: float) -> None:
    """μ ← max(0, μ + t·g), with Polyak's t. A slack row whose multiplier is 0 does not count."""
    for multipliers, excess in zip(mu, broken, strict=True):
        excess[(multipliers == 0) & (excess < 0)] = 0
    if norm := sum(weight * np.vdot(excess, excess) for weight, excess in zip(weights, broken, strict=True)):
        for multipliers, weight, excess in zip(mu, weights, broken, strict=True):
            np.maximum(multipliers + rise / norm * weight * excess, 0, out=multipliers)


def _make_plan(
    problem: Problem, best: BackhaulIncumbent, run: Run, times_chosen: Vector, offer_prices: Vector
) -> None:
    """§4.1: start from the sites that SUB1 has chosen most often, until their lines cover the demand."""
    sites = []
    missing_mbps = problem.total_mbps - sum(problem.wires(problem.existing).values())
    for site in sorted(problem.new_sites, key=lambda site: -times_chosen[site]):
        if missing_mbps <= problem.slack_mbps or not times_chosen[site]:
            break
        sites.append(site)
        missing_mbps -= problem.lines[problem.lines_at[site][-1]].capacity_mbps
    # Most prices are 0, and then the first of equals is the best rate.
    if routing := deploy(problem, sites, tightest_first, most_reachable(run), run, offer_prices.tolist()):
        best.offer(routing)
