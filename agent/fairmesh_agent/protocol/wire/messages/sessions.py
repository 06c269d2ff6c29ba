"""Between neighbours."""

from typing import Annotated, NamedTuple

from fairmesh_agent.protocol.wire.messages.fields import MAX_ACKS, Count, Id, Mtu, Name, Nonce, Share

REVISION = 2
"""What a router says that it speaks. Revision 2 has mesh routes, exits and the shadow forest."""


class Hello(NamedTuple):
    """Multicast at intervals. Gaps in `seqno` measure loss."""

    node_id: Name
    seqno: Count
    interval_s: Annotated[float, 0.01, 3600]


class Challenge(NamedTuple):
    """Getting a nonce echoed proves that the sender is there now, and that unicast works both ways."""

    node_id: Name
    router_id: Id
    nonce: Nonce
    echo: Nonce
    waiting: bool
    known_index: Nonce
    """The receiver's index, if the sender still has a session with it."""
    resumed: bool
    """The sender has only just restarted, and its kernel kept the old routes."""
    revision: Count = 1


class Probe(NamedTuple):
    """Asks for an ack at once, by unicast."""

    urgent: bool
    """What follows from the rest of the packet should not wait for a batch either."""


class Ack(NamedTuple):
    index_head: Id
    """The start of the index whose packets these are, as a multicast packet may answer several senders."""
    counters: Annotated[tuple[Count, ...], MAX_ACKS]
    loss_percent: Annotated[int, 0, 100]


class Goodbye(NamedTuple):
    """The sender is stopping."""


class LinkState(NamedTuple):
    """What one end knows of a link, and the other cannot see."""

    in_use: bool
    """The sender is getting traffic from the receiver, who on a shared radio cannot tell."""
    mtu: Mtu
    drops_full_frames: bool
    foreign_airtime: Share = 0.0
    """What other networks take of the channel, as the sender hears them."""
