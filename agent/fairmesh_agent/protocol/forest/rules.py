"""The terms on which a forest changes. The search sets them, and the handshake applies them."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

from fairmesh_agent.protocol.base.neighbour import Neighbour
from fairmesh_agent.protocol.wire.messages import LARGEST, ForestStats, MovePolicy

UPLINK = "uplink"
"""Keys of resources are this, a neighbour's link id, or a `radio_key`."""

STEEPEST_EXPONENT = 8.0
"""At this power, the sum of all costs is close to the cost of the bottleneck alone."""
GENTLEST_EXPONENT = 2.0
_HOPS_SHARE = 0.02
"""Sending all traffic one hop further costs this share of what the bottleneck costs."""


def radio_key(radio: str | None) -> Hashable:
    return "radio", radio


def jain_index(total: float, squares: float, count: float) -> float:
    return min(1.0, total * total / (count * squares)) if squares > 0 and count > 0 else 1.0


class Tolls(NamedTuple):
    """The price of unfairness among branches, or among gateways: a quadratic, and a toll on each."""

    weight: float = 0.0
    tolls: Mapping[Hashable, float] = {}


class Weights(NamedTuple):
    """What a router's own resources weigh in the cost of a path."""

    flow: bool = False
    resources: Mapping[Hashable, float] = {}
    branches: Tolls = Tolls()
    gateways: Tolls = Tolls()
    live_parent: Neighbour | None = None
    """In the shadow forest, it wins ties: each parent that differs is a route to be changed."""


class Target(NamedTuple):
    """A router's place in the best shadow forest."""

    parent: Neighbour
    ancestors: tuple[int, ...]
    """The parent's."""


class MoveRules(NamedTuple):
    policy: MovePolicy
    frozen_because: str | None = None
    """Why no move is made for the sake of its cost."""
    target: Target | None = None


def costing(flow: bool, stats: ForestStats | None, exponent: float) -> MovePolicy:
    """A policy that takes any gain."""
    if flow:
        return MovePolicy(True, 1.0, 1.0, 1.0, 0.0, 0.01, 1.0, LARGEST)
    # Capped, so that one hopeless link does not make overload elsewhere look harmless.
    reference = min(1.0, max(stats.peak, 1e-9)) if stats else 1.0
    hop_cost = _HOPS_SHARE / (max(stats.demand_mbps, 1e-3) if stats else 100.0)
    return MovePolicy(False, exponent, reference, hop_cost, 0.0, 0.05, 1.0, LARGEST)
