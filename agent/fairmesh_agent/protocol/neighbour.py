"""A session with one verified neighbour: reliable delivery, and noticing when it has gone."""

import math
from collections.abc import Hashable
from enum import Enum, auto
from typing import TYPE_CHECKING

from fairmesh_agent.protocol.base.effects import NextHop
from fairmesh_agent.protocol.context import Context, Timer
from fairmesh_agent.protocol.outbox import Flight, Outbox, Pace
from fairmesh_agent.protocol.quality import LinkQuality
from fairmesh_agent.protocol.wire.codec import LIST_OVERHEAD_BYTES, encode
from fairmesh_agent.protocol.wire.envelope import MAX_BODY_BYTES
from fairmesh_agent.protocol.wire.messages import MAX_RECEIPTS, Greeting, Message, Probe, Receipt

if TYPE_CHECKING:
    from fairmesh_agent.protocol.port import Port

BUSY_PROBE_INTERVAL_S = 0.23
RECEIPT_DELAY_S = 1.7
"""Longer than a round, so that the next round's packets carry the receipts for this one's."""
_PATIENT_RETRY_S = RECEIPT_DELAY_S + 0.3
_QUICKEST_RETRY_S = 0.025
_SLOWEST_RETRY_S = 0.2
_UNICAST_CHECK_INTERVAL_S = 30.0
_WINDOW_PACKETS = 32
_LEAST_CAPACITY_MBPS = 1e-3
_PROBES = {urgent: encode(Probe(urgent)) for urgent in (False, True)}


class Parting(Enum):
    CARRIER = auto()
    SILENCE = auto()
    FAREWELL = auto()
    RESET = auto()
    RESUMED = auto()
    """It restarted, and its kernel goes on forwarding."""


def per_mbps(capacity_mbps: float) -> float:
    return 1 / max(capacity_mbps, _LEAST_CAPACITY_MBPS)


class Neighbour:
    def __init__(
        self,
        context: Context,
        port: "Port",
        address: str,
        greeting: Greeting,
        index: bytes,
        counter: int,
        nonce: bytes,
        quality: LinkQuality,
    ) -> None:
        self._context = context
        self.port = port
        self.hop = NextHop(port.interface.name, address)
        self.node_id = greeting.node_id
        self.tag = greeting.tag
        self.link_tag = context.random_bits(4)
        self.index = index
        self.nonce = nonce
        self.their_nonce = greeting.challenge
        self.quality = quality
        self.per_mbps = 0.0
        self.alive = True
        self.hello_interval_s = context.settings.beacon_interval_s
        self.heard_at = self.confirmed_at = context.now
        self.outbox = Outbox()
        self.pace = Pace.LATER
        """How soon the port has been asked to send."""
        self.owed_receipts: list[int] = []
        self._counters = [counter, counter]
        self._misses = 0
        self._doubted = self._accused = self._busy = False
        self._retry_timer = Timer(context, self._retry)
        self._check_timer = Timer(context, self._check)
        self._check_timer.start(context.between(1, 2) * self.hello_interval_s)

    @property
    def capacity_mbps(self) -> float:
        return 1 / self.per_mbps if self.per_mbps else math.inf

    def post(self, topic: Hashable, message: Message | bytes, pace: Pace = Pace.SOON) -> None:
        if self.alive:
            self.outbox.put(topic, message if isinstance(message, bytes) else encode(message), pace)
            self._raise_pace(pace)

    def _raise_pace(self, pace: Pace) -> None:
        if pace > self.pace:
            self.pace = pace
            self.port.wake(self)

    def is_fresh(self, counter: int, multicast: bool) -> bool:
        """Radios delay multicast, so each kind has a counter of its own (RFC 9467)."""
        return counter > self._counters[multicast]

    def heard(self, counter: int, multicast: bool) -> bool:
        """Note a fresh packet, and say whether it is also the newest of either kind."""
        self._counters[multicast] = counter
        self.heard_at = self._context.now
        return counter > self._counters[not multicast]

    def owe_receipt(self, counter: int, at_once: bool) -> None:
        self.owed_receipts.append(counter)
        if at_once or len(self.owed_receipts) >= MAX_RECEIPTS:
            self.port.transmit(self.hop.address, [self.take_receipt()])
        else:
            self.port.receipt_timer.within(RECEIPT_DELAY_S)

    def take_receipt(self) -> bytes:
        counters, self.owed_receipts = tuple(self.owed_receipts), []
        return encode(Receipt(int.from_bytes(self.index[:4]), counters, round(100 * self.quality.loss_in)))

    def on_receipt(self, receipt: Receipt, multicast: bool) -> None:
        self.quality.loss_out = receipt.loss_percent / 100
        flight = self.outbox.confirmed(receipt.counters)
        if flight is None:
            return
        now = self._context.now
        if flight.attempt is not None:
            self.quality.timed(now - flight.sent_at)
        if flight.unicast and not multicast:
            self.quality.got_receipt(flight.attempt or 1)
            self.confirmed_at = now
            self._misses, self._doubted, self._accused = 0, False, False
        if not self.outbox.flights:
            self._retry_timer.cancel()
        elif all(waiting.attempt is None for waiting in self.outbox.flights.values()):
            self._retry_timer.start(_PATIENT_RETRY_S)
        if self.outbox.unsent:
            self._raise_pace(self.outbox.pace)

    def send(self) -> None:
        """Unicast what is unsent. Beyond the window, the rest follows as receipts come."""
        probe = self.pace is Pace.NOW or self.quality.lossy
        self.pace = Pace.LATER
        while self.outbox.unsent and len(self.outbox.flights) < _WINDOW_PACKETS:
            self._send_packet(probe)

    def _send_packet(self, probe: bool) -> None:
        parts = [self.take_receipt()] if self.owed_receipts else []
        if probe:
            parts.append(_PROBES[self.outbox.urgent])
        entries = self.outbox.take(MAX_BODY_BYTES - LIST_OVERHEAD_BYTES - sum(map(len, parts)))
        counter = self.port.transmit(self.hop.address, parts + [encoded for _, encoded in entries])
        attempt = self._misses + 1 if probe else None
        self.await_receipt(counter, Flight(entries, self._context.now, True, attempt))

    def await_receipt(self, counter: int, flight: Flight) -> None:
        self.outbox.sent(counter, flight)
        self._retry_timer.within(_PATIENT_RETRY_S if flight.attempt is None else self._retry_interval_s())

    def _retry_interval_s(self) -> float:
        quick_s = max(_QUICKEST_RETRY_S, 1.5 * self.quality.round_trip_s)
        if self._busy or self._doubted:
            return quick_s
        # With no traffic at stake there is time to outwait a neighbour that is merely slow.
        return max(quick_s, min(_SLOWEST_RETRY_S, 2 * _QUICKEST_RETRY_S * (1 + self._misses)))

    def _retry(self) -> None:
        if not (self._busy or self._accused or self.outbox.urgent) and (wait_s := self.port.budget_wait_s()):
            self._retry_timer.start(wait_s)
            return
        self._misses += 1
        if self._misses >= self.quality.misses_allowed * (0.5 if self._accused else 1):
            self.port.drop(self, Parting.SILENCE)
            return
        # Repeating a long backlog at each miss would only deepen whatever jam has stalled it.
        self.outbox.send_all_again()
        self._send_packet(probe=True)

    def doubt(self) -> None:
        """There is word that it may be gone, so silence is judged as quickly as under traffic."""
        self._doubted = True

    def accuse(self) -> None:
        """Another router has lost this one. That is half of the evidence; a few quick probes are the rest."""
        if not self._accused:
            self._accused = True
            self.doubt()
            self._send_packet(probe=True)

    def set_busy(self, busy: bool) -> None:
        """Whether traffic depends on this link, which makes it worth probing quickly."""
        if busy != self._busy and self.alive:
            self._busy = busy
            self._check_timer.start(0)

    def _check(self) -> None:
        interval_s = BUSY_PROBE_INTERVAL_S if self._busy else _UNICAST_CHECK_INTERVAL_S
        silence_s = self.quality.silent_intervals * self.hello_interval_s
        wait_s = min(self.confirmed_at + interval_s, self.heard_at + silence_s) - self._context.now
        if wait_s > 1e-3:
            self._check_timer.start(wait_s)
            return
        if not self._misses:
            self._send_packet(probe=True)
        self._check_timer.start(min(interval_s, silence_s))

    def close(self) -> None:
        self.alive = False
        self._retry_timer.cancel()
        self._check_timer.cancel()
