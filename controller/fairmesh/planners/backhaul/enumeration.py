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
from fairmesh.planners.backhaul.context import SearchContext
from fairmesh.planners.backhaul.problem import Deployment

_GLANCE_MOVES_PER_ROUTER = 150
_FIRST_EXHAUSTIVE_STEPS = 20_000
_EFFORT_PER_EXHAUSTIVE_STEP = 6
_MOST_QUEUED = 100_000
_MOST_FRUITLESS_EFFORT = 3_000_000


class Enumeration:
    """`list_ahead` runs ahead and glances at each deployment. `prove` follows, and is much slower."""

    def __init__(self, context: SearchContext) -> None:
        self._context = context
        self._listing = Listing(context.problem, context.cuts)
        self._is_small = context.problem.size <= SMALL_MESH_ROUTERS
        self._is_listing = True
        self.undecided: deque[Deployment] = deque()

    def list_ahead(self) -> Iterator[None]:
        """End when every cheaper deployment has been listed, or when there prove to be too many."""
        context, listing = self._context, self._listing
        fruitless_effort = 0
        while listing.floor < context.best.cutoff and len(listing) < _MOST_QUEUED:
            effort = 150 + context.cuts.matrix.size // 200
            context.effort.spent += effort
            fruitless_effort += effort
            if (deployment := listing.step(context.best.cutoff)) is not None:
                fruitless_effort = 0
                self._glance_at(deployment)
            self._raise_bound()
            yield
            if fruitless_effort > _MOST_FRUITLESS_EFFORT:
                break
        self._is_listing = False
        self._raise_bound()

    def prove(self) -> Iterator[None]:
        """End at the first deployment that cannot be decided, or when no more are listed."""
        context = self._context
        while self.undecided or self._is_listing:
            if self.undecided:
                cheapest, steps = self.undecided[0], _FIRST_EXHAUSTIVE_STEPS
                decided = not context.cuts.allow(cheapest) or context.refute(cheapest, try_hard=True)
                while not decided and self._is_small:
                    yield
                    steps *= 4
                    decided = self._decide_exhaustively(cheapest, steps)
                if not decided:
                    return
                context.candidates.discard(self.undecided.popleft())
                self._raise_bound()
            yield

    def _raise_bound(self) -> None:
        stuck_at = self._context.problem.cost(self.undecided[0]) if self.undecided else math.inf
        self._context.best.prove(min(self._listing.floor, stuck_at))

    def _glance_at(self, deployment: Deployment) -> None:
        context = self._context
        if context.problem.cost(deployment) < context.best.bound * (1 - 1e-6):
            # It is known to fail, but the cut that says why spares listing a great many like it.
            if not self._is_small:
                context.refute(deployment, try_hard=False)
        elif not (self._is_small and self._decide_exhaustively(deployment, _FIRST_EXHAUSTIVE_STEPS)):
            self.undecided.append(deployment)
            if (draft := context.annealer.draft(deployment)) is not None:
                moves = _GLANCE_MOVES_PER_ROUTER * context.problem.size
                context.candidates.add(context.annealer.anneal(draft, moves), moves)

    def _decide_exhaustively(self, deployment: Deployment, steps: int) -> bool:
        """Whether it is now known that the deployment is no better than the best plan."""
        context = self._context
        try:
            routing = route_exhaustively(context.problem, deployment, steps, context.run)
        except UndecidedError:
            context.effort.spent += steps * _EFFORT_PER_EXHAUSTIVE_STEP
            return False
        context.effort.spent += _FIRST_EXHAUSTIVE_STEPS // 10
        if routing is None:
            return True
        context.best.offer(routing)
        return context.problem.cost(deployment) >= context.best.cutoff
