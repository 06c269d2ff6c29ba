"""One mesh interface: its hellos, who is let in as a neighbour, and what each link can carry."""

from collections.abc import Sequence
from functools import partial

from fairmesh_agent.protocol.base.context import Context, Timer
from fairmesh_agent.protocol.base.neighbour import (
    RESUME_GRACE_S,
    DownReason,
    Link,
    LinkChanged,
    NeighbourDown,
    NeighbourUp,
    Received,
    per_mbps,
)
from fairmesh_agent.protocol.base.settings import Interface, Rate
from fairmesh_agent.protocol.session.pending import PendingNeighbour
from fairmesh_agent.protocol.session.quality import LinkQuality
from fairmesh_agent.protocol.session.scheduler import Scheduler
from fairmesh_agent.protocol.session.session import LEAST_MTU, Session
from fairmesh_agent.protocol.session.transmitter import Transmitter
from fairmesh_agent.protocol.wire import codec
from fairmesh_agent.protocol.wire.envelope import BadPacketError, Reason
from fairmesh_agent.protocol.wire.messages import (
    REVISION,
    Ack,
    Challenge,
    Goodbye,
    Hello,
    LinkState,
    Message,
    Probe,
)

MAX_PENDING = 256
_FIRST_HELLO_INTERVAL_S = 0.1
_LONELY_HELLO_INTERVAL_S = 0.25
_LONELY_HELLOS = 160
_MATERIAL_RATE_CHANGE = 1.25
_FAULTY_LINK_FACTOR, _FAULTY_LINK_MBPS = 10.0, 1.0
_LEAST_FREE_AIRTIME = 0.1


class MeshInterface:
    def __init__(self, context: Context, settings: Interface, resumed_at: float) -> None:
        self._context = context
        self.settings = settings
        self.sessions: dict[str, Session] = {}
        self.pending: dict[str, PendingNeighbour] = {}
        self.transmitter = Transmitter(context, settings.name, settings.address)
        self.scheduler = Scheduler(context, self.transmitter, self.sessions)
        self._resumed_at = resumed_at
        self._rates: dict[str, Rate] = {}
        self._foreign_airtime = 0.0
        self._seqno = 0
        self._hello_timer = Timer(context, self._say_hello)
        self._hello_timer.start(0)

    @property
    def radio(self) -> str | None:
        """The name under which this interface's airtime is shared, if it is."""
        return self.settings.radio or (self.settings.name if len(self.sessions) > 1 else None)

    def reconfigure(self, settings: Interface) -> None:
        self.settings = settings
        for session in self.sessions.values():
            session.set_mtu(settings.mtu)
        self._rate_all()

    def close(self) -> None:
        for session in list(self.sessions.values()):
            self._drop(session, DownReason.CARRIER)
        for address in list(self.pending):
            self._forget(address)
        self._hello_timer.cancel()
        self.scheduler.close()

    # Hellos and challenges.

    def _say_hello(self) -> None:
        settings = self._context.settings
        if self.transmitter.is_worn_out:
            # To the neighbours, a new index is a restart that kept its routes.
            self.transmitter.renew_index()
            self._resumed_at = self._context.now
            for session in list(self.sessions.values()):
                self._drop(session, DownReason.RESUMED)
        self._seqno += 1
        # Hellos start quickly, and stay so for a while where nobody answers: a bad link loses most.
        interval_s = _FIRST_HELLO_INTERVAL_S * 3 ** min(self._seqno - 1, 12)
        if not self.sessions and self._seqno < _LONELY_HELLOS:
            interval_s = min(interval_s, _LONELY_HELLO_INTERVAL_S)
        interval_s = min(interval_s, settings.beacon_interval_s)
        self._hello_timer.start(interval_s * self._context.between(0.9, 1.1))
        self.scheduler.send_hello(
            codec.encode(Hello(settings.node_id, self._seqno, settings.beacon_interval_s))
        )

    def say_goodbye(self) -> None:
        for address in self.sessions:
            for _ in range(2):  # nobody will be here to repeat it
                self.transmitter.transmit(address, [codec.encode(Goodbye())])

    def _send_challenge(self, address: str, nonce: bytes, echo: bytes, waiting: bool) -> None:
        context, known = self._context, self.sessions.get(address)
        index, resumed = known.index if known else b"", context.now < self._resumed_at + RESUME_GRACE_S / 2
        challenge = Challenge(
            context.settings.node_id, context.router_id, nonce, echo, waiting, index, resumed, REVISION
        )
        self.transmitter.transmit(address, [codec.encode(challenge)])

    def _challenge_pending(self, address: str) -> None:
        pending = self.pending[address]
        if pending.is_expired:
            self._forget(address)
        else:
            self._send_challenge(address, pending.nonce, pending.echo, waiting=True)
            pending.challenged()

    # Receiving.

    def on_packet(self, session: Session, counter: int, body: bytes, multicast: bool) -> None:
        if not session.is_fresh(counter, multicast):
            raise BadPacketError(Reason.REPLAYED)
        messages = codec.decode(body)
        newest = session.heard(counter, multicast)
        probed = urgent = wants_ack = False
        content = []
        for message in messages:
            if type(message) is Ack:
                self._on_ack(session, message, multicast)
            elif type(message) is Probe:
                probed, urgent = not multicast, message.urgent
            elif type(message) is Hello:
                self._on_hello(session, message)
            elif not newest:
                return
            elif type(message) is Challenge:
                self._on_challenge(session, message)
                return
            elif type(message) is Goodbye:
                self._drop(session, DownReason.GOODBYE)
                return
            elif not session.is_mutual:
                return
            else:
                # What only a later release understands is acknowledged too, or it would be repeated for ever.
                wants_ack = True
                if type(message) is LinkState:
                    session.on_link_state(message)
                elif message is not None:
                    content.append(message)
        if content:
            self._context.emit(Received(session, content, urgent))
        if probed or wants_ack:
            self.scheduler.owe_ack(session, counter, at_once=probed)

    def _on_ack(self, session: Session, ack: Ack, multicast: bool) -> None:
        if ack.index_head == int.from_bytes(self.transmitter.index[:4]):
            session.on_ack(ack, multicast)
            self.scheduler.wake(session, session.queue.priority)
            if session.quality.reassess():
                self._rate(session)

    def _on_hello(self, session: Session, hello: Hello) -> None:
        session.liveness.heard_hello(hello.interval_s)
        session.quality.heard_hello(hello.seqno)
        if session.quality.reassess():
            self._rate(session)

    def _on_challenge(self, session: Session, challenge: Challenge) -> None:
        address = session.hop.address
        session.on_challenge(challenge)
        if challenge.nonce != session.their_nonce and challenge.known_index != self.transmitter.index:
            # It has dropped the session, and all that we told it.
            self._drop(session, DownReason.RESET)
            self.pending[address].heard(challenge.node_id, challenge.nonce)
        elif challenge.waiting:
            self._send_challenge(address, session.nonce, challenge.nonce, waiting=not session.is_mutual)
        elif address in self.pending and challenge.echo == self.pending[address].nonce:
            self._forget(address)  # What looked like a reboot was a replay.

    def on_unverified(
        self, address: str, index: bytes, counter: int, messages: Sequence[Message | None], has_room: bool
    ) -> None:
        """A packet under an index that we have no session with."""
        first = next((message for message in messages if isinstance(message, Hello | Challenge)), None)
        known = self.sessions.get(address)
        pending = self.pending.get(address) or self._add_pending(address, known)
        if not isinstance(first, Challenge):
            pending.heard(first.node_id if first else None, None)
            raise BadPacketError(Reason.UNVERIFIED)
        if first.echo != pending.nonce:
            pending.heard(first.node_id, first.nonce)
            raise BadPacketError(Reason.UNVERIFIED)
        if known:
            self._drop(known, DownReason.RESUMED if first.resumed else DownReason.RESET)
        elif not has_room:
            raise BadPacketError(Reason.OVER_LIMIT)
        self._forget(address)
        pending.quality.restart()
        on_silence = partial(self._drop, reason=DownReason.SILENCE)
        session = self.sessions[address] = Session(
            self._context, self.transmitter, address, first, index, counter, pending.nonce, pending.quality,
            on_silence, self._rate,
        )  # fmt: skip
        if first.waiting:
            self._send_challenge(address, session.nonce, first.nonce, waiting=not session.is_mutual)
        session.set_mtu(self.settings.mtu)
        session.set_foreign_airtime(self._foreign_airtime)
        session.set_link(self._link(session))
        self._context.emit(NeighbourUp(session))
        self._rate_all()

    def _add_pending(self, address: str, known: Session | None) -> PendingNeighbour:
        if len(self.pending) >= MAX_PENDING:
            self._forget(next(iter(self.pending)))
        node_id, quality = (known.node_id, known.quality) if known else ("?", LinkQuality())
        on_due = partial(self._challenge_pending, address)
        self.pending[address] = PendingNeighbour(self._context, node_id, quality, on_due)
        return self.pending[address]

    def _forget(self, address: str) -> None:
        self.pending.pop(address).close()

    def _drop(self, session: Session, reason: DownReason) -> None:
        address = session.hop.address
        del self.sessions[address]
        session.close()
        if reason not in (DownReason.CARRIER, DownReason.GOODBYE) and address not in self.pending:
            self._add_pending(address, session).lost()
        self._context.emit(NeighbourDown(session, reason, session.liveness.in_use(self._context.now)))
        self._rate_all()

    # Capacity.

    def set_rate(self, address: str, rate: Rate) -> None:
        """A radio's estimate wanders all the time; only a material change is taken up."""
        known = self._rates.pop(address, None)
        if known and known.mbps / _MATERIAL_RATE_CHANGE < rate.mbps < known.mbps * _MATERIAL_RATE_CHANGE:
            rate = rate._replace(mbps=known.mbps)
        self._rates[address] = rate
        if len(self._rates) > 2 * MAX_PENDING:
            del self._rates[next(iter(self._rates))]
        if address in self.sessions:
            self._rate(self.sessions[address])

    def set_foreign_airtime(self, share: float) -> None:
        self._foreign_airtime = share
        for session in self.sessions.values():
            session.set_foreign_airtime(share)
        self._rate_all()

    def _rate_all(self) -> None:
        for session in self.sessions.values():
            self._rate(session)

    def _rate(self, session: Session) -> None:
        if session.set_link(self._link(session)):
            self._context.emit(LinkChanged(session))

    def _link(self, session: Session) -> Link:
        delivery, unicast_delivery = session.quality.delivery, session.quality.unicast_delivery
        rate = self._rates.get(session.hop.address) or Rate(self.settings.capacity_mbps)
        rate_mbps = rate.mbps * unicast_delivery * max(1 - session.foreign_airtime, _LEAST_FREE_AIRTIME)
        if self.settings.discount_loss and not rate.allows_for_loss:
            rate_mbps *= delivery
        channel = self.settings.channel
        radio = f"ch{channel}" if channel else self.radio
        link = Link(per_mbps(rate_mbps), delivery, unicast_delivery, radio, session.mtu, channel=channel)
        if not session.drops_full_frames:
            return link
        # Routers further down cannot see the fault, but they do avoid a link that seems slow.
        slow = max(link.per_mbps * _FAULTY_LINK_FACTOR, per_mbps(_FAULTY_LINK_MBPS))
        return link._replace(per_mbps=slow, mtu=LEAST_MTU, drops_full_frames=True)
