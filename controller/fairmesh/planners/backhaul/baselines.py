"""The three algorithms that the paper compares itself with (§5.1). None gives a bound."""

import numpy as np

from fairmesh.planners.backhaul.heuristics import cheapest_sites, deploy, most_reachable, next_of
from fairmesh.planners.backhaul.incumbent import BackhaulIncumbent
from fairmesh.planners.backhaul.problem import Problem
from fairmesh.planners.backhaul.traffic import Traffic
from fairmesh.planners.common.run import Run


def random(problem: Problem, best: BackhaulIncumbent, run: Run) -> None:
    """Add backhauls in random order, and route in random order."""
    sites = run.rng.permutation(problem.new_sites).tolist()
    if routing := deploy(
        problem, [], lambda _: run.rng.permutation(problem.size).tolist(), next_of(sites), run
    ):
        best.offer(routing)


def greedy(problem: Problem, best: BackhaulIncumbent, run: Run) -> None:
    """Add the cheapest backhaul first, and route the least traffic first."""
    if routing := deploy(problem, [], _least_traffic_first, next_of(cheapest_sites(problem)), run):
        best.offer(routing)


def mrfa(problem: Problem, best: BackhaulIncumbent, run: Run) -> None:
    """Minimum resource first: add by reachability, and route the least traffic × hops first."""
    if routing := deploy(problem, [], _least_resource_first, most_reachable(run), run):
        best.offer(routing)


def _least_traffic_first(traffic: Traffic) -> list[int]:
    return sorted(range(traffic.problem.size), key=traffic.sent_mbps.__getitem__)


def _least_resource_first(traffic: Traffic) -> list[int]:
    problem = traffic.problem
    hops = np.minimum(problem.towards(traffic.wires, np.ones(len(problem.head)))[0], problem.size)
    return sorted(range(problem.size), key=lambda router: traffic.sent_mbps[router] * hops[router])
