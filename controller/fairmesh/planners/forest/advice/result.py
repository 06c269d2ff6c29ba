"""Advice, as it is stored and shown."""

import math
from typing import Literal

from pydantic import BaseModel, ConfigDict

from fairmesh.network.model import Medium
from fairmesh.planners.forest.result import Bottleneck, ForestPlan


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Change(_Record):
    """Make `router` a gateway, or raise the capacity of its uplink or of its link to `neighbour`."""

    kind: Literal["gateway", "uplink", "link"]
    router: str
    neighbour: str | None = None
    link: Medium | None = None
    """Which one, if there are several to `neighbour`."""
    from_mbps: float | None = None
    to_mbps: float
    """The capacity that the new or upgraded line needs for the stated service level."""


class Improvement(_Record):
    """One change, or several that must be made together."""

    changes: list[Change]
    service_level: float | None
    """Of a forest that was found for the network with exactly these changes."""
    gain: float | None
    """As a share of the best routing's service level; None if it is infinite."""


class Failure(_Record):
    """The loss of `router`, of its uplink, or of its link to `neighbour`."""

    kind: Literal["router", "uplink", "link"]
    router: str
    neighbour: str | None = None
    cut_off: list[str]
    """The routers that would have no path to a gateway. A failed router is not among them."""
    demand_mbps: float


class Part(_Record):
    """Routers joined to each other and to a gateway, but to no others. A level of None is unlimited."""

    gateways: list[str]
    routers: list[str]
    today_level: float | None
    best_level: float | None
    bound: float | None
    """No routing of this part has a higher service level; None if none was proved."""
    routing_gain: float | None
    bottlenecks: list[Bottleneck]
    new_gateways: list[Improvement]
    """With the service levels and gains of this part alone, as the upgrades have."""
    upgrades: list[Improvement]


class Advice(_Record):
    format_version: Literal[1] = 1
    today: ForestPlan
    """Least-cost paths, which is how most mesh protocols route."""
    best: ForestPlan
    routing_gain: float | None
    unavoidable: list[Bottleneck]
    """The bottlenecks of `best` that no routing as good can relieve, as far as that was proved."""
    new_gateways: list[Improvement]
    """Alternatives to each other, as the upgrades are."""
    upgrades: list[Improvement]
    parts: list[Part] = []
    """Those that routing helps most come first, then the worst served."""
    failures: list[Failure]
    """The worst first."""
    exposed: list[str]
    """Every router that one failure elsewhere can cut off."""
    warnings: list[str]
    seconds: float


def gain(before: float | None, after: float | None) -> float | None:
    """Between two service levels, where None is unlimited."""
    if before == after or (before and after and math.isclose(before, after)):
        return 0.0
    return after / before - 1 if before and after else None
