"""A neighbour that keeps a session with a real agent, offers it a table, and forgets what it is told."""

import asyncio
import fcntl
import socket
import struct
import time
from contextlib import suppress
from random import Random

from fairmesh_agent.protocol.base.context import Context
from fairmesh_agent.protocol.base.effects import NextHop, Send
from fairmesh_agent.protocol.base.neighbour import NeighbourDown, NeighbourUp, Priority, Received
from fairmesh_agent.protocol.base.settings import Interface, Settings
from fairmesh_agent.protocol.mesh.peer import Peer
from fairmesh_agent.protocol.session.table import NeighbourTable
from fairmesh_agent.protocol.wire.envelope import GROUP, MAX_PACKET_BYTES, PORT
from fairmesh_agent.protocol.wire.messages import Advert, MeshUpdate
from fairmesh_lab.lab import Lab

Offer = tuple[bytes, Advert]

_SIOCGIFINDEX = 0x8933


class StandIn:
    def __init__(self, lab: Lab, name: str, agent: str, offers: list[Offer]) -> None:
        self.updates_heard = 0
        self._changes = [(version, *offer, False) for version, offer in enumerate(offers, start=1)]
        self._context = Context(Settings(name, (bytes.fromhex(lab.key),)), Random(name), time.monotonic())
        self._sessions = NeighbourTable(self._context)
        self._peer: Peer | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._interface = Interface(lab[name].interfaces[agent], lab[name].link_local_address(agent))
        self._unicast, self._multicast = (lab[name].socket(socket.AF_INET6) for _ in range(2))
        request = struct.pack("16s24x", self._interface.name.encode())
        (self._index,) = struct.unpack_from("i", fcntl.ioctl(self._unicast, _SIOCGIFINDEX, request), 16)
        membership = socket.inet_pton(socket.AF_INET6, GROUP) + struct.pack("I", self._index)
        self._multicast.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, membership)
        self._unicast.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
        self._unicast.bind((self._interface.address, PORT, 0, self._index))
        self._multicast.bind((GROUP, PORT, 0, self._index))

    @property
    def is_acked(self) -> bool:
        return self._peer is not None and self._peer.acked_version == len(self._changes)

    def start(self) -> None:
        for receiver in (self._unicast, self._multicast):
            asyncio.get_running_loop().add_reader(receiver, self._read, receiver)
        self._context.advance(time.monotonic())
        self._sessions.open(self._interface)
        self._tick()

    def _read(self, receiver: socket.socket) -> None:
        packet, (address, *_) = receiver.recvfrom(MAX_PACKET_BYTES)
        self._context.advance(time.monotonic())
        self._sessions.receive(packet, NextHop(self._interface.name, address), receiver is self._multicast)
        self._tick()

    def _tick(self) -> None:
        context = self._context
        context.advance(time.monotonic())
        context.drain(self._handle)
        if peer := self._peer:
            for post in peer.send(self._changes[peer.sent_version :], len(self._changes), Priority.BATCH):
                self._sessions.post(post)
        while context.fire_timer():
            context.drain(self._handle)
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_at(context.deadline(), self._tick)

    def _handle(self, output: object) -> None:
        match output:
            case Send():
                with suppress(OSError):
                    self._unicast.sendto(output.packet, (output.address or GROUP, PORT, 0, self._index))
            case NeighbourUp():
                self._peer = Peer(output.neighbour, self._context.settings.node_id, rebooted=False)
            case NeighbourDown():
                self._peer = None
            case Received():
                self.updates_heard += sum(isinstance(message, MeshUpdate) for message in output.messages)
