"""When to ask for a parent, and what to do with the answer.

    root ⇄ detached ⇄ attached → moving (REQUEST, ACK, CONFIRM) → attached

A detached router keeps its old default route for a while. That cannot close a loop, because no request gets
through it, and it carries the traffic if the trouble turns out to be a restart.
"""

import math
from functools import partial
from typing import Literal

from fairmesh_agent.protocol.base.effects import NextHop, SetDefault
from fairmesh_agent.protocol.context import Context, Timer
from fairmesh_agent.protocol.downlink import Downlink
from fairmesh_agent.protocol.handshake import Handshake
from fairmesh_agent.protocol.neighbour import Neighbour, Parting
from fairmesh_agent.protocol.preference import Move, Preference
from fairmesh_agent.protocol.steering import Steering
from fairmesh_agent.protocol.tree import Tree
from fairmesh_agent.protocol.wire.messages import Offer, Outcome, Phase, Purpose, Retraction

_LISTEN_S = 0.5
"""After a start, neighbours need this long to notice it and to make their offers."""
_RESTART_WAIT_S = 2.0
_FIRST_PATIENCE_S = 0.12
_MOST_PATIENCE_S = 15.0
_MOVE_PATIENCE_S = 5.0
_STALE_DEFAULT_S = 10.0
_STAND_BY_S = 2.0
"""A gateway that a plan has turned off looks for a parent this long before it uses its uplink again."""


class Attachment:
    def __init__(
        self,
        context: Context,
        tree: Tree,
        handshake: Handshake,
        downlink: Downlink,
        preference: Preference,
        steering: Steering,
    ) -> None:
        self._context = context
        self._tree = tree
        self._handshake = handshake
        self._downlink = downlink
        self._preference = preference
        self._steering = steering
        self.uplink_healthy = False
        self.reason = ""
        self.default: NextHop | Literal["uplink"] | None = None
        self.upset_at = -math.inf
        """When a failure last changed our place."""
        self._gateway: str | None = None
        self._lineage: int | None = None
        self._detached_at: float | None = context.now
        self._suspect: int | None = None
        self._expected: NextHop | None = None
        self._wait_until = context.now + _LISTEN_S
        self._failures: dict[Neighbour, int] = {}
        self._patience_s = _FIRST_PATIENCE_S
        self._refused: set[Neighbour] = set()
        self._crowded = False
        self._decision_timer = Timer(context, self._decide)
        self._patience_timer = Timer(context, self._lose_patience)
        self._default_timer = Timer(context, partial(self._set_default, None))

    @property
    def restless(self) -> bool:
        return self._handshake.asking is not None or self._preference.best_move(self._refused) is not None

    @property
    def _has_options(self) -> bool:
        if self._tree.is_root:
            return self._preference.guidance.gateway is False
        return len(self._tree.offers) > 1

    # Events.

    def resume(self, via: NextHop | None) -> None:
        self._expected, self._wait_until = via, self._context.now + _RESTART_WAIT_S

    def review_role(self) -> None:
        usable = self.uplink_healthy and self._context.settings.uplink_mbps is not None
        if self._tree.is_root and not usable:
            self._handshake.abandon()
            self._place(None)
            self._set_default(None)
            self._context.notify("warning", "no longer a gateway: looking for a parent")
            self._detach(suspect=self._context.tag)
        elif usable and not self._tree.is_root and self._preference.guidance.gateway is not False:
            self._become_root("its uplink works")
        elif self._tree.parent and self._tree.attached and self._detached_at is not None:
            self._handshake.abandon()  # its gateway is no longer forbidden
            self._switch(self._tree.parent, Outcome.ACK)
        elif not self._tree.attached and self._detached_at is None:
            self._detach(suspect=None)
        self.reconsider(0.05)

    def on_offer(self, neighbour: Neighbour, offer: Offer | Retraction) -> None:
        old = self._tree.offers.pop(neighbour, None)
        if isinstance(offer, Offer):
            self._tree.offers[neighbour] = offer
            if old is None or old.lineage != offer.lineage:
                self._failures.pop(neighbour, None)
        self._refused.discard(neighbour)
        if neighbour is self._tree.parent or self._tree.is_root:
            self._tree.changed = True
        if neighbour is self._tree.parent and not self._tree.attached:
            self._detach(offer.suspect if isinstance(offer, Retraction) else None)
        elif not self._tree.attached:
            self._seek_soon()
        elif self._detached_at is not None:
            self._handshake.abandon()  # our own parent has found a way out
            self._switch(neighbour, Outcome.ACK)
        else:
            self.reconsider()

    def on_parting(self, neighbour: Neighbour, parting: Parting) -> None:
        was_parent = neighbour is self._tree.parent
        self._tree.offers.pop(neighbour, None)
        self._failures.pop(neighbour, None)
        self._refused.discard(neighbour)
        if was_parent:
            self._context.counters["parent_losses"] += 1
            self._context.notify("warning", f"lost the parent {neighbour.node_id} ({parting.name.lower()})")
            self._place(None)
            if parting is Parting.RESUMED:
                self.resume(neighbour.hop)
            self._detach(suspect=neighbour.tag)
        self._handshake.on_parting(neighbour)

    def reconsider(self, within_s: float | None = None) -> None:
        """Look for a better parent soon. The delay is random, so that neighbours do not all jump at once."""
        if within_s is not None:
            self._decision_timer.within(self._context.between(0, within_s))
        elif self._steering.phase is Phase.DONE and self._has_options and not self._decision_timer.running:
            self._decision_timer.start(self._context.between(0.5, 2))

    def take_turn(self, window_s: float) -> None:
        """This round's chance to move. A router that has lost a contest sits out every other round."""
        self._refused.clear()
        if self._has_options and not (self._crowded and self._context.rng.random() < 0.5):
            self._crowded = False
            self.reconsider(window_s)

    def follow_path(self) -> None:
        """React to a new path above us, whoever on it has moved."""
        offer = self._tree.offer
        if offer is None or offer.lineage == self._lineage or not self._tree.attached:
            return
        self._lineage = offer.lineage
        self._downlink.announce()
        if self._gateway not in (None, offer.gateway):
            self._context.counters["gateway_changes"] += 1
            if self._context.now < self.upset_at + _STALE_DEFAULT_S:
                self._preference.uprooted = True
        self._gateway = offer.gateway

    # Deciding.

    def _decide(self) -> None:
        self._tree.refresh()
        if not self._tree.attached:
            self._seek()
        elif self._handshake.asking:
            return
        elif self._tree.is_root:
            self._stand_down()
        elif move := self._preference.best_move(self._refused):
            self._start(move)

    def _stand_down(self) -> None:
        if self._preference.guidance.gateway is False and (candidates := self._preference.candidates()):
            best = min(candidates, key=lambda n: (self._preference.rank(n), self._preference.joining_cost(n)))
            self._start(Move(best, "the plan leaves this router's uplink unused", None))

    def _detach(self, suspect: int | None) -> None:
        self._context.hurry = True
        self._suspect = suspect
        self.upset_at = self._context.now
        if self._detached_at is None:
            self._detached_at = self._context.now
            self._handshake.abandon()
            if self._tree.parent:
                self._set_default(self._tree.parent.hop)  # a move may have been awaiting confirmation
            self._patience_timer.cancel()
            self._default_timer.start(_STALE_DEFAULT_S)
        self._seek()

    def _seek_soon(self) -> None:
        # A newcomer gathers offers for a moment; an orphan has traffic waiting.
        self._decision_timer.within(0 if self._gateway else self._context.between(0.02, 0.06))

    def _seek(self) -> None:
        now = self._context.now
        assert self._detached_at is not None
        candidates = self._preference.candidates()
        expected = [neighbour for neighbour in candidates if neighbour.hop == self._expected]
        if now < self._wait_until and not expected:
            self._decision_timer.within(self._wait_until - now)
            return
        if self._failures or self._tree.parent or not candidates:
            self._tree.retract(self._suspect)
        if candidates:
            best = min(expected or candidates, key=self._joining_order)
            asking = self._handshake.asking
            if (
                asking is None
                or asking not in candidates
                or self._joining_order(best)[0] < self._joining_order(asking)[0]
            ):
                count = len(candidates)
                self._start(
                    Move(
                        best,
                        "it made the only offer" if count == 1 else f"its offer was the best of {count}",
                        None,
                    )
                )
        elif self.uplink_healthy and self._context.settings.uplink_mbps is not None:
            if now < self._detached_at + _STAND_BY_S:
                self._decision_timer.within(self._detached_at + _STAND_BY_S - now)
            else:
                self._become_root("the plan leaves its uplink unused, but no other gateway can be reached")

    def _joining_order(self, neighbour: Neighbour) -> tuple[int, object, bool, float]:
        offer = self._tree.offers[neighbour]
        # If only our link has failed, a path through the silent router keeps our gateway. So it gets one try.
        doubtful = self._suspect in offer.ancestors and bool(self._failures or self._tree.parent)
        return (
            self._failures.get(neighbour, 0) + 2 * doubtful,
            self._preference.rank(neighbour),
            offer.gateway != self._gateway,
            self._preference.joining_cost(neighbour),
        )

    # Asking.

    def _start(self, move: Move) -> None:
        attached = self._tree.attached
        purpose = Purpose.MOVE if attached else Purpose.JOIN
        self._handshake.ask(move.via, purpose, partial(self._on_answer, move), move.terms, self._suspect)
        self._patience_timer.start(_MOVE_PATIENCE_S if attached else self._patience_s)

    def _lose_patience(self) -> None:
        via = self._handshake.asking
        if via is None:
            return
        if self._tree.attached:
            self._handshake.give_up()
            return
        # The request stays pending unless there is someone better to ask: it may just be crossing a bad link.
        self._failures[via] = self._failures.get(via, 0) + 1
        if self._patience_s == _MOST_PATIENCE_S:
            self._handshake.abandon()
        self._patience_s = min(2 * self._patience_s, _MOST_PATIENCE_S)
        self._patience_timer.start(self._patience_s)
        self._seek()

    def _on_answer(self, move: Move, outcome: Outcome) -> None:
        self._patience_timer.cancel()
        granted = outcome is Outcome.ACK and move.via.alive and self._tree.usable_offer(move.via)
        self._context.counters["acks" if granted else "nacks"] += 1
        if not granted:
            self._on_refusal(move, outcome)
            return
        moving = self._tree.attached
        # No traffic waits for a newcomer, and when a whole mesh starts, batching saves most of its packets.
        self._context.hurry = self._gateway is not None
        self.reason = move.reason
        self._place(move.via)
        if moving:
            # Routes are made before they are broken. Until the default has followed, we stay pending.
            self._context.counters["moves"] += 1
            self._preference.note_move(move.via)
            self._handshake.ask(move.via, Purpose.CONFIRM, partial(self._switch, move.via))
            self._patience_timer.start(_MOVE_PATIENCE_S)
        else:
            self._switch(move.via, outcome)

    def _on_refusal(self, move: Move, outcome: Outcome) -> None:
        if not self._tree.attached:
            failures = self._failures.get(move.via, 0) + 1
            if move.via.alive:
                self._failures[move.via] = failures
            self._tree.retract(self._suspect)
            self._decision_timer.start(self._context.between(0.005, min(0.5, 0.02 * failures)))
            return
        self._crowded = outcome is Outcome.BUSY
        if outcome is Outcome.NO_GAIN:
            self._refused.add(move.via)
        if move.terms is None or self._steering.phase is Phase.DONE:
            self._decision_timer.within(self._context.between(0.1, 1.0))

    def _switch(self, parent: Neighbour, _: Outcome) -> None:
        if parent is self._tree.parent:
            self._set_default(parent.hop)
            gateway = self._tree.offers[parent].gateway
            self._context.notify("info", f"parent {parent.node_id}, gateway {gateway}: {self.reason}")
            self._settle()

    def _become_root(self, reason: str) -> None:
        self._context.hurry = self._gateway is not None
        self._handshake.abandon()
        self.reason = reason
        self._place(None, is_root=True)
        self._set_default("uplink")
        self._context.notify("info", f"acting as a gateway: {reason}")
        self._settle()

    def _settle(self) -> None:
        self._detached_at = self._suspect = self._expected = None
        self._wait_until = -math.inf
        self._failures.clear()
        self._patience_s = _FIRST_PATIENCE_S
        self._patience_timer.cancel()
        self._default_timer.cancel()
        self.reconsider()

    def _place(self, parent: Neighbour | None, is_root: bool = False) -> None:
        self._tree.place(parent, is_root)
        self._downlink.set_parent(parent)

    def _set_default(self, via: NextHop | Literal["uplink"] | None) -> None:
        if via != self.default:
            self.default = via
            self._context.effects.append(SetDefault(via))
