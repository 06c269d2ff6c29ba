"""Routes down the tree. Claims climb from a prefix's origin, so a route is made before any that leads to it.

Two rules keep packets from looping.

- A route changes its next hop only for a claim with a newer stamp. Around a cycle all stamps would be equal,
  and each router would have learned its own from the next.
- A lost route stays as `unreachable` until every neighbour that was told of it has confirmed its withdrawal.
  A packet sent down therefore never meets a default route that sends it back up.
"""

import math
from dataclasses import dataclass, field

from fairmesh_agent.protocol.base.effects import NextHop, Prefix, SetRoute
from fairmesh_agent.protocol.context import Context, Timer
from fairmesh_agent.protocol.links import RESUME_GRACE_S, Links
from fairmesh_agent.protocol.neighbour import Neighbour, Parting
from fairmesh_agent.protocol.outbox import Pace
from fairmesh_agent.protocol.prefixes import objection, pack_prefix, unpack_prefix
from fairmesh_agent.protocol.wire.envelope import Reason
from fairmesh_agent.protocol.wire.messages import Claim, Doubt, Withdrawal

MAX_PREFIXES_PER_NEIGHBOUR = 8192
MAX_CLAIMS = 4 * MAX_PREFIXES_PER_NEIGHBOUR
_LINGER_S = 3.0
"""A former parent keeps its routes for this long, while fresh stamps climb the new path."""
_BLIND_HOLD_S = 120.0
"""A lost neighbour cannot confirm anything, but by this time it has dropped us too."""
_SWEEP_INTERVAL_S = 0.5
_CONFLICT_AFTER_S = 15.0
"""Two origins for a shorter time are one router, before and after a reboot."""
_MOST_COMPLAINTS = 32


@dataclass
class _Route:
    prefix: Prefix
    claim: Claim | None = None
    via: NextHop | None = None
    own: bool = False
    candidates: dict[NextHop, Claim] = field(default_factory=dict)
    told: dict[Neighbour, bool] = field(default_factory=dict)
    """Who may be sending us its packets, and whether we have since posted a withdrawal."""
    held_until: float = -math.inf
    contested_since: float | None = None
    installed: NextHop | str | None = None


class Downlink:
    def __init__(self, context: Context, links: Links) -> None:
        self._context = context
        self._links = links
        self._routes: dict[bytes, _Route] = {}
        self._claimed: dict[NextHop, dict[bytes, None]] = {}
        self._unconfirmed: dict[NextHop, set[bytes]] = {}
        self._to_tell: dict[bytes, None] = {}
        self._to_sweep: dict[bytes, None] = {}
        self._parent: Neighbour | None = None
        self._stamp = 0
        self._sweep_timer = Timer(context, self._sweep)
        self._linger_timer = Timer(context, self._leave_former_parents)
        self._resume_timer = Timer(context, self._drop_unconfirmed)

    @property
    def changed(self) -> bool:
        return bool(self._to_tell)

    def next_hops(self) -> dict[Prefix, NextHop]:
        return {route.prefix: route.via for route in self._routes.values() if route.via}

    def origins(self) -> set[tuple[str, int]]:
        """The id and tag of each router that we have a route to."""
        return {(r.claim.node_id, r.claim.origin) for r in self._routes.values() if r.via and r.claim}

    def is_telling(self, neighbour: Neighbour) -> bool:
        return any(isinstance(topic, bytes) for topic in neighbour.outbox.pending)

    # Our own prefixes and parent.

    def announce(self) -> None:
        """Claim our own prefixes afresh: the path to us has changed, or the settings have."""
        context = self._context
        self._stamp += 1
        for prefix in context.settings.announce:
            packed = pack_prefix(prefix)
            route = self._routes.setdefault(packed, _Route(prefix))
            route.own, route.via = True, None
            route.claim = Claim(packed, context.tag, self._stamp, context.settings.node_id)
            self._install(packed, route)
            self._to_tell[packed] = None

    def reconfigure(self) -> None:
        settings = self._context.settings
        for packed, route in list(self._routes.items()):
            if route.own and route.prefix not in settings.announce:
                route.own = False
                self._to_tell[packed] = None
            self._select(packed, route)
        self.announce()

    def set_parent(self, parent: Neighbour | None) -> None:
        self._parent = parent
        self._to_tell.update(dict.fromkeys(self._routes))
        self._linger_timer.start(_LINGER_S)

    def tell(self) -> None:
        """Post what has changed: a claim to the parent, a withdrawal to all who had the claim."""
        pace = Pace.NOW if self._context.hurry else Pace.SOON
        changed, self._to_tell = self._to_tell, {}
        for packed in changed:
            if (route := self._routes.get(packed)) is None:
                continue
            if not (route.claim and (route.own or route.via)):
                self._withdraw(packed, route, spare=None)
            elif self._parent and self._parent.alive:
                # Someone is offline until a new route arrives; a fresh stamp can wait for the byte budget.
                is_new = route.told.get(self._parent, True)
                self._parent.post(packed, route.claim, max(pace, Pace.PROMPT) if is_new else pace)
                route.told[self._parent] = False

    def _withdraw(self, packed: bytes, route: _Route, spare: Neighbour | None) -> None:
        for neighbour, withdrawn in route.told.items():
            if not withdrawn and neighbour is not spare:
                neighbour.post(packed, Withdrawal(packed))
                route.told[neighbour] = True
        self._sweep_soon(packed)

    def _leave_former_parents(self) -> None:
        for packed, route in self._routes.items():
            self._withdraw(packed, route, spare=self._parent)

    # Other routers' prefixes.

    def on_claim(self, neighbour: Neighbour, claim: Claim) -> None:
        packed, hop = claim.prefix, neighbour.hop
        claimed = self._claimed.setdefault(hop, {})
        if packed not in claimed and self._is_full(hop):
            self._context.rejected[Reason.OVER_LIMIT] += 1
            return
        if (route := self._routes.get(packed)) is None:
            if (prefix := unpack_prefix(packed)) is None:
                self._context.rejected[Reason.MALFORMED] += 1
                return
            route = self._routes[packed] = _Route(prefix)
        if (
            packed not in claimed
            and claim.origin != self._context.tag
            and objection(route.prefix, self._context.settings)
        ):
            self._context.rejected[Reason.FILTERED_PREFIX] += 1
        claimed[packed] = None
        self._unconfirmed.get(hop, set()).discard(packed)
        route.candidates[hop] = claim
        self._select(packed, route)

    def _is_full(self, hop: NextHop) -> bool:
        return len(self._claimed[hop]) >= MAX_PREFIXES_PER_NEIGHBOUR or len(self._routes) >= MAX_CLAIMS

    def on_withdrawal(self, hop: NextHop, packed: bytes) -> None:
        if packed in self._claimed.get(hop, ()):
            del self._claimed[hop][packed]
            route = self._routes[packed]
            del route.candidates[hop]
            self._select(packed, route)

    def on_doubt(self, packed: bytes) -> None:
        route = self._routes.get(packed)
        if route and route.via and (neighbour := self._links.neighbours.get(route.via)):
            neighbour.doubt()
            neighbour.post(("doubt", packed), Doubt(packed), Pace.NOW)

    def doubt_namesake(self, node_id: str, tag: int) -> bool:
        """Test any route to an earlier life of this router, and say whether there is one."""
        stale = [
            packed
            for packed, route in self._routes.items()
            if route.via and route.claim and route.claim.node_id == node_id and route.claim.origin != tag
        ]
        if stale:
            self.on_doubt(stale[0])
        return bool(stale)

    def on_parting(self, neighbour: Neighbour, parting: Parting) -> None:
        for route in self._routes.values():
            if route.told.pop(neighbour, None) is not None and parting is not Parting.FAREWELL:
                route.held_until = self._context.now + _BLIND_HOLD_S
        self._unconfirmed[neighbour.hop] = set(self._claimed.get(neighbour.hop, ()))
        if parting is Parting.RESUMED:
            self._resume_timer.within(RESUME_GRACE_S)
        else:
            self._drop_claims(neighbour.hop)

    def _drop_unconfirmed(self) -> None:
        for hop in list(self._unconfirmed):
            self._drop_claims(hop)

    def _drop_claims(self, hop: NextHop) -> None:
        for packed in sorted(self._unconfirmed.pop(hop)):
            self.on_withdrawal(hop, packed)
        if not self._claimed.get(hop):
            self._claimed.pop(hop, None)

    def _select(self, packed: bytes, route: _Route) -> None:
        before = route.claim, route.via
        if not route.own:
            allowed = route.candidates and not objection(route.prefix, self._context.settings)
            route.via, route.claim = _choose(route) if allowed else (None, route.claim)
        origins = {claim.origin for claim in [route.claim, *route.candidates.values()] if claim}
        if len(origins) < 2 or not (route.via or route.own):
            route.contested_since = None
        elif route.contested_since is None:
            route.contested_since = self._context.now
            self.on_doubt(packed)
        if (route.claim, bool(route.via)) != (before[0], bool(before[1])):
            self._to_tell[packed] = None
        self._install(packed, route)

    def _install(self, packed: bytes, route: _Route) -> None:
        if route.via or route.own:
            wanted: NextHop | str | None = route.via
        else:
            wanted = "unreachable" if route.claim else None
            self._sweep_soon(packed)
        if wanted != route.installed:
            route.installed = wanted
            self._context.effects.append(
                SetRoute(route.prefix, route.via or ("unreachable" if wanted else None))
            )

    def _sweep_soon(self, packed: bytes) -> None:
        self._to_sweep[packed] = None
        self._sweep_timer.within(_SWEEP_INTERVAL_S)

    def _sweep(self) -> None:
        """Forget lost routes that nobody can still be using."""
        due, self._to_sweep = self._to_sweep, {}
        for packed in due:
            route = self._routes[packed]
            route.told = {n: gone for n, gone in route.told.items() if not gone or packed in n.outbox.pending}
            lost = not (route.via or route.own)
            if any(route.told.values()) or (lost and (route.told or route.held_until > self._context.now)):
                self._sweep_soon(packed)
            elif lost:
                route.claim = None
                self._select(packed, route)
                self._to_sweep.pop(packed, None)
                if not route.candidates:
                    del self._routes[packed]

    def problems(self) -> list[str]:
        found = []
        settings, long_ago = self._context.settings, self._context.now - _CONFLICT_AFTER_S
        for route in self._routes.values():
            rivals = [
                claim
                for claim in route.candidates.values()
                if not route.claim or claim.origin != route.claim.origin
            ]
            if rivals and route.claim and route.contested_since is not None:
                if route.contested_since < long_ago:
                    holder, rival = route.claim.node_id, rivals[0].node_id
                    who = (
                        f"two routers that share the id {holder}"
                        if holder == rival
                        else f"{holder} and {rival}"
                    )
                    found.append(f"{route.prefix} is announced twice, by {who}; the first keeps it")
            elif rivals and (reason := objection(route.prefix, settings)):
                found.append(f"{route.prefix} from {rivals[0].node_id} is refused: {reason}")
        return found[:_MOST_COMPLAINTS]


def _choose(route: _Route) -> tuple[NextHop | None, Claim | None]:
    """The next hop and claim to use. With no feasible one, the old claim is kept for its stamp."""
    held = route.claim
    same_origin, others = [], []
    for hop, claim in route.candidates.items():
        if held is None or claim.origin != held.origin:
            others.append((hop == route.via, claim.stamp, hop))
        elif claim.stamp > held.stamp or (claim.stamp == held.stamp and hop == route.via):
            same_origin.append((claim.stamp, hop == route.via, hop))
    if best := max(same_origin or others, default=None):
        return best[2], route.candidates[best[2]]
    return None, held
