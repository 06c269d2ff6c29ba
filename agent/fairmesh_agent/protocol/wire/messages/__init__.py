"""The protocol's entire vocabulary.

Fields travel by position. A later release may add fields at the end and new kinds of message, and this one
ignores them; a field with a default may be missing because the sender, or a relay, is older. Routers know
each other by a router id, drawn at random at each start, so a cloned node id confuses only people. Capacities
travel as `per_mbps`, the utilisation that one Mbit/s causes, or 0 when unlimited.
"""

from fairmesh_agent.protocol.wire.messages.air import (
    MAX_RADIOS,
    MAX_RECEIVED,
    MAX_SENDERS,
    Airtime,
    RadioState,
    RoundAir,
    Sent,
)
from fairmesh_agent.protocol.wire.messages.fields import (
    CUT_LEVELS,
    LARGEST,
    LARGEST_COUNT,
    MAX_ACKS,
    MAX_HOPS,
    MAX_LINES,
    MAX_METRIC,
    MAX_NAMED_GATEWAYS,
    MAX_NODE_ID_BYTES,
    MAX_REFUSALS,
    MAX_RESOURCES,
)
from fairmesh_agent.protocol.wire.messages.forest import (
    Answer,
    ForestMessage,
    Leave,
    Load,
    MovePolicy,
    Offer,
    Outcome,
    PathCost,
    Purpose,
    Refusal,
    Request,
    Resource,
    Retraction,
    RouteProbe,
    Shadow,
    Update,
    Withdrawal,
)
from fairmesh_agent.protocol.wire.messages.rounds import (
    Distance,
    ForestStats,
    GatewayReport,
    Phase,
    Report,
    RoundStart,
    Step,
    Sums,
)
from fairmesh_agent.protocol.wire.messages.routes import (
    Advert,
    ExitPrice,
    ExitPrices,
    ExitState,
    Line,
    MeshUpdate,
    Origin,
    RouteGroup,
    SeqnoRequest,
    Suspicion,
)
from fairmesh_agent.protocol.wire.messages.sessions import (
    REVISION,
    Ack,
    Challenge,
    Goodbye,
    Hello,
    LinkState,
    Probe,
)

__all__ = [
    "CUT_LEVELS", "KINDS", "LARGEST", "LARGEST_COUNT", "MAX_ACKS", "MAX_HOPS", "MAX_LINES", "MAX_METRIC",
    "MAX_NAMED_GATEWAYS", "MAX_NODE_ID_BYTES", "MAX_RADIOS", "MAX_RECEIVED", "MAX_REFUSALS", "MAX_RESOURCES",
    "MAX_SENDERS", "REVISION", "SHADOW_KINDS", "Ack", "Advert", "Airtime", "Answer", "Challenge", "Distance",
    "ExitPrice", "ExitPrices", "ExitState", "ForestMessage", "ForestStats", "GatewayReport", "Goodbye",
    "Hello", "Leave", "Line", "LinkState", "Load", "MeshUpdate", "Message", "MovePolicy", "Offer", "Origin",
    "Outcome", "PathCost", "Phase", "Probe", "Purpose", "RadioState", "Refusal", "Report", "Request",
    "Resource", "Retraction", "RoundAir", "RoundStart", "RouteGroup", "RouteProbe", "Sent", "SeqnoRequest",
    "Shadow", "Step", "Sums", "Suspicion", "Update", "Withdrawal",
]  # fmt: skip

Message = (
    Hello | Challenge | Probe | Ack | Goodbye | LinkState
    | ForestMessage | Shadow | Update | Withdrawal | RouteProbe
    | RoundStart | Distance | Report | GatewayReport
    | MeshUpdate | Suspicion | ExitPrices | Airtime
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
    22: Airtime,
}
SHADOW_KINDS = 64
