"""Neighbours as the routing sees them: what it may read, what it is told, and what it may ask for."""

from collections.abc import Hashable, Mapping, Sequence
from enum import Enum, IntEnum, auto
from typing import Any, NamedTuple, Protocol

from fairmesh_agent.protocol.base.effects import ETHERNET_MTU, NextHop

RESUME_GRACE_S = 8.0
"""How long routes through a restarting router are trusted. It must keep its own for longer."""
BLIND_HOLD_S = 120.0
"""A lost neighbour cannot confirm anything, but by this time it has dropped us too."""

_LEAST_CAPACITY_MBPS = 1e-3


def per_mbps(capacity_mbps: float) -> float:
    """The utilisation that one Mbit/s causes."""
    return 1 / max(capacity_mbps, _LEAST_CAPACITY_MBPS)


class Link(NamedTuple):
    """The figures change in steps, so that noise moves no route."""

    per_mbps: float = 0.0
    delivery: float = 1.0
    """The share of multicast that gets there and back."""
    unicast_delivery: float = 1.0
    """Below 1 where unicast fares far worse than multicast, which no configured capacity allows for."""
    radio: str | None = None
    """The name under which its airtime is shared, if it is."""
    mtu: int = ETHERNET_MTU
    """What both ends allow, and the link is not known to drop."""
    drops_full_frames: bool = False
    channel: str | None = None
    """With one, it also shares airtime with other routers' links, and `radio` is named after it."""

    @property
    def capacity_mbps(self) -> float:
        return 1 / self.per_mbps if self.per_mbps else float("inf")


class Neighbour(Protocol):
    """One session with another router. A router that restarts, or is lost and found, is a new one."""

    @property
    def hop(self) -> NextHop: ...
    @property
    def node_id(self) -> str: ...
    @property
    def router_id(self) -> int: ...
    @property
    def link_id(self) -> int: ...
    @property
    def link(self) -> Link: ...
    @property
    def alive(self) -> bool: ...
    @property
    def is_legacy(self) -> bool:
        """It speaks revision 1: the live forest, and nothing else that we do."""

    @property
    def unacked(self) -> Mapping[Hashable, object]:
        """By topic, what has been posted to it and has yet to be acknowledged."""


class DownReason(Enum):
    CARRIER = auto()
    SILENCE = auto()
    GOODBYE = auto()
    RESET = auto()
    RESUMED = auto()
    """It restarted, and its kernel goes on forwarding."""


# Events.


class NeighbourUp(NamedTuple):
    neighbour: Neighbour


class NeighbourDown(NamedTuple):
    neighbour: Neighbour
    reason: DownReason
    was_in_use: bool


class FallingSilent(NamedTuple):
    """A link under traffic has missed half of the probes that it may."""

    neighbour: Neighbour


class LinkChanged(NamedTuple):
    neighbour: Neighbour


class Received(NamedTuple):
    neighbour: Neighbour
    messages: Sequence[Any]
    urgent: bool


class Acked(NamedTuple):
    neighbour: Neighbour


# Requests.


class Priority(IntEnum):
    PIGGYBACK = 0
    """With the next packet that goes anyway."""
    BACKGROUND = 1
    """With the next batch, if the interface's byte budget allows."""
    BATCH = 2
    """With the next batch."""
    PROMPT = 3
    """At once."""
    URGENT = 4
    """At once, and again within moments unless it is acknowledged. The receiver treats it as urgent too."""


class Post(NamedTuple):
    """Deliver a message reliably, in place of any earlier one of its topic."""

    neighbour: Neighbour
    topic: Hashable
    message: Any
    priority: Priority = Priority.BATCH


class Publish(NamedTuple):
    """The same for several neighbours, who may all be reached by one multicast packet."""

    audience: Sequence[Neighbour]
    topic: Hashable
    message: Any
    priority: Priority = Priority.BATCH


class Check(NamedTuple):
    """There is word that a neighbour may be gone: probe it as quickly as under traffic."""

    neighbour: Neighbour
    lost_by_another: bool = False
    """That is half of the evidence, so half as many probes are the rest."""
