"""Goes through the deployments from the cheapest up. The cheapest that is not refuted is the bound."""

import math
from collections import deque
from collections.abc import Iterator

from fairmesh.planners.backhaul.best import Best
from fairmesh.planners.backhaul.bounds.exhaustive import UndecidedError, route_exhaustively
from fairmesh.planners.backhaul.bounds.listing import Listing
from fairmesh.planners.backhaul.problem import Deployment
from fairmesh.planners.backhaul.workshop import Workshop

SMALL_MESH_ROUTERS = 16

_GLANCE_MOVES_PER_ROUTER = 150
_FIRST_EXHAUSTIVE_STEPS = 20_000
_EFFORT_PER_EXHAUSTIVE_STEP = 6
_MOST_QUEUED = 100_000
_MOST_FRUITLESS_EFFORT = 3_000_000


class Sieve:
    def __init__(self, shop: Workshop) -> None:
        self._shop = shop
        self._listing = Listing(shop.problem, shop.cuts)
        self._is_small = shop.problem.size <= SMALL_MESH_ROUTERS
        self._undecided: deque[Deployment] = deque()
        self._worst_survivor = 0.0
        """The largest violation of a draft whose deployment the linear program failed to refute."""

    @property
    def is_stuck(self) -> bool:
        return bool(self._undecided)

    def steps(self) -> Iterator[None]:
        """End when every cheaper deployment has been looked at, or when there prove to be too many."""
        shop, listing = self._shop, self._listing
        listed_at = spent = 0
        while listing.floor < shop.best.to_beat and len(listing) < _MOST_QUEUED:
            deployment = listing.step(shop.best.to_beat)
            effort = 150 + shop.cuts.matrix.size // 200
            shop.effort.spent += effort
            spent += effort
            if deployment is not None:
                listed_at = spent
                if not self._settle(deployment):
                    self._undecided.append(deployment)
            self._prove()
            yield
            if spent - listed_at > _MOST_FRUITLESS_EFFORT:
                return
        self._prove()

    def exhaust(self) -> Iterator[None]:
        """Search the cheapest undecided deployment of a small mesh, longer each time."""
        steps = _FIRST_EXHAUSTIVE_STEPS
        while self._is_small:
            if self._undecided:
                cheapest = self._undecided[0]
                if not self._shop.cuts.allow(cheapest) or self._decide_exhaustively(cheapest, steps):
                    self._undecided.popleft()
                    self._prove()
                    steps = _FIRST_EXHAUSTIVE_STEPS
                steps *= 4
            yield

    def _prove(self) -> None:
        stuck_at = self._shop.problem.cost(self._undecided[0]) if self._undecided else math.inf
        self._shop.best.prove(min(self._listing.floor, stuck_at))

    def _settle(self, deployment: Deployment) -> bool:
        """Whether it is now known that the deployment is no better than the best plan."""
        shop = self._shop
        hopeless = _is_below_bound(shop.problem.cost(deployment), shop.best)
        if self._is_small and (hopeless or self._decide_exhaustively(deployment, _FIRST_EXHAUSTIVE_STEPS)):
            return True

        moves = _GLANCE_MOVES_PER_ROUTER * shop.problem.size
        draft = None if hopeless else shop.annealer.draft(deployment)
        if draft is not None:
            draft = shop.annealer.anneal(draft, moves)
            shop.race.enter(draft, moves)
            if draft.valid:
                return shop.problem.cost(deployment) >= shop.best.to_beat
            # Once the bound is stuck, the program is worth its time only where it may yield a cut.
            if self._undecided and not self._is_small and draft.violation < self._worst_survivor:
                return False

        if shop.refute(deployment, try_hard=not hopeless and not self._undecided):
            return True
        if draft is not None:
            self._worst_survivor = max(self._worst_survivor, draft.violation)
        return hopeless

    def _decide_exhaustively(self, deployment: Deployment, steps: int) -> bool:
        shop = self._shop
        try:
            routing = route_exhaustively(shop.problem, deployment, steps, shop.run)
        except UndecidedError:
            shop.effort.spent += steps * _EFFORT_PER_EXHAUSTIVE_STEP
            return False
        shop.effort.spent += _FIRST_EXHAUSTIVE_STEPS // 10
        if routing is None:
            shop.race.withdraw(deployment)
            return True
        shop.best.offer(routing)
        return shop.problem.cost(deployment) >= shop.best.to_beat


def _is_below_bound(cost: float, best: Best) -> bool:
    return best.bound is not None and cost < best.bound * (1 - 1e-6)
