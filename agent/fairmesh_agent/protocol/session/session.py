"""A session with one verified neighbour: reliable delivery, and noticing when it has gone."""

import math
from collections.abc import Callable, Hashable, Mapping

from fairmesh_agent.protocol.base.context import Context, Timer
from fairmesh_agent.protocol.base.effects import ETHERNET_MTU, NextHop, Ping
from fairmesh_agent.protocol.base.neighbour import Acked, FallingSilent, Link, Post, Priority
from fairmesh_agent.protocol.base.settings import LinkTraffic
from fairmesh_agent.protocol.session.frames import FrameCheck
from fairmesh_agent.protocol.session.liveness import BUSY_SILENCE_S, Liveness
from fairmesh_agent.protocol.session.quality import LinkQuality
from fairmesh_agent.protocol.session.retransmit import Flight, RetransmitQueue
from fairmesh_agent.protocol.session.transmitter import ROOM_BYTES, Transmitter
from fairmesh_agent.protocol.wire.codec import encode
from fairmesh_agent.protocol.wire.messages import MAX_ACKS, Ack, Challenge, LinkState, Probe

ACK_DELAY_S = 1.7
"""Longer than a round, so that the next round's packets carry the acks for this one's."""
_PATIENT_RETRY_S = ACK_DELAY_S + 0.3
_WINDOW_PACKETS = 32
_PING_AFTER_ATTEMPTS = 2
_IDLE_AFTER_S = 10.0
LEAST_MTU = 1280
"""IPv6 needs this much, and the protocol's own packets show that it is there."""
_PROBES = {urgent: encode(Probe(urgent)) for urgent in (False, True)}


class Session:
    """To the routing, this is a `Neighbour`."""

    def __init__(
        self,
        context: Context,
        transmitter: Transmitter,
        address: str,
        challenge: Challenge,
        index: bytes,
        counter: int,
        nonce: bytes,
        quality: LinkQuality,
        on_silence: Callable[["Session"], None],
        on_link_change: Callable[["Session"], None],
    ) -> None:
        self._context = context
        self._transmitter = transmitter
        self._on_silence = on_silence
        self._on_link_change = on_link_change
        self.hop = NextHop(transmitter.interface, address)
        self.node_id = challenge.node_id
        self.router_id = challenge.router_id
        self.is_legacy = challenge.revision < 2
        self.link_id = context.random_bits(4)
        self.link = Link()
        self.index = index
        self.nonce = nonce
        self.their_nonce = challenge.nonce
        self.is_mutual = challenge.known_index in (b"", transmitter.index)
        """False while the neighbour still has a session with an earlier life of ours, and sends for that."""
        self.quality = quality
        self.alive = True
        self.liveness = Liveness(quality, context.settings.beacon_interval_s, context.now)
        self.queue = RetransmitQueue()
        self.owed_acks: list[int] = []
        self._counters = [counter, counter]
        self._received_at = -math.inf
        self._own_state = self._their_state = LinkState(False, ETHERNET_MTU, False)
        self._frames = FrameCheck(context, self.hop, lambda: self.mtu, self._on_frames_checked)
        # A ping tests both directions, so one end does it for both.
        self._checks_frames = self.is_legacy or context.router_id < self.router_id
        self._retry_timer = Timer(context, self._retry)
        self._probe_timer = Timer(context, self._probe_if_due)
        self._probe_timer.start(context.between(1, 2))
        if self._checks_frames:
            self._frames.start()

    @property
    def unacked(self) -> Mapping[Hashable, object]:
        return self.queue.pending

    @property
    def mtu(self) -> int:
        return min(self._own_state.mtu, self._their_state.mtu)

    @property
    def drops_full_frames(self) -> bool:
        return self._own_state.drops_full_frames or self._their_state.drops_full_frames

    @property
    def foreign_airtime(self) -> float:
        return max(self._own_state.foreign_airtime, self._their_state.foreign_airtime)

    def set_link(self, link: Link) -> bool:
        changed, self.link = link != self.link, link
        # On a link of its own, our counters tell when it is in use, and sooner when it no longer is.
        self.liveness.told_in_use(self._their_state.in_use and link.radio is not None)
        return changed

    def close(self) -> None:
        self.alive = False
        self._retry_timer.cancel()
        self._probe_timer.cancel()
        self._frames.close()

    # Receiving.

    def is_fresh(self, counter: int, multicast: bool) -> bool:
        """Radios delay multicast, so each kind has a counter of its own (RFC 9467)."""
        return counter > self._counters[multicast]

    def heard(self, counter: int, multicast: bool) -> bool:
        """Note a fresh packet, and say whether it is also the newest of either kind."""
        self._counters[multicast] = counter
        self.liveness.heard(multicast, self._context.now)
        return counter > self._counters[not multicast]

    def on_challenge(self, challenge: Challenge) -> None:
        self.is_mutual |= challenge.known_index == self._transmitter.index

    def owe_ack(self, counter: int, at_once: bool) -> None:
        self.owed_acks.append(counter)
        if at_once or len(self.owed_acks) >= MAX_ACKS:
            self.send_ack()

    def send_ack(self) -> None:
        self._transmitter.transmit(self.hop.address, [self.take_ack()])

    def take_ack(self) -> bytes:
        counters, self.owed_acks = tuple(self.owed_acks), []
        return encode(Ack(int.from_bytes(self.index[:4]), counters, round(100 * self.quality.loss_in)))

    def on_ack(self, ack: Ack, multicast: bool) -> None:
        self.is_mutual = True
        self.quality.reported_loss(ack.loss_percent / 100)
        flights = self.queue.acknowledge(ack.counters)
        if not flights:
            return
        last, now = flights[-1], self._context.now
        # After a pause, the late acks of a whole streak arrive. Only the first says anything of the link.
        if last.unicast and not multicast and (last.attempt or 1) <= self.liveness.attempts + 1:
            if last.attempt is not None:
                self.quality.timed(now - last.sent_at)
            self.quality.got_ack(last.attempt or 1)
            self.liveness.acked(now)
        if not self.queue.flights:
            self._retry_timer.cancel()
        elif all(waiting.attempt is None for waiting in self.queue.flights.values()):
            self._retry_timer.start(_PATIENT_RETRY_S)
        if any(flight.entries for flight in flights):
            self._context.emit(Acked(self))

    # Sending.

    def send(self) -> None:
        """Unicast what is unsent. Beyond the window, the rest follows as acks come."""
        probe = self.queue.priority is Priority.URGENT or self.quality.lossy
        while self.queue.unsent and len(self.queue.flights) < _WINDOW_PACKETS:
            self._send_packet(probe)

    def _send_packet(self, probe: bool) -> None:
        parts = [self.take_ack()] if self.owed_acks else []
        if probe:
            parts.append(_PROBES[self.queue.urgent])
        entries = self.queue.take(ROOM_BYTES - sum(map(len, parts)))
        parts += [encoded for _, encoded in entries]
        counter = self._transmitter.transmit(self.hop.address, parts)
        if entries:
            self._transmitter.charge(parts)
        attempt = self.liveness.attempts + 1 if probe else None
        self.await_ack(counter, Flight(entries, self._context.now, True, attempt))

    def await_ack(self, counter: int, flight: Flight) -> None:
        self.queue.sent(counter, flight)
        patient = flight.attempt is None
        self._retry_timer.within(
            _PATIENT_RETRY_S if patient else self.liveness.retry_interval_s(self._context.now)
        )

    def _retry(self) -> None:
        now = self._context.now
        if self.liveness.missed(now):
            self._on_silence(self)
            return
        if self.liveness.is_half_lost and self.liveness.in_use(now):
            self._context.emit(FallingSilent(self))
        if self.liveness.attempts >= _PING_AFTER_ATTEMPTS and self.liveness.is_pressing(now):
            self._context.emit(Ping(self.hop))
        # Repeating a long backlog at each miss would only deepen whatever jam has stalled it.
        self.queue.send_all_again()
        self._send_packet(probe=True)

    # Watching.

    def observe(self, traffic: LinkTraffic, busy: bool) -> None:
        """`busy`: traffic may depend on the link, whatever the counters say."""
        now = self._context.now
        self.liveness.sampled(traffic.received_mbps > 0, now)
        if traffic.received_mbps:
            self._received_at = now
        if busy or traffic.received_mbps or (traffic.sent_mbps and not traffic.sent_is_guessed):
            self.liveness.carried(now)
        if self.liveness.in_use(now):
            self._probe_timer.within(self.liveness.probe_due_at(now) - now)
            if self._checks_frames:
                self._frames.carried(traffic.received_mbps)
        if (now < self._received_at + _IDLE_AFTER_S) != self._own_state.in_use:
            self._tell(self._own_state._replace(in_use=not self._own_state.in_use))

    def set_mtu(self, mtu: int) -> None:
        self._tell(self._own_state._replace(mtu=max(LEAST_MTU, min(mtu, ETHERNET_MTU))))

    def set_foreign_airtime(self, share: float) -> None:
        self._tell(self._own_state._replace(foreign_airtime=share))

    def _tell(self, state: LinkState) -> None:
        if state != self._own_state and not self.is_legacy:
            self._context.emit(Post(self, "link", state))
        self._own_state = state

    def on_link_state(self, state: LinkState) -> None:
        self._their_state = state
        self._on_link_change(self)
        self._probe_timer.within(BUSY_SILENCE_S)

    def on_echo(self, full_size: bool) -> None:
        self.liveness.kernel_works(self._context.now)
        if self._checks_frames:
            self._frames.on_echo(full_size)

    def _on_frames_checked(self) -> None:
        self._tell(self._own_state._replace(drops_full_frames=self._frames.drops_full_frames))
        self._on_link_change(self)

    def check(self, lost_by_another: bool) -> None:
        if self.liveness.doubt(lost_by_another):
            self._send_packet(probe=True)

    def _probe_if_due(self) -> None:
        now = self._context.now
        if (wait_s := self.liveness.probe_due_at(now) - now) > 1e-3:
            self._probe_timer.start(wait_s)
            return
        if not self.liveness.attempts:
            self._send_packet(probe=True)
        self._probe_timer.start(BUSY_SILENCE_S)
