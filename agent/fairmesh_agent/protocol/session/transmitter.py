"""Sealing the packets of one interface, and its byte budget for what can wait."""

from fairmesh_agent.protocol.base.context import Context
from fairmesh_agent.protocol.base.effects import Send
from fairmesh_agent.protocol.wire import codec, envelope

ROOM_BYTES = envelope.MAX_BODY_BYTES - codec.LIST_OVERHEAD_BYTES
_PACKET_OVERHEAD_BYTES = envelope.FRAME_OVERHEAD_BYTES + envelope.MAX_PACKET_BYTES - ROOM_BYTES
FULL_BUDGET_BYTES_PER_S = 1400.0
_BURST_BYTES = 1500.0
_MOST_DEBT_BYTES = 3000.0
_COUNTERS_IN_RESERVE = 2**24


class Transmitter:
    def __init__(self, context: Context, interface: str, address: str) -> None:
        self._context = context
        self.interface = interface
        self.address = address
        self.index = context.rng.randbytes(envelope.INDEX_BYTES)
        self._counter = 0
        self._budget_bytes_per_s = FULL_BUDGET_BYTES_PER_S
        self._credit_bytes = _BURST_BYTES
        self._credited_at = context.now

    @property
    def is_worn_out(self) -> bool:
        return self._counter > envelope.LAST_COUNTER - _COUNTERS_IN_RESERVE

    def renew_index(self) -> None:
        self.index, self._counter = self._context.rng.randbytes(envelope.INDEX_BYTES), 0

    def transmit(self, destination: str | None, parts: list[bytes]) -> int:
        """Send one packet, and return the counter by which it will be acknowledged."""
        context = self._context
        self._counter += 1
        keys, body = context.settings.keys, codec.join(parts)
        packet = envelope.seal(keys, self.address, destination, self.index, self._counter, body)
        context.emit(Send(self.interface, destination, packet))
        context.count("packets_sent")
        context.count("bytes_sent", len(packet))
        return self._counter

    def charge(self, parts: list[bytes]) -> None:
        """For a packet with content. Hellos, probes and acks are free, or they could starve the rest."""
        self._credit_bytes -= sum(map(len, parts)) + _PACKET_OVERHEAD_BYTES

    def set_budget(self, bytes_per_s: float) -> None:
        self._budget_bytes_per_s = bytes_per_s

    def budget_wait_s(self) -> float:
        """How long background messages have to wait. Others never do, but they run up the debt."""
        now, rate = self._context.now, self._budget_bytes_per_s
        earned = (now - self._credited_at) * rate
        self._credit_bytes = min(_BURST_BYTES, max(self._credit_bytes, -_MOST_DEBT_BYTES) + earned)
        self._credited_at = now
        return 0.0 if self._credit_bytes > -1 else -self._credit_bytes / rate
