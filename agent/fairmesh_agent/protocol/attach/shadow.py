"""The shadow forest: a copy of the live one, which the search moves about by the same handshake."""

from fairmesh_agent.protocol.attach.attachment import Attachment
from fairmesh_agent.protocol.attach.joining import Joining
from fairmesh_agent.protocol.attach.states import Event
from fairmesh_agent.protocol.base.context import Context
from fairmesh_agent.protocol.base.neighbour import Neighbour
from fairmesh_agent.protocol.forest.tree import Tree
from fairmesh_agent.protocol.wire.messages import Load, Outcome

_COPY_WAIT_S = 5.0
"""From the first offer, a router waits this long for its live parent's, so that the search starts there."""


class ShadowAttachment(Attachment):
    def __init__(self, context: Context) -> None:
        super().__init__(context, None)
        self._active = self._copying = self._lost_arbitration = False
        self._live_parent: Neighbour | None = None

    def follow(self, live: Tree | None) -> None:
        """Take part as what this router is in the live forest, or with None leave the shadow forest."""
        was_active, self._active = self._active, live is not None
        self._live_parent = live.parent if live else None
        if live and live.is_root:
            if not self.tree.is_root:
                self._fire(Event.UPLINK_UP)
        elif live and self.tree.is_root:
            self._lose_path(None)
        elif live and not was_active:
            self._joining, self._copying = Joining(self._context.now, None, None), True
            self._seek_soon()
        elif was_active and not live:
            if self._request_id:
                self._conclude(Outcome.DETACHED)
            self._fire(Event.PATH_LOST)
            self.tree.place(None)
            self._advertiser.retract(None)
            self._changed()

    def take_turn(self, window_s: float) -> None:
        """This round's chance to move. A router that has lost an arbitration sits out every other round."""
        if len(self.tree.offers) > 1 and not (self._lost_arbitration and self._context.rng.random() < 0.5):
            self._lost_arbitration = False
            self._decision_timer.within(self._context.between(0, window_s))

    def renew_offer(self) -> None:
        self._advertiser.allow_figures()
        self._changed()

    def _seek(self, urgent: bool) -> None:
        if not self._active:
            return
        if self._copying and self._live_parent and self.tree.offers:
            self._copying = False
            self._joining.expect(self._live_parent.hop, self._context.now + _COPY_WAIT_S)
        super()._seek(urgent)

    def _on_load(self, neighbour: Neighbour, load: Load | None, urgent: bool) -> None:
        # Gateways grant moves by the loads, so these are not held back for a batch.
        super()._on_load(neighbour, load, True)

    def _stay(self) -> None:
        self._lost_arbitration = self._outcome is Outcome.BUSY
        super()._stay()
