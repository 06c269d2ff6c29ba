"""The protocol's entire vocabulary.

Fields travel by position. A later release may add fields at the end and new kinds of message, and this one
ignores them. Routers know each other by a tag, drawn at random at each start, so a cloned node id confuses
only people. Capacities travel as `per_mbps`, the utilisation that one Mbit/s causes, or 0 when unlimited.
"""

from enum import IntEnum
from typing import Annotated, NamedTuple

MAX_NODE_ID_BYTES = 32
MAX_HOPS = 100
"""No path is ever longer: its list of ancestors has to fit in a packet."""
MAX_RESOURCES = 36
"""With `MAX_HOPS` ancestors, as many as fit in one packet."""
MAX_RECEIPTS = 8
CUT_LEVELS = 14
LARGEST = 1e30
LARGEST_COUNT = 2**62

# The annotations are the decoder's limits: the range of a number, the greatest length of anything else.
Count = Annotated[int, 0, LARGEST_COUNT]
Tag = Annotated[int, 0, 2**32 - 1]
Amount = Annotated[float, 0, LARGEST]
Signed = Annotated[float, -LARGEST, LARGEST]
Huge = Annotated[float, -1e300, 1e300]
Share = Annotated[float, 0, 1]
Name = Annotated[str, MAX_NODE_ID_BYTES]
Nonce = Annotated[bytes, 16]
PackedPrefix = Annotated[bytes, 17]


# Between neighbours.


class Hello(NamedTuple):
    """Multicast at intervals. Gaps in `seqno` measure loss."""

    node_id: Name
    seqno: Count
    interval_s: Annotated[float, 0.01, 3600]


class Greeting(NamedTuple):
    """Getting a challenge echoed proves that the sender is there now, and that unicast works both ways."""

    node_id: Name
    tag: Tag
    challenge: Nonce
    echo: Nonce
    waiting: bool
    known_index: Nonce
    """The receiver's index, if the sender still has a session with it."""
    resumed: bool
    """The sender has only just restarted, and its kernel kept the old routes."""


class Probe(NamedTuple):
    """Asks for a receipt at once, by unicast."""

    urgent: bool
    """What follows from the rest of the packet should not wait for a batch either."""


class Receipt(NamedTuple):
    index_head: Tag
    """The start of the index whose packets these are, as a multicast packet may answer several senders."""
    counters: Annotated[tuple[Count, ...], MAX_RECEIPTS]
    loss_percent: Annotated[int, 0, 100]


class Farewell(NamedTuple):
    """The sender is stopping."""


# The forest.


class Resource(NamedTuple):
    """A link, radio or uplink on the way to the Internet, as a router that would use it needs to know it."""

    tag: int
    is_share: bool
    """Instead, a branch's or gateway's load, whose square is the price of unfairness."""
    level: float
    per_mbps: float
    weight: float


Resources = Annotated[tuple[Resource, ...], MAX_RESOURCES + 3]


class Offer(NamedTuple):
    gateway: Name
    ancestors: Annotated[tuple[Tag, ...], MAX_HOPS]
    """From the gateway down to the sender."""
    lineage: Tag
    """Changes whenever the sender or any ancestor attaches anew."""
    length: Signed
    resources: Resources
    radio: Annotated[tuple[Resource, ...], 1]
    """The sender's radio on which a child would be heard, if its airtime is shared."""
    saturation: Share
    """From 0, where the traffic carried leaves room everywhere on the path, to 1 where something is full."""


class Retraction(NamedTuple):
    """Replaces an offer: the sender has no way out, and releases its children to look for one."""

    suspect: Tag | None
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
    """A router in the subtree has pinned or forbidden a gateway."""
    wanted_episode: Count


class Leave(NamedTuple):
    """Replaces a load: the sender is no longer a child."""


class Purpose(IntEnum):
    JOIN = 0
    MOVE = 1
    CONFIRM = 2


class Terms(NamedTuple):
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


class Ledger(NamedTuple):
    """What a move would cost, as far as the request has climbed."""

    leaving: Resources
    """The old path's resources that the new one has not been found to share."""
    length: Signed
    added: Huge = 0.0
    saved: Huge = 0.0
    worst_after: Huge = 0.0
    worst_before: Huge = 0.0


class Request(NamedTuple):
    ticket: Count
    origin: Tag
    purpose: Purpose
    demand_mbps: Amount
    hops: Annotated[int, 0, MAX_HOPS]
    per_mbps: Amount
    """Of the link that the request has just crossed."""
    terms: Terms | None = None
    ledger: Ledger | None = None
    newcomer: Name | None = None
    """The id of a router that has only just started, with no routes."""
    suspect: Tag | None = None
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
    ticket: Count
    outcome: Outcome


class Claim(NamedTuple):
    """The sender has a route down to a prefix. Its origin raises `stamp` whenever its path changes."""

    prefix: PackedPrefix
    origin: Tag
    stamp: Count
    node_id: Name


class Withdrawal(NamedTuple):
    prefix: PackedPrefix


class Doubt(NamedTuple):
    """Follows the route to a prefix that another router now claims, and so tests each link on the way."""

    prefix: PackedPrefix


# Multiplier rounds.


class Phase(IntEnum):
    SEARCH = 0
    RETURN = 1
    SETTLE = 2
    DONE = 3


class Step(NamedTuple):
    """How every owner is to update its prices. `prices.py` says what the figures mean."""

    size: Amount
    scale: Amount
    pivot: Signed


class Standing(NamedTuple):
    """The live forest at one instant."""

    peak: Amount
    flow_mbps: Amount
    demand_mbps: Amount
    gateways: Count
    branch_fairness: Share
    gateway_fairness: Share


class Verdict(NamedTuple):
    """The leading gateway's word: what the last round found, and the start of the next."""

    episode: Count
    leader: Tag
    round: Count
    phase: Phase
    flow: bool
    fairness: Share
    priced: bool
    best_round: Count
    """The round at whose start the forest was at its best."""
    best_peak: Amount = 0.0
    top_distance: Amount = 0.0
    step: Step | None = None
    standing: Standing | None = None
    bound: Signed | None = None


class Label(NamedTuple):
    """Bellman-Ford: the sender's priced distance to the Internet."""

    round_key: Tag
    token: Count
    """Drawn afresh whenever the label changes."""
    distance: Signed | None
    hops: Count
    parent: Tag | None
    radio_price: Amount


class Sums(NamedTuple):
    """What a set of routers found in one round. Fields combine by sum, but for `maxima`."""

    checks: Annotated[tuple[Count, ...], 8]
    totals: Annotated[tuple[Signed, ...], 32]
    maxima: Annotated[tuple[Signed, ...], 8]
    cut_capacities_bps: Annotated[tuple[Count, ...], CUT_LEVELS]
    cut_demands_bps: Annotated[tuple[Count, ...], CUT_LEVELS]


class Report(NamedTuple):
    """Up the priced tree."""

    round_key: Tag
    token: Count
    flow_mbps: Amount
    airtime: Amount
    sums: Sums


class Tally(NamedTuple):
    """From the gateways towards the one that leads."""

    round_key: Tag
    sums: Sums


Message = (
    Hello | Greeting | Probe | Receipt | Farewell
    | Offer | Retraction | Load | Leave | Request | Answer | Claim | Withdrawal | Doubt
    | Verdict | Label | Report | Tally
)  # fmt: skip
"""A kind's number on the wire is its place here, so new kinds go at the end."""
