"""A linear program that knows of delay, and proves that a deployment cannot serve all the traffic.

A link whose delay is d carries at most C − P/d. So one Mbit/s that allows the link a delay of d takes up
1 / (C − P/d) of it, and these shares add up to 1 at most. Traffic may split, and each part divides its
budget of delay among its links as it likes. The parts are generated as columns.

Whatever the prices on links and routers, they prove a limit on the traffic that can be served,
so no proof here depends on the solver's accuracy.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from fairmesh.planners.backhaul.bounds.cuts import Cuts
from fairmesh.planners.backhaul.bounds.pricing import spread_prices
from fairmesh.planners.backhaul.effort import Effort
from fairmesh.planners.backhaul.problem import Indexes, Problem
from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Program, Vector

_STEPS = 96
_MOST_ROUNDS = 40
# A token price on every link makes early columns spread their budget, which saves many rounds.
_FIRST_TOKEN_PRICE, _TOKEN_DECAY = 0.02, 0.4
_SHORTFALL = 1e-5


@dataclass(frozen=True)
class Ceiling:
    """The most that some backhauls can serve, and the prices that prove it."""

    mbps: float
    prices: Vector
    """Per Mbit/s, by row: arcs, then each router's relay, access and wire."""
    worth: Vector
    """What one Mbit/s of each demand pays at these prices, up to 1."""


class DelayProgram:
    def __init__(self, problem: Problem, effort: Effort) -> None:
        self._problem, self._effort = problem, effort
        n, arcs = problem.size, len(problem.head)
        self._relay, self._access, self._wire = arcs, arcs + n, arcs + 2 * n
        limits_mbps = [problem.most_mbps, problem.relay_mbps, problem.access_mbps]
        self._limits_mbps = np.minimum(np.concatenate(limits_mbps), problem.total_mbps)

        # One budget is kept: of variance where jitter is the tighter limit even on long paths, else of delay.
        power = 2 if 2 * problem.max_jitter_ms <= problem.max_delay_ms else 1
        limit_ms = problem.max_jitter_ms if power == 2 else problem.max_delay_ms
        # Whole steps are rounded down, so k of them allow a delay of up to k + 1.
        step_ms = np.minimum(
            limit_ms * (np.arange(1, _STEPS + 2) / _STEPS) ** (1 / power), problem.max_hop_ms
        )
        carried_mbps = problem.capacity_mbps[:, None] - problem.packet_kbit / step_ms
        most_mbps = problem.most_mbps[:, None]
        usable = (carried_mbps > 1e-3 * most_mbps) | (carried_mbps >= most_mbps)
        # No share is let grow past a thousandfold, which only relaxes the program.
        self._weight = np.maximum(most_mbps / np.where(usable, np.maximum(carried_mbps, 1e-300), np.inf), 1.0)
        self._weight[~usable] = 1e3
        fewest = (carried_mbps <= 0).sum(axis=1)
        self._span = np.column_stack([fewest, np.maximum(fewest, self._weight.argmin(axis=1))])

        # A demand is a router's own traffic or a client's. A source is one way for it to enter the mesh.
        senders = np.flatnonzero(problem.own_mbps > 0)
        self._demand_mbps = np.concatenate([problem.client_mbps, problem.own_mbps[senders]])
        clients, own = len(problem.client_mbps), range(len(senders))
        self._demand = np.array([*(o.client for o in problem.offers), *(clients + i for i in own)], dtype=int)
        self._router = np.array([*(o.router for o in problem.offers), *senders], dtype=int)
        first_hop_ms = np.array([*(o.hop_ms for o in problem.offers), *(0.0 for _ in own)])
        self._budget = np.floor(_STEPS * (1 - (first_hop_ms / limit_ms) ** power) + 1e-6).astype(int)
        self._is_client = self._demand < clients

    def refute(self, wires: dict[int, float], cuts: Cuts, run: Run) -> bool:
        """Whether these backhauls are proved too few. If so, a cut rules out others that fail alike."""
        enough_mbps = self._problem.total_mbps * (1 - _SHORTFALL)
        ceiling = self._ceiling(wires, enough_mbps, run, settle_for_mbps=enough_mbps)
        if ceiling.mbps < enough_mbps:
            self._add_cut(ceiling, cuts, run)
        return ceiling.mbps < enough_mbps

    def intake_mbps(self, site: int, wire_mbps: float, run: Run) -> float:
        """The most that one backhaul can serve, even with the mesh to itself."""
        ceiling = self._ceiling({site: wire_mbps}, wire_mbps * (1 - _SHORTFALL), run, accuracy=0.003)
        return min(wire_mbps, ceiling.mbps * (1 + 1e-9) + self._problem.slack_mbps)

    def _ceiling(
        self,
        wires: dict[int, float],
        enough_mbps: float,
        run: Run,
        *,
        settle_for_mbps: float = 0.0,
        accuracy: float = 0.0,
    ) -> Ceiling:
        problem, unit = self._problem, self._problem.typical_mbps
        wire_mbps = np.zeros(problem.size)
        wire_mbps[list(wires)] = list(wires.values())
        limits_mbps = np.concatenate([self._limits_mbps, wire_mbps])
        master = _Master(np.concatenate([limits_mbps, self._demand_mbps]) / unit)

        duals, served_mbps = np.zeros(len(limits_mbps) + len(self._demand_mbps)), 0.0
        lowest = Ceiling(math.inf, duals, duals)
        for turn in range(_MOST_ROUNDS):
            if run.expired:
                break
            prices = duals[: len(limits_mbps)].copy()
            prices[: self._relay] += _FIRST_TOKEN_PRICE * _TOKEN_DECAY**turn
            paths = self._cheapest_paths(list(wires), prices)
            pays = self._source_prices(paths[0], prices)
            worth = self._by_demand(pays)
            mbps = float(prices @ limits_mbps + self._demand_mbps @ (1 - worth))
            if mbps < lowest.mbps:
                lowest = Ceiling(mbps, prices, worth)
            # Half of the true shortfall makes a much better cut than a bare proof does.
            if lowest.mbps < (settle_for_mbps + served_mbps) / 2 or lowest.mbps <= served_mbps * (
                1 + accuracy
            ):
                break

            gain = 1 - duals[len(limits_mbps) + self._demand] - pays
            sources = np.flatnonzero((gain > 1e-7) & (pays <= worth[self._demand]))
            if not len(sources):
                continue
            master.add([self._column(int(source), *paths[1:], len(limits_mbps)) for source in sources])
            self._effort.spent += 25 * master.row_count
            if (solved := master.solve(run)) is None:
                break
            served_mbps, duals = solved[0] * unit, solved[1]
            if served_mbps >= enough_mbps:
                break
        return lowest

    def _cheapest_paths(self, sites: list[int], prices: Vector) -> tuple[Vector, Indexes, Indexes]:
        problem = self._problem
        cost = np.full((problem.size, _STEPS + 1), math.inf)
        cost[sites] = prices[self._wire + np.array(sites), None]
        price = prices[: self._relay, None] * self._weight + prices[self._relay + problem.head, None]
        span = self._span.copy()
        span[prices[: self._relay] == 0, 1] = span[prices[: self._relay] == 0, 0]
        span[np.isin(problem.tail, sites), 1] = -1  # a path ends at the first backhaul
        first_arc, spent = np.full(cost.shape, -1), np.zeros(cost.shape, dtype=np.int64)
        spread_prices(cost, first_arc, spent, problem.tail, problem.head, price, span)
        return cost, first_arc, spent

    def _source_prices(self, cost: Vector, prices: Vector) -> Vector:
        return np.asarray(
            cost[self._router, self._budget] + prices[self._access + self._router] * self._is_client
        )

    def _by_demand(self, source_prices: Vector) -> Vector:
        least = np.ones(len(self._demand_mbps))
        np.minimum.at(least, self._demand, source_prices)
        return least

    def _column(
        self, source: int, first_arc: Indexes, spent: Indexes, first_demand_row: int
    ) -> dict[int, float]:
        here, budget = self._router.item(source), self._budget.item(source)
        rows: dict[int, float] = defaultdict(float, {first_demand_row + self._demand.item(source): 1.0})
        if self._is_client[source]:
            rows[self._access + here] = 1.0
        while (arc := first_arc.item(here, budget)) >= 0:
            steps = spent.item(here, budget)
            here, budget = self._problem.head.item(arc), budget - steps
            rows[arc] += self._weight.item(arc, steps)
            rows[self._relay + here] += 1.0
        rows[self._wire + here] = 1.0
        return rows

    def _add_cut(self, ceiling: Ceiling, cuts: Cuts, run: Run) -> None:
        """Benders' cut: all demand is worth no more than the mesh's rent plus what each line saves."""
        problem = self._problem
        prices = np.concatenate([ceiling.prices[: self._wire], np.zeros(problem.size)])
        prices[prices < 1e-4] = 0  # the token prices, which would slow the search and prove nothing
        saved = np.zeros(len(problem.lines))
        for site, lines in problem.lines_at.items():
            if run.expired:
                return
            pays = self._by_demand(self._source_prices(self._cheapest_paths([site], prices)[0], prices))
            saving = np.maximum(ceiling.worth - pays, 0)
            order = np.argsort(-saving)
            mbps = self._demand_mbps[order]
            saved[lines] = np.interp(
                cuts.line_mbps[lines], np.r_[0, mbps.cumsum()], np.r_[0, (mbps * saving[order]).cumsum()]
            )
        self._effort.spent += 3 * len(problem.head) * len(problem.lines_at)
        rent = prices[: self._wire] @ self._limits_mbps
        cuts.add(saved, self._demand_mbps @ ceiling.worth - rent - 1e-7 * problem.total_mbps)


class _Master:
    """Maximise the sum of the columns. A row is handed to the solver only once a column enters it."""

    def __init__(self, limits: Vector) -> None:
        self._limits = limits
        self._program = Program("max", presolve="off", simplex_strategy=4)
        self._rows: dict[int, int] = {}

    @property
    def row_count(self) -> int:
        return len(self._rows)

    def add(self, columns: list[dict[int, float]]) -> None:
        program = self._program
        for row in dict.fromkeys(row for column in columns for row in column if row not in self._rows):
            self._rows[row] = program.constrain({}, upper=self._limits[row])
        program.flush()
        starts = np.cumsum([0, *map(len, columns)], dtype=np.int32)
        rows = np.array([self._rows[row] for column in columns for row in column], dtype=np.int32)
        weights = np.array([weight for column in columns for weight in column.values()])
        ones = np.ones(len(columns))
        program.highs.addCols(
            len(ones), ones, 0 * ones, math.inf * ones, len(rows), starts[:-1], rows, weights
        )

    def solve(self, run: Run) -> tuple[float, Vector] | None:
        solution = self._program.solve(run)
        if solution.status != "optimal" or solution.objective is None:
            return None
        duals = np.zeros(len(self._limits))
        duals[list(self._rows)] = np.maximum(solution.duals, 0)
        return solution.objective, duals
