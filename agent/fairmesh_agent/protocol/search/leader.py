"""What the leading gateway makes of a round's sums: the bound, the step, and whether to go on."""

import math

from fairmesh_agent.protocol.forest.rules import jain_index
from fairmesh_agent.protocol.search import tuning
from fairmesh_agent.protocol.search.cuts import tightest_cut
from fairmesh_agent.protocol.search.sums import Totals, named
from fairmesh_agent.protocol.wire.codec import single
from fairmesh_agent.protocol.wire.messages import ForestStats, Phase, RoundStart, Step, Sums

_OUTWARD = 1e-6
"""A bound is loosened by this share, which is far more than rounding can have tightened it."""

Score = tuple[float, ...]
"""Less is better. Under `headroom`: peak, flow. Under `flow`: overload, unfairness, flow."""


class Leader:
    def __init__(self, opening: RoundStart, now: float) -> None:
        self.start = opening
        self._state: int | None = None
        self._bound: float | None = None
        self._live: Score | None = None
        self._best: Score | None = None
        self._best_round = self._forest_round = self._bound_round = 0
        self._least_peak = math.inf
        """In any state: regaining it after a link has changed is no progress."""
        self._has_beaten_live = False
        self._restless, self._progress_at = math.inf, now
        self._after_commit = Phase.SETTLE
        self._stalls = 0

    def stalled(self) -> RoundStart:
        """A report is missing, so this round proves nothing, and the state may not be what it was."""
        self._stalls += 1
        self._state = None
        phase = Phase.DONE if self._stalls >= tuning.MOST_STALLS else self.start.phase
        self.start = self.start._replace(round=self.start.round + 1, phase=phase, step=None, bound=None)
        return self.start

    def conclude(self, sums: Sums, now: float) -> RoundStart:
        checks, totals, maxima = named(sums)
        old, self._stalls = self.start, 0
        if checks.state != self._state:
            self._state, self._bound, self._bound_round = checks.state, None, old.round
            if old.phase is Phase.SEARCH:
                self._live, self._best, self._best_round = None, None, 0
        live = _stats(totals, totals.live_flow_mbps, totals.live_squared_gateway_loads, *maxima[1:3])
        shadow = None
        if checks.live_loads == 0:
            self._live = self._score(live)
        if old.phase is Phase.SEARCH and not totals.shadow_detached:
            shadow = _stats(
                totals, totals.shadow_flow_mbps, totals.shadow_squared_gateway_loads, *maxima[3:5]
            )
            if checks.shadow_loads == 0:
                self._remember(self._score(shadow))
        step = None
        if old.priced:
            stats = shadow or live
            step = self._flow_step(totals, stats) if old.flow else self._headroom_step(sums, totals, stats)
        noise = tuning.NOISE_GAIN * totals.demand_error_mbps / max(totals.demand_mbps, 1e-9)
        clear_gain = single(max(tuning.LEAST_GAIN, min(noise, tuning.MOST_CLEAR_GAIN)))
        # The rounds leave out links to legacy routers, and a forest that used them might beat the bound.
        bound = None if totals.legacy_links else self._bound
        self.start = old._replace(
            round=old.round + 1,
            phase=self._next_phase(totals.live_restless + (checks.live_loads != 0), clear_gain, now),
            best_round=self._best_round,
            best_peak=self._best[0] if self._best else live.peak,
            top_distance=single(max(0.0, maxima.distance * step.scale)) if step and not old.flow else 0.0,
            step=step,
            live=live,
            bound=None if bound is None else single(bound * (1 - _OUTWARD if old.flow else 1 + _OUTWARD)),
            shadow=shadow,
            clear_gain=clear_gain,
            shares_air=totals.routers_on_air > 0,
        )
        return self.start

    # The best forest.

    def _score(self, stats: ForestStats) -> Score:
        if not self.start.flow:
            return stats.peak, stats.flow_mbps
        indices = (stats.branch_fairness, stats.gateway_fairness)
        unfairness = sum(max(0.0, self.start.fairness - index - 1e-7) for index in indices)
        return max(1.0, stats.peak), unfairness, stats.flow_mbps

    def _remember(self, score: Score) -> None:
        if self._best is None or score < self._best:
            if score[0] < self._least_peak * (1 - tuning.PROGRESS) or self.start.flow:
                self._forest_round, self._least_peak = self.start.round, score[0]
            self._best, self._best_round = score, self.start.round

    @property
    def fair_flow_mbps(self) -> float | None:
        """The least flow of a forest so far that is fair and fits."""
        return self._best[2] if self._best and self.start.flow and self._best[:2] == (1.0, 0.0) else None

    # The prices.

    def _tighten(self, bound: float) -> float:
        sign = -1 if self.start.flow else 1
        if self._bound is None or sign * bound < sign * self._bound:
            if self._bound is None or not math.isclose(bound, self._bound, rel_tol=tuning.BOUND_PROGRESS):
                self._bound_round = self.start.round
            self._bound = bound
        return self._bound

    def _headroom_step(self, sums: Sums, totals: Totals, stats: ForestStats) -> Step | None:
        if totals.priced_cost <= 0 or totals.prices <= 0:
            return None  # nothing limits the service level
        bound = self._tighten(min(totals.prices / totals.priced_cost, tightest_cut(sums)))
        # Polyak's step, in the space of relative changes: the gap over the squared subgradient.
        mean = max(totals.priced_cost / totals.prices, 1e-30)
        variance = totals.squared_subgradient / totals.prices / (mean * mean) - 1
        size = tuning.POLYAK_FACTOR * max(0.0, stats.peak / mean - 1) / max(variance, 1e-9)
        scale = max(0.0, totals.priced_resources) / totals.prices
        return Step(single(min(size, tuning.LONGEST_RELATIVE_STEP)), single(scale), single(bound))

    def _flow_step(self, totals: Totals, stats: ForestStats) -> Step:
        count, fairness = max(totals.gateways, 1), max(self.start.fairness, 1e-9)
        demand_mbps = max(totals.demand_mbps, 0.0)
        # Fair gateway loads lie within this distance of equal ones, which caps what their prices can charge.
        radius_mbps = demand_mbps * math.sqrt((1 - fairness) / (fairness * count))
        spread = _spread(totals.gateway_prices, totals.squared_gateway_prices, count)
        charge = demand_mbps * totals.gateway_prices / count + radius_mbps * spread
        value = totals.priced_cost - totals.prices - charge
        self._tighten(value)

        target_mbps = self.fair_flow_mbps or stats.flow_mbps * tuning.UNFAIR_ALLOWANCE
        factor = tuning.FLOW_POLYAK_FACTOR * tuning.FLOW_STEP_DECAY**self.start.round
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

    # The phases.

    def _next_phase(self, restless: float, clear_gain: float, now: float) -> Phase:
        phase = self.start.phase
        if phase is Phase.SEARCH:
            is_better = self._is_clearly_better(clear_gain)
            # Until then, lone moves may be about to make the same gain.
            self._has_beaten_live |= is_better and self.start.round >= tuning.LEAST_PATIENCE_ROUNDS
            is_over = self._is_search_over(clear_gain)
            is_long = self.start.round == tuning.LONG_SEARCH_ROUNDS and not self.start.flow
            self._after_commit = Phase.SETTLE if is_over else Phase.SEARCH
            following = Phase.COMMIT if is_better and (is_over or is_long) else self._after_commit
        else:
            if restless < self._restless:
                self._restless, self._progress_at = restless, now
            if restless and now < self._progress_at + tuning.CLOSING_PATIENCE_S:
                return phase
            following = self._after_commit if phase is Phase.COMMIT else Phase.DONE
            if following is Phase.SEARCH:  # from a new copy of the live forest
                self._best, self._best_round = None, 0
        self._restless = math.inf
        return following

    def _is_search_over(self, clear_gain: float) -> bool:
        number = self.start.round
        if number >= tuning.MOST_SEARCH_ROUNDS:
            return True
        if number >= tuning.RAMP_ROUNDS and self._is_close_enough(max(clear_gain, tuning.CLOSE_ENOUGH)):
            return True
        last_round = self._forest_round + self._patience_rounds(noisy=clear_gain > tuning.NOISY_GAIN)
        return number >= max(last_round, self._bound_round + tuning.SHORT_PATIENCE_ROUNDS)

    def _patience_rounds(self, noisy: bool) -> int:
        if self.start.flow:
            # A fair forest is found all at once, with no sign of progress before.
            patience = tuning.SHORT_PATIENCE_ROUNDS if noisy else tuning.FLOW_PATIENCE_ROUNDS
            return patience * (2 if self.fair_flow_mbps is None else 1)
        if noisy:
            return tuning.SHORT_PATIENCE_ROUNDS
        if self._has_beaten_live:
            return tuning.MOST_PATIENCE_ROUNDS
        patience = tuning.PATIENCE_FACTOR * self._forest_round
        return max(tuning.LEAST_PATIENCE_ROUNDS, min(patience, tuning.MOST_PATIENCE_ROUNDS))

    def _is_close_enough(self, gap: float) -> bool:
        if self._best is None:
            return False
        if self.start.flow:
            flow_mbps = self.fair_flow_mbps
            return flow_mbps is not None and flow_mbps <= (self._bound or 0.0) * (1 + gap)
        return not self._best[0] or self._best[0] * (self._bound or math.inf) <= 1 + gap

    def _is_clearly_better(self, clear_gain: float) -> bool:
        if self._best is None or self._live is None:
            return False
        for best, live in zip(self._best if self.start.flow else self._best[:1], self._live, strict=False):
            if not math.isclose(best, live, rel_tol=clear_gain):
                return best < live
        return False


def _spread(total: float, squares: float, count: float) -> float:
    """The length of a vector less its mean."""
    return math.sqrt(max(0.0, squares - total * total / count))


def _stats(
    totals: Totals, flow_mbps: float, squared_gateway_loads: float, peak: float, branch_unfairness: float
) -> ForestStats:
    return ForestStats(
        single(max(0.0, peak)),
        single(max(0.0, flow_mbps)),
        single(max(0.0, totals.demand_mbps)),
        gateways=max(0, min(int(totals.gateways), 2**32)),
        branch_fairness=single(max(0.0, min(1.0, 1 - branch_unfairness))),
        gateway_fairness=single(jain_index(totals.demand_mbps, squared_gateway_loads, totals.gateways)),
    )
