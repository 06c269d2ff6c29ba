"""The two streams of updates between us and one neighbour, and what the link to it costs."""

from collections.abc import Iterable, Iterator

from fairmesh_agent.protocol.base.context import fingerprint
from fairmesh_agent.protocol.base.effects import ETHERNET_MTU
from fairmesh_agent.protocol.base.neighbour import Link, Neighbour, Post, Priority
from fairmesh_agent.protocol.mesh.destination import Hop
from fairmesh_agent.protocol.wire.messages import (
    MAX_ACKS,
    MAX_METRIC,
    Advert,
    MeshUpdate,
    RouteGroup,
    SeqnoRequest,
)

_WINDOW = MAX_ACKS + 2
"""Updates in flight. The neighbour acknowledges before they run out, and a full table takes little memory."""
_ROOM_BYTES = 850
"""With the entry that overruns this, an ack and a probe, an update still fits in a packet."""
_GROUP_BYTES, _LINE_BYTES, _REQUEST_BYTES, _PREFIX_BYTES = 38, 21, 12, 2
"""The most that each takes, besides its name or its prefix."""

_COST_OF_10_MBPS = 1000
_HOP_COST = 250
"""Even the fastest link adds delay, and a chance of failure."""
_MATERIAL_COST_CHANGE = 1.3
"""Each change is news to every router whose path crosses the link."""
_TIE_BREAK = 16

Change = tuple[int, bytes, Advert | None, bool]
"""A version of our table, the prefix that it changed, and the `advert` and `anycast` for this neighbour."""


def link_cost(link: Link) -> int:
    """The airtime of a packet, with the tries that loss calls for."""
    cost = (_HOP_COST + _COST_OF_10_MBPS * 10 * link.per_mbps) / (link.delivery * link.unicast_delivery)
    return min(round(cost), MAX_METRIC // 256)


def _bytes(advert: Advert | None) -> int:
    origin = advert.origin if advert else None
    return _GROUP_BYTES + (len(origin.node_id.encode()) + _LINE_BYTES * len(origin.lines) if origin else 0)


class Peer:
    def __init__(self, neighbour: Neighbour, own_node_id: str, rebooted: bool) -> None:
        self.neighbour = neighbour
        self.sent_version = 0
        self._rebooted = rebooted
        self._own_cost, self._their_cost = link_cost(neighbour.link), 0
        self._told_cost: int | None = None
        # Both ends break ties alike, so that a reply retraces the path whose congestion the asker knows.
        self._tie_break = fingerprint(*sorted((own_node_id, neighbour.node_id))) % _TIE_BREAK
        self._requests: dict[bytes, int] = {}
        self._in_flight: dict[int, int] = {}
        """By serial, the version up to which all had been sent before it."""
        self._next_sent = self._next_expected = 0
        self._early: dict[int, MeshUpdate] = {}

    @property
    def hop(self) -> Hop:
        mtu = self.neighbour.link.mtu
        return Hop(
            max(self._own_cost, self._their_cost) + self._tie_break, mtu if mtu < ETHERNET_MTU else None
        )

    def on_link_changed(self) -> None:
        cost = link_cost(self.neighbour.link)
        if not 1 / _MATERIAL_COST_CHANGE < cost / self._own_cost < _MATERIAL_COST_CHANGE:
            self._own_cost = cost

    # Receiving.

    def receive(self, update: MeshUpdate) -> list[MeshUpdate]:
        """The updates that can now be applied, in order."""
        if 0 <= update.serial - self._next_expected < 4 * _WINDOW:
            self._early[update.serial] = update
        due = []
        while ready := self._early.pop(self._next_expected, None):
            self._next_expected += 1
            self._their_cost = ready.link_cost
            due.append(ready)
        return due

    # Sending.

    def request(self, prefix: bytes, seqno: int) -> None:
        self._requests[prefix] = seqno

    def _oldest_unacked(self) -> int | None:
        while self._in_flight:
            serial = next(iter(self._in_flight))
            if ("mesh", serial) in self.neighbour.unacked:
                return serial
            del self._in_flight[serial]
        return None

    @property
    def acked_version(self) -> int:
        oldest = self._oldest_unacked()
        return self.sent_version if oldest is None else self._in_flight[oldest]

    def has_backlog(self, version: int) -> bool:
        return self.sent_version < version or bool(self._requests) or self._told_cost != self._own_cost

    def send(self, changes: Iterable[Change], version: int, priority: Priority) -> Iterator[Post]:
        """As many of the requests and changes as the window allows. `version` is the table's latest."""
        oldest, changes = self._oldest_unacked(), iter(changes)
        limit = (self._next_sent if oldest is None else oldest) + _WINDOW
        while self._next_sent < limit and self.has_backlog(version):
            since, update = self.sent_version, self._fill(changes, version)
            if update.groups or update.requests or self._told_cost != update.link_cost:
                self._in_flight[update.serial], self._told_cost = since, update.link_cost
                self._next_sent += 1
                yield Post(self.neighbour, ("mesh", update.serial), update, priority)

    def _fill(self, changes: Iterator[Change], version: int) -> MeshUpdate:
        room_bytes, requests = _ROOM_BYTES, []
        while self._requests and room_bytes > 0:
            requests.append(SeqnoRequest(*self._requests.popitem()))
            room_bytes -= _REQUEST_BYTES + len(requests[-1].prefix)
        groups: dict[tuple[Advert | None, bool], list[bytes]] = {}
        while room_bytes > 0 and self.sent_version < version:
            self.sent_version, prefix, advert, anycast = next(changes, (version, b"", None, False))
            if prefix:
                room_bytes -= _PREFIX_BYTES + len(prefix) + ((advert, anycast) not in groups) * _bytes(advert)
                groups.setdefault((advert, anycast), []).append(prefix)
        routes = tuple(RouteGroup(advert, tuple(each), anycast) for (advert, anycast), each in groups.items())
        return MeshUpdate(self._next_sent, routes, tuple(requests), self._own_cost, self._rebooted)
