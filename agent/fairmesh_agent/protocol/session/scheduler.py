"""When the messages of one interface go out, and whether by unicast or by multicast."""

from collections.abc import Hashable, Iterable, Mapping

from fairmesh_agent.protocol.base.context import Context, Timer
from fairmesh_agent.protocol.base.neighbour import Priority
from fairmesh_agent.protocol.session.retransmit import Entry, Flight
from fairmesh_agent.protocol.session.session import ACK_DELAY_S, Session
from fairmesh_agent.protocol.session.transmitter import ROOM_BYTES, Transmitter

_MULTICAST_FROM_NEIGHBOURS = 3
"""For fewer, unicast is cheaper: radios send it faster, and retry it."""
_MOST_MULTICAST_LOSS = 0.3
_LONGEST_ACK_BYTES = 64


class Scheduler:
    def __init__(self, context: Context, transmitter: Transmitter, sessions: Mapping[str, Session]) -> None:
        self._context = context
        self._transmitter = transmitter
        self._sessions = sessions
        self._public: dict[Hashable, bytes] = {}
        self._waiting: dict[Session, None] = {}
        self._budget_timer = Timer(context, lambda: self._flush(False))
        self._ack_timer = Timer(context, self._send_acks)

    def close(self) -> None:
        self._budget_timer.cancel()
        self._ack_timer.cancel()

    def post(self, session: Session, topic: Hashable, encoded: bytes, priority: Priority) -> None:
        session.queue.put(topic, encoded, priority)
        self.wake(session, priority)

    def publish(
        self, audience: Iterable[Session], topic: Hashable, encoded: bytes, priority: Priority
    ) -> None:
        """Post a message that any neighbour may overhear, so that one packet can take it to all."""
        self._public[topic] = encoded
        for session in audience:
            self.post(session, topic, encoded, priority)

    def wake(self, session: Session, priority: Priority) -> None:
        if priority > Priority.PIGGYBACK:
            self._waiting[session] = None
            self._context.defer_sending(self._flush, urgent=priority >= Priority.PROMPT)

    def owe_ack(self, session: Session, counter: int, at_once: bool) -> None:
        session.owe_ack(counter, at_once)
        if session.owed_acks:
            self._ack_timer.within(ACK_DELAY_S)

    def send_hello(self, hello: bytes) -> None:
        self._multicast([hello])
        for session in self._sessions.values():
            if session.queue.unsent:
                self.wake(session, Priority.BACKGROUND)

    def _flush(self, _: bool) -> None:
        budget_wait_s = self._transmitter.budget_wait_s
        if self._public and len(self._waiting) >= _MULTICAST_FROM_NEIGHBOURS and not budget_wait_s():
            self._multicast([])
        waiting, self._waiting = self._waiting, {}
        for session in waiting:
            if not (session.alive and session.queue.unsent):
                continue
            if session.queue.priority <= Priority.BACKGROUND and (wait_s := budget_wait_s()):
                self._waiting[session] = None
                self._budget_timer.within(wait_s)
            else:
                session.send()

    def _multicast(self, parts: list[bytes]) -> None:
        """Send these parts with the public messages and acks that are due, as far as they fit."""
        room_bytes = ROOM_BYTES - sum(map(len, parts))
        # What is urgent, or has a bad link to cross, goes by unicast, which the radio retries.
        hearing = [s for s in self._sessions.values() if s.quality.loss_out < _MOST_MULTICAST_LOSS]
        patient = [s for s in hearing if s.queue.unsent and s.queue.priority < Priority.PROMPT]
        carried: dict[Session, list[Entry]] = {}
        for topic, encoded in list(self._public.items()):
            if len(encoded) > room_bytes:
                continue
            del self._public[topic]
            audience = [session for session in patient if session.queue.take_if_unsent(topic, encoded)]
            if audience:
                parts.append(encoded)
                room_bytes -= len(encoded)
            for session in audience:
                carried.setdefault(session, []).append((topic, encoded))
        for session in hearing if len(self._sessions) >= _MULTICAST_FROM_NEIGHBOURS else ():
            if session.owed_acks and room_bytes > _LONGEST_ACK_BYTES:
                parts.append(session.take_ack())
                room_bytes -= len(parts[-1])
        if parts:
            counter = self._transmitter.transmit(None, parts)
            if carried:
                self._transmitter.charge(parts)
            for session, entries in carried.items():
                session.await_ack(counter, Flight(entries, self._context.now, False, None))

    def _send_acks(self) -> None:
        if len(self._sessions) >= _MULTICAST_FROM_NEIGHBOURS:
            self._multicast([])
        for session in self._sessions.values():
            if session.owed_acks:
                session.send_ack()
