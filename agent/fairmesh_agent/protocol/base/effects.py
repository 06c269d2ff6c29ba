"""Everything that the protocol can ask of its driver. Effects must be carried out in the order given."""

from collections.abc import Mapping
from enum import Enum, auto
from ipaddress import IPv4Network, IPv6Network
from typing import Literal, NamedTuple

Prefix = IPv4Network | IPv6Network
ANY_SOURCE: tuple[Prefix, Prefix] = IPv4Network("0.0.0.0/0"), IPv6Network("::/0")
ETHERNET_MTU = 1500


class NextHop(NamedTuple):
    interface: str
    address: str
    """The neighbour's IPv6 link-local address, without a scope."""


class Send(NamedTuple):
    interface: str
    address: str | None
    """None sends to the multicast group."""
    packet: bytes


class Ping(NamedTuple):
    """Ask a silent neighbour's kernel for an echo, which it gives even while its agent gets no processor."""

    neighbour: NextHop
    packet_bytes: int | None = None
    """Pad the IPv6 packet to this size, to learn whether the link carries it."""


class SetDefault(NamedTuple):
    """Replace the way to the Internet, for both families, in one step.

    `uplink` is the router's own default route. None is no way at all: traffic from the mesh is refused.
    """

    via: NextHop | Literal["uplink"] | None


class SetRoute(NamedTuple):
    """Replace the route to a prefix in one step, or remove it (None).

    An `unreachable` route drops what would otherwise follow the default route back to where it came from.
    """

    prefix: Prefix
    via: NextHop | Literal["unreachable"] | None
    downlink: bool = False
    """It leads down the forest, so it comes before other daemons' routes."""
    mtu: int | None = None
    """Of the narrowest link on the way, if that is below Ethernet's."""


class ExitWay(Enum):
    """How the connections that are bound to a gateway reach it."""

    FOREST = auto()
    """By the default route, which leads there."""
    TUNNEL = auto()
    UPLINK = auto()
    """It is this router, although the default route leads into the mesh."""
    HOLD = auto()
    """The route is being repaired. Packets are dropped, since another gateway would get them reset."""
    HOLD_TCP = auto()
    """The repair is taking long. The rest follow the default route: most can bear a new address."""


class ExitRule(NamedTuple):
    """Where the connections from some source addresses may go."""

    source: Prefix
    shares: dict[str, int]
    """New ones are spread in these proportions. With none, they follow the default route."""
    sticky: tuple[str, ...]
    """The gateways that a client which uses them already may go on choosing."""
    keeps: tuple[str, ...]
    """The gateways that may keep open ones. Those of any other are moved or reset."""


class SetExits(NamedTuple):
    """Replace the ways to the gateways. Connections to one that is left out are moved or reset."""

    ways: Mapping[str, ExitWay] = {}
    rules: tuple[ExitRule, ...] = ()
    """The first that fits applies. The last two are for `ANY_SOURCE`."""

    @property
    def usual(self) -> ExitRule:
        """The rule for IPv4, or for IPv6 in a mesh that has only that."""
        rules = (rule for rule in self.rules if rule.shares)
        return min(rules, key=lambda rule: rule.source.version, default=ExitRule(ANY_SOURCE[0], {}, (), ()))


class Notice(NamedTuple):
    """Something that an operator would want in the log."""

    level: Literal["info", "warning"]
    text: str


Effect = Send | Ping | SetDefault | SetRoute | SetExits | Notice
