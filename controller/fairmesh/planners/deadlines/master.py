"""The relaxation in which each flow is a mix of offers and links only have to fit their cliques."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, vstack

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Program, Vector
from fairmesh.planners.deadlines.offers import Offer, Prices
from fairmesh.planners.deadlines.problem import Path, Problem

_COLUMNS_PER_ROW = 4


@dataclass(frozen=True)
class Mix:
    value_ms: float
    """The objective, with the fine for any overload."""
    overload: float
    prices: Prices
    clique_prices: Vector
    flow_prices: Vector
    """An offer improves the mix if it costs less than this."""
    offers: list[tuple[Offer, float]]
    """Those in use, with the part of its flow that each carries."""
    loads: Vector
    """Each arc's share of the frame."""


class Master:
    """min V, where Σ parts = 1 and Σ parts·(delay − deadline) ≤ V for each flow.

    Overloading a clique or an uplink is allowed at a heavy fine, so there are always prices.
    """

    def __init__(self, problem: Problem, offers: list[Offer]) -> None:
        self._problem = problem
        self._cliques = problem.interference.cliques
        self._limited = np.flatnonzero(np.isfinite(problem.uplink_mbps) & (problem.uplink_mbps > 0))
        self._uplink_row = {gateway: row for row, gateway in enumerate(self._limited.tolist())}
        self._program = program = Program(presolve="off", simplex_strategy=4)

        lateness = program.variable(cost=1, lower=-math.inf)
        self._resource_count = self._cliques.shape[0] + len(self._limited)
        fine_ms = _fine_ms(problem)
        for _ in range(self._resource_count):
            program.constrain({program.variable(cost=fine_ms): -1}, upper=1)
        for _ in problem.flows:
            program.constrain({lateness: -1}, upper=0)
        for _ in problem.flows:
            program.equate({}, 1)
        program.flush()
        self._first_offer = program.variable_count
        self._offers: list[Offer] = []
        self._is_extra: list[bool] = []
        self._known: set[Offer] = set()
        self.pinned: dict[int, Path] = {}
        self.add(offers)

    def add(self, offers: list[Offer]) -> int:
        """Returns how many were new."""
        new = [offer for offer in dict.fromkeys(offers) if offer not in self._known]
        self._known.update(new)
        self._add_columns(new, extra=False)
        return len(new)

    def pin(self, paths: dict[int, Path]) -> None:
        """Hold flows to one path each. Such a flow can buy extra time on any hop without a new offer."""
        self.pinned |= paths
        barred = [
            self._first_offer + column
            for column, offer in enumerate(self._offers)
            if paths.get(offer.flow, offer.path) != offer.path
        ]
        self._program.set_bounds(barred, 0, 0)
        saved_ms = -self._problem.frame_ms
        extras = [Offer(flow, (arc,), (1.0,), 0.0, saved_ms) for flow, path in paths.items() for arc in path]
        self._add_columns(extras, extra=True)

    def _add_columns(self, offers: list[Offer], *, extra: bool) -> None:
        if not offers:
            return
        problem, flow_count = self._problem, len(self._problem.flows)
        rows: list[int] = []
        columns: list[int] = []
        factors: list[float] = []
        first_delay_row = len(self._limited)
        for column, offer in enumerate(offers):
            flow = problem.flows[offer.flow]
            entries = {first_delay_row + offer.flow: offer.delay_ms - (0 if extra else flow.deadline_ms)}
            if not extra:
                entries[first_delay_row + flow_count + offer.flow] = 1
                if (gateway := problem.far_end(flow, offer.path)) in self._uplink_row:
                    entries[self._uplink_row[gateway]] = problem.uplink_share(flow, gateway)
            rows += entries.keys()
            factors += entries.values()
            columns += [column] * len(entries)
        own = csc_array((factors, (rows, columns)), shape=(first_delay_row + 2 * flow_count, len(offers)))
        matrix = vstack([(self._cliques @ self._shares(offers)).tocsc(), own], format="csc")
        self._program.add_columns(matrix, 0, math.inf)
        self._offers += offers
        self._is_extra += [extra] * len(offers)

    def _shares(self, offers: list[Offer]) -> csc_array:
        shares = [share for offer in offers for share in offer.shares]
        arcs = [arc for offer in offers for arc in offer.path]
        starts = np.cumsum([0, *(len(offer.path) for offer in offers)])
        return csc_array((shares, arcs, starts), shape=(self._problem.arc_count, len(offers)))

    def solve(self, run: Run) -> Mix | None:
        solution = self._program.solve(run)
        if solution.status != "optimal" or solution.objective is None:
            return None
        parts = solution.values[self._first_offer :]
        used = np.flatnonzero(parts > 1e-9).tolist()
        mix = Mix(
            value_ms=solution.objective,
            overload=float(solution.values[1 : self._first_offer].sum()),
            prices=self._prices(solution.duals),
            clique_prices=np.maximum(-solution.duals[: self._cliques.shape[0]], 0),
            flow_prices=solution.duals[-len(self._problem.flows) :],
            offers=[(self._offers[column], parts[column]) for column in used if not self._is_extra[column]],
            loads=self._shares([self._offers[column] for column in used]) @ parts[used],
        )
        if len(self._offers) > _COLUMNS_PER_ROW * self._program.constraint_count:
            self._forget_dear_offers()
        return mix

    def _prices(self, duals: Vector) -> Prices:
        clique_count, flow_count = self._cliques.shape[0], len(self._problem.flows)
        prices = np.maximum(-duals[: self._resource_count], 0)
        weights = -duals[self._resource_count : -flow_count]
        weights[weights < 1e-9] = 0
        uplinks = np.zeros(len(self._problem.routers))
        uplinks[self._limited] = prices[clique_count:]
        return Prices(weights / weights.sum(), prices[:clique_count] @ self._cliques, uplinks, prices.sum())

    def _forget_dear_offers(self) -> None:
        """Each pivot looks at every column, and the dearest half is unlikely to be wanted again."""
        reduced_costs = np.array(self._program.highs.getSolution().col_dual[self._first_offer :])
        dear = (reduced_costs > max(np.median(reduced_costs), 1e-6)) & ~np.array(self._is_extra)
        columns = np.flatnonzero(dear)
        self._program.delete_columns(self._first_offer + columns)
        self._known -= {self._offers[column] for column in columns}
        kept = np.flatnonzero(~dear).tolist()
        self._offers = [self._offers[column] for column in kept]
        self._is_extra = [self._is_extra[column] for column in kept]


def _fine_ms(problem: Problem) -> float:
    """Far more than a frame of airtime is worth when all flows crowd one usual link."""
    usual_mbps = float(np.median(problem.rate_mbps[problem.rate_mbps > 0]))
    crowded_ms = sum(flow.burst_kbit for flow in problem.flows) / usual_mbps
    return 1000 * (problem.frame_ms + crowded_ms)
