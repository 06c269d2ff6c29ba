"""What the routers tell each other when one link goes and comes back, beside what has really changed."""

from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

from fairmesh.network import Network
from fairmesh.report.view import Table
from fairmesh_agent.protocol.base.effects import Prefix, Send
from fairmesh_agent.protocol.base.prefixes import pack_prefix
from fairmesh_agent.protocol.router import Router
from fairmesh_agent.protocol.wire import codec, envelope
from fairmesh_agent.protocol.wire.messages import MeshUpdate
from fairmesh_lab.simulator import SimulatedMesh
from fairmesh_lab.simulator.medium import Arc

QUIET_S = 10.0

Route = tuple[str, bytes]
"""A router, and a prefix."""


class Flap(NamedTuple):
    routes: int
    changed: int
    entries: int
    """Adverts, retractions and requests in all updates."""
    over_the_link: int
    requested: int
    """Requests for a seqno, and their answers."""
    renewed: int
    """A moved router's new seqno, passed on by an ancestor whose own route to it has stayed."""
    needless: int


class _Watch:
    """A route is compared with what it was before the flap whenever its router tells of it."""

    def __init__(self, mesh: SimulatedMesh) -> None:
        self._mesh = mesh
        self.before = {
            (name, prefix): self._state(name, prefix)
            for name in mesh.nodes
            for prefix in self._router(name).mesh.destinations
        }
        self._seqnos = {route: self._seqno_on_tree(*route) for route in self.before}
        self.changed: set[Route] = set()
        self.adverts: list[tuple[Arc, bytes]] = []
        self.requests: list[Route] = []
        """By the router that was asked."""

    def _router(self, name: str) -> Router:
        router = self._mesh.nodes[name].router
        assert isinstance(router, Router)
        return router

    def _state(self, name: str, prefix: bytes) -> object:
        """A new seqno alone is no change. A new parent is one for the routes that lead down the forest."""
        router = self._router(name)
        known = router.mesh.destinations[prefix]
        if known.advert is None:
            return None
        return known.via, known.advert[1:], None if known.advert.off_tree else router.live.tree.parent

    def _seqno_on_tree(self, name: str, prefix: bytes) -> int | None:
        advert = self._router(name).mesh.destinations[prefix].advert
        return advert.seqno if advert and not advert.off_tree else None

    def is_renewed(self, name: str, prefix: bytes) -> bool:
        return self._seqno_on_tree(name, prefix) != self._seqnos[name, prefix]

    def on_route(self, name: str, prefix: Prefix) -> None:
        """A next hop may change, and change back, before the router tells of it."""
        self.changed.add((name, pack_prefix(prefix)))

    def tap(self, arc: Arc, send: Send) -> None:
        keys = self._mesh.nodes[arc.sender].settings.keys
        *_, body = envelope.unseal(keys, arc.source.address, send.address, send.packet)
        for update in (message for message in codec.decode(body) if isinstance(message, MeshUpdate)):
            told = [(arc.sender, prefix) for group in update.groups for prefix in group.prefixes]
            self.changed.update(route for route in told if self._state(*route) != self.before[route])
            self.adverts += [(arc, prefix) for _, prefix in told]
            self.requests += [(arc.receiver, request.prefix) for request in update.requests]


def flap_each_link(network: Network) -> Iterator[Flap]:
    mesh = SimulatedMesh(network, prices=False)
    mesh.run_until_settled()
    for a, b in (arc for arc in network.arcs() if arc[0] < arc[1]):
        watch = _Watch(mesh)
        mesh.tap, mesh.forwarding.tap = watch.tap, watch.on_route
        mesh.cut_link(a, b, "carrier")
        mesh.run_for(QUIET_S)
        mesh.restore_link(a, b)
        mesh.run_for(QUIET_S)
        mesh.tap = None
        elsewhere = [(arc.sender, p) for arc, p in watch.adverts if {arc.sender, arc.receiver} != {a, b}]
        unchanged, asked = [route for route in elsewhere if route not in watch.changed], set(watch.requests)
        unasked, moved = [route for route in unchanged if route not in asked], {p for _, p in watch.changed}
        renewed = sum(prefix in moved and watch.is_renewed(name, prefix) for name, prefix in unasked)
        yield Flap(
            len(watch.before),
            len(watch.changed),
            len(watch.adverts) + len(watch.requests),
            len(watch.adverts) - len(elsewhere),
            len(watch.requests) + len(unchanged) - len(unasked),
            renewed,
            len(unasked) - renewed,
        )


def table(flaps: list[Flap]) -> Table:
    titles = [
        "routes in all routers' tables",
        "routes that change",
        "entries sent",
        "of those, over the link itself",
        "of those, requests for a seqno and their answers",
        "of those, a moved router's new seqno, from ancestors whose own route stayed",
        "of those, needless",
    ]
    rows = [
        [title, f"{median(counts):,.0f}", f"{max(counts):,}"]
        for title, counts in zip(titles, zip(*flaps, strict=True), strict=True)
    ]
    return Table(f"One flap, over {len(flaps)} links", ["", "median", "most"], rows)
