"""All of a router's interfaces and neighbours."""

import math
from collections import defaultdict

from fairmesh_agent.protocol.base.context import Context
from fairmesh_agent.protocol.base.effects import NextHop
from fairmesh_agent.protocol.base.neighbour import Check, Neighbour, Post, Publish
from fairmesh_agent.protocol.base.settings import Interface, LinkTraffic, Rate, Traffic
from fairmesh_agent.protocol.session.interface import MeshInterface
from fairmesh_agent.protocol.session.session import Session
from fairmesh_agent.protocol.session.transmitter import FULL_BUDGET_BYTES_PER_S
from fairmesh_agent.protocol.wire import codec, envelope

MAX_NEIGHBOURS = 512
_BUSY_BUDGET_BYTES_PER_S = 1400.0
"""For all interfaces together, while the router carries traffic: the search is in no hurry."""
_LEAST_BUDGET_BYTES_PER_S = 300.0
"""For each neighbour. With less, prices and probes alone would use it up."""
_IDLE = LinkTraffic()


class NeighbourTable:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.interfaces: dict[str, MeshInterface] = {}
        self.is_busy = False
        """Some link was in use at the last sample."""
        self._resumed_at = -math.inf
        self._foreign_airtimes: dict[str | None, float] = {}
        """By channel. An interface that is opened again, or returns to a channel, finds it as it was."""

    def _session(self, hop: NextHop) -> Session:
        return self.interfaces[hop.interface].sessions[hop.address]

    def sessions(self) -> list[Session]:
        return [session for interface in self.interfaces.values() for session in interface.sessions.values()]

    # From the driver.

    def resume(self) -> None:
        self._resumed_at = self._context.now

    def open(self, settings: Interface) -> None:
        interface = self.interfaces.get(settings.name)
        if interface is None or interface.settings.address != settings.address:
            self.close(settings.name)
            self.interfaces[settings.name] = MeshInterface(self._context, settings, self._resumed_at)
        else:
            interface.reconfigure(settings)
        self.interfaces[settings.name].set_foreign_airtime(self._foreign_airtimes.get(settings.channel, 0.0))

    def close(self, name: str) -> None:
        if interface := self.interfaces.pop(name, None):
            interface.close()

    def say_goodbye(self) -> None:
        for interface in self.interfaces.values():
            interface.say_goodbye()

    def set_rate(self, hop: NextHop, rate: Rate) -> None:
        if interface := self.interfaces.get(hop.interface):
            interface.set_rate(hop.address, rate)

    def set_foreign_airtime(self, channel: str, share: float) -> None:
        self._foreign_airtimes[channel] = share
        for interface in self.interfaces.values():
            if interface.settings.channel == channel:
                interface.set_foreign_airtime(share)

    def receive(self, packet: bytes, source: NextHop, multicast: bool) -> None:
        if interface := self.interfaces.get(source.interface):
            self._context.count("packets_received")
            self._context.count("bytes_received", len(packet))
            try:
                self._receive(interface, packet, source.address, multicast)
            except envelope.BadPacketError as error:
                self._context.reject(error.reason)

    def _receive(self, interface: MeshInterface, packet: bytes, address: str, multicast: bool) -> None:
        destination = None if multicast else interface.settings.address
        index, counter, body = envelope.unseal(self._context.settings.keys, address, destination, packet)
        session = interface.sessions.get(address)
        if session is not None and session.index == index:
            interface.on_packet(session, counter, body, multicast)
        # Two of our own interfaces may hear each other.
        elif all(other.transmitter.index != index for other in self.interfaces.values()):
            has_room = len(self.sessions()) < MAX_NEIGHBOURS
            interface.on_unverified(address, index, counter, codec.decode(body), has_room)

    def on_echo(self, hop: NextHop, full_size: bool) -> None:
        interface = self.interfaces.get(hop.interface)
        if interface and (session := interface.sessions.get(hop.address)):
            session.on_echo(full_size)

    def observe(self, traffic: Traffic, parent: Neighbour | None) -> None:
        sessions, now = self.sessions(), self._context.now
        for session in sessions:
            link = traffic.links.get(session.hop, _IDLE)
            # What is sent on a shared interface most likely goes to the parent.
            session.observe(link, busy=not traffic.measured or (session is parent and link.sent_mbps > 0))
        self.is_busy = any(session.liveness.in_use(now) for session in sessions)
        per_neighbour = max(_LEAST_BUDGET_BYTES_PER_S, _BUSY_BUDGET_BYTES_PER_S / max(len(sessions), 1))
        for interface in self.interfaces.values():
            rate = per_neighbour * max(len(interface.sessions), 1) if self.is_busy else math.inf
            interface.transmitter.set_budget(min(rate, FULL_BUDGET_BYTES_PER_S))

    # From the routing.

    def post(self, post: Post) -> None:
        if post.neighbour.alive:
            hop = post.neighbour.hop
            scheduler = self.interfaces[hop.interface].scheduler
            scheduler.post(self._session(hop), post.topic, codec.encode(post.message), post.priority)

    def publish(self, publish: Publish) -> None:
        audiences = defaultdict(list)
        for neighbour in publish.audience:
            if neighbour.alive:
                audiences[neighbour.hop.interface].append(self._session(neighbour.hop))
        encoded = codec.encode(publish.message) if audiences else b""
        for name, audience in audiences.items():
            self.interfaces[name].scheduler.publish(audience, publish.topic, encoded, publish.priority)

    def check(self, check: Check) -> None:
        if check.neighbour.alive:
            self._session(check.neighbour.hop).check(check.lost_by_another)
