"""The handshake, loads and downlink routes."""

from enum import IntEnum
from typing import Annotated, NamedTuple

from fairmesh_agent.protocol.wire.messages.fields import (
    LARGEST_COUNT,
    MAX_HOPS,
    MAX_REFUSALS,
    Amount,
    Count,
    Huge,
    Id,
    Name,
    Names,
    PackedPrefix,
    Share,
    Signed,
)


class Resource(NamedTuple):
    """A link, radio or uplink on the way to the Internet, as a router that would use it needs to know it."""

    resource_id: int
    is_share: bool
    """Instead, a branch's or gateway's load, whose square is the price of unfairness."""
    level: float
    per_mbps: float
    weight: float


Resources = Annotated[tuple[Resource, ...], 39]
"""Revision 1 sends, and accepts, this many."""


class Refusal(NamedTuple):
    """A router's prefix filter keeps this out, so replies to it would be lost there."""

    prefix: PackedPrefix
    with_parts: bool


Refusals = Annotated[tuple[Refusal, ...], MAX_REFUSALS]


class Offer(NamedTuple):
    gateway: Name
    ancestors: Annotated[tuple[Id, ...], MAX_HOPS]
    """From the gateway down to the sender."""
    path_id: Id
    """Changes whenever the sender or any ancestor attaches anew."""
    length: Signed
    resources: Resources
    radio: Annotated[tuple[Resource, ...], 1]
    """The sender's radio on which a child would be heard, if its airtime is shared."""
    saturation: Share = 0.0
    """Only revision 1 reads it, to guess at demand that a full link hides."""
    switching: bool = False
    """The default routes above still lead to another gateway, or are about to. Use tunnels meanwhile."""
    revision: Count = 1
    """The lowest on the path."""
    standing: Count = 0
    """Above 0, the gateway is a backup or is ailing, and any of a lower standing is preferred."""
    refusals: Refusals = ()


class Retraction(NamedTuple):
    """Replaces an offer: the sender has no way out, and releases its children to look for one."""

    suspect: Id | None
    """The router that fell silent. Other offers through it are probably stale."""


class Load(NamedTuple):
    """From a child to its parent: what the child's subtree asks for."""

    demand_mbps: Amount
    airtime: Amount
    carried_mbps: Amount
    routers: Annotated[int, 1, LARGEST_COUNT]
    height: Annotated[int, 0, MAX_HOPS]
    stub: bool
    """The child has no other neighbour, so it needs no news of loads."""
    anchored: bool
    """A change of gateway would harm a router in the subtree, so it is not made for the sake of balance."""
    wanted_rebalancing: Count
    tunnelling_for: Id | None = None
    """The last path whose `switching` the whole subtree has heeded. None: there is nothing to wait for."""
    pinned: Names = ()
    forbidden: Names = ()
    """The gateways that routers in the subtree have pinned, and forbidden."""


class Leave(NamedTuple):
    """Replaces a load: the sender is no longer a child."""


class Purpose(IntEnum):
    JOIN = 0
    MOVE = 1
    CONFIRM = 2


class MovePolicy(NamedTuple):
    """How a move is costed, and how much it must gain."""

    flow: bool
    exponent: Annotated[float, 1, 16]
    reference: Annotated[float, 1e-9, 1]
    """The utilisation that costs 1."""
    hop_cost: Amount
    margin: Share
    least_gain_hops: Amount
    relief: Amount
    harmless: Amount
    """No resource may end up above both this utilisation and `relief` times the worst that is relieved."""


class PathCost(NamedTuple):
    """What a move would cost, as far as the request has climbed."""

    leaving: Resources
    """The old path's resources that the new one has not been found to share."""
    length: Signed
    added: Huge = 0.0
    saved: Huge = 0.0
    worst_after: Huge = 0.0
    worst_before: Huge = 0.0


class Request(NamedTuple):
    request_id: Count
    origin: Id
    purpose: Purpose
    demand_mbps: Amount
    hops: Annotated[int, 0, MAX_HOPS]
    per_mbps: Amount
    """Of the link that the request has just crossed."""
    policy: MovePolicy | None = None
    cost: PathCost | None = None
    newcomer: Name | None = None
    """The node id of a router that has only just started, with no routes."""
    suspect: Id | None = None
    """The router whose silence made an orphan ask."""


class Outcome(IntEnum):
    """An ACK, or a NACK and its reason."""

    ACK = 0
    LOOP = 1
    BUSY = 2
    DETACHED = 3
    NO_GAIN = 4
    TOO_DEEP = 5


class Answer(NamedTuple):
    request_id: Count
    outcome: Outcome


class Update(NamedTuple):
    """The sender has a route down to a prefix. Its origin raises `seqno` whenever its path changes."""

    prefix: PackedPrefix
    origin: Id
    seqno: Count
    node_id: Name


class Withdrawal(NamedTuple):
    prefix: PackedPrefix


class RouteProbe(NamedTuple):
    """Follows the route to a prefix that another router now announces, and so tests each link on the way."""

    prefix: PackedPrefix


ForestMessage = Offer | Retraction | Load | Leave | Request | Answer


class Shadow(NamedTuple):
    """A message about the shadow forest. It travels under its own kind's number plus `SHADOW_KINDS`."""

    message: ForestMessage
