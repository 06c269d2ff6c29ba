"""The kinds of field, and their limits."""

from typing import Annotated

from fairmesh_agent.protocol.wire.limits import MAX_HOPS as MAX_HOPS
from fairmesh_agent.protocol.wire.limits import MAX_NODE_ID_BYTES as MAX_NODE_ID_BYTES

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
