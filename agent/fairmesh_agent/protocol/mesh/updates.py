"""Telling the neighbours what has changed in our table. Sessions are reliable, so nothing is repeated."""

from collections.abc import Iterator
from functools import partial
from itertools import takewhile

from fairmesh_agent.protocol.base.context import Context
from fairmesh_agent.protocol.base.effects import NextHop
from fairmesh_agent.protocol.base.neighbour import Neighbour, Priority
from fairmesh_agent.protocol.mesh.destination import Destination
from fairmesh_agent.protocol.mesh.peer import Change, Peer


class Updates:
    """One log of changes serves all neighbours, each of which has its place in it."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.peers: dict[NextHop, Peer] = {}
        self._parent: Neighbour | None = None
        self._version = 0
        self._log: dict[Destination, int] = {}
        """In order of version."""
        self._to_poison: set[Destination] = set()
        """Those whose next hop may still hold an offer of ours."""

    def add(self, peer: Peer) -> None:
        self.peers[peer.neighbour.hop] = peer
        self.send_soon()

    def remove(self, hop: NextHop) -> None:
        del self.peers[hop]

    def set_parent(self, parent: Neighbour | None, urgent: bool) -> None:
        self._parent = parent
        for destination in [d for d in self._log if d.advert and not d.advert.off_tree]:
            self.changed(destination, urgent)

    def changed(self, destination: Destination, urgent: bool, tell_next_hop: bool = False) -> None:
        if self._log.pop(destination, None) and tell_next_hop:
            self._to_poison.add(destination)
        self._version += 1
        self._log[destination] = self._version
        self.send_soon(urgent)

    def forget(self, destination: Destination) -> None:
        self._log.pop(destination, None)
        self._to_poison.discard(destination)

    def request(self, hop: NextHop, prefix: bytes, seqno: int, urgent: bool) -> None:
        if peer := self.peers.get(hop):
            peer.request(prefix, seqno)
            self.send_soon(urgent)

    def is_acked(self, destination: Destination) -> bool:
        return all(peer.acked_version >= self._log.get(destination, 0) for peer in self.peers.values())

    def on_acked(self, hop: NextHop) -> None:
        if hop in self.peers and self.peers[hop].has_backlog(self._version):
            self.send_soon()

    def send_soon(self, urgent: bool = False) -> None:
        self._context.defer(self._send, urgent)

    def _send(self, urgent: bool) -> None:
        # A task for each, so that a hub holds only one neighbour's updates unencoded at a time.
        for hop, peer in self.peers.items():
            if peer.has_backlog(self._version):
                self._context.defer(partial(self._send_to, hop), urgent)

    def _send_to(self, hop: NextHop, urgent: bool) -> None:
        if peer := self.peers.get(hop):
            priority = Priority.URGENT if urgent else Priority.BATCH
            for post in peer.send(self._changes(peer), self._version, priority):
                self._context.emit(post)

    def _changes(self, peer: Peer) -> Iterator[Change]:
        neighbour, since = peer.neighbour, peer.sent_version
        unsent = list(takewhile(lambda entry: entry[1] > since, reversed(self._log.items())))
        for destination, version in reversed(unsent):
            advert = destination.advert
            # Split horizon: a route is of no use to its own next hop.
            if destination.via == neighbour.hop:
                if destination in self._to_poison or destination.is_anycast:
                    self._to_poison.discard(destination)
                    yield version, destination.prefix, None, destination.is_anycast
            elif advert and not advert.off_tree and neighbour is not self._parent:
                yield version, destination.prefix, advert._replace(off_tree=True), False
            else:
                yield version, destination.prefix, advert, False
