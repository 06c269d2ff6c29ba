"""Which neighbour would make the best parent, judged from the offers alone."""

from collections.abc import Container
from typing import NamedTuple

from fairmesh_agent.protocol.base.neighbour import Neighbour
from fairmesh_agent.protocol.base.prefixes import refused_among
from fairmesh_agent.protocol.base.settings import Guidance, Settings
from fairmesh_agent.protocol.forest import costs
from fairmesh_agent.protocol.forest.rules import MoveRules
from fairmesh_agent.protocol.forest.tree import Tree
from fairmesh_agent.protocol.wire.messages import MAX_RESOURCES, MovePolicy, PathCost


class Rank(NamedTuple):
    """What counts before any cost, in this order. Less is better."""

    forbidden: bool
    refuses_us: bool
    standing: int
    off_pinned_gateway: bool
    off_plan: bool
    forbidden_behind: bool
    off_pinned_behind: bool
    excess_hops: int
    loses_unicast: bool
    drops_full_frames: bool


# For each field of a rank: why it wins a move, and why it loses one.
_WHY = (
    ("the old gateway is forbidden", "its gateway is forbidden"),
    ("a router on the old path refuses our prefix", "a router on its path refuses our prefix"),
    ("the old gateway is a backup, or is ailing", "its gateway is a backup, or is ailing"),
    ("it leads to the pinned gateway", "it does not lead to the pinned gateway"),
    ("the plan names it", "the plan names another parent"),
    ("a router behind this one forbids the old gateway", "a router behind this one forbids its gateway"),
    ("a router behind this one pins its gateway", "a router behind this one pins another gateway"),
    ("the old path was over the hop limit", "its path is over the hop limit"),
    ("the old link loses unicast", "the link passes multicast but loses unicast"),
    ("the old link drops full-size frames", "the link drops full-size frames"),
)


class Move(NamedTuple):
    via: Neighbour
    reason: str
    policy: MovePolicy | None = None
    """None if the move is not a matter of cost."""
    cost: float = 0.0


class Choice(NamedTuple):
    tree: Tree
    settings: Settings
    guidance: Guidance
    rules: MoveRules

    def candidates(self) -> list[Neighbour]:
        return [neighbour for neighbour in self.tree.offers if self.tree.usable_offer(neighbour)]

    def rank(self, neighbour: Neighbour) -> Rank:
        offer, load = self.tree.offers[neighbour], self.tree.load
        return Rank(
            offer.gateway in self.settings.forbid_gateways,
            bool(refused_among(self.settings.announce, offer.refusals)),
            offer.standing,
            self.settings.pin_gateway not in (None, offer.gateway),
            self.guidance.parent not in (None, neighbour.node_id),
            offer.gateway in load.forbidden,
            bool(load.pinned) and offer.gateway not in load.pinned,
            max(0, len(offer.ancestors) + load.height - self.settings.max_hops),
            neighbour.link.unicast_delivery < 0.1,
            neighbour.link.drops_full_frames,
        )

    def joining_cost(self, neighbour: Neighbour) -> float:
        closed = self._estimate(PathCost((), 0.0), neighbour)
        return closed.added - closed.saved

    def _estimate(self, cost: PathCost, neighbour: Neighbour) -> PathCost:
        demand_mbps, policy = self.tree.load.demand_mbps, self.rules.policy
        charged = costs.charge(cost, *self.tree.path_through(neighbour), demand_mbps, policy)
        return costs.close(charged, demand_mbps, policy)

    def consider(self, parent: Neighbour, neighbour: Neighbour) -> Move | str:
        """The move from the parent to this neighbour, or why not."""
        ours, theirs = self.rank(parent), self.rank(neighbour)
        if ours != theirs:
            wins, loses = next(why for why, a, b in zip(_WHY, ours, theirs, strict=True) if a != b)
            return loses if ours < theirs else Move(neighbour, wins, cost=self.joining_cost(neighbour))
        old, new, target = self.tree.offers[parent], self.tree.offers[neighbour], self.rules.target
        if old.gateway != new.gateway and self.tree.load.anchored:
            return "it leads to another gateway, and connections from here or behind would not survive that"
        # A parent is taken once its own path is final, so a new forest spreads from the gateways outwards.
        if target == (neighbour, new.ancestors):
            return Move(neighbour, "it is the parent in a better forest that the search found")
        if self.rules.frozen_because:
            return self.rules.frozen_because
        if max(len(old.resources), len(new.resources)) >= MAX_RESOURCES:
            return "the path is too long to be costed"
        return self._by_cost(parent, neighbour)

    def _by_cost(self, parent: Neighbour, neighbour: Neighbour) -> Move | str:
        leaving, length = self.tree.path_through(parent)
        closed, policy = self._estimate(PathCost(tuple(leaving), -length), neighbour), self.rules.policy
        after, before = closed.worst_after, closed.worst_before
        if not costs.is_worthwhile(closed, self.tree.load.demand_mbps, policy):
            return (
                "its path is not clearly better: "
                f"the busiest resource on it would be {after:.0%} used, against {before:.0%} now"
            )
        reason = "its path costs less over all of its links"
        if after < before:
            reason = f"its path is lighter: {after:.0%} used, against {before:.0%}"
        return Move(neighbour, reason, policy, closed.added - closed.saved)

    def best_move(self, excluded: Container[Neighbour]) -> Move | None:
        if self.tree.is_root:
            return self._stand_down()
        parent = self.tree.parent
        if parent is None or not self.tree.attached:
            return None
        others = (n for n in self.candidates() if n is not parent and n not in excluded)
        moves = [move for n in others if isinstance(move := self.consider(parent, n), Move)]
        return min(moves, key=lambda move: (self.rank(move.via), move.cost), default=None)

    def prefers_to_own_uplink(self, neighbour: Neighbour) -> bool:
        rank, is_turned_off = self.rank(neighbour), self.guidance.gateway is False
        is_better = (rank.standing, False) < (self.tree.standing, is_turned_off)
        return is_better and not (rank.forbidden or rank.refuses_us)

    def _stand_down(self) -> Move | None:
        if not (better := list(filter(self.prefers_to_own_uplink, self.candidates()))):
            return None
        best = min(better, key=lambda neighbour: (self.rank(neighbour), self.joining_cost(neighbour)))
        if self.guidance.gateway is False:
            return Move(best, "the plan leaves this router's uplink unused")
        return Move(best, "this router's uplink is a backup, or is ailing, and another gateway is not")
