"""What an agent and the controller tell each other. docs/controller.md describes the exchange.

Unknown fields are ignored at both ends, so a later release may add some.
"""

from dataclasses import dataclass, field
from typing import ClassVar, Literal

from fairmesh_agent.protocol.status import Role

MOST_NEIGHBOURS = 200
MOST_EXITS = 24
MOST_PROBLEMS = 8
LONGEST_TEXT = 300
LONGEST_INTERVAL_S = 600.0
LARGEST_FIGURE = 1e15

Phase = Literal["applying", "trial", "confirmed", "undone"]


class _Checked:
    """The controller validates these with pydantic, which the agent never imports."""

    __slots__ = ()
    __pydantic_config__: ClassVar[dict[str, object]] = {
        "allow_inf_nan": False,
        "str_max_length": LONGEST_TEXT,
    }


def _check_amounts(*amounts: float | None) -> None:
    if not all(amount is None or 0 <= amount <= LARGEST_FIGURE for amount in amounts):
        raise ValueError("a figure is negative or absurdly large")


@dataclass(frozen=True, slots=True)
class Neighbour(_Checked):
    node_id: str
    capacity_mbps: float | None = None
    loss: float = 0.0
    radio: str | None = None
    price: float = 0.0
    channel: str | None = None

    def __post_init__(self) -> None:
        _check_amounts(self.capacity_mbps, self.loss, 1 - self.loss, self.price)


@dataclass(frozen=True, slots=True)
class Exit(_Checked):
    """What the router and its clients send through one gateway. None where the kernel cannot count."""

    gateway: str
    share: float = 0.0
    """Of new connections."""
    connections: int | None = None
    traffic_mbps: float | None = None

    def __post_init__(self) -> None:
        _check_amounts(self.share, 1 - self.share, self.connections, self.traffic_mbps)


@dataclass(frozen=True, slots=True)
class Progress(_Checked):
    """How far a router has come with the last order that it took."""

    rollout: int
    tag: int
    phase: Phase
    reached: bool = False
    """The router has the parent and the role that the order names, and its pinned paths work."""
    late: bool = False
    """Half of the trial is over."""
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        _check_amounts(self.rollout, self.tag)


@dataclass(frozen=True, slots=True)
class Report(_Checked):
    """None is unlimited or unknown. Fields that a `Status` has too mean the same here."""

    session: bytes
    """Drawn anew at each start of the agent."""
    sequence: int
    challenge: bytes
    """The controller's latest, which shows that the report is recent."""
    interval_s: float
    role: Role
    connection: int = 0
    parent: str | None = None
    gateway: str | None = None
    hops: int | None = None
    reason: str = ""
    demand_mbps: float = 0.0
    load_mbps: float = 0.0
    has_uplink: bool = False
    """It has one that passes its checks, and that a plan can make a root of the forest."""
    uplink_mbps: float | None = None
    link_utilisation: float | None = None
    path_utilisation: float | None = None
    objective: Literal["headroom", "flow"] = "headroom"
    bound: float | None = None
    branch_fairness: float | None = None
    gateway_fairness: float | None = None
    neighbours: tuple[Neighbour, ...] = ()
    prefixes: tuple[str, ...] = ()
    addresses: tuple[str, ...] = ()
    """The router's own, within its prefixes."""
    metrics_target: str | None = None
    problems: tuple[str, ...] = ()
    version: str = ""
    uptime_s: float = 0.0
    progress: Progress | None = None
    wants_receipt: bool = False
    can_retune: bool = False
    """It has a radio hook, and hands it `Radio.channels`."""
    standby: bool = False
    """Its uplink passes its checks, but yields to a better gateway whatever a plan says."""
    backup: bool = False
    exits: tuple[Exit, ...] = ()
    """Those in use."""
    keeps_connections: bool = False
    mesh_routes_count: int | None = None
    routers_reachable: int | None = None
    """These two are None from the first release, which has no mesh routes."""

    def __post_init__(self) -> None:
        _check_amounts(self.sequence, self.hops, self.demand_mbps, self.load_mbps, self.uplink_mbps)
        _check_amounts(self.link_utilisation, self.path_utilisation, self.bound, self.uptime_s)
        _check_amounts(self.mesh_routes_count, self.routers_reachable)
        if len(self.exits) > MOST_EXITS:
            raise ValueError("too many exits")
        if not 0 < self.interval_s <= LONGEST_INTERVAL_S:
            raise ValueError("interval_s is out of range")
        if len(self.neighbours) > MOST_NEIGHBOURS or len(self.problems) > MOST_PROBLEMS:
            raise ValueError("too many neighbours or problems")


@dataclass(frozen=True, slots=True)
class Will(_Checked):
    """The broker publishes it when one connection breaks."""

    session: bytes
    connection: int


@dataclass(frozen=True)
class Flow:
    """Packets from one of `sources` to one of `targets`. An empty side is the Internet."""

    sources: tuple[str, ...] = ()
    targets: tuple[str, ...] = ()


@dataclass(frozen=True)
class Pin:
    """One router's part in a pinned path."""

    flow: Flow
    via: str
    ttl: int
    """What the flow's packets have when they reach this router. At the entry, they are lowered to it."""
    near_end: str | None = None
    far_end: str | None = None
    """At the path's entry, our address and the last router's. None further along."""
    gateway: str | None = None
    """At the entry of a path to the Internet, the last router."""


@dataclass(frozen=True)
class Share:
    flow: Flow
    rate_mbps: float


@dataclass(frozen=True)
class Rate:
    """What a schedule lets us send to one neighbour, and what it guarantees to single flows."""

    neighbour: str
    rate_mbps: float
    shares: tuple[Share, ...] = ()


@dataclass(frozen=True)
class Window:
    neighbour: str
    first_slot: int
    slots: int


@dataclass(frozen=True)
class Tuning:
    radio: str
    channel: int


@dataclass(frozen=True)
class Radio:
    """What the radio hook is given. Whatever is None or empty is the operator's own setting."""

    role: str | None = None
    channel: int | None = None
    station: str | None = None
    power_fraction: float | None = None
    frame_slots: int | None = None
    frame_ms: float | None = None
    send: tuple[Window, ...] = ()
    receive: tuple[Window, ...] = ()
    channels: tuple[Tuning, ...] = ()


@dataclass(frozen=True)
class Instructions:
    """One router's part of a plan. The empty ones leave it to itself."""

    parent: str | None = None
    gateway: bool | None = None
    pins: tuple[Pin, ...] = ()
    rates: tuple[Rate, ...] = ()
    radio: Radio = field(default_factory=Radio)


@dataclass(frozen=True)
class Order:
    session: bytes
    answers: int
    """The sequence number of a recent report. With the session, it makes the order good for one use."""
    rollout: int
    tag: int
    """Tells apart two roll-outs of one number, should the controller's database have been replaced."""
    instructions: Instructions | None = None
    """None confirms those that are on trial."""
