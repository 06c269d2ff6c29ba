"""Our six bits of a packet's mark, and of a connection's. All other bits are other programs', and stay."""

MASK = 0x3F00_0000
MOST_LANES = 16
SLOTS = range(1, 28)
"""Each stands for one gateway. They outnumber the protocol's exits, since a lost one is cleared first."""
SLOT_BIT = 32 << 24
"""Every connection that we have marked has it."""

PROBE = 60 << 24
"""The agent's own check of an uplink."""
STALE = 61 << 24
"""A connection that passed through this router before it began to leave by our uplink, and so has no NAT."""
RESET = 62 << 24
"""A TCP connection whose gateway is lost. Its next packet is answered with a reset."""
UNBOUND = 63 << 24
"""A connection for which no gateway is chosen here."""


def lane_mark(lane: int, to_internet: bool) -> int:
    return (1 + lane + MOST_LANES * to_internet) << 24


def slot_mark(slot: int) -> int:
    return SLOT_BIT | slot << 24
