"""The protocol's entire vocabulary.

Fields travel by position. A later release may add fields at the end and new kinds of message, and this one
ignores them; a field with a default may be missing because the sender, or a relay, is older. Routers know
each other by a router id, drawn at random at each start, so a cloned node id confuses only people. Capacities
travel as `per_mbps`, the utilisation that one Mbit/s causes, or 0 when unlimited.
"""

from enum import IntEnum
from typing import Annotated, NamedTuple

MAX_NODE_ID_BYTES = 32
MAX_HOPS = 100
"""No path is ever longer: its list of ancestors has to fit in a packet."""
MAX_RESOURCES = 32
"""With `MAX_HOPS` ancestors, as many as fit in one packet."""
MAX_ACKS = 8
MAX_NAMED_GATEWAYS = 8
MAX_LINES = 8
MAX_REFUSALS = 3
MAX_METRIC = 2**32 - 1
CUT_LEVELS = 14
LARGEST = 1e30
LARGEST_COUNT = 2**62

# The annotations are the decoder's limits: the range of a number, the greatest length of anything else.
Count = Annotated[int, 0, LARGEST_COUNT]
Id = Annotated[int, 0, 2**32 - 1]
Metric = Annotated[int, 0, MAX_METRIC]
Amount = Annotated[float, 0, LARGEST]
Signed = Annotated[float, -LARGEST, LARGEST]
Huge = Annotated[float, -1e300, 1e300]
Share = Annotated[float, 0, 1]
Name = Annotated[str, MAX_NODE_ID_BYTES]
Names = Annotated[tuple[Name, ...], MAX_NAMED_GATEWAYS]
Nonce = Annotated[bytes, 16]
PackedPrefix = Annotated[bytes, 17]
Mtu = Annotated[int, 1280, 1500]


# Between neighbours.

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


# The forest.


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


# Multiplier rounds.


class Phase(IntEnum):
    SEARCH = 0
    COMMIT = 1
    SETTLE = 2
    DONE = 3


class Step(NamedTuple):
    """How every owner is to update its prices. `prices.py` says what the figures mean."""

    size: Amount
    scale: Amount
    pivot: Signed


class ForestStats(NamedTuple):
    """A forest at one instant."""

    peak: Amount
    flow_mbps: Amount
    demand_mbps: Amount
    gateways: Count
    branch_fairness: Share
    gateway_fairness: Share


class RoundStart(NamedTuple):
    """The leading gateway's word: what the last round found, and the start of the next."""

    rebalancing: Count
    leader: Id
    round: Count
    phase: Phase
    flow: bool
    fairness: Share
    priced: bool
    best_round: Count
    """The round at whose start the shadow forest was at its best."""
    best_peak: Amount = 0.0
    top_distance: Amount = 0.0
    step: Step | None = None
    live: ForestStats | None = None
    bound: Signed | None = None
    shadow: ForestStats | None = None
    clear_gain: Share = 0.0
    """The share by which a forest must be better, for the difference not to be noise in the demands."""


class Distance(NamedTuple):
    """Bellman-Ford: the sender's priced distance to the Internet."""

    round_key: Id
    token: Count
    """Drawn afresh whenever the rest changes."""
    distance: Signed | None
    hops: Count
    parent: Id | None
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

    round_key: Id
    token: Count
    flow_mbps: Amount
    airtime: Amount
    sums: Sums


class GatewayReport(NamedTuple):
    """From the gateways towards the one that leads."""

    round_key: Id
    sums: Sums


# Mesh routes.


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


# Exits.


class ExitPrice(NamedTuple):
    gateway: Name
    price: Amount
    refusals: Refusals = ()


class ExitPrices(NamedTuple):
    """The congestion from the sender to the Internet: up its tree, and by mesh routes to near gateways."""

    home: Amount | None
    others: Annotated[tuple[ExitPrice, ...], MAX_NAMED_GATEWAYS]


Message = (
    Hello | Challenge | Probe | Ack | Goodbye | LinkState
    | ForestMessage | Shadow | Update | Withdrawal | RouteProbe
    | RoundStart | Distance | Report | GatewayReport
    | MeshUpdate | Suspicion | ExitPrices
)  # fmt: skip

KINDS: dict[int, type] = {
    0: Hello,
    1: Challenge,
    2: Probe,
    3: Ack,
    4: Goodbye,
    5: Offer,
    6: Retraction,
    7: Load,
    8: Leave,
    9: Request,
    10: Answer,
    11: Update,
    12: Withdrawal,
    13: RouteProbe,
    14: RoundStart,
    15: Distance,
    16: Report,
    17: GatewayReport,
    # From revision 2.
    18: LinkState,
    19: MeshUpdate,
    20: Suspicion,
    21: ExitPrices,
}
SHADOW_KINDS = 64
