"""Routes down the tree, as every release makes them. Mesh routes take precedence where they exist.

Updates climb from a prefix's origin, so a route is made before any that leads to it. Two rules keep packets
from looping.

- A route changes its next hop only for an update with a newer seqno. Around a cycle all seqnos would be
  equal, and each router would have learned its own from the next.
- A lost route stays as `unreachable` until every neighbour that was told of it has acknowledged its
  withdrawal. A packet sent down therefore never meets a default route that sends it back up.
"""

import math
from collections.abc import Container
from typing import Literal

from fairmesh_agent.protocol.base.context import Context, Timer
from fairmesh_agent.protocol.base.effects import NextHop, Prefix
from fairmesh_agent.protocol.base.neighbour import (
    BLIND_HOLD_S,
    RESUME_GRACE_S,
    Check,
    DownReason,
    Neighbour,
    NeighbourDown,
    Post,
    Priority,
)
from fairmesh_agent.protocol.base.prefixes import (
    MAX_PREFIXES,
    MAX_PREFIXES_PER_NEIGHBOUR,
    objection,
    pack_prefix,
    unpack_prefix,
)
from fairmesh_agent.protocol.base.routes import DownlinkRoute, Home, HomeChanged
from fairmesh_agent.protocol.wire.envelope import Reason
from fairmesh_agent.protocol.wire.messages import RouteProbe, Update, Withdrawal

_LINGER_S = 3.0
"""A former parent keeps its routes for this long, for the packets that are still on their way."""
_SWEEP_INTERVAL_S = 0.5
_CONFLICT_AFTER_S = 15.0
"""Two origins for a shorter time are one router, before and after a reboot."""


class _Route:
    def __init__(self, prefix: Prefix) -> None:
        self.prefix = prefix
        self.update: Update | None = None
        self.via: NextHop | None = None
        self.own = False
        self.candidates: dict[NextHop, Update] = {}
        self.told: dict[Neighbour, bool] = {}
        """Who may be sending us its packets, and whether we have since posted a withdrawal."""
        self.held_until = -math.inf
        self.contested_since: float | None = None
        self.installed: NextHop | Literal["unreachable"] | None = None


class Downlink:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._neighbours: dict[NextHop, Neighbour] = {}
        self._routes: dict[bytes, _Route] = {}
        self._announced: dict[NextHop, dict[bytes, None]] = {}
        self._unconfirmed: dict[NextHop, set[bytes]] = {}
        self._to_tell: dict[bytes, None] = {}
        self._to_sweep: dict[bytes, None] = {}
        self._home = Home()
        self._seqno = 0
        self._sweep_timer = Timer(context, self._sweep)
        self._linger_timer = Timer(context, self._leave_former_parents)
        self._resume_timer = Timer(context, self._drop_unconfirmed)

    def next_hops(self) -> dict[Prefix, NextHop]:
        return {route.prefix: route.via for route in self._routes.values() if route.via}

    def origins(self) -> set[tuple[str, int]]:
        """The node id and router id of each router that we have a route to."""
        return {(r.update.node_id, r.update.origin) for r in self._routes.values() if r.via and r.update}

    def is_telling(self, neighbour: Neighbour) -> bool:
        return bool(self._to_tell) or any(isinstance(topic, bytes) for topic in neighbour.unacked)

    # Our own prefixes and parent.

    def _announce(self, urgent: bool) -> None:
        """Announce our own prefixes afresh: the path to us has changed, or the settings have."""
        context = self._context
        self._seqno += 1
        for prefix in context.settings.announce:
            packed = pack_prefix(prefix)
            route = self._routes.setdefault(packed, _Route(prefix))
            route.own, route.via = True, None
            route.update = Update(packed, context.router_id, self._seqno, context.settings.node_id)
            self._install(packed, route)
            self._to_tell[packed] = None
        context.defer(self._tell, urgent)

    def reconfigure(self) -> None:
        settings = self._context.settings
        for packed, route in list(self._routes.items()):
            if route.own and route.prefix not in settings.announce:
                route.own = False
                self._to_tell[packed] = None
            self._select(packed, route)
        self._announce(urgent=False)

    def on_home(self, event: HomeChanged) -> None:
        old, self._home = self._home, event.home
        if old.parent is not event.home.parent:
            self._to_tell.update(dict.fromkeys(self._routes))
            self._context.defer(self._tell, event.urgent)
        if (old.parent, old.former_parent) != (event.home.parent, event.home.former_parent):
            self._linger_timer.start(_LINGER_S)
        if event.home.path_id not in (None, old.path_id):
            self._announce(event.urgent)

    def _tell(self, urgent: bool) -> None:
        """Post what has changed: an update to the parent, a withdrawal to all who had the update."""
        parent, priority = self._home.parent, Priority.URGENT if urgent else Priority.BATCH
        changed, self._to_tell = self._to_tell, {}
        for packed in changed:
            if (route := self._routes.get(packed)) is None:
                continue
            if not (route.update and (route.own or route.via)):
                self._withdraw(packed, route, spare=())
            elif parent and parent.alive:
                self._context.emit(Post(parent, packed, route.update, priority))
                route.told[parent] = False

    def _withdraw(self, packed: bytes, route: _Route, spare: Container[Neighbour | None]) -> None:
        for neighbour, withdrawn in route.told.items():
            if not withdrawn and neighbour not in spare:
                self._context.emit(Post(neighbour, packed, Withdrawal(packed)))
                route.told[neighbour] = True
        self._sweep_soon(packed)

    def _leave_former_parents(self) -> None:
        for packed, route in self._routes.items():
            self._withdraw(packed, route, spare=(self._home.parent, self._home.former_parent))

    # Other routers' prefixes.

    def on_update(self, neighbour: Neighbour, update: Update, urgent: bool) -> None:
        packed, hop = update.prefix, neighbour.hop
        announced = self._announced.setdefault(hop, {})
        if packed not in announced and self._is_full(hop):
            self._context.reject(Reason.OVER_LIMIT)
            return
        if (route := self._routes.get(packed)) is None:
            if (prefix := unpack_prefix(packed)) is None:
                self._context.reject(Reason.MALFORMED)
                return
            route = self._routes[packed] = _Route(prefix)
        if (
            packed not in announced
            and update.origin != self._context.router_id
            and objection(route.prefix, self._context.settings)
        ):
            self._context.reject(Reason.FILTERED_PREFIX)
        announced[packed] = None
        self._unconfirmed.get(hop, set()).discard(packed)
        route.candidates[hop] = update
        self._select(packed, route, urgent)

    def _is_full(self, hop: NextHop) -> bool:
        return len(self._announced[hop]) >= MAX_PREFIXES_PER_NEIGHBOUR or len(self._routes) >= MAX_PREFIXES

    def on_withdrawal(self, hop: NextHop, packed: bytes) -> None:
        if packed in self._announced.get(hop, ()):
            del self._announced[hop][packed]
            route = self._routes[packed]
            del route.candidates[hop]
            self._select(packed, route)

    def on_route_probe(self, packed: bytes) -> None:
        route = self._routes.get(packed)
        if route and route.via and (neighbour := self._neighbours.get(route.via)):
            self._context.emit(Check(neighbour))
            self._context.emit(Post(neighbour, ("probe", packed), RouteProbe(packed), Priority.URGENT))

    def probe_namesake(self, node_id: str, router_id: int) -> bool:
        """Test any route to an earlier life of this router, and say whether there is one."""
        stale = [
            packed
            for packed, route in self._routes.items()
            if route.via
            and route.update
            and route.update.node_id == node_id
            and route.update.origin != router_id
        ]
        if stale:
            self.on_route_probe(stale[0])
        return bool(stale)

    def on_neighbour_up(self, neighbour: Neighbour) -> None:
        self._neighbours[neighbour.hop] = neighbour

    def on_neighbour_down(self, event: NeighbourDown) -> None:
        neighbour = self._neighbours.pop(event.neighbour.hop)
        for route in self._routes.values():
            if route.told.pop(neighbour, None) is not None and event.reason is not DownReason.GOODBYE:
                route.held_until = self._context.now + BLIND_HOLD_S
        self._unconfirmed[neighbour.hop] = set(self._announced.get(neighbour.hop, ()))
        if event.reason is DownReason.RESUMED:
            self._resume_timer.within(RESUME_GRACE_S)
        else:
            self._drop_routes(neighbour.hop)

    def _drop_unconfirmed(self) -> None:
        for hop in list(self._unconfirmed):
            self._drop_routes(hop)

    def _drop_routes(self, hop: NextHop) -> None:
        for packed in sorted(self._unconfirmed.pop(hop)):
            self.on_withdrawal(hop, packed)
        if not self._announced.get(hop):
            self._announced.pop(hop, None)

    def _select(self, packed: bytes, route: _Route, urgent: bool = False) -> None:
        before = route.update, route.via
        if not route.own:
            allowed = route.candidates and not objection(route.prefix, self._context.settings)
            route.via, route.update = _choose(route) if allowed else (None, route.update)
        origins = {update.origin for update in [route.update, *route.candidates.values()] if update}
        if len(origins) < 2 or not (route.via or route.own):
            route.contested_since = None
        elif route.contested_since is None:
            route.contested_since = self._context.now
            self.on_route_probe(packed)
        if (route.update, bool(route.via)) != (before[0], bool(before[1])):
            self._to_tell[packed] = None
            self._context.defer(self._tell, urgent)
        self._install(packed, route)

    def _install(self, packed: bytes, route: _Route) -> None:
        if route.via or route.own:
            wanted: NextHop | Literal["unreachable"] | None = route.via
        else:
            wanted = "unreachable" if route.update else None
            self._sweep_soon(packed)
        if wanted != route.installed:
            route.installed = wanted
            child = self._neighbours.get(route.via) if route.via else None
            self._context.emit(DownlinkRoute(packed, wanted, child is not None and child.is_legacy))

    def _sweep_soon(self, packed: bytes) -> None:
        self._to_sweep[packed] = None
        self._sweep_timer.within(_SWEEP_INTERVAL_S)

    def _sweep(self) -> None:
        """Forget lost routes that nobody can still be using."""
        due, self._to_sweep = self._to_sweep, {}
        for packed in due:
            route = self._routes[packed]
            route.told = {n: gone for n, gone in route.told.items() if not gone or packed in n.unacked}
            lost = not (route.via or route.own)
            if any(route.told.values()) or (lost and (route.told or route.held_until > self._context.now)):
                self._sweep_soon(packed)
            elif lost:
                route.update = None
                self._select(packed, route)
                self._to_sweep.pop(packed, None)
                if not route.candidates:
                    del self._routes[packed]

    def problems(self, known_to_mesh: Container[bytes], now: float) -> list[str]:
        """The mesh routes speak for the prefixes that they know: there, two origins are anycast."""
        found = []
        settings, long_ago = self._context.settings, now - _CONFLICT_AFTER_S
        for route in (route for packed, route in self._routes.items() if packed not in known_to_mesh):
            rivals = [
                update
                for update in route.candidates.values()
                if not route.update or update.origin != route.update.origin
            ]
            if rivals and route.update and route.contested_since is not None:
                if route.contested_since < long_ago:
                    holder, rival = route.update.node_id, rivals[0].node_id
                    who = (
                        f"two routers that share the id {holder}"
                        if holder == rival
                        else f"{holder} and {rival}"
                    )
                    found.append(f"{route.prefix} is announced twice, by {who}; the first keeps it")
            elif rivals and (reason := objection(route.prefix, settings)):
                found.append(f"{route.prefix} from {rivals[0].node_id} is refused: {reason}")
        return found


def _choose(route: _Route) -> tuple[NextHop | None, Update | None]:
    """The next hop and update to use. With no feasible one, the old update is kept for its seqno."""
    held = route.update
    same_origin, others = [], []
    for hop, update in route.candidates.items():
        if held is None or update.origin != held.origin:
            others.append((hop == route.via, update.seqno, hop))
        elif update.seqno > held.seqno or (update.seqno == held.seqno and hop == route.via):
            same_origin.append((update.seqno, hop == route.via, hop))
    if best := max(same_origin or others, default=None):
        return best[2], route.candidates[best[2]]
    return None, held
