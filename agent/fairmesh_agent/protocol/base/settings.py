"""What a driver tells the protocol about its router."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal, NamedTuple, Protocol

from fairmesh_agent.protocol.base.effects import ANY_SOURCE, ETHERNET_MTU, NextHop, Prefix

Objective = Literal["headroom", "flow"]
ExitChoice = Literal["per-destination", "per-client", "forest"]
Uplink = Literal["up", "draining", "down"]
"""A draining uplink keeps the connections that it has, and takes no others."""

MAX_OWN_PREFIXES = 16


class Grade(IntEnum):
    """A line is used only while no better one can be reached."""

    GOOD = 0
    BACKUP = 1
    DOUBTFUL = 2
    """It fails its checks."""


class Line(NamedTuple):
    """Traffic that an uplink can carry: that of one family, or of one provider's prefix."""

    source: Prefix
    grade: Grade = Grade.GOOD


DUAL_STACK = tuple(map(Line, ANY_SOURCE))


class Randomness(Protocol):
    """The simulator passes a seeded generator, the daemon the system's."""

    def random(self) -> float: ...
    def randbytes(self, n: int, /) -> bytes: ...


@dataclass(frozen=True)
class Settings:
    node_id: str
    keys: tuple[bytes, ...] = field(repr=False)
    """Packets are signed with the first and accepted under any. With none, they are not authenticated."""
    announce: tuple[Prefix, ...] = ()
    demand_mbps: float | None = None
    """None: worked out from `Traffic`."""
    uplink_mbps: float | None = None
    """None on a router that is no gateway; infinite for an uplink without a known limit."""
    objective: Objective = "headroom"
    fairness: float = 0.9
    max_hops: int = 100
    """Longer paths are used only where no shorter one is on offer."""
    prices: bool = True
    """Whether this router, as a gateway, starts multiplier rounds."""
    pin_gateway: str | None = None
    """Use this gateway whenever it can be reached."""
    forbid_gateways: frozenset[str] = frozenset()
    accept: tuple[Prefix, ...] = ()
    """Other routers' prefixes must lie within one of these. Empty: any that is safe."""
    protect: tuple[Prefix, ...] = ()
    """Networks that this router is attached to, which no other router may claim a part of."""
    beacon_interval_s: float = 4.0
    exit_choice: ExitChoice = "per-destination"
    tunnels: bool = True
    """Whether the kernel can bind connections to gateways, and carry them there."""
    mesh_routes: bool = True
    """Off, only gateways' addresses are announced to all, so that a large simulation fits in memory."""

    @property
    def prefix_settings(self) -> object:
        """All that decides which prefixes are announced and accepted."""
        return self.announce, self.accept, self.protect, self.mesh_routes, self.uplink_mbps is None


class Interface(NamedTuple):
    """A mesh interface that has carrier and a usable link-local address."""

    name: str
    address: str
    """Our own link-local address there. It is under the MAC, so a packet cannot be replayed from another."""
    capacity_mbps: float = math.inf
    """The rate to a neighbour of which nothing more is known."""
    discount_loss: bool = False
    """The rate is a raw one, such as a port's speed, and measured loss is still to be taken off."""
    radio: str | None = None
    """Interfaces that name the same radio share its airtime. Neighbours on one interface always do."""
    mtu: int = ETHERNET_MTU
    channel: str | None = None
    """Radios on one channel that hear each other share its airtime."""


class Rate(NamedTuple):
    """What is known of the link to one neighbour."""

    mbps: float
    allows_for_loss: bool = False
    """A radio's expected throughput does, so measured loss is not taken off it again."""


class LinkTraffic(NamedTuple):
    """All but the protocol's own packets."""

    received_mbps: float = 0.0
    sent_mbps: float = 0.0
    sent_is_guessed: bool = False
    """On a shared interface, the kernel counts only what is sent to all neighbours together."""


class Traffic(NamedTuple):
    """Rates since the last sample. A driver takes one when `Router.sample_interval_s` has passed."""

    own_mbps: float = 0.0
    """The router's and its clients' traffic, without transit. Up and down share airtime, so they add."""
    links: Mapping[NextHop, LinkTraffic] = {}
    """Idle ones may be left out."""
    uplink_mbps: float = 0.0
    measured: bool = True
    """Where the kernel cannot count, the router and all of its links are taken to be busy."""


class Guidance(NamedTuple):
    """What a controller's plan wishes. The handshake still decides, so no plan can make a loop."""

    parent: str | None = None
    """Prefer this neighbour while it is alive and attached, and do not balance away from it."""
    gateway: bool | None = None
    """False: leave our uplink unused unless no other gateway can be reached."""
    exit: str | None = None
    """The gateway for new connections, where a pinned path leads to another than the forest does."""
