"""The multipliers that steer the shadow forest.

A subtree cannot split, so the prices that prove the bound say little about which single path is best.
Each resource therefore has a second multiplier, raised on the shadow forest's loads: a bottleneck that
descent cannot shift grows dearer, round by round, until some router leaves it.
"""

import math
from collections.abc import Hashable, Mapping

from fairmesh_agent.protocol.base.neighbour import Neighbour
from fairmesh_agent.protocol.forest.rules import (
    GENTLEST_EXPONENT,
    STEEPEST_EXPONENT,
    UPLINK,
    MoveRules,
    Tolls,
    Weights,
    costing,
    jain_index,
)
from fairmesh_agent.protocol.forest.tree import Tree
from fairmesh_agent.protocol.search import tuning
from fairmesh_agent.protocol.wire.messages import ForestStats, RoundStart


class _FairShare:
    """An augmented Lagrangean for one fairness constraint."""

    def __init__(self) -> None:
        self._stiffness = tuning.FIRST_STIFFNESS
        self.tolls = Tolls(self._stiffness)

    def update(
        self, loads_mbps: Mapping[Hashable, float], mean_mbps: float, fair: bool, priced: bool
    ) -> None:
        mean_mbps, stiffness = max(mean_mbps, 1e-3), self._stiffness * (0.9 if fair else 1.1)
        self._stiffness = max(tuning.LEAST_STIFFNESS, min(stiffness, tuning.MOST_STIFFNESS))
        step = tuning.TOLL_STEP if priced and not fair else 0.0
        tolls = {
            key: self.tolls.tolls.get(key, 0.0) * tuning.TOLL_MEMORY + step * (load_mbps / mean_mbps - 1)
            for key, load_mbps in loads_mbps.items()
        }
        self.tolls = Tolls(self._stiffness / mean_mbps, tolls)


class Steering:
    """For the length of one search."""

    def __init__(self) -> None:
        self._weights: dict[Hashable, float] = {}
        self._branches, self._gateways = _FairShare(), _FairShare()

    def update(self, start: RoundStart, shadow: Tree, live_parent: Neighbour | None) -> Weights:
        if start.shadow and start.priced and start.round > tuning.RAMP_ROUNDS // 2:
            self._press(start, shadow.utilisations(shadow.surroundings.heard))
        if start.shadow and start.flow and shadow.is_root:
            self._press_fairness(start, start.shadow, shadow)
        return Weights(
            start.flow, dict(self._weights), self._branches.tolls, self._gateways.tolls, live_parent
        )

    def _press(self, start: RoundStart, utilisations: Mapping[Hashable, float]) -> None:
        for key, utilisation in utilisations.items():
            if start.flow:
                pressure = float(utilisation > 1)
            else:
                excess = utilisation / max(start.best_peak, 1e-30) - tuning.PRESSED_FROM
                pressure = max(0.0, min(1.0, excess / (1 - tuning.PRESSED_FROM))) ** 2
            if pressure or key in self._weights:
                faded = self._weights.get(key, 1.0) ** (1 - tuning.FADE)
                self._weights[key] = faded * math.exp(tuning.RAISE * pressure)

    def _press_fairness(self, start: RoundStart, stats: ForestStats, shadow: Tree) -> None:
        branches_mbps = shadow.branch_loads_mbps()
        total_mbps, count = sum(branches_mbps.values()), len(branches_mbps)
        fairness = jain_index(total_mbps, sum(load * load for load in branches_mbps.values()), count)
        self._branches.update(
            branches_mbps, total_mbps / max(count, 1), fairness >= start.fairness, start.priced
        )
        mean_mbps, fair = stats.demand_mbps / max(stats.gateways, 1), stats.gateway_fairness >= start.fairness
        self._gateways.update({UPLINK: shadow.load.demand_mbps}, mean_mbps, fair, start.priced)


def shadow_rules(start: RoundStart) -> MoveRules:
    ramps, into_ramp = divmod(start.round - start.best_round, tuning.RAMP_AGAIN_ROUNDS)
    ramp = min(1.0, (into_ramp if ramps else start.round) / tuning.RAMP_ROUNDS)
    exponent = GENTLEST_EXPONENT + ramp * (STEEPEST_EXPONENT - GENTLEST_EXPONENT)
    policy = costing(start.flow, start.shadow, exponent)
    if not start.flow:
        policy = policy._replace(margin=tuning.MARGIN)
    return MoveRules(policy, None if start.shadow else "the shadow forest is still being copied")
