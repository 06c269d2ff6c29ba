"""One mesh interface: its beacons, its byte budget, and who is let in as a neighbour."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

from fairmesh_agent.protocol.base.effects import Send
from fairmesh_agent.protocol.base.settings import Interface
from fairmesh_agent.protocol.context import Context, Timer
from fairmesh_agent.protocol.neighbour import Neighbour, Parting, per_mbps
from fairmesh_agent.protocol.outbox import Entry, Flight, Pace
from fairmesh_agent.protocol.quality import LinkQuality
from fairmesh_agent.protocol.stranger import Stranger
from fairmesh_agent.protocol.wire import codec, envelope
from fairmesh_agent.protocol.wire.envelope import BadPacketError, Reason
from fairmesh_agent.protocol.wire.messages import Farewell, Greeting, Hello, Message, Probe, Receipt

if TYPE_CHECKING:
    from fairmesh_agent.protocol.links import Links

MAX_STRANGERS = 256
_BUDGET_BYTES_PER_S = 1700.0
_BUDGET_BURST_BYTES = 1500.0
_MOST_DEBT_BYTES = 15_000.0
_FIRST_BEACON_INTERVAL_S = 0.1
_LONELY_BEACON_INTERVAL_S = 0.25
_LONELY_BEACONS = 160
_MULTICAST_FROM_NEIGHBOURS = 3
"""For fewer, unicast is cheaper: radios send it faster, and retry it."""
_MOST_MULTICAST_LOSS = 0.3
_MATERIAL_RATE_CHANGE = 1.25
_ROOM_BYTES = envelope.MAX_BODY_BYTES - codec.LIST_OVERHEAD_BYTES


class Port:
    def __init__(self, context: Context, links: "Links", interface: Interface) -> None:
        self._context = context
        self._links = links
        self.interface = interface
        self.neighbours: dict[str, Neighbour] = {}
        self.strangers: dict[str, Stranger] = {}
        self.receipt_timer = Timer(context, self._send_receipts)
        self._rates_mbps: dict[str, float] = {}
        self._index = context.rng.randbytes(envelope.INDEX_BYTES)
        self._counter = 0
        self._seqno = 0
        self._public: dict[Hashable, bytes] = {}
        self._waiting: dict[Neighbour, None] = {}
        self._credit_bytes = _BUDGET_BURST_BYTES
        self._credited_at = context.now
        self._budget_timer = Timer(context, self.flush)
        self._beacon_timer = Timer(context, self._beacon)
        self._beacon_timer.start(0)

    @property
    def radio(self) -> str | None:
        """The name under which this interface's airtime is shared, if it is."""
        return self.interface.radio or (self.interface.name if len(self.neighbours) > 1 else None)

    # Sending.

    def transmit(self, address: str | None, parts: list[bytes]) -> int:
        context = self._context
        self._counter += 1
        keys, source = context.settings.keys, self.interface.address
        packet = envelope.seal(keys, source, address, self._index, self._counter, codec.join(parts))
        context.effects.append(Send(self.interface.name, address, packet))
        context.counters["packets_sent"] += 1
        context.counters["bytes_sent"] += len(packet)
        self._credit_bytes -= len(packet) + envelope.FRAME_OVERHEAD_BYTES
        return self._counter

    def publish(self, topic: Hashable, encoded: bytes, audience: list[Neighbour], pace: Pace) -> None:
        """Post a message that any neighbour may overhear, so that one beacon can take it to all."""
        self._public[topic] = encoded
        for neighbour in audience:
            neighbour.post(topic, encoded, pace)

    def wake(self, neighbour: Neighbour) -> None:
        self._waiting[neighbour] = None
        self._links.wake(self, neighbour.pace)

    def budget_wait_s(self) -> float:
        """How long what is not urgent has to wait. Urgent packets never do, but they run up the debt."""
        now = self._context.now
        earned = (now - self._credited_at) * _BUDGET_BYTES_PER_S
        self._credit_bytes = min(_BUDGET_BURST_BYTES, max(self._credit_bytes, -_MOST_DEBT_BYTES) + earned)
        self._credited_at = now
        return 0.0 if self._credit_bytes > -1 else -self._credit_bytes / _BUDGET_BYTES_PER_S

    def flush(self) -> None:
        if self._public and len(self._waiting) >= _MULTICAST_FROM_NEIGHBOURS and not self.budget_wait_s():
            self._multicast([])
        waiting, self._waiting = self._waiting, {}
        for neighbour in waiting:
            if not neighbour.alive:
                continue
            if neighbour.pace < Pace.PROMPT and neighbour.outbox.unsent and (wait_s := self.budget_wait_s()):
                self._waiting[neighbour] = None
                self._budget_timer.within(wait_s)
            else:
                neighbour.send()

    def _multicast(self, parts: list[bytes]) -> None:
        """Send these parts with the public messages and receipts that are due, as far as they fit."""
        room_bytes = _ROOM_BYTES - sum(map(len, parts))
        # What is urgent, or has a bad link to cross, goes by unicast, which the radio retries.
        patient = [
            n
            for n in self.neighbours.values()
            if n.outbox.unsent and n.pace < Pace.PROMPT and n.quality.loss_out < _MOST_MULTICAST_LOSS
        ]
        carried: dict[Neighbour, list[Entry]] = {}
        for topic, encoded in list(self._public.items()):
            if len(encoded) > room_bytes:
                continue
            del self._public[topic]
            audience = [n for n in patient if n.outbox.unsent.get(topic) is encoded]
            if audience:
                parts.append(encoded)
                room_bytes -= len(encoded)
            for neighbour in audience:
                del neighbour.outbox.unsent[topic]
                carried.setdefault(neighbour, []).append((topic, encoded))
        if len(self.neighbours) >= _MULTICAST_FROM_NEIGHBOURS:
            for neighbour in self.neighbours.values():
                if (
                    neighbour.owed_receipts
                    and neighbour.quality.loss_out < _MOST_MULTICAST_LOSS
                    and room_bytes > 64
                ):
                    parts.append(neighbour.take_receipt())
                    room_bytes -= len(parts[-1])
        if parts:
            counter = self.transmit(None, parts)
            for neighbour, entries in carried.items():
                neighbour.await_receipt(counter, Flight(entries, self._context.now, False, None))

    def _send_receipts(self) -> None:
        if len(self.neighbours) >= _MULTICAST_FROM_NEIGHBOURS:
            self._multicast([])
        for neighbour in self.neighbours.values():
            if neighbour.owed_receipts:
                self.transmit(neighbour.hop.address, [neighbour.take_receipt()])

    def _beacon(self) -> None:
        settings = self._context.settings
        if self._counter > envelope.LAST_COUNTER - 2**24:
            self._renew_index()
        self._seqno += 1
        # Beacons start quickly, and stay so for a while where nobody answers: a bad link loses most.
        interval_s = _FIRST_BEACON_INTERVAL_S * 3 ** min(self._seqno - 1, 12)
        if not self.neighbours and self._seqno < _LONELY_BEACONS:
            interval_s = min(interval_s, _LONELY_BEACON_INTERVAL_S)
        self._beacon_timer.start(
            min(interval_s, settings.beacon_interval_s) * self._context.between(0.9, 1.1)
        )
        self._multicast([codec.encode(Hello(settings.node_id, self._seqno, settings.beacon_interval_s))])
        for neighbour in self.neighbours.values():
            if neighbour.outbox.unsent:
                self.wake(neighbour)

    def _renew_index(self) -> None:
        """The counter is about to wrap. To the neighbours this is a restart that kept its routes."""
        self._index, self._counter = self._context.rng.randbytes(envelope.INDEX_BYTES), 0
        self._links.resume()
        for neighbour in list(self.neighbours.values()):
            self.drop(neighbour, Parting.RESUMED)

    def greet(self, address: str, nonce: bytes, echo: bytes, waiting: bool) -> None:
        context, known = self._context, self.neighbours.get(address)
        index = known.index if known else b""
        greeting = Greeting(
            context.settings.node_id, context.tag, nonce, echo, waiting, index, self._links.resumed
        )
        self.transmit(address, [codec.encode(greeting)])

    # Receiving.

    def receive(self, packet: bytes, address: str, multicast: bool) -> None:
        destination = None if multicast else self.interface.address
        index, counter, body = envelope.unseal(self._context.settings.keys, address, destination, packet)
        neighbour = self.neighbours.get(address)
        if neighbour is None or neighbour.index != index:
            if not self._links.is_own(index):
                self._on_stranger(address, index, counter, codec.decode(body))
            return
        if not neighbour.is_fresh(counter, multicast):
            raise BadPacketError(Reason.REPLAYED)
        messages = codec.decode(body)
        newest = neighbour.heard(counter, multicast)
        probed, urgent, content = False, False, []
        for message in messages:
            if type(message) is Receipt:
                if message.index_head == int.from_bytes(self._index[:4]):
                    neighbour.on_receipt(message, multicast)
            elif type(message) is Probe:
                probed, urgent = not multicast, message.urgent
            elif type(message) is Hello:
                self._on_hello(neighbour, message)
            elif not newest:
                return
            elif type(message) is Greeting:
                self._on_greeting(neighbour, message)
                return
            elif type(message) is Farewell:
                self.drop(neighbour, Parting.FAREWELL)
                return
            elif message is not None:
                content.append(message)
        # A message of a later release's kind is confirmed too, or its sender would repeat it for ever.
        if probed or content or None in messages:
            neighbour.owe_receipt(counter, at_once=probed)
        if content:
            self._links.deliver(neighbour, content, urgent)

    def sent_with(self, index: bytes) -> bool:
        return index == self._index

    def _on_hello(self, neighbour: Neighbour, hello: Hello) -> None:
        neighbour.hello_interval_s = hello.interval_s
        neighbour.quality.heard_hello(hello.seqno)
        if neighbour.quality.reassess():
            self.rate(neighbour)

    def _on_greeting(self, neighbour: Neighbour, greeting: Greeting) -> None:
        address = neighbour.hop.address
        if greeting.challenge != neighbour.their_nonce and greeting.known_index != self._index:
            # It has dropped the session, and all that we told it.
            self.drop(neighbour, Parting.RESET)
            self.strangers[address].echo = greeting.challenge
            self.strangers[address].greet()
        elif greeting.waiting:
            self.greet(address, neighbour.nonce, greeting.challenge, waiting=False)
        elif address in self.strangers and greeting.echo == self.strangers[address].nonce:
            self.forget(address)  # What looked like a reboot was a replay.

    def _on_stranger(self, address: str, index: bytes, counter: int, messages: list[Message | None]) -> None:
        introduction = next((m for m in messages if isinstance(m, Hello | Greeting)), None)
        known = self.neighbours.get(address)
        stranger = self.strangers.get(address) or self._add_stranger(address, known)
        if introduction:
            stranger.node_id = introduction.node_id
        if not isinstance(introduction, Greeting):
            stranger.heard()
            raise BadPacketError(Reason.UNVERIFIED)
        if introduction.echo != stranger.nonce:
            stranger.echo = introduction.challenge
            stranger.heard()
            stranger.timer.within(0.01 if stranger.greetings else 0)
            raise BadPacketError(Reason.UNVERIFIED)
        if known:
            self.drop(known, Parting.RESUMED if introduction.resumed else Parting.RESET)
        if self._links.full:
            raise BadPacketError(Reason.OVER_LIMIT)
        self.forget(address)
        stranger.quality.restart()
        neighbour = self.neighbours[address] = Neighbour(
            self._context, self, address, introduction, index, counter, stranger.nonce, stranger.quality
        )
        if introduction.waiting:
            self.greet(address, neighbour.nonce, introduction.challenge, waiting=False)
        neighbour.per_mbps = self._per_mbps(neighbour)
        self._links.added(neighbour)

    def _add_stranger(self, address: str, known: Neighbour | None) -> Stranger:
        if len(self.strangers) >= MAX_STRANGERS:
            self.forget(next(iter(self.strangers)))
        node_id, quality = (known.node_id, known.quality) if known else ("?", LinkQuality())
        self.strangers[address] = Stranger(self._context, self, address, node_id, quality)
        return self.strangers[address]

    def forget(self, address: str) -> None:
        self.strangers.pop(address).timer.cancel()

    def drop(self, neighbour: Neighbour, parting: Parting) -> None:
        address = neighbour.hop.address
        del self.neighbours[address]
        neighbour.close()
        if parting not in (Parting.CARRIER, Parting.FAREWELL) and address not in self.strangers:
            self._add_stranger(address, neighbour).seek_slowly()
        self._links.removed(neighbour, parting)

    def close(self) -> None:
        for neighbour in list(self.neighbours.values()):
            self.drop(neighbour, Parting.CARRIER)
        for address in list(self.strangers):
            self.forget(address)
        for timer in (self._beacon_timer, self._budget_timer, self.receipt_timer):
            timer.cancel()

    # Capacity.

    def set_rate(self, address: str, rate_mbps: float) -> None:
        """A radio's estimate wanders all the time; only a material change is taken up."""
        known_mbps = self._rates_mbps.pop(address, None)
        if known_mbps and 1 / _MATERIAL_RATE_CHANGE < rate_mbps / known_mbps < _MATERIAL_RATE_CHANGE:
            rate_mbps = known_mbps
        self._rates_mbps[address] = rate_mbps
        if len(self._rates_mbps) > 2 * MAX_STRANGERS:
            del self._rates_mbps[next(iter(self._rates_mbps))]
        if rate_mbps != known_mbps and address in self.neighbours:
            self.rate(self.neighbours[address])

    def rate(self, neighbour: Neighbour) -> None:
        neighbour.per_mbps = self._per_mbps(neighbour)
        self._links.rated()

    def _per_mbps(self, neighbour: Neighbour) -> float:
        rate_mbps = self._rates_mbps.get(neighbour.hop.address, self.interface.capacity_mbps)
        if self.interface.discount_loss:
            rate_mbps *= neighbour.quality.delivery
        return per_mbps(rate_mbps * neighbour.quality.unicast_delivery)
