"""When a link under traffic falls silent, the router at its far end may be dead.

Its other neighbours would each find that out only once rerouted traffic reached them, one after the other.
So they are told, halfway through our own probes, and test their links meanwhile. If it is alive, it learns
that this link is failing.
"""

import math

from fairmesh_agent.protocol.base.context import Context
from fairmesh_agent.protocol.base.neighbour import (
    Check,
    DownReason,
    Neighbour,
    NeighbourDown,
    Priority,
    Publish,
)
from fairmesh_agent.protocol.wire.messages import Suspicion

_HOPS = 4
"""Enough to get round one router of a grid."""
_QUIET_S = 2.0
_MOST_REMEMBERED = 64


class Suspicions:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._neighbours: dict[Neighbour, None] = {}
        self._spread: dict[tuple[int, int], tuple[float, int]] = {}

    def on_neighbour_up(self, neighbour: Neighbour) -> None:
        self._neighbours[neighbour] = None

    def on_neighbour_down(self, event: NeighbourDown) -> None:
        del self._neighbours[event.neighbour]
        if event.was_in_use and event.reason in (DownReason.SILENCE, DownReason.CARRIER):
            self.raise_about(event.neighbour)

    def raise_about(self, neighbour: Neighbour) -> None:
        self.on_suspicion(None, Suspicion(neighbour.router_id, self._context.router_id, _HOPS))

    def on_suspicion(self, sender: Neighbour | None, suspicion: Suspicion) -> None:
        suspect, witness, hops_left = suspicion
        now = self._context.now
        self._spread = {key: entry for key, entry in self._spread.items() if now < entry[0] + _QUIET_S}
        _, earlier_hops = self._spread.get((suspect, witness), (0, -math.inf))
        if hops_left <= earlier_hops or len(self._spread) >= _MOST_REMEMBERED:
            return
        self._spread[suspect, witness] = now, hops_left
        doubted = witness if suspect == self._context.router_id else suspect
        for neighbour in self._neighbours:
            if neighbour.router_id == doubted and witness != self._context.router_id:
                self._context.emit(Check(neighbour, lost_by_another=True))
        if hops_left and doubted == suspect:
            audience = [n for n in self._neighbours if n is not sender and not n.is_legacy]
            onward = suspicion._replace(hops_left=hops_left - 1)
            self._context.emit(Publish(audience, ("suspicion", suspect, witness), onward, Priority.PROMPT))
