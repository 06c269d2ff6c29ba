"""Goes through the deployments from the cheapest up. The cheapest that is not refuted is the bound."""

import math
from collections import deque
from collections.abc import Iterator

from fairmesh.planners.backhaul.bounds.exhaustive import (
    SMALL_MESH_ROUTERS,
    UndecidedError,
    route_exhaustively,
)
from fairmesh.planners.backhaul.bounds.listing import Listing
from fairmesh.planners.backhaul.problem import Deployment
from fairmesh.planners.backhaul.workshop import Workshop

_GLANCE_MOVES_PER_ROUTER = 150
_FIRST_EXHAUSTIVE_STEPS = 20_000
_EFFORT_PER_EXHAUSTIVE_STEP = 6
_MOST_QUEUED = 100_000
_MOST_FRUITLESS_EFFORT = 3_000_000


class Sieve:
    """`scout` runs ahead and glances at each deployment. `prove` follows, and is much slower."""

    def __init__(self, shop: Workshop) -> None:
        self._shop = shop
        self._listing = Listing(shop.problem, shop.cuts)
        self._is_small = shop.problem.size <= SMALL_MESH_ROUTERS
        self._is_scouting = True
        self.undecided: deque[Deployment] = deque()

    def scout(self) -> Iterator[None]:
        """End when every cheaper deployment has been listed, or when there prove to be too many."""
        shop, listing = self._shop, self._listing
        fruitless_effort = 0
        while listing.floor < shop.best.to_beat and len(listing) < _MOST_QUEUED:
            effort = 150 + shop.cuts.matrix.size // 200
            shop.effort.spent += effort
            fruitless_effort += effort
            if (deployment := listing.step(shop.best.to_beat)) is not None:
                fruitless_effort = 0
                self._glance_at(deployment)
            self._raise_bound()
            yield
            if fruitless_effort > _MOST_FRUITLESS_EFFORT:
                break
        self._is_scouting = False
        self._raise_bound()

    def prove(self) -> Iterator[None]:
        """End at the first deployment that cannot be decided, or when the scout has no more."""
        shop = self._shop
        while self.undecided or self._is_scouting:
            if self.undecided:
                cheapest, steps = self.undecided[0], _FIRST_EXHAUSTIVE_STEPS
                decided = not shop.cuts.allow(cheapest) or shop.refute(cheapest, try_hard=True)
                while not decided and self._is_small:
                    yield
                    steps *= 4
                    decided = self._decide_exhaustively(cheapest, steps)
                if not decided:
                    return
                shop.race.withdraw(self.undecided.popleft())
                self._raise_bound()
            yield

    def _raise_bound(self) -> None:
        stuck_at = self._shop.problem.cost(self.undecided[0]) if self.undecided else math.inf
        self._shop.best.prove(min(self._listing.floor, stuck_at))

    def _glance_at(self, deployment: Deployment) -> None:
        shop = self._shop
        if shop.problem.cost(deployment) < (shop.best.bound or 0.0) * (1 - 1e-6):
            # It is known to fail, but the cut that says why spares listing a great many like it.
            if not self._is_small:
                shop.refute(deployment, try_hard=False)
        elif not (self._is_small and self._decide_exhaustively(deployment, _FIRST_EXHAUSTIVE_STEPS)):
            self.undecided.append(deployment)
            if (draft := shop.annealer.draft(deployment)) is not None:
                moves = _GLANCE_MOVES_PER_ROUTER * shop.problem.size
                shop.race.enter(shop.annealer.anneal(draft, moves), moves)

    def _decide_exhaustively(self, deployment: Deployment, steps: int) -> bool:
        """Whether it is now known that the deployment is no better than the best plan."""
        shop = self._shop
        try:
            routing = route_exhaustively(shop.problem, deployment, steps, shop.run)
        except UndecidedError:
            shop.effort.spent += steps * _EFFORT_PER_EXHAUSTIVE_STEP
            return False
        shop.effort.spent += _FIRST_EXHAUSTIVE_STEPS // 10
        if routing is None:
            return True
        shop.best.offer(routing)
        return shop.problem.cost(deployment) >= shop.best.to_beat
