"""What every method shares: the problem, its subproblem, the best plan so far and the proved bound."""

import math
from dataclasses import dataclass

from fairmesh.planners.common.incumbent import Incumbent
from fairmesh.planners.common.run import Run
from fairmesh.planners.relays.channels import Channels, Colouring
from fairmesh.planners.relays.deadline import OVERTIME_S
from fairmesh.planners.relays.nodesets import NodeSet
from fairmesh.planners.relays.problem import Problem
from fairmesh.planners.relays.subproblem import Routing, route

PENALTY = 1000
"""The paper's price for a unit of violation, in relays."""
# A solver's 9.0000001 does not prove that 10 are needed.
_SOLVER_NOISE = 1e-4


@dataclass(frozen=True)
class Placement:
    routing: Routing
    colouring: Colouring


def whole(relays: float) -> int:
    """The fewest relays that a fractional bound allows."""
    return math.ceil(relays - _SOLVER_NOISE)


class Search:
    def __init__(self, problem: Problem, run: Run) -> None:
        self.problem, self.run = problem, run
        self.channels = Channels(problem, run)
        self.best = Incumbent[Placement](run, worst=problem.sites.bit_count() + 1)
        self.iterations = 0

    @property
    def base_colouring(self) -> Colouring:
        colouring = self.channels.colour(self.problem.bases)
        assert colouring is not None, "base stations that clash are refused before any search"
        return colouring

    @property
    def to_beat(self) -> int:
        """The best plan's relays. Without a plan, one more than there are sites."""
        return int(self.best.value)

    @property
    def fewest(self) -> int:
        """The relays that are proved to be needed."""
        return int(max(0, self.best.bound))

    @property
    def settled(self) -> bool:
        """Nothing beats a plan without relays, even for a method that proves no bounds."""
        return self.fewest >= self.to_beat

    def route(self, stations: NodeSet, *, in_overtime: bool = False) -> Routing:
        self.iterations += 1
        return route(self.problem, stations, Run(OVERTIME_S) if in_overtime else self.run)

    def offer(self, routing: Routing, colouring: Colouring) -> None:
        """Keep a placement if it is a plan, and a better one."""
        if routing.serves_all:
            self.best.keep(Placement(routing, colouring), self.problem.relays_in(routing.stations))

    def prove(self, relays: float) -> None:
        """Record that no better plan has fewer relays than this; infinity says that there is none."""
        self.best.prove(max(0, whole(min(relays, self.to_beat))))
