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
    one_channel_level: float | None = None
    """Routed best, if the radio links without a channel all share one. None too if there are no such."""


class RadioOption(_Record):
    """Channels planned anew, with so many to choose from, and a second radio at these routers."""

    channels: int
    further_channels: int
    second_radios: list[str]
    service_level: float | None
    gain: float | None
    """Over the best routing on the present channels, or on one where they are not known."""


class AirAdvice(_Record):
    links_without_channel: int
    """The rest of the advice takes each of these radio links to have the air to itself."""
    one_channel_today: float | None
    one_channel_best: float | None
    """The service levels if they share one channel instead."""
    gateways: list[str]
    """Of the part that the options are for: the worst served of those with radio links."""
    options: list[RadioOption]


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
    air: AirAdvice | None = None
    """None unless the network marks radio links."""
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
