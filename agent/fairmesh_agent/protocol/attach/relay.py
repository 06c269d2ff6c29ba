"""The handshake, as the routers on the way see it: relaying requests, and granting them at the gateway."""

from typing import NamedTuple

from fairmesh_agent.protocol.attach.advertiser import Advertiser
from fairmesh_agent.protocol.attach.downlink import Downlink
from fairmesh_agent.protocol.attach.states import State
from fairmesh_agent.protocol.base.context import Context, Timer
from fairmesh_agent.protocol.base.neighbour import Check, Neighbour, Priority
from fairmesh_agent.protocol.forest import costs
from fairmesh_agent.protocol.forest.tree import Tree
from fairmesh_agent.protocol.wire.envelope import Reason
from fairmesh_agent.protocol.wire.messages import MAX_HOPS, Answer, Outcome, Purpose, Request

MAX_RELAYED = 1024
RELAY_LIFETIME_S = 30.0
_ARBITRATION_S = 0.04
"""A gateway gathers moves for this long and grants one, since each was costed as if it were alone."""


class _Relayed(NamedTuple):
    child: Neighbour
    parent: Neighbour | None
    priority: Priority
    expires_at: float


class Relay:
    def __init__(
        self, context: Context, tree: Tree, advertiser: Advertiser, downlink: Downlink | None
    ) -> None:
        self._context = context
        self._tree = tree
        self._advertiser = advertiser
        self._downlink = downlink
        self._relayed: dict[int, _Relayed] = {}
        self._rivals: list[Request] = []
        self._arbitration_timer = Timer(context, self._arbitrate)
        self._confirmations: list[tuple[Neighbour, Request]] = []

    def send(self, via: Neighbour, request: Request) -> None:
        """Pass a request up, ours or another's. Our own replaces any that we sent there before."""
        if request.purpose is Purpose.CONFIRM:
            self._confirmations.append((via, request))
            self.release_confirmations()
        else:
            self._post(via, request)

    def _post(self, via: Neighbour, request: Request) -> None:
        topic = "request" if request.origin == self._context.router_id else ("request", request.request_id)
        self._advertiser.post(via, topic, request, self._priority(request))

    def _priority(self, request: Request) -> Priority:
        """Only an orphan has traffic waiting. Others can spare the links half of the packets."""
        return Priority.URGENT if request.purpose is Purpose.JOIN and self._downlink else Priority.PROMPT

    def release_confirmations(self) -> None:
        """A confirmation climbs no faster than the downlink routes, so its ACK says that they are made."""
        held, self._confirmations = self._confirmations, []
        for via, request in held:
            if via.alive and self._downlink and self._downlink.is_telling(via):
                self._confirmations.append((via, request))
            else:
                self._post(via, request)

    def on_request(self, child: Neighbour, request: Request, state: State) -> None:
        if request.request_id in self._relayed:
            return
        self._forget_expired()
        if len(self._relayed) >= MAX_RELAYED:
            self._context.reject(Reason.OVER_LIMIT)
            return
        parent, expires_at = self._tree.parent, self._context.now + RELAY_LIFETIME_S
        self._relayed[request.request_id] = _Relayed(child, parent, self._priority(request), expires_at)
        # If our link to it is idle, we would take seconds to notice by ourselves, while the orphan waits.
        if parent and parent.router_id == request.suspect:
            self._context.emit(Check(parent, lost_by_another=True))
        if refusal := self._refusal(request, state):
            self.answer(request.request_id, refusal)
            return
        if request.policy and request.cost:
            hop = self._tree.relay_hop(child, request.per_mbps)
            request = request._replace(
                cost=costs.charge(request.cost, *hop, request.demand_mbps, request.policy)
            )
        if parent:
            self.send(parent, request._replace(hops=request.hops + 1, per_mbps=parent.link.per_mbps))
        else:
            self._decide(request)

    def _refusal(self, request: Request, state: State) -> Outcome | None:
        if request.origin == self._context.router_id:
            return Outcome.LOOP
        if not self._tree.serves:
            return Outcome.DETACHED
        # A confirmation grants nothing new, and holding it up could leave two routers waiting for each other.
        if state is not State.ATTACHED and request.purpose is not Purpose.CONFIRM:
            return Outcome.BUSY
        if request.newcomer and self._remembers_earlier_life(request.newcomer, request.origin):
            return Outcome.BUSY
        return Outcome.TOO_DEEP if request.hops >= MAX_HOPS else None

    def _remembers_earlier_life(self, node_id: str, router_id: int) -> bool:
        """A router that missed a reboot still sends the newcomer packets for which it has no route now.

        With a default route through us, the newcomer would send them round in a loop. So it waits while
        the stale session is tested.
        """
        stale = [n for n in self._tree.neighbours if n.node_id == node_id and n.router_id != router_id]
        for neighbour in stale:
            self._context.emit(Check(neighbour))
        return bool(stale) or bool(self._downlink and self._downlink.probe_namesake(node_id, router_id))

    def _decide(self, request: Request) -> None:
        if not (request.policy and request.cost):
            # Over capacity or not, a router is let in: slow is better than cut off.
            self.answer(request.request_id, Outcome.ACK)
            return
        closed = costs.close(request.cost, request.demand_mbps, request.policy)
        if costs.is_worthwhile(closed, request.demand_mbps, request.policy):
            self._rivals.append(request)
            self._arbitration_timer.within(_ARBITRATION_S)
        else:
            self.answer(request.request_id, Outcome.NO_GAIN)

    def _arbitrate(self) -> None:
        lightest = min(self._rivals, key=lambda request: request.demand_mbps)
        for request in self._rivals:
            self.answer(request.request_id, Outcome.ACK if request is lightest else Outcome.BUSY)
        self._rivals = []

    def answer(self, request_id: int, outcome: Outcome) -> None:
        if relayed := self._relayed.pop(request_id, None):
            if outcome is Outcome.NO_GAIN:
                self._advertiser.greet(relayed.child)  # it acted on stale news
            answer = Answer(request_id, outcome)
            self._advertiser.post(relayed.child, ("answer", request_id), answer, relayed.priority)

    def on_neighbour_down(self, neighbour: Neighbour) -> None:
        for request_id in [key for key, relayed in self._relayed.items() if relayed.parent is neighbour]:
            self.answer(request_id, Outcome.DETACHED)

    def _forget_expired(self) -> None:
        while self._relayed and next(iter(self._relayed.values())).expires_at < self._context.now:
            del self._relayed[next(iter(self._relayed))]
