"""REQUEST climbs to the gateway, ACK or NACK descends, and only then does a default route change.

No loop can form, whatever is lost, delayed or repeated. A router refuses its own request, and relays none
while it is detached or has one pending; an answer counts only while its request is pending. Suppose default
routes formed a cycle, and take the router on it whose request started last. Every other router on the cycle
that relayed this request had finished its own move by then, so it relayed along the cycle, back to the
router that asked, which refused.
"""

from collections.abc import Callable
from dataclasses import dataclass

from fairmesh_agent.protocol import costs
from fairmesh_agent.protocol.context import Context, Timer
from fairmesh_agent.protocol.downlink import Downlink
from fairmesh_agent.protocol.neighbour import Neighbour
from fairmesh_agent.protocol.outbox import Pace
from fairmesh_agent.protocol.tree import Tree
from fairmesh_agent.protocol.wire.envelope import Reason
from fairmesh_agent.protocol.wire.messages import MAX_HOPS, Answer, Ledger, Outcome, Purpose, Request, Terms

MAX_RELAYED = 1024
_RELAY_LIFETIME_S = 30.0
_NEWCOMER_S = 10.0
"""A namesake that outlasts this is no earlier life but a clone, and must not keep us out."""
_CONTEST_S = 0.04
"""A gateway gathers moves for this long and grants one, since each was costed as if it were alone."""


@dataclass(frozen=True)
class _Pending:
    ticket: int
    via: Neighbour
    on_answer: Callable[[Outcome], None]


@dataclass(frozen=True)
class _Relayed:
    child: Neighbour
    parent: Neighbour | None
    pace: Pace
    expires_at: float


def _pace(purpose: Purpose) -> Pace:
    """A router that merely moves is online meanwhile, so it can spare the links half of the packets."""
    return Pace.NOW if purpose is Purpose.JOIN else Pace.PROMPT


class Handshake:
    def __init__(self, context: Context, tree: Tree, downlink: Downlink) -> None:
        self._context = context
        self._tree = tree
        self._downlink = downlink
        self.newcomer_until = context.now + _NEWCOMER_S
        self._pending: _Pending | None = None
        self._relayed: dict[int, _Relayed] = {}
        self._contestants: list[Request] = []
        self._contest_timer = Timer(context, self._decide_contest)
        self._confirmations: list[Request] = []

    @property
    def asking(self) -> Neighbour | None:
        return self._pending.via if self._pending else None

    def ask(
        self,
        via: Neighbour,
        purpose: Purpose,
        on_answer: Callable[[Outcome], None],
        terms: Terms | None = None,
        suspect: int | None = None,
    ) -> None:
        """Start a request, in place of any that is pending."""
        context, demand_mbps = self._context, self._tree.load.demand_mbps
        ledger = None
        if terms and self._tree.parent:
            leaving, length = self._tree.way_through(self._tree.parent)
            ledger = costs.charge(
                Ledger(tuple(leaving), -length), *self._tree.first_hop(via), demand_mbps, terms
            )
        request = Request(
            context.random_bits(6), context.tag, purpose, demand_mbps, 1, via.per_mbps, terms, ledger
        )
        if purpose is Purpose.JOIN:
            newcomer = context.settings.node_id if context.now < self.newcomer_until else None
            request = request._replace(newcomer=newcomer, suspect=suspect)
        self._pending = _Pending(request.ticket, via, on_answer)
        if purpose is Purpose.CONFIRM:
            self._confirmations.append(request)
        else:
            context.counters["requests"] += 1
            via.post("request", request, _pace(purpose))

    def abandon(self) -> None:
        self._pending = None

    def give_up(self) -> None:
        """Treat the pending request as refused."""
        if self._pending:
            self._conclude(self._pending, Outcome.BUSY)

    def on_request(self, child: Neighbour, request: Request) -> None:
        if request.ticket in self._relayed:
            return
        self._forget_expired()
        if len(self._relayed) >= MAX_RELAYED:
            self._context.rejected[Reason.OVER_LIMIT] += 1
            return
        self._relayed[request.ticket] = _Relayed(
            child, self._tree.parent, _pace(request.purpose), self._context.now + _RELAY_LIFETIME_S
        )
        # If our link to it is idle, we would take seconds to notice by ourselves, while the orphan waits.
        if self._tree.parent and self._tree.parent.tag == request.suspect:
            self._tree.parent.accuse()
        if refusal := self._refusal(request):
            self._answer(request.ticket, refusal)
            return
        if request.terms and request.ledger:
            self._tree.refresh()
            way = self._tree.relay_hop(child, request.per_mbps)
            request = request._replace(
                ledger=costs.charge(request.ledger, *way, request.demand_mbps, request.terms)
            )
        if parent := self._tree.parent:
            request = request._replace(hops=request.hops + 1, per_mbps=parent.per_mbps)
            if request.purpose is Purpose.CONFIRM:
                self._confirmations.append(request)
            else:
                parent.post(("request", request.ticket), request, _pace(request.purpose))
        else:
            self._decide(request)

    def _refusal(self, request: Request) -> Outcome | None:
        if request.origin == self._context.tag:
            return Outcome.LOOP
        if not self._tree.attached:
            return Outcome.DETACHED
        if self._pending and request.purpose is not Purpose.CONFIRM:
            return Outcome.BUSY
        # A former parent that missed the reboot still sends the newcomer its old subtree's packets. With
        # a default route through us, it would send them back round to that parent.
        if request.newcomer and self._downlink.doubt_namesake(request.newcomer, request.origin):
            return Outcome.BUSY
        return Outcome.TOO_DEEP if request.hops >= MAX_HOPS else None

    def _decide(self, request: Request) -> None:
        if not (request.terms and request.ledger):
            # Over capacity or not, a router is let in: slow is better than cut off.
            self._answer(request.ticket, Outcome.ACK)
            return
        closed = costs.close(request.ledger, request.demand_mbps, request.terms)
        if costs.is_worthwhile(closed, request.demand_mbps, request.terms):
            self._contestants.append(request)
            self._contest_timer.within(_CONTEST_S)
        else:
            self._answer(request.ticket, Outcome.NO_GAIN)

    def _decide_contest(self) -> None:
        lightest = min(self._contestants, key=lambda request: request.demand_mbps)
        for request in self._contestants:
            self._answer(request.ticket, Outcome.ACK if request is lightest else Outcome.BUSY)
        self._contestants = []

    @property
    def holds_confirmations(self) -> bool:
        return bool(self._confirmations)

    def pass_confirmations(self) -> None:
        """A confirmation climbs no faster than the downlink routes, so its ACK says that they are made."""
        parent = self._tree.parent
        if self._confirmations and not (parent and self._downlink.is_telling(parent)):
            held, self._confirmations = self._confirmations, []
            for request in held:
                if parent:
                    parent.post(("request", request.ticket), request, _pace(request.purpose))
                else:
                    self._answer(request.ticket, Outcome.DETACHED)

    def on_answer(self, answer: Answer) -> None:
        if self._pending and answer.ticket == self._pending.ticket:
            self._conclude(self._pending, answer.outcome)
        else:
            self._answer(answer.ticket, answer.outcome)

    def _conclude(self, pending: _Pending, outcome: Outcome) -> None:
        self._pending = None
        pending.on_answer(outcome)

    def _answer(self, ticket: int, outcome: Outcome) -> None:
        if relayed := self._relayed.pop(ticket, None):
            if outcome is Outcome.NO_GAIN:
                self._tree.greet(relayed.child)  # it acted on stale news
            relayed.child.post(("answer", ticket), Answer(ticket, outcome), relayed.pace)

    def on_parting(self, neighbour: Neighbour) -> None:
        for ticket in [ticket for ticket, relayed in self._relayed.items() if relayed.parent is neighbour]:
            self._answer(ticket, Outcome.DETACHED)
        if self._pending and self._pending.via is neighbour:
            self._conclude(self._pending, Outcome.DETACHED)

    def _forget_expired(self) -> None:
        while self._relayed and next(iter(self._relayed.values())).expires_at < self._context.now:
            del self._relayed[next(iter(self._relayed))]
