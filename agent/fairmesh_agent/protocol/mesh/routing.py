"""The mesh routes: a distance vector over the sessions. `destination.py` has the rule against loops."""

import math
from collections.abc import Iterable, Mapping
from typing import Literal

from fairmesh_agent.protocol.base.context import Context, Timer
from fairmesh_agent.protocol.base.effects import NextHop
from fairmesh_agent.protocol.base.neighbour import (
    BLIND_HOLD_S,
    RESUME_GRACE_S,
    DownReason,
    Neighbour,
    NeighbourDown,
)
from fairmesh_agent.protocol.base.prefixes import is_router_prefix, pack_prefix, router_prefix
from fairmesh_agent.protocol.base.routes import GatewayRoute, Home, HomeChanged, Lines, MeshRoute
from fairmesh_agent.protocol.mesh.destination import Destination, Hop
from fairmesh_agent.protocol.mesh.filter import PrefixFilter
from fairmesh_agent.protocol.mesh.peer import Peer
from fairmesh_agent.protocol.mesh.updates import Updates
from fairmesh_agent.protocol.wire.messages import Advert, ExitState, Line, MeshUpdate, Origin, SeqnoRequest

_SWEEP_INTERVAL_S = 0.5
_EXIT_STATES: dict[ExitState, Literal["open", "draining", "closed"]] = {
    ExitState.OPEN: "open",
    ExitState.DRAINING: "draining",
    ExitState.CLOSED: "closed",
}


class MeshRouting:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.destinations: dict[bytes, Destination] = {}
        self.filter = PrefixFilter(context)
        self._updates = Updates(context)
        self._hops: dict[NextHop, Hop] = {}
        self._home = Home()
        self._last_path_id: int | None = None
        self._exit: tuple[ExitState, tuple[Line, ...]] = ExitState.CLOSED, ()
        self.anycast: frozenset[bytes] = frozenset()
        """Our own prefixes that another router announces too."""
        self._redistributed: frozenset[bytes] = frozenset()
        self._gateways: set[Destination] = set()
        self._lost_at: dict[Destination, float] = {}
        self._held: dict[Destination, NextHop | None] = {}
        """With its last next hop, which by split horizon was never told of it."""
        self._blind_until: dict[NextHop, float] = {}
        """Lost neighbours, which may not know it yet, and may still be using our routes."""
        self._unconfirmed: dict[NextHop, set[Destination]] = {}
        """What restarting neighbours offered before, and have yet to offer again."""
        self._inherited: dict[bytes, NextHop] = {}
        self._young_until = context.now + BLIND_HOLD_S
        self._seqno_jump = 0
        self._sweep_timer = Timer(context, self._sweep)
        self._grace_timer = Timer(context, self._end_grace)

    # Our own prefixes.

    def set_exit(self, state: ExitState, lines: Lines) -> None:
        """With a new seqno, so that no router that has heard this goes back to older news."""
        self._exit = state, tuple(map(Line._make, lines))
        self._originate(urgent=True)

    def redistribute(self, prefixes: Iterable[bytes]) -> None:
        self._redistributed = frozenset(prefixes)
        self._originate()

    def reconfigure(self) -> None:
        self._originate()
        for hop, prefix, advert in self.filter.review(self.destinations.values()):
            self._on_advert(hop, prefix, advert, urgent=False)

    def on_home(self, event: HomeChanged) -> None:
        old, self._home = self._home, event.home
        if event.home.parent is not old.parent:
            self._updates.set_parent(event.home.parent, event.urgent)
        if event.home.path_id not in (None, self._last_path_id):
            self._originate(event.urgent, renew=self._last_path_id is not None)
            self._last_path_id = event.home.path_id

    def _originate(self, urgent: bool = False, renew: bool = False) -> None:
        settings = self._context.settings
        origin = Origin(settings.node_id, self._context.router_id, ExitState.CLOSED)
        as_exit = Origin(settings.node_id, self._context.router_id, *self._exit)
        off_tree: dict[bytes, bool] = {}
        if settings.mesh_routes:
            off_tree |= dict.fromkeys(sorted(filter(self.filter.allows, self._redistributed)), True)
            off_tree |= dict.fromkeys(map(pack_prefix, settings.announce), False)
        if settings.mesh_routes or settings.uplink_mbps is not None:
            off_tree[router_prefix(settings.node_id)] = True
        for destination in [d for d in self.destinations.values() if d.is_own and d.prefix not in off_tree]:
            destination.disown()
            self.anycast -= {destination.prefix}
            self._select(destination, urgent)
        for prefix, is_off in off_tree.items():
            destination = self.destinations.setdefault(prefix, Destination(prefix))
            before = destination.via, destination.advert
            own = as_exit if is_router_prefix(prefix) else origin
            is_news = destination.advert is not None and destination.origin != own
            destination.originate(own, is_off, is_news or (renew and not is_off))
            self._follow(destination, *before, urgent)
            self._note_anycast(destination)

    # Restarts.

    def resume(self, routes: Mapping[bytes, NextHop]) -> None:
        """The kernel has kept these routes. Each stays until its next hop, or a new seqno, confirms it."""
        self._inherited = dict(routes)
        self._distrust()
        self._grace_timer.start(RESUME_GRACE_S)

    def _distrust(self) -> None:
        """A neighbour that missed our restart still routes through us, and others may learn from it."""
        if not self._seqno_jump and self._context.now < self._young_until:
            # Random, so that a seqno which is already about is unlikely to be the one that we ask for.
            self._seqno_jump = 256 + self._context.random_bits(1)
            for destination in self.destinations.values():
                if not destination.is_own:
                    destination.distrust(self._seqno_jump)

    def _end_grace(self) -> None:
        inherited, self._inherited = self._inherited, {}
        for prefix in inherited:
            self._select(self.destinations.setdefault(prefix, Destination(prefix)), urgent=False)
        for hop in list(self._unconfirmed):
            self._drop_unconfirmed(hop)

    # Neighbours.

    def on_neighbour_up(self, neighbour: Neighbour) -> None:
        self._blind_until.pop(neighbour.hop, None)
        if neighbour.is_legacy:
            self._drop_unconfirmed(neighbour.hop)
            return
        known = self.destinations.get(router_prefix(neighbour.node_id))
        rebooted = bool(known and known.origin and known.origin.router_id != neighbour.router_id)
        peer = Peer(neighbour, self._context.settings.node_id, rebooted)
        self._updates.add(peer)
        self._set_cost(peer)

    def on_neighbour_down(self, event: NeighbourDown) -> None:
        hop = event.neighbour.hop
        if event.neighbour.is_legacy:
            return
        self._updates.remove(hop)
        self.filter.forget(hop)
        self._unconfirmed[hop] = {
            d for d in self.destinations.values() if hop in d.candidates or hop in d.rivals
        }
        if event.reason is not DownReason.GOODBYE:
            self._blind_until[hop] = self._context.now + BLIND_HOLD_S
        if event.reason is DownReason.RESUMED:
            self._grace_timer.start(RESUME_GRACE_S)
        else:
            self._drop_unconfirmed(hop)

    def _drop_unconfirmed(self, hop: NextHop) -> None:
        for destination in sorted(self._unconfirmed.pop(hop, ()), key=lambda d: d.prefix):
            self._hear(destination, hop, None, False)
            self._select(destination, urgent=True)
        if hop not in self._updates.peers:
            self._hops.pop(hop, None)

    def on_link_changed(self, neighbour: Neighbour) -> None:
        peer = self._updates.peers.get(neighbour.hop)
        if peer and peer.neighbour is neighbour:
            peer.on_link_changed()
            self._updates.send_soon()
            self._set_cost(peer)

    def _set_cost(self, peer: Peer) -> None:
        hop = peer.neighbour.hop
        if self._hops.get(hop) != peer.hop:
            self._hops[hop] = peer.hop
            for destination in self.destinations.values():
                if hop in destination.candidates:
                    self._select(destination, urgent=False)

    def on_acked(self, neighbour: Neighbour) -> None:
        self._updates.on_acked(neighbour.hop)

    # Updates.

    def on_update(self, neighbour: Neighbour, message: MeshUpdate, urgent: bool) -> None:
        if (peer := self._updates.peers.get(neighbour.hop)) is None:
            return
        for update in peer.receive(message):
            self._set_cost(peer)
            if update.rebooted:
                self._distrust()
            for advert, prefixes, anycast in update.groups:
                # Every neighbour names the same origins, and one copy of each is enough.
                known = self.destinations.get(prefixes[0]) if prefixes else None
                if advert and known and known.origin == advert.origin:
                    advert = advert._replace(origin=known.origin)
                for prefix in prefixes:
                    self._on_advert(neighbour.hop, prefix, advert, urgent, anycast)
            for request in update.requests:
                self._on_request(request, urgent)

    def _on_advert(
        self, hop: NextHop, prefix: bytes, advert: Advert | None, urgent: bool, anycast: bool = False
    ) -> None:
        destination = self.destinations.get(prefix)
        if not self.filter.admits(hop, prefix, advert, destination, len(self.destinations)):
            advert = None
        is_new = destination is None
        if destination is None:
            if advert is None:
                return
            destination = self.destinations[prefix] = Destination(prefix)
        self._hear(destination, hop, advert, anycast)
        is_doubtful = is_new or (advert is not None and destination.may_predate_restart(advert))
        if is_doubtful and self._seqno_jump and self._context.now < self._young_until:
            destination.distrust(self._seqno_jump)
        if destination in self._unconfirmed.get(hop, ()):
            self._unconfirmed[hop].remove(destination)
            destination.ask_again(hop)  # it has restarted, and forgotten what we asked
        self._select(destination, urgent)

    def _hear(self, destination: Destination, hop: NextHop, advert: Advert | None, anycast: bool) -> None:
        was_anycast = destination.is_anycast
        destination.heard(hop, advert, anycast)
        if was_anycast != destination.is_anycast:
            self._note_anycast(destination)

    def _note_anycast(self, destination: Destination) -> None:
        """Only routers between two origins see both, so they pass it on to each: neither may send from it."""
        if not destination.is_own:
            self._updates.changed(destination, urgent=False, tell_next_hop=True)
        elif destination.is_anycast != (destination.prefix in self.anycast):
            self.anycast ^= {destination.prefix}

    def _on_request(self, request: SeqnoRequest, urgent: bool) -> None:
        if (destination := self.destinations.get(request.prefix)) is None:
            return
        destination.requested(request.seqno)
        if destination.is_own and destination.advert:
            destination.originate(destination.advert.origin, destination.advert.off_tree, renew=False)
        if destination.advert and destination.advert.seqno >= request.seqno:
            self._updates.changed(destination, urgent)
        self._select(destination, urgent)

    # Selecting.

    def _select(self, destination: Destination, urgent: bool) -> None:
        if destination.is_own:
            return
        via, advert, awaited = destination.via, destination.advert, destination.has_requesters
        requests = destination.select(self._hops, self._inherited.get(destination.prefix))
        for hop, seqno in requests.items():
            self._updates.request(hop, destination.prefix, seqno, urgent and (awaited or not destination.via))
        if awaited and destination.advert and not destination.has_requesters:
            self._updates.changed(destination, urgent)
        self._follow(destination, via, advert, urgent)

    def _follow(
        self, destination: Destination, via: NextHop | None, old: Advert | None, urgent: bool
    ) -> None:
        """Tell the neighbours, the RIB and the exits what has become of a route."""
        new = destination.advert
        if via != destination.via or _is_news(old, new):
            # A route that is only longer or shorter still works, so such news can wait for the batch.
            pressing = not (old and new) or not new.off_tree or old.origin != new.origin
            self._updates.changed(destination, urgent and pressing, tell_next_hop=via != destination.via)
        if new:
            self._inherited.pop(destination.prefix, None)
            self._lost_at.pop(destination, None)
            self._held.pop(destination, None)
            if not old or (via, old.off_tree, old.mtu) != (destination.via, new.off_tree, new.mtu):
                # Should a redistributed route vanish, its packets must not follow the default back to us.
                own: Literal["held", "local"] = (
                    "held" if destination.prefix in self._redistributed else "local"
                )
                self._context.emit(
                    MeshRoute(destination.prefix, destination.via or own, not new.off_tree, new.mtu)
                )
        elif destination not in self._lost_at and destination.prefix not in self._inherited:
            self._lose(destination, via if old else None, was_advertised=old is not None)
        if new and new.origin.exit and is_router_prefix(destination.prefix):
            self._gateways.add(destination)
        if destination in self._gateways:
            self._report_gateway(destination)

    def _report_gateway(self, destination: Destination) -> None:
        assert destination.origin
        if destination.is_own:
            return
        route = GatewayRoute(
            destination.origin.node_id,
            destination.via,
            destination.advert.metric if destination.advert else 0,
            _EXIT_STATES[destination.origin.exit],
            frozenset(destination.candidates),
            destination.origin.lines,
        )
        self._context.emit(route)

    # Lost routes.

    def _lose(self, destination: Destination, via: NextHop | None, was_advertised: bool) -> None:
        self._lost_at[destination] = self._context.now
        if was_advertised:
            self._held[destination] = via
        self._context.emit(MeshRoute(destination.prefix, "held" if was_advertised else "unreachable"))
        self._sweep_timer.within(_SWEEP_INTERVAL_S)

    def _sweep(self) -> None:
        """Stop holding routes that no neighbour can still be using, and forget those lost long ago."""
        now = self._context.now
        self._blind_until = {hop: until for hop, until in self._blind_until.items() if until > now}
        for destination, via in list(self._held.items()):
            if self._blind_until.keys() <= {via} and self._updates.is_acked(destination):
                del self._held[destination]
                self._context.emit(MeshRoute(destination.prefix, "unreachable"))
        due_at = now + _SWEEP_INTERVAL_S if self._held else math.inf
        for destination, lost_at in list(self._lost_at.items()):
            if now < lost_at + BLIND_HOLD_S:
                due_at = min(due_at, lost_at + BLIND_HOLD_S)
                break
            if destination.candidates or destination in self._held:
                due_at = min(due_at, now + BLIND_HOLD_S)
            else:
                self._forget(destination)
        if due_at < math.inf:
            self._sweep_timer.start(due_at - now)

    def _forget(self, destination: Destination) -> None:
        del self.destinations[destination.prefix], self._lost_at[destination]
        self._updates.forget(destination)
        self._context.emit(MeshRoute(destination.prefix, None))
        if destination in self._gateways and destination.origin:
            self._gateways.remove(destination)
            self._context.emit(GatewayRoute(destination.origin.node_id, None, 0, "closed"))


def _is_news(old: Advert | None, new: Advert | None) -> bool:
    """A new seqno alone is passed on only up the tree, or to those who ask. Nobody else needs it."""
    return old != new and not (old and new and new.off_tree and old[1:] == new[1:])
