"""Everything that the protocol can ask of its driver. Effects must be carried out in the order given."""

from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network
from typing import Literal, NamedTuple

Prefix = IPv4Network | IPv6Network


class NextHop(NamedTuple):
    interface: str
    address: str
    """The neighbour's IPv6 link-local address, without a scope."""


@dataclass(frozen=True, slots=True)
class Send:
    interface: str
    address: str | None
    """None sends to the multicast group."""
    packet: bytes


@dataclass(frozen=True, slots=True)
class SetDefault:
    """Replace the way to the Internet, for both families, in one step.

    `uplink` is the router's own default route. None is no way at all: traffic from the mesh is refused.
    """

    via: NextHop | Literal["uplink"] | None


@dataclass(frozen=True, slots=True)
class SetRoute:
    """Replace the downlink route to a prefix in one step, or remove it (None).

    An `unreachable` route drops what would otherwise follow the default route back to where it came from.
    """

    prefix: Prefix
    via: NextHop | Literal["unreachable"] | None


@dataclass(frozen=True, slots=True)
class Notice:
    """Something that an operator would want in the log."""

    level: Literal["info", "warning"]
    text: str


Effect = Send | SetDefault | SetRoute | Notice
