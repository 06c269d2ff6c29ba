"""The best durations and quotas for given routes: a linear program, once the order of the links is known."""

import math
from dataclasses import dataclass

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Program, Solution, Vector
from fairmesh.planners.deadlines.burst import BurstDelay
from fairmesh.planners.deadlines.order import Order
from fairmesh.planners.deadlines.routing import Routing

# The default rule rebuilds its weights after each new row, which doubles the time of a warm solve.
_DEVEX = 1


@dataclass(frozen=True)
class Allocation:
    lateness_ms: float
    offsets: Vector
    durations: Vector
    quotas: Vector
    prices: Vector
    """What one more slot on each link would save, in ms."""
    blame: Vector
    """How much of that price is due to the order."""


class QuotaProgram:
    """Until it is given an order, the links only have to fit the known cliques."""

    def __init__(self, routing: Routing) -> None:
        self.routing = routing
        self.slots = routing.problem.slots
        # A link that needs no more time should not take it: short windows are easier to order.
        self._cost_of_frame = 2e-5 * routing.problem.frame_ms
        self._program = program = Program(presolve="off", simplex_dual_edge_weight_strategy=_DEVEX)
        self._lateness = program.variable(cost=1, lower=-math.inf)
        self._durations = [program.variable(cost=self._cost_of_frame / self.slots) for _ in routing.arcs]
        self._offsets = [program.variable() for _ in routing.arcs]
        # A quota is what the guaranteed rate takes, and an extra that only shortens the wait.
        self._extras = [program.variable() for _ in routing.link_of_hop]
        fastest_mbps = routing.rates_mbps(np.full(len(self._extras), float(self.slots)))
        self._bursts = [
            BurstDelay(program, flow, max(most_mbps, flow.rate_mbps), first_tangents=7)
            for flow, most_mbps in zip(routing.problem.flows, fastest_mbps.tolist(), strict=True)
        ]
        self._rates = [burst.rate for burst in self._bursts]
        self._link_rows = self._define_quotas()
        self._clique_count = 0
        self.add_new_cliques()
        self._pair_rows: dict[tuple[int, int], int] = {}
        self._pairs: set[tuple[int, int]] = set()
        for offset, duration in zip(self._offsets, self._durations, strict=True):
            program.constrain({offset: 1, duration: 1}, upper=self.slots)

    def _define_quotas(self) -> list[int]:
        """Σ quotas ≤ duration on each link, and F·hops − Σ quotas·F/N + σ/R − δ ≤ V for each flow."""
        routing, problem = self.routing, self.routing.problem
        slot_ms = problem.frame_ms / self.slots
        links = [[(duration, -1.0)] for duration in self._durations]
        flows = [[(burst.delay, 1.0), (self._lateness, -1.0)] for burst in self._bursts]
        hops = zip(routing.flow_of_hop.tolist(), routing.link_of_hop.tolist(), strict=True)
        for hop, (flow, link) in enumerate(hops):
            quota = [(self._rates[flow], routing.slots_per_mbps[hop]), (self._extras[hop], 1.0)]
            links[link] += quota
            flows[flow] += [(variable, -slot_ms * slots) for variable, slots in quota]
        limits_ms = routing.deadlines_ms - problem.frame_ms * routing.hop_counts
        for terms, limit_ms in zip(flows, limits_ms, strict=True):
            self._program.constrain(terms, upper=limit_ms)
        return [self._program.constrain(terms, upper=0) for terms in links]

    def add_new_cliques(self) -> None:
        cliques = self.routing.problem.interference.cliques
        new = cliques[self._clique_count :][:, self.routing.arcs]
        for members in dict.fromkeys(tuple(row.tolist()) for row in np.split(new.indices, new.indptr[1:-1])):
            if len(members) > 1:
                self._program.constrain({self._durations[link]: 1 for link in members}, upper=self.slots)
        self._clique_count = cliques.shape[0]

    def set_order(self, order: Order) -> None:
        """offset(i) + duration(i) ≤ offset(j) wherever i precedes j."""
        pairs = order.direct_pairs()
        for pair in sorted(pairs ^ self._pairs):
            if pair in self._pair_rows:
                self._program.set_limits(self._pair_rows[pair], -math.inf, 0 if pair in pairs else math.inf)
        for first, second in sorted(pairs - self._pair_rows.keys()):
            terms = {self._offsets[first]: 1, self._durations[first]: 1, self._offsets[second]: -1}
            self._pair_rows[first, second] = self._program.constrain(terms, upper=0)
        self._pairs = pairs

    def solve(
        self,
        run: Run,
        *,
        limits: tuple[Vector, Vector] | None = None,
        below_ms: float = math.inf,
        within_ms: float = 2e-3,
    ) -> Allocation | None:
        """Add tangents until the quotas keep what the program promises. None if it cannot get below.

        `limits` are the least and the most slots of each link, for this solve alone.
        """
        self._program.set_bounds(self._durations, *(limits or (self.routing.least_durations, self.slots)))
        # The dual simplex method approaches from below, so it can give up early.
        self._program.set_options(objective_bound=below_ms + self._cost_of_frame * len(self._durations))
        while True:
            solution = self._program.solve(run)
            if solution.status != "optimal" or solution.values[self._lateness] >= below_ms:
                return None
            allocation = self._allocation(solution)
            late_ms = self.routing.delays_ms(allocation.quotas) - self.routing.deadlines_ms
            short = np.flatnonzero(late_ms > allocation.lateness_ms + within_ms)
            rates_mbps = solution.values[self._rates]
            if not sum(self._bursts[flow].add_tangent(rates_mbps[flow]) for flow in short):
                return allocation

    def _allocation(self, solution: Solution) -> Allocation:
        routing, values = self.routing, solution.values
        quotas = values[self._rates][routing.flow_of_hop] * routing.slots_per_mbps + values[self._extras]
        links = np.array(list(self._pair_rows), dtype=np.int64).ravel()
        pair_prices = np.abs(solution.duals[list(self._pair_rows.values())])
        return Allocation(
            lateness_ms=float(values[self._lateness]),
            offsets=values[self._offsets],
            durations=values[self._durations],
            quotas=np.maximum(quotas, routing.least_quotas),
            prices=np.maximum(-solution.duals[self._link_rows], 0),
            blame=np.bincount(links, pair_prices.repeat(2), len(routing.arcs)).astype(np.float64),
        )
