"""The multipliers that steer the handshake, and the terms on which moves are made.

A subtree cannot split, so the prices that prove the bound say little about which single path is best.
Each resource therefore has a second multiplier, raised on the *live* forest's loads: a bottleneck that
descent cannot shift grows dearer, round by round, until some router leaves it.
"""

import math
from collections.abc import Hashable, Mapping
from enum import Enum, auto

from fairmesh_agent.protocol.base.settings import Settings
from fairmesh_agent.protocol.wire.messages import LARGEST, Phase, Standing, Terms, Verdict

UPLINK = "uplink"
"""Keys of resources are this, a neighbour's link tag, or ("radio", name)."""

RAMP_ROUNDS = 8
"""The exponent rises over these: a gentle cost spreads load widely, before a steep one shaves the peak."""
_EXPONENT = 8.0
_PRESSED_FROM = 0.7
"""Of the best peak so far. What is nearly as full as the bottleneck has to make room for its relief."""
_RAISE = 0.7
_RELAX, _RELAX_WHEN_STUCK = 0.025, 0.07
_STUCK_ROUNDS = 5
"""Weights that pile up without finding a better forest only drive the search away from the good ones."""
_FIRST_CEILING, _CEILING_RISE = 1.1, 0.05
"""How much worse than its best a move may make the forest. A search that is stuck dares more."""
_LAST_CEILING, _LAST_IDLE_CEILING = 1.5, 3.0
_COMFORTABLE = 0.7
_NEARLY_FULL = 0.95
_CAREFUL_ROUNDS = 3
_ROOM_FOR_RELIEF = 1.1
"""An overload is worth broken connections only if the bound leaves this service level possible."""
_HARMLESS_SHARE = 0.6
"""Of the reference: outside a search, a resource that stays below this is no reason to refuse a move."""
_HOPS_SHARE = 0.02
"""Sending all traffic one hop further costs this share of what the bottleneck costs."""

_FIRST_STIFFNESS = 0.5
_TOLL_STEP = 0.5
_TOLL_MEMORY = 0.9


class Stake(Enum):
    """What a subtree's users have to lose by a move."""

    NOTHING = auto()
    TRAFFIC = auto()
    """They would notice a worse path, but a start or a failure has just broken their connections anyway."""
    CONNECTIONS = auto()


def _stuck_rounds(verdict: Verdict) -> int:
    """0 just after the demands or links have changed, when there is no best forest yet."""
    return max(0, verdict.round - verdict.best_round) if verdict.best_round else 0


def _is_needlessly_overloaded(verdict: Verdict) -> bool:
    """Careful moves have failed to end an overload that the bound gives no reason for."""
    avoidable = verdict.best_peak > 1 and (verdict.bound or 0.0) > _ROOM_FOR_RELIEF
    return avoidable and _stuck_rounds(verdict) >= _CAREFUL_ROUNDS


def _ceiling(verdict: Verdict, stake: Stake) -> float:
    """How full a move may make a resource, in search of a better forest."""
    if stake is not Stake.CONNECTIONS:
        daring = _FIRST_CEILING + _CEILING_RISE * _stuck_rounds(verdict)
    elif _is_needlessly_overloaded(verdict):
        daring = 1 + _CEILING_RISE * (_stuck_rounds(verdict) - _CAREFUL_ROUNDS)
    else:
        daring = 1.0
    idle = stake is Stake.NOTHING
    ceiling = min(daring, _LAST_IDLE_CEILING if idle else _LAST_CEILING) * verdict.best_peak
    # Traffic that fits is not throttled for the sake of headroom.
    if not idle and verdict.best_peak < 1:
        return min(ceiling, max(verdict.best_peak, _NEARLY_FULL))
    return min(ceiling, LARGEST)


def jain_index(total: float, squares: float, count: float) -> float:
    return min(1.0, total * total / (count * squares)) if squares > 0 and count > 0 else 1.0


class FairShare:
    """An augmented Lagrangean for one fairness constraint: tolls on the members, and a quadratic."""

    def __init__(self) -> None:
        self.stiffness = _FIRST_STIFFNESS
        self.mean_mbps = 1.0
        self.tolls: dict[Hashable, float] = {}

    @property
    def weight(self) -> float:
        return self.stiffness / self.mean_mbps

    def update(self, loads_mbps: Mapping[Hashable, float], mean_mbps: float, fair: bool) -> None:
        self.mean_mbps = max(mean_mbps, 1e-3)
        self.stiffness = max(0.02, self.stiffness * 0.9) if fair else min(50.0, self.stiffness * 1.1)
        step = 0.0 if fair else _TOLL_STEP
        self.tolls = {
            key: self.tolls.get(key, 0.0) * _TOLL_MEMORY + step * (load_mbps / self.mean_mbps - 1)
            for key, load_mbps in loads_mbps.items()
        }


class Steering:
    def __init__(self) -> None:
        self.verdict: Verdict | None = None
        self.standing: Standing | None = None
        self._reset()

    def _reset(self) -> None:
        self.weights: dict[Hashable, float] = {}
        self.branches = FairShare()
        self.gateways = FairShare()

    @property
    def phase(self) -> Phase:
        return self.verdict.phase if self.verdict else Phase.DONE

    def is_flow(self, settings: Settings) -> bool:
        """The leader's objective holds, so that routers that were set up differently still pull together."""
        return self.verdict.flow if self.verdict else settings.objective == "flow"

    def adopt(self, verdict: Verdict) -> None:
        if verdict.phase is not Phase.SEARCH or self.phase is not Phase.SEARCH:
            self._reset()
        self.verdict = verdict
        self.standing = verdict.standing or self.standing

    def press(self, utilisations: Mapping[Hashable, float]) -> None:
        """One round's update of the weights, from the utilisation of each resource that we own."""
        verdict = self.verdict
        if not (verdict and verdict.standing and verdict.priced and verdict.round > RAMP_ROUNDS // 2):
            return
        stuck = not verdict.flow and _stuck_rounds(verdict) > _STUCK_ROUNDS
        kept = 1 - (_RELAX_WHEN_STUCK if stuck else _RELAX)
        for key, utilisation in utilisations.items():
            if verdict.flow:
                pressure = float(utilisation > 1)
            else:
                excess = utilisation / max(verdict.best_peak, 1e-30) - _PRESSED_FROM
                pressure = max(0.0, min(1.0, excess / (1 - _PRESSED_FROM))) ** 2
            if pressure or key in self.weights:
                self.weights[key] = self.weights.get(key, 1.0) ** kept * math.exp(_RAISE * pressure)

    def press_fairness(self, branch_loads_mbps: Mapping[Hashable, float], load_mbps: float) -> None:
        """The same at a gateway under `flow`."""
        verdict = self.verdict
        if not (verdict and verdict.standing and verdict.flow):
            return
        loads = branch_loads_mbps.values()
        fairness = jain_index(sum(loads), sum(load * load for load in loads), len(loads))
        self.branches.update(branch_loads_mbps, sum(loads) / max(len(loads), 1), fairness >= verdict.fairness)
        mean_mbps = verdict.standing.demand_mbps / max(verdict.standing.gateways, 1)
        self.gateways.update(
            {UPLINK: load_mbps}, mean_mbps, verdict.standing.gateway_fairness >= verdict.fairness
        )
        if not verdict.priced:
            self.branches.tolls = self.gateways.tolls = {}

    def terms(self, settings: Settings, stake: Stake = Stake.NOTHING, changes_gateway: bool = False) -> Terms:
        careful = stake is Stake.CONNECTIONS
        breaks_connections = careful and changes_gateway
        search = self.verdict if self.phase is Phase.SEARCH else None
        if self.is_flow(settings):
            return Terms(True, 1.0, 1.0, 1.0, 0.0, 0.9 if breaks_connections else 0.01, 1.0, LARGEST)
        exponent, reference, demand_mbps = 2.0, 1.0, 100.0
        if self.standing:
            ramp = min(1.0, search.round / RAMP_ROUNDS) if search else 1.0
            exponent += ramp * (_EXPONENT - exponent)
            # Capped, so that one hopeless link does not make overload elsewhere look harmless.
            reference = min(1.0, max(self.standing.peak, 1e-9))
            demand_mbps = max(self.standing.demand_mbps, 1e-3)
        cost = (False, exponent, reference, _HOPS_SHARE / demand_mbps)
        harmless = _HARMLESS_SHARE * reference
        if breaks_connections:
            if search and _is_needlessly_overloaded(search):
                harmless = _ceiling(search, stake)
            return Terms(*cost, margin=0.3, least_gain_hops=0.9, relief=0.9, harmless=harmless)
        # Live traffic is not shuffled about in search of headroom that nobody is short of.
        if search and not (careful and search.best_peak < _COMFORTABLE):
            # Rising weights soon make a useful move a clear gain. Without them, slight gains must do.
            margin, ceiling = 0.1 if search.priced else 0.02, _ceiling(search, stake)
            return Terms(*cost, margin=margin, least_gain_hops=0.05, relief=1.0, harmless=ceiling)
        return Terms(*cost, margin=0.2, least_gain_hops=0.5, relief=0.97, harmless=harmless)
