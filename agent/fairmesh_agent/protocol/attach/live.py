"""The live forest: the handshake, and the default route that follows it.

Routes are made before they are broken. After an ACK, the default route stays where it is until

- a second request has followed the subtree's downlink routes to the gateway, and has been answered;
- if the gateway changes, every router behind us has begun to tunnel its open connections to the old one.

If the old path has failed, there is nothing to keep: the first is skipped, and the second gets only a moment.
"""

from collections.abc import Sequence
from typing import Literal

from fairmesh_agent.protocol.attach.attachment import Attachment
from fairmesh_agent.protocol.attach.downlink import Downlink
from fairmesh_agent.protocol.attach.relay import RELAY_LIFETIME_S
from fairmesh_agent.protocol.attach.states import Event, State
from fairmesh_agent.protocol.base.context import Context, Timer
from fairmesh_agent.protocol.base.effects import NextHop
from fairmesh_agent.protocol.base.neighbour import DownReason, Neighbour, NeighbourDown
from fairmesh_agent.protocol.base.routes import DefaultRoute, Home, HomeChanged
from fairmesh_agent.protocol.base.settings import Grade, Guidance, Line, Uplink
from fairmesh_agent.protocol.forest.choice import Move
from fairmesh_agent.protocol.wire.messages import REVISION, Outcome, Purpose

_LISTEN_S = 0.5
"""After a start, neighbours need this long to notice it and to make their offers."""
_RESTART_WAIT_S = 2.0
_NEWCOMER_S = 10.0
"""A namesake that outlasts this is no earlier life but a clone, and must not keep us out."""
_STALE_DEFAULT_S = 10.0
_STAND_BY_S = 2.0
"""A gateway that would rather not be one looks for a parent this long before it uses its uplink."""
_SUBTREE_WAIT_S = 0.15
"""After a failure, traffic waits no longer than this for a subtree that is slow to answer."""


def _standing(lines: Sequence[Line]) -> int:
    """Old routers and fallbacks send both families up the forest, and IPv4 is the one that people miss."""
    ipv4 = min((line.grade for line in lines if line.source.version == 4), default=Grade.DOUBTFUL)
    return ipv4 + all(line.grade is Grade.DOUBTFUL for line in lines)


class LiveAttachment(Attachment):
    def __init__(self, context: Context, downlink: Downlink) -> None:
        super().__init__(context, downlink)
        self.home = Home()
        self.reason = ""
        self.uplink: Uplink = "down"
        self._route: Neighbour | Literal["uplink"] | None = None
        """Where the default route leads, which is not to the parent while we are CONFIRMING."""
        self._gateway: str | None = None
        """Where it led when we were last ATTACHED."""
        self._confirmed = self._subtree_is_late = False
        self._newcomer_until = context.now + _NEWCOMER_S
        self._default_timer = Timer(context, lambda: self._set_route(None))
        self._subtree_timer = Timer(context, self._stop_waiting_for_subtree)
        self._joining.expect(None, context.now + _LISTEN_S)

    @property
    def is_restless(self) -> bool:
        if self.state is not State.ATTACHED:
            return self._has_path
        return self.choice.best_move(self._refused) is not None

    # News.

    def resume(self, via: NextHop | None) -> None:
        self._newcomer_until = self._context.now
        self._joining.expect(via, self._context.now + _RESTART_WAIT_S)

    def on_neighbour_down(self, event: NeighbourDown) -> None:
        neighbour, was_parent = event.neighbour, event.neighbour is self.tree.parent
        super().on_neighbour_down(event)
        if was_parent:
            self._context.count("parent_losses")
            self._context.notify(
                "warning", f"lost the parent {neighbour.node_id} ({event.reason.name.lower()})"
            )
            if event.reason is DownReason.RESUMED:
                self._joining.expect(neighbour.hop, self._context.now + _RESTART_WAIT_S)

    def on_acked(self) -> None:
        self._relay.release_confirmations()

    def set_uplink(self, uplink: Uplink, lines: Sequence[Line]) -> None:
        self.uplink = uplink
        self.tree.set_standing(_standing(lines))
        self.guide(self.guidance)

    def guide(self, guidance: Guidance) -> None:
        super().guide(guidance)
        if self._route == "uplink" and not self._uplink_works("up", "draining"):
            self._set_route(None)
        if self.tree.is_root and not self._uplink_works("up"):
            self._context.notify("warning", "no longer a gateway: looking for a parent")
            self._lose_path(suspect=None if self.uplink == "draining" else self._context.router_id)
        self._consider_uplink()
        self._decision_timer.within(self._context.between(0, 0.05))

    def _consider_uplink(self) -> None:
        tree = self.tree
        if tree.is_root or not self._uplink_works("up"):
            return
        if not tree.standing and self.guidance.gateway is not False:
            self._become_root("its uplink works")
        elif tree.parent and tree.attached and not self.choice.prefers_to_own_uplink(tree.parent):
            self._become_root("no other gateway is better")

    def _uplink_works(self, *states: Uplink) -> bool:
        return self.uplink in states and self._context.settings.uplink_mbps is not None

    def _become_root(self, reason: str) -> None:
        self.reason = reason
        self._fire(Event.UPLINK_UP)

    def _conclude(self, outcome: Outcome) -> None:
        self._context.count("acks" if outcome is Outcome.ACK else "nacks")
        super()._conclude(outcome)

    # Keeping routes and neighbours in step with the tree.

    def _refresh(self, urgent: bool) -> None:
        self._consider_uplink()
        if (home := self._home()) != self.home:
            # Exits and downlink routes must follow before anything below relies on them.
            self.home = home
            self._context.emit(HomeChanged(home, urgent))
            self._context.defer(self._refresh, urgent)
            return
        if self.state is State.CONFIRMING and self._is_ready():
            self._fire(Event.READY)
            return
        if self.state is State.CONFIRMING and not (self._confirmed or self.asked or self._old_path is None):
            self._confirm()
        if self.state in (State.ATTACHED, State.MOVING):
            self._follow_gateway()
        self._advertiser.tell_parents(home.former_parent, urgent)
        self._advertiser.publish(home.switching, urgent)
        self._reconsider()

    def _home(self) -> Home:
        tree, above = self.tree, self.tree.above
        former = self._route if self._route != "uplink" and self._route is not tree.parent else None
        former = former if former and former.alive else None
        if above is None:
            return Home(None, tree.parent, former)
        switching = above.switching
        if self.state is State.CONFIRMING:
            switching |= (self._old_path or self._gateway or above.gateway) != above.gateway
        has_legacy = above.revision < REVISION
        return Home(
            above.gateway,
            tree.parent,
            former,
            tree.path_id,
            switching,
            has_legacy,
            above.standing,
            above.refusals,
            self._route is not None,
        )

    @property
    def _old_path(self) -> str | None:
        """The gateway to which the default route that we are leaving still leads; "?" if in doubt."""
        if self._route == "uplink":
            return None if self.tree.is_root else self._context.settings.node_id
        offer = self.tree.usable_offer(self._route) if self._route is not self.tree.parent else None
        if offer is None or offer.gateway in self._context.settings.forbid_gateways:
            return None
        return "?" if offer.switching else offer.gateway

    def _is_ready(self) -> bool:
        subtree_is_ready = not self.home.switching or self._advertiser.subtree_is_tunnelling
        if self._old_path is not None:
            return subtree_is_ready and (self._confirmed or self.tree.is_root)
        self._subtree_timer.within(_SUBTREE_WAIT_S)
        return subtree_is_ready or self._subtree_is_late

    def _stop_waiting_for_subtree(self) -> None:
        self._subtree_is_late = True
        self._changed(urgent=True)

    def _confirm(self) -> None:
        if self.tree.parent:
            self.asked = Move(self.tree.parent, self.reason)
            self._send(self._request(Purpose.CONFIRM, RELAY_LIFETIME_S))

    def _follow_gateway(self) -> None:
        self._route_to_parent()
        if self.home.gateway != self._gateway and not self.home.switching:
            self._context.count("gateway_changes", self._gateway is not None)
            self._gateway = self.home.gateway

    def _route_to_parent(self) -> None:
        above = self.tree.above
        # While the path is switching, it may still lead to the gateway that we forbid.
        too_soon = (
            self._route is None and above and above.switching and self._context.settings.forbid_gateways
        )
        self._set_route((self.tree.parent or "uplink") if self.tree.serves and not too_soon else None)

    def _set_route(self, route: Neighbour | Literal["uplink"] | None) -> None:
        if route != self._route:
            self._route = route
            self._context.emit(DefaultRoute(route if route is None or route == "uplink" else route.hop))
            self._changed()

    def _reconsider(self) -> None:
        """Look for a better parent soon. The delay is random, so that neighbours do not all jump at once."""
        if self.state is State.ATTACHED and len(self.tree.offers) > (not self.tree.is_root):
            if self._rules.target or not self.tree.serves:
                self._decision_timer.within(self._context.between(0, 0.05))
            elif not self._decision_timer.running:
                self._decision_timer.start(self._context.between(0.5, 2))

    # Choosing.

    def _seek_soon(self) -> None:
        # A newcomer gathers offers for a moment; an orphan has traffic waiting.
        self._decision_timer.within(0 if self._gateway else self._context.between(0.02, 0.06))

    def _seek(self, urgent: bool) -> None:
        super()._seek(urgent)
        if self.state is State.DETACHED and self._uplink_works("up") and not self.choice.candidates():
            if (wait_s := self._joining.began_at + _STAND_BY_S - self._context.now) > 0:
                self._decision_timer.within(wait_s)
            else:
                self._become_root("no other gateway can be reached")

    # What the actions add.

    def _ask_to_join(self) -> None:
        self._context.count("requests")
        newcomer = self._context.settings.node_id if self._context.now < self._newcomer_until else None
        request = self._request(Purpose.JOIN, self._joining.patience_s)
        self._send(request._replace(newcomer=newcomer, suspect=self._joining.suspect))

    def _ask_to_move(self) -> None:
        self._context.count("requests")
        super()._ask_to_move()

    def _stay(self) -> None:
        super()._stay()
        self._decision_timer.within(self._context.between(0.1, 1.0))

    def _take_parent(self) -> None:
        assert self.asked
        self.reason = self.asked.reason
        self._context.count("moves", self.tree.attached)
        super()._take_parent()

    def _keep_parent(self) -> None:
        self._stop_asking()
        self._confirmed = self._subtree_is_late = False
        self._subtree_timer.cancel()
        # No traffic waits for a newcomer, and when a whole mesh starts, batching saves most of its packets.
        self._changed(urgent=self._gateway is not None)

    def _ask_to_confirm(self) -> None:
        """The next refresh asks again, after a pause in which the path's own news can arrive."""
        self._stop_asking()
        self._changed()

    def _note_confirmed(self) -> None:
        self._confirmed = True
        self._changed(urgent=True)

    def _switch_route(self) -> None:
        super()._switch_route()
        self._default_timer.cancel()
        self._subtree_timer.cancel()
        self._changed(urgent=self._gateway is not None)
        self._route_to_parent()
        if parent := self.tree.parent:
            self._context.notify(
                "info", f"parent {parent.node_id}, gateway {self.home.gateway}: {self.reason}"
            )
        else:
            self._context.notify("info", f"acting as a gateway: {self.reason}")

    def _detach(self) -> None:
        super()._detach()
        self._subtree_timer.cancel()
        self._default_timer.start(_STALE_DEFAULT_S)
