"""What the leading gateway makes of a round's sums: the bound, the step, and whether to go on."""

import math

from fairmesh_agent.protocol.cuts import tightest_cut
from fairmesh_agent.protocol.steering import RAMP_ROUNDS, jain_index
from fairmesh_agent.protocol.sums import Maxima, Totals, named
from fairmesh_agent.protocol.wire.codec import single
from fairmesh_agent.protocol.wire.messages import Phase, Standing, Step, Sums, Verdict

MOST_SEARCH_ROUNDS = 100
_FOREST_PATIENCE_ROUNDS = 40
_FOREST_PATIENCE_S = 35.0
"""Large and lossy meshes have slow rounds, and get fewer."""
_LEAST_PATIENCE_ROUNDS = 10
_UNLUCKY_PATIENCE = 2.5
_LEAST_UNLUCKY_GAP, _MOST_UNLUCKY_GAP = 0.1, 0.4
"""A wider gap is mostly the bound's own, since it lets a subtree split."""
_BOUND_PROGRESS = 0.05
_CLOSE_ENOUGH = 1.01
_MOST_CLOSING_ROUNDS = 12
_MOST_STALLS = 3
_POLYAK_FACTOR = 4.0
_LONGEST_RELATIVE_STEP = 0.2
"""Longer ones overshoot where rates differ widely, since a slow link that is chosen is far overloaded."""
_FLOW_POLYAK_FACTOR = 2.0
_FLOW_STEP_DECAY = 0.99
_UNFAIR_ALLOWANCE = 1.05
"""An unfair forest's flow is no upper bound, so the step aims a little above it."""
_OUTWARD = 1e-6
"""A bound is loosened by this share, which is far more than rounding can have tightened it."""


class Leader:
    def __init__(self, opening: Verdict, now: float) -> None:
        self._now = self._improved_at = now
        self.verdict = opening
        self._state: int | None = None
        self._bound: float | None = None
        self._best: tuple[float, ...] | None = None
        self._best_round = 0
        self._forest_round = self._bound_round = 0
        self._phase_began_round = 0
        self._calm = False
        self._stalls = 0

    def stalled(self) -> Verdict:
        """A report is missing, so this round proves nothing, and the state may not be what it was."""
        self._stalls += 1
        self._state = None
        phase = Phase.DONE if self._stalls >= _MOST_STALLS else self.verdict.phase
        self.verdict = self.verdict._replace(round=self.verdict.round + 1, phase=phase, step=None, bound=None)
        return self.verdict

    def conclude(self, sums: Sums, now: float) -> Verdict:
        self._now = now
        checks, totals, maxima = named(sums)
        old = self.verdict
        self._stalls = 0
        if checks.state != self._state:
            self._state, self._bound, self._best = checks.state, None, None
            self._best_round, self._bound_round = 0, old.round
        standing = _standing(totals, maxima)
        steady = checks.loads == 0 and not totals.detached
        if steady and old.phase is Phase.SEARCH:
            self._remember(standing)
        step = None
        if old.priced:
            step = (
                self._flow_step(totals, standing) if old.flow else self._headroom_step(sums, totals, standing)
            )
        self._calm = steady and not totals.restless
        outward = 1 - _OUTWARD if old.flow else 1 + _OUTWARD
        self.verdict = old._replace(
            round=old.round + 1,
            phase=self._next_phase(),
            best_round=self._best_round,
            best_peak=self._best[0] if self._best else standing.peak,
            top_distance=single(max(0.0, maxima.distance * step.scale)) if step and not old.flow else 0.0,
            step=step,
            standing=standing,
            bound=None if self._bound is None else single(self._bound * outward),
        )
        return self.verdict

    def _is_stuck(self) -> bool:
        """Neither the forest nor the bound has got better for a while."""
        number = self.verdict.round
        if number < max(self._forest_round, self._bound_round) + _LEAST_PATIENCE_ROUNDS:
            return False
        stretch = _UNLUCKY_PATIENCE if self._seems_unlucky() else 1
        out_of_time = self._now >= self._improved_at + stretch * _FOREST_PATIENCE_S
        return out_of_time or number >= self._forest_round + stretch * _FOREST_PATIENCE_ROUNDS

    def _seems_unlucky(self) -> bool:
        """Exploring has found better forests than plain descent did, and the bound leaves room for more."""
        if self.verdict.flow or self._best is None or self._bound is None:
            return False
        gap = self._best[0] * self._bound - 1
        return self._forest_round > RAMP_ROUNDS and _LEAST_UNLUCKY_GAP < gap < _MOST_UNLUCKY_GAP

    def _remember(self, standing: Standing) -> None:
        score: tuple[float, ...] = (standing.peak, standing.flow_mbps)
        if self.verdict.flow:
            score = (max(1.0, standing.peak), self._unfairness(standing), standing.flow_mbps)
        if self._best is None or score < self._best:
            if self._best is None or self.verdict.flow or score[0] < self._best[0]:
                self._forest_round, self._improved_at = self.verdict.round, self._now
            self._best, self._best_round = score, self.verdict.round

    def _unfairness(self, standing: Standing) -> float:
        indices = (standing.branch_fairness, standing.gateway_fairness)
        return sum(max(0.0, self.verdict.fairness - index - 1e-7) for index in indices)

    def _tighten(self, bound: float) -> float:
        sign = -1 if self.verdict.flow else 1
        if self._bound is None or sign * bound < sign * self._bound:
            if self._bound is None or not math.isclose(bound, self._bound, rel_tol=_BOUND_PROGRESS):
                self._bound_round = self.verdict.round
            self._bound = bound
        return self._bound

    def _headroom_step(self, sums: Sums, totals: Totals, standing: Standing) -> Step | None:
        if totals.priced_cost <= 0 or totals.prices <= 0:
            return None  # nothing limits the service level
        bound = self._tighten(min(totals.prices / totals.priced_cost, tightest_cut(sums)))
        # Polyak's step, in the space of relative changes: the gap over the squared subgradient.
        mean = max(totals.priced_cost / totals.prices, 1e-30)
        variance = totals.squared_subgradient / totals.prices / (mean * mean) - 1
        size = _POLYAK_FACTOR * max(0.0, standing.peak / mean - 1) / max(variance, 1e-9)
        scale = max(0.0, totals.priced_resources) / totals.prices
        return Step(single(min(size, _LONGEST_RELATIVE_STEP)), single(scale), single(bound))

    def _flow_step(self, totals: Totals, standing: Standing) -> Step:
        count, fairness = max(totals.gateways, 1), max(self.verdict.fairness, 1e-9)
        demand_mbps = max(totals.demand_mbps, 0.0)
        # Fair gateway loads lie within this distance of equal ones, which caps what their prices can charge.
        radius_mbps = demand_mbps * math.sqrt((1 - fairness) / (fairness * count))
        spread = _spread(totals.gateway_prices, totals.squared_gateway_prices, count)
        charge = demand_mbps * totals.gateway_prices / count + radius_mbps * spread
        value = totals.priced_cost - totals.prices - charge
        self._tighten(value)

        target_mbps = (
            self._best[2] if self._best and self._is_feasible() else standing.flow_mbps * _UNFAIR_ALLOWANCE
        )
        factor = _FLOW_POLYAK_FACTOR * _FLOW_STEP_DECAY**self.verdict.round
        size = single(
            min(1e6, factor * max(0.0, target_mbps - value) / max(totals.squared_subgradient, 1e-9))
        )
        total = totals.gateway_prices + size * demand_mbps
        squares = totals.squared_gateway_prices + size * (
            2 * totals.gateway_prices_by_flow + size * totals.squared_gateway_flows
        )
        spread = _spread(total, squares, count)
        scale = 1 - size * radius_mbps / spread if spread > size * radius_mbps else 0.0
        return Step(size, single(scale), single(total / count))

    def _is_feasible(self) -> bool:
        return self._best is not None and self._best[:2] == (1.0, 0.0)

    def _is_close_enough(self) -> bool:
        if self._best is None:
            return False
        if self.verdict.flow:
            return (
                self._is_feasible()
                and self._bound is not None
                and self._best[2] <= self._bound * _CLOSE_ENOUGH
            )
        return not self._best[0] or (self._bound is not None and self._best[0] * self._bound <= _CLOSE_ENOUGH)

    def _next_phase(self) -> Phase:
        phase, number = self.verdict.phase, self.verdict.round
        if phase is Phase.SEARCH:
            # A fair forest is found all at once, with no sign of progress before.
            hunting = self.verdict.flow and not self._is_feasible()
            idle = self._is_stuck() and not hunting
            over = number >= MOST_SEARCH_ROUNDS or idle or (number >= RAMP_ROUNDS and self._is_close_enough())
        else:
            over = self._calm or number >= self._phase_began_round + _MOST_CLOSING_ROUNDS
        if not over:
            return phase
        self._phase_began_round = number
        return Phase.DONE if phase is Phase.RETURN and self.verdict.flow else Phase(phase + 1)


def _spread(total: float, squares: float, count: float) -> float:
    """The length of a vector less its mean."""
    return math.sqrt(max(0.0, squares - total * total / count))


def _standing(totals: Totals, maxima: Maxima) -> Standing:
    figures = (maxima.peak, totals.flow_mbps, totals.demand_mbps)
    peak, flow_mbps, demand_mbps = (single(max(0.0, figure)) for figure in figures)
    return Standing(
        peak,
        flow_mbps,
        demand_mbps,
        gateways=max(0, min(int(totals.gateways), 2**32)),
        branch_fairness=single(max(0.0, min(1.0, 1 - maxima.branch_unfairness))),
        gateway_fairness=single(
            jain_index(totals.demand_mbps, totals.squared_gateway_loads, totals.gateways)
        ),
    )
