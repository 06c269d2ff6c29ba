"""The paper's algorithm: subgradient steps on (LR) for the bound (§3), and plans from its choices (§4).

(LR) ties a router's traffic to its path only by the large constants of (18), which half a use of a link
switches off. So its bound seldom passes that of buying parts of lines, and a second round of steps follows.
"""

import math
from collections.abc import Iterator
from copy import deepcopy

import numpy as np

from fairmesh.errors import InputError
from fairmesh.planners.backhaul.bounds.programs import LineProgram
from fairmesh.planners.backhaul.bounds.subgradient import SubgradientRefuter
from fairmesh.planners.backhaul.context import SearchContext
from fairmesh.planners.backhaul.heuristics import deploy, most_reachable, tightest_first
from fairmesh.planners.backhaul.incumbent import BackhaulIncumbent
from fairmesh.planners.backhaul.problem import Problem
from fairmesh.planners.backhaul.site_search import SiteSearch
from fairmesh.planners.backhaul.subproblems import Relaxation, Rows
from fairmesh.planners.common.compiled import abandoned_on_expiry
from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Vector

_MOST_ITERATIONS = 2000
_STALLS_BEFORE_HALVING, _MOST_IDLE_HALVINGS = 15, 2
_FIRST_STEP_FACTOR = 2.0
_LEAST_GAIN = 1e-6
_ITERATIONS_PER_PLAN = 10
# Some twenty arrays of routers × arcs are alive at once.
_MOST_ROUTERS_TIMES_ARCS = 3_000_000
_PATIENCE_PER_PAIR_OF_ROUTERS = 5000
"""The effort without a better plan or bound after which the method ends."""


def lagrangean(problem: Problem, best: BackhaulIncumbent, run: Run) -> None:
    if problem.size * max(problem.size, len(problem.head)) > _MOST_ROUTERS_TIMES_ARCS:
        raise InputError(
            f"lagrangean keeps multipliers for every router on every link, which for {problem.size} routers "
            "would take more than 1 GiB: use the method auto"
        )
    relax_as_printed(problem, best, run.phase(0.25))
    if best.settled or run.expired:
        return
    with abandoned_on_expiry(run):
        context = SearchContext(problem, best, run)
        shares = {
            _relax_by_client(context): 4.0,
            SiteSearch(context).steps(): 3.0,
            context.candidates.anneal_longer(): 1.5,
        }
        figures, gained_at = (best.value, best.bound), 0
        for _ in context.effort.interleave(shares):
            if figures != (best.value, best.bound):
                figures, gained_at = (best.value, best.bound), context.effort.spent
            idle = context.effort.spent - gained_at
            if best.settled or run.expired or idle > _PATIENCE_PER_PAIR_OF_ROUTERS * problem.size**2:
                return


def _relax_by_client(context: SearchContext) -> Iterator[None]:
    """SUB1 buys whole lines that meet (5) and every cut proved so far. Their cost is the bound."""
    problem, run = context.problem, context.run
    refuter = SubgradientRefuter(problem, context.effort, run)
    measured: set[int] = set()
    while True:
        deployments, _ = LineProgram(problem, context.cuts).solve(
            context.best, context.effort, run.phase(0.2)
        )
        if not deployments:
            return
        wires = problem.wires(deployments[-1])
        for site in wires.keys() - measured:
            context.measure_intake(site)
            yield
        if not measured.issuperset(wires):
            measured.update(wires)
            context.cuts.require_capacity()
        if context.cuts.allow(deployments[-1]):
            refuter.refute(wires, context.cuts)
        if context.cuts.allow(deployments[-1]):
            context.hints.append(deployments[-1])
            return
        yield


def relax_as_printed(problem: Problem, best: BackhaulIncumbent, run: Run) -> None:
    """Steps on the seven sub-problems, until even shorter ones gain nothing."""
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
        if not stalls or stalls % _STALLS_BEFORE_HALVING:
            _step(mu, broken, weights, step_factor * max(min(best.value, dearest) - value, 0.0))
        else:
            mu, step_factor = deepcopy(best_mu), step_factor / 2
        if best.settled or stalls >= _MOST_IDLE_HALVINGS * _STALLS_BEFORE_HALVING:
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
