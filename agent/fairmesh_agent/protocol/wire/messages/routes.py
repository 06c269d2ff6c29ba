"""Mesh routes, and the prices of exits."""

from enum import IntEnum
from typing import Annotated, NamedTuple

from fairmesh_agent.protocol.wire.messages.fields import (
    MAX_LINES,
    MAX_NAMED_GATEWAYS,
    Amount,
    Count,
    Id,
    Metric,
    Mtu,
    Name,
    PackedPrefix,
)
from fairmesh_agent.protocol.wire.messages.forest import Refusals


class ExitState(IntEnum):
    """What a router does with connections that are tunnelled to it."""

    CLOSED = 0
    OPEN = 1
    DRAINING = 2
    """It carries those that it has, and wants no more."""


class Line(NamedTuple):
    source: PackedPrefix
    grade: Count


class Origin(NamedTuple):
    node_id: Name
    router_id: Id
    exit: ExitState
    lines: Annotated[tuple[Line, ...], MAX_LINES] = ()
    """What its uplink carries. Only with its own address."""


class Advert(NamedTuple):
    """How far the sender is from a prefix."""

    seqno: Count
    off_tree: bool
    """False while the route has only ever passed from child to parent, so that it leads down the forest."""
    metric: Metric
    origin: Origin
    mtu: Mtu | None = None
    """Of the narrowest link, if that is below Ethernet's."""


class RouteGroup(NamedTuple):
    """Prefixes with one advert, as those of one router mostly have. Without an advert, they are retracted."""

    advert: Advert | None
    prefixes: Annotated[tuple[PackedPrefix, ...], 256]
    anycast: bool = False
    """With a retraction to the sender's next hop: the prefixes have a second origin."""


class SeqnoRequest(NamedTuple):
    prefix: PackedPrefix
    seqno: Count


class MeshUpdate(NamedTuple):
    """Numbered from 0 in each session, and applied in that order."""

    serial: Count
    groups: Annotated[tuple[RouteGroup, ...], 256]
    requests: Annotated[tuple[SeqnoRequest, ...], 256]
    link_cost: Metric
    """What the sender makes of the link. Both ends use the greater, so routes are the same both ways."""
    rebooted: bool
    """The sender knows routes that were announced by the receiver before its last start."""


class Suspicion(NamedTuple):
    """A link under traffic has fallen silent. It spreads a few hops, so that others test theirs at once."""

    suspect: Id
    witness: Id
    hops_left: Annotated[int, 0, 16]


class ExitPrice(NamedTuple):
    gateway: Name
    price: Amount
    refusals: Refusals = ()


class ExitPrices(NamedTuple):
    """The congestion from the sender to the Internet: up its tree, and by mesh routes to near gateways."""

    home: Amount | None
    others: Annotated[tuple[ExitPrice, ...], MAX_NAMED_GATEWAYS]
