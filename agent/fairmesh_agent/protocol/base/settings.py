"""What a driver tells the protocol about its router."""

import math
from dataclasses import dataclass, field
from typing import Literal, Protocol

from fairmesh_agent.protocol.base.effects import Prefix

Objective = Literal["headroom", "flow"]

MAX_OWN_PREFIXES = 16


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


@dataclass(frozen=True)
class Interface:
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


@dataclass(frozen=True)
class Traffic:
    """Rates since the last sample, which a driver takes about twice a second."""

    own_up_mbps: float = 0.0
    own_down_mbps: float = 0.0
    """The router's and its clients' traffic, without transit."""
    parent_link_busy: bool = False
    """Packets other than the protocol's cross the parent link, so it is worth probing quickly."""


@dataclass(frozen=True)
class Guidance:
    """What a controller's plan wishes. The handshake still decides, so no plan can make a loop."""

    parent: str | None = None
    """Prefer this neighbour while it is alive and attached, and do not balance away from it."""
    gateway: bool | None = None
    """False: leave our uplink unused unless no other gateway can be reached."""
