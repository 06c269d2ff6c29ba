"""All of a router's interfaces and neighbours, as the routing above them sees them."""

import math
from collections.abc import Callable, Hashable
from typing import Protocol

from fairmesh_agent.protocol.base.effects import NextHop
from fairmesh_agent.protocol.base.settings import Interface
from fairmesh_agent.protocol.context import Context
from fairmesh_agent.protocol.neighbour import Neighbour, Parting
from fairmesh_agent.protocol.outbox import Pace
from fairmesh_agent.protocol.port import Port
from fairmesh_agent.protocol.wire.codec import encode
from fairmesh_agent.protocol.wire.envelope import BadPacketError
from fairmesh_agent.protocol.wire.messages import Farewell, Message

MAX_NEIGHBOURS = 512
RESUME_GRACE_S = 8.0
"""How long routes through a restarting router are trusted. It must keep its own for longer."""


class Listener(Protocol):
    def on_neighbour(self, neighbour: Neighbour) -> None: ...
    def on_parting(self, neighbour: Neighbour, parting: Parting) -> None: ...
    def on_capacity(self) -> None: ...
    def on_message(self, neighbour: Neighbour, message: Message) -> None: ...


class Links:
    def __init__(self, context: Context, listener: Listener) -> None:
        self._context = context
        self._listener = listener
        self.ports: dict[str, Port] = {}
        self.neighbours: dict[NextHop, Neighbour] = {}
        self.waiting: dict[Port, None] = {}
        self.urgent: dict[Port, None] = {}
        self._resumed_until = -math.inf

    @property
    def full(self) -> bool:
        return len(self.neighbours) >= MAX_NEIGHBOURS

    @property
    def resumed(self) -> bool:
        return self._context.now < self._resumed_until

    def resume(self) -> None:
        self._resumed_until = self._context.now + RESUME_GRACE_S / 2

    def open(self, interface: Interface) -> None:
        port = self.ports.get(interface.name)
        if port is None or port.interface.address != interface.address:
            self.close(interface.name)
            self.ports[interface.name] = Port(self._context, self, interface)
        elif port.interface != interface:
            port.interface = interface
            for neighbour in port.neighbours.values():
                port.rate(neighbour)

    def close(self, name: str) -> None:
        if port := self.ports.pop(name, None):
            port.close()

    def say_farewell(self) -> None:
        for neighbour in self.neighbours.values():
            for _ in range(2):  # nobody will be here to repeat it
                neighbour.port.transmit(neighbour.hop.address, [encode(Farewell())])

    def receive(self, packet: bytes, source: NextHop, multicast: bool) -> None:
        if port := self.ports.get(source.interface):
            self._context.counters["packets_received"] += 1
            self._context.counters["bytes_received"] += len(packet)
            try:
                port.receive(packet, source.address, multicast)
            except BadPacketError as error:
                self._context.rejected[error.reason] += 1

    def publish(
        self,
        topic: Hashable,
        compose: Callable[[str | None], Message],
        pace: Pace = Pace.SOON,
        wanted_by: Callable[[Neighbour], bool] | None = None,
    ) -> None:
        """Post to every neighbour a message that depends only on the radio by which it leaves."""
        encoded: dict[str | None, bytes] = {}
        for port in self.ports.values():
            if audience := list(filter(wanted_by, port.neighbours.values())):
                if (radio := port.radio) not in encoded:
                    encoded[radio] = encode(compose(radio))
                port.publish(topic, encoded[radio], audience, pace)

    def flush(self, everything: bool) -> None:
        due, self.urgent = self.urgent, {}
        if everything:
            due, self.waiting = due | self.waiting, {}
        for port in due:
            port.flush()

    # What the ports report.

    def wake(self, port: Port, pace: Pace) -> None:
        (self.urgent if pace >= Pace.PROMPT else self.waiting)[port] = None

    def is_own(self, index: bytes) -> bool:
        """Two of our interfaces may hear each other."""
        return any(port.sent_with(index) for port in self.ports.values())

    def added(self, neighbour: Neighbour) -> None:
        self.neighbours[neighbour.hop] = neighbour
        self._listener.on_neighbour(neighbour)

    def removed(self, neighbour: Neighbour, parting: Parting) -> None:
        del self.neighbours[neighbour.hop]
        self._listener.on_parting(neighbour, parting)

    def rated(self) -> None:
        self._listener.on_capacity()

    def deliver(self, neighbour: Neighbour, messages: list[Message], urgent: bool) -> None:
        self._context.hurry |= urgent
        for message in messages:
            self._listener.on_message(neighbour, message)
