"""Which neighbour would make the best parent, judged from the offers alone."""

import math
from typing import NamedTuple

from fairmesh_agent.protocol import costs
from fairmesh_agent.protocol.base.settings import Guidance
from fairmesh_agent.protocol.context import Context
from fairmesh_agent.protocol.neighbour import Neighbour
from fairmesh_agent.protocol.steering import RAMP_ROUNDS, Stake, Steering
from fairmesh_agent.protocol.tree import Tree
from fairmesh_agent.protocol.wire.messages import MAX_RESOURCES, Ledger, Phase, Terms

_IDLE_MBPS = 0.02
_HOLD_DOWN_S = 30.0
_QUICK_CHANGES = 3
"""So many gateway changes may follow at once: the first uncovers demand, and has broken the connections."""
_UPROOTED_ROUNDS = 40
"""By then the connections that a start or a failure broke have long been made again."""
_ROUTERS_PER_RESTING_ROUND = 8


class Rank(NamedTuple):
    """What counts before any cost. Less is better."""

    off_pinned_gateway: bool
    off_plan: bool
    excess_hops: int
    loses_unicast: bool
    off_best_forest: bool


# For each field of a rank: why it wins a move, and why it loses one.
_WHY = (
    ("it leads to the pinned gateway", "it does not lead to the pinned gateway"),
    ("the plan names it", "the plan names another parent"),
    ("the old path was over the hop limit", "its path is over the hop limit"),
    ("the old link loses unicast", "the link passes multicast but loses unicast"),
    ("it was the parent in the best forest that the rounds found", "the rounds found a better forest"),
)


class Move(NamedTuple):
    via: Neighbour
    reason: str
    terms: Terms | None
    """None if the move is not a matter of cost."""


class Preference:
    def __init__(self, context: Context, tree: Tree, steering: Steering) -> None:
        self._context = context
        self._tree = tree
        self._steering = steering
        self.guidance = Guidance()
        self.best_parent: Neighbour | None = None
        """Set while the mesh returns to the best forest of an episode."""
        self.uprooted = True
        """A start or a failure has just cost this router its connections."""
        self._was_uprooted = True
        self._resting_until_round = 0
        self._held_until = -math.inf

    @property
    def _stake(self) -> Stake:
        if self._tree.load.carried_mbps <= _IDLE_MBPS:
            return Stake.NOTHING
        verdict = self._steering.verdict
        lately = verdict is None or verdict.round <= _UPROOTED_ROUNDS
        return Stake.TRAFFIC if self._was_uprooted and lately else Stake.CONNECTIONS

    def begin_episode(self) -> None:
        self._was_uprooted, self.uprooted = self.uprooted, False
        self._resting_until_round = 0

    def note_move(self, via: Neighbour) -> None:
        ours, theirs = self._tree.offer, self._tree.offers[via]
        if ours and ours.ancestors[0] != theirs.ancestors[0] and self._stake is Stake.CONNECTIONS:
            earliest = self._context.now - (_QUICK_CHANGES - 1) * _HOLD_DOWN_S
            self._held_until = max(self._held_until, earliest) + _HOLD_DOWN_S
        # Every route in a subtree is told anew when it moves, so large ones explore less often.
        if (verdict := self._steering.verdict) and verdict.round >= RAMP_ROUNDS // 2:
            self._resting_until_round = verdict.round + self._tree.load.routers // _ROUTERS_PER_RESTING_ROUND

    def candidates(self) -> list[Neighbour]:
        return [neighbour for neighbour in self._tree.offers if self._tree.usable_offer(neighbour)]

    def rank(self, neighbour: Neighbour) -> Rank:
        settings, offer = self._context.settings, self._tree.offers[neighbour]
        return Rank(
            settings.pin_gateway not in (None, offer.gateway),
            self.guidance.parent not in (None, neighbour.node_id),
            max(0, len(offer.ancestors) + self._tree.load.height - settings.max_hops),
            neighbour.quality.unicast_delivery < 0.1,
            self.best_parent not in (None, neighbour),
        )

    def joining_cost(self, neighbour: Neighbour) -> float:
        terms = self._steering.terms(self._context.settings)
        closed = self._estimate(Ledger((), 0.0), neighbour, terms)
        return closed.added - closed.saved

    def _estimate(self, ledger: Ledger, neighbour: Neighbour, terms: Terms) -> Ledger:
        demand_mbps = self._tree.load.demand_mbps
        charged = costs.charge(ledger, *self._tree.way_through(neighbour), demand_mbps, terms)
        return costs.close(charged, demand_mbps, terms)

    def _terms(self, parent: Neighbour, neighbour: Neighbour) -> Terms | str:
        """The terms of a move, or why none is on the table."""
        offers, settings, phase = self._tree.offers, self._context.settings, self._steering.phase
        if max(len(offers[parent].resources), len(offers[neighbour].resources)) >= MAX_RESOURCES:
            return "the path is too long to be costed"
        verdict = self._steering.verdict
        if verdict is None:
            return "no rounds have told the mesh's loads yet"
        if phase is Phase.SEARCH and verdict.round < self._resting_until_round:
            return "this subtree is large, and has only just moved"
        if phase is Phase.RETURN or (phase is not Phase.SEARCH and self._steering.is_flow(settings)):
            return "routes stay as the last rebalance left them"
        if offers[neighbour].ancestors[0] == offers[parent].ancestors[0]:
            return self._steering.terms(settings, self._stake)
        if any(load.anchored for load in self._tree.children.values()):
            return "a router behind this one has pinned or forbidden a gateway"
        if phase is Phase.DONE:
            return "it leads to another gateway, which only a rebalance changes"
        if self._stake is Stake.CONNECTIONS and self._context.now < self._held_until:
            return "it leads to another gateway, and there have been too many such changes lately"
        return self._steering.terms(settings, self._stake, changes_gateway=True)

    def compare(self, parent: Neighbour, neighbour: Neighbour) -> tuple[float, Move] | str:
        """The change in cost and the move from the parent to this neighbour, or why not."""
        ours, theirs = self.rank(parent), self.rank(neighbour)
        if ours != theirs:
            wins, loses = next(why for why, a, b in zip(_WHY, ours, theirs, strict=True) if a != b)
            return loses if ours < theirs else (self.joining_cost(neighbour), Move(neighbour, wins, None))
        terms = self._terms(parent, neighbour)
        if isinstance(terms, str):
            return terms
        leaving, length = self._tree.way_through(parent)
        closed = self._estimate(Ledger(tuple(leaving), -length), neighbour, terms)
        figures = f"the busiest resource on it would be {closed.worst_after:.0%} used"
        if not costs.is_worthwhile(closed, self._tree.load.demand_mbps, terms):
            return f"its path is not clearly better: {figures}, against {closed.worst_before:.0%} now"
        if terms.flow:
            reason = "its path is shorter, or shares load more fairly"
        elif closed.worst_after < closed.worst_before:
            reason = f"its path is lighter: {closed.worst_after:.0%} used, against {closed.worst_before:.0%}"
        else:
            reason = "its path costs less over all of its links"
        return closed.added - closed.saved, Move(neighbour, reason, terms)

    def best_move(self, excluded: set[Neighbour]) -> Move | None:
        parent = self._tree.parent
        if parent is None or not self._tree.attached:
            return None
        options = []
        for neighbour in self.candidates():
            if neighbour is not parent and neighbour not in excluded:
                outcome = self.compare(parent, neighbour)
                if not isinstance(outcome, str):
                    options.append((self.rank(neighbour), *outcome))
        return min(options, key=lambda option: option[:2])[2] if options else None
