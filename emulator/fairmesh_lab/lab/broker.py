"""A stand-in for Mosquitto, so that the demo needs nothing installed. Not for use outside a lab.

It speaks the part of MQTT 3.1.1 that fairmesh uses: at most once, clean sessions, retained messages, wills.
"""

import asyncio
import io
import sys
from contextlib import suppress
from dataclasses import dataclass, field

_CONNECT, _PUBLISH, _SUBSCRIBE, _PING, _DISCONNECT = 1, 3, 8, 12, 14
_CONNACK, _SUBACK, _PONG = 0x20, 0x90, 0xD0
_HAS_WILL, _RETAIN = 0x04, 0x01
_KEEPALIVE_GRACE = 1.5


@dataclass
class _Session:
    writer: asyncio.StreamWriter
    patience_s: float | None = None
    will: tuple[bytes, bytes] | None = None
    filters: list[bytes] = field(default_factory=list)

    def send(self, header: int, body: bytes = b"") -> None:
        length, rest = bytearray(), len(body)
        while rest or not length:
            rest, digit = divmod(rest, 128)
            length.append(digit | 128 * bool(rest))
        if not self.writer.is_closing():
            self.writer.write(bytes([header]) + length + body)

    def deliver(self, topic: bytes, payload: bytes, flags: int = 0) -> None:
        self.send(_PUBLISH << 4 | flags, len(topic).to_bytes(2) + topic + payload)


class Broker:
    def __init__(self) -> None:
        self._sessions: dict[bytes, _Session] = {}
        self._retained: dict[bytes, bytes] = {}

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        session = _Session(writer)
        with suppress(OSError, EOFError):
            while True:
                header, body = await asyncio.wait_for(_read_packet(reader), session.patience_s)
                self._handle(session, header, io.BytesIO(body))
        writer.close()
        self._sessions = {name: other for name, other in self._sessions.items() if other is not session}
        if session.will:
            self._publish(*session.will)

    def _handle(self, session: _Session, header: int, body: io.BytesIO) -> None:
        kind = header >> 4
        if kind == _CONNECT:
            self._connect(session, body)
        elif kind == _PUBLISH:
            topic, payload = _string(body), body.read()
            if header & _RETAIN:
                self._retained[topic] = payload
            self._publish(topic, payload)
        elif kind == _SUBSCRIBE:
            self._subscribe(session, body)
        elif kind == _PING:
            session.send(_PONG)
        elif kind == _DISCONNECT:
            session.will = None

    def _connect(self, session: _Session, body: io.BytesIO) -> None:
        _string(body)
        _, flags = body.read(2)
        session.patience_s = _KEEPALIVE_GRACE * int.from_bytes(body.read(2)) or None
        name = _string(body) or b"%d" % id(session)
        if flags & _HAS_WILL:
            session.will = _string(body), _string(body)
        if name in self._sessions:
            self._sessions[name].writer.close()
        self._sessions[name] = session
        session.send(_CONNACK, bytes(2))

    def _subscribe(self, session: _Session, body: io.BytesIO) -> None:
        packet_id, added = body.read(2), []
        while pattern := _string(body):
            added.append(pattern)
            body.read(1)
        session.filters += added
        session.send(_SUBACK, packet_id + bytes(len(added)))
        for topic, payload in self._retained.items():
            if any(_matches(pattern, topic) for pattern in added):
                session.deliver(topic, payload, _RETAIN)

    def _publish(self, topic: bytes, payload: bytes) -> None:
        for session in self._sessions.values():
            if any(_matches(pattern, topic) for pattern in session.filters):
                session.deliver(topic, payload)


async def _read_packet(reader: asyncio.StreamReader) -> tuple[int, bytes]:
    (header,), length = await reader.readexactly(1), 0
    for shift in range(0, 28, 7):
        (digit,) = await reader.readexactly(1)
        length |= (digit & 127) << shift
        if digit < 128:
            break
    return header, await reader.readexactly(length)


def _string(body: io.BytesIO) -> bytes:
    return body.read(int.from_bytes(body.read(2)))


def _matches(pattern: bytes, topic: bytes) -> bool:
    wanted, levels = pattern.split(b"/"), topic.split(b"/")
    if wanted[-1] == b"#":
        wanted, levels = wanted[:-1], levels[: len(wanted) - 1]
    return len(wanted) == len(levels) and all(
        w in (b"+", level) for w, level in zip(wanted, levels, strict=True)
    )


async def _main(address: str, port: str) -> None:
    await (await asyncio.start_server(Broker().serve, address, int(port))).serve_forever()


if __name__ == "__main__":
    asyncio.run(_main(*sys.argv[1:]))
