"""Multiplier rounds."""

from enum import IntEnum
from typing import Annotated, NamedTuple

from fairmesh_agent.protocol.wire.messages.air import RoundAir
from fairmesh_agent.protocol.wire.messages.fields import (
    CUT_LEVELS,
    Amount,
    Count,
    Id,
    Share,
    Signed,
)


class Phase(IntEnum):
    SEARCH = 0
    COMMIT = 1
    SETTLE = 2
    DONE = 3


class Step(NamedTuple):
    """How every owner is to update its prices. `prices.py` says what the figures mean."""

    size: Amount
    scale: Amount
    pivot: Signed


class ForestStats(NamedTuple):
    """A forest at one instant."""

    peak: Amount
    flow_mbps: Amount
    demand_mbps: Amount
    gateways: Count
    branch_fairness: Share
    gateway_fairness: Share


class RoundStart(NamedTuple):
    """The leading gateway's word: what the last round found, and the start of the next."""

    rebalancing: Count
    leader: Id
    round: Count
    phase: Phase
    flow: bool
    fairness: Share
    priced: bool
    best_round: Count
    """The round at whose start the shadow forest was at its best."""
    best_peak: Amount = 0.0
    top_distance: Amount = 0.0
    step: Step | None = None
    live: ForestStats | None = None
    bound: Signed | None = None
    shadow: ForestStats | None = None
    clear_gain: Share = 0.0
    """The share by which a forest must be better, for the difference not to be noise in the demands."""
    shares_air: bool = False
    """Some link has a channel."""


class Distance(NamedTuple):
    """Bellman-Ford: the sender's priced distance to the Internet."""

    round_key: Id
    token: Count
    """Drawn afresh whenever the rest changes."""
    distance: Signed | None
    hops: Count
    parent: Id | None
    radio_price: Amount
    air: RoundAir | None = None
    """Over links that have a channel."""


class Sums(NamedTuple):
    """What a set of routers found in one round. Fields combine by sum, but for `maxima`."""

    checks: Annotated[tuple[Count, ...], 8]
    totals: Annotated[tuple[Signed, ...], 32]
    maxima: Annotated[tuple[Signed, ...], 8]
    cut_capacities_bps: Annotated[tuple[Count, ...], CUT_LEVELS]
    cut_demands_bps: Annotated[tuple[Count, ...], CUT_LEVELS]


class Report(NamedTuple):
    """Up the priced tree."""

    round_key: Id
    token: Count
    flow_mbps: Amount
    airtime: Amount
    sums: Sums


class GatewayReport(NamedTuple):
    """From the gateways towards the one that leads."""

    round_key: Id
    sums: Sums
