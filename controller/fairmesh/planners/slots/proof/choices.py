"""A bound for every single choice of gateways, lowered from one target to the next.

To prove that no plan reaches a target, each choice that is still above it is ruled out by the cheapest means
that works: prices that are at hand, a short walk through its forests, its own prices, and a whole walk.
"""

import math
import time
from collections import deque

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.slots.incumbent import SlotsIncumbent
from fairmesh.planners.slots.mesh import Indexes, Mesh
from fairmesh.planners.slots.paper.solving import refute_routes
from fairmesh.planners.slots.proof.forests import Forests
from fairmesh.planners.slots.proof.frame_limit import FrameLimit, PriceRows, SetCover, ShortestFrame
from fairmesh.planners.slots.proof.prices import ROUNDING, PriceSet, SplitRouting
from fairmesh.planners.slots.proof.walk import EXHAUSTED, PAUSED
from fairmesh.planners.slots.routing import dead_ends
from fairmesh.planners.slots.sharing import Sharing

_MOST_CELLS = 130_000_000
_POOL_CELLS = 20_000_000
_MOST_POOLED = 200
_MEAN_EVERY = 4
_PRICE_SETS_A_WALK = 12
_MOST_PRICE_SETS_A_WALK = 64
# Routers times slots up to which the paper's full model settles one forest in a moment.
_MOST_SEATS_SOLVED = 150
_WAIT_S = 0.02

# As shares of the bound.
_FIRST_STRIDE = 0.06
_SHORTEST_STRIDE = 0.0075
_CLOSE_ENOUGH = 0.001
_LOOK_AHEAD = 0.1
# A target counts only once it is finished, so one that takes this share of the time that is left is too high.
_SLOW_TARGET = 0.1


def can_list_choices(mesh: Mesh) -> bool:
    free = mesh.gateway_count - int(mesh.marked.sum())
    return (
        math.comb(int((mesh.is_site & ~mesh.marked).sum()), free) * max(mesh.size, 8 * mesh.gateway_count)
        <= _MOST_CELLS
    )


def _list_choices(mesh: Mesh) -> Indexes:
    """[choice, place]: all those that every node can reach."""
    others = np.flatnonzero(mesh.is_site & ~mesh.marked)
    picks = np.full((1, 1), -1, dtype=np.int32)
    for still_to_pick in reversed(range(mesh.gateway_count - mesh.marked.sum())):
        follows = picks[:, -1:] < np.arange(len(others) - still_to_pick)
        rows, next_pick = np.nonzero(follows)
        picks = np.column_stack([picks[rows], next_pick.astype(np.int32)])
    choices = np.hstack([np.tile(np.flatnonzero(mesh.marked), (len(picks), 1)), others[picks[:, 1:]]])
    for group in dead_ends(mesh):
        if len(group) < mesh.size and not mesh.marked[group].any():
            choices = choices[np.isin(choices, group).any(axis=1)]
    return choices


class ChoiceBounds:
    """Plans that turn up on the way go to `by_products`."""

    def __init__(
        self, sharing: Sharing, incumbent: SlotsIncumbent, by_products: SlotsIncumbent, run: Run
    ) -> None:
        self.mesh = mesh = incumbent.mesh
        self.incumbent, self.by_products, self.run = incumbent, by_products, run
        cliques = sharing.cliques.astype(np.float64)
        limit: FrameLimit = PriceRows(cliques) if sharing.sets is None else SetCover(sharing.sets)
        self.split_routing = SplitRouting(mesh, limit)
        self.shortest_frame = ShortestFrame(limit, mesh.link_count)
        self.forests = Forests(mesh)
        self.mean = PriceSet(mesh, cliques.mean(axis=0))
        self.pool: deque[PriceSet] = deque(maxlen=int(np.clip(_POOL_CELLS // mesh.size**2, 2, _MOST_POOLED)))

        self.choices = _list_choices(mesh)
        self.has_price_set = np.zeros(len(self.choices), dtype=np.bool_)
        alone = np.full(mesh.size, np.inf)
        alone[mesh.busiest] = mesh.uplink_mbps[mesh.busiest] / mesh.demand_mbps[mesh.busiest]
        together = mesh.uplink_mbps[self.choices].sum(axis=1) / mesh.demand_mbps.sum()
        self.bounds = np.minimum(together, alone[self.choices].min(axis=1))
        self._apply(self.mean, 0.0)

        self.stride = _FIRST_STRIDE
        self.reached = 0.0  # the last target at which some forest could not be rejected
        self.started_s, self.pricing_s = run.elapsed_s, 0.0

    def lower(self) -> None:
        """Until the run expires or the best plan is proved."""
        while not (self.run.expired or self.incumbent.settled):
            top, goal = self.incumbent.bound, self.incumbent.cutoff
            target = max(goal, top * (1 - self.stride))
            if self.reached < goal:
                self.rule_out_all(target)
            elif top > self.reached * (1 + _CLOSE_ENOUGH):
                self.rule_out_all(max(target, (top + self.reached) / 2))
            else:
                # The relaxation has no more to tell, unless the search catches up with it.
                time.sleep(_WAIT_S)

    def rule_out_all(self, target: float) -> None:
        attempt = self.run.phase(_SLOW_TARGET if self.stride > _SHORTEST_STRIDE else 1.0)
        above = np.flatnonzero(self.bounds > target)
        while len(above):
            if not self._rule_out(above[self.bounds[above].argmax()], target, attempt):
                if attempt.expired:
                    self.stride /= 2
                return
            above = above[self.bounds[above] > target]
            self.incumbent.prove(self.bounds[above].max(initial=target))
        self.incumbent.prove(target)

    def _rule_out(self, choice: int, target: float, attempt: Run) -> bool:
        # Pricing costs as much as many walks, and may spare as many. Equal time for both is never far wrong.
        if not self.has_price_set[choice] and self.pricing_s <= (self.run.elapsed_s - self.started_s) / 2:
            self._find_price_set(choice, target)
        forests, price_sets = self.forests, self._dearest(choice, target)
        forests.begin(self.choices[choice], target)
        forests.charge(price_sets)
        while self.bounds[choice] > target:
            if attempt.expired or target < self.incumbent.cutoff:
                return False
            outcome = forests.advance(self.run)
            if outcome == EXHAUSTED:
                self.bounds[choice] = target
            elif not self.has_price_set[choice]:
                self._find_price_set(choice, target)
                price_sets = self._dearest(choice, target)
                forests.charge(price_sets)
            elif outcome != PAUSED and not self._reject_forest(price_sets):
                self.reached = target
                return False
        return True

    def _dearest(self, choice: int, target: float) -> list[PriceSet]:
        price_sets = sorted(
            [self.mean, *self.pool], key=lambda each: each.spare_slots(self.choices[choice], target)
        )
        return price_sets[:_PRICE_SETS_A_WALK]

    def _find_price_set(self, choice: int, target: float) -> None:
        started_s = self.run.elapsed_s
        self.has_price_set[choice] = True
        if price_set := self.split_routing.price_set(self.choices[choice], self.run):
            self.pool.append(price_set)
            self._apply(price_set, target * (1 - _LOOK_AHEAD))
            if self.has_price_set.sum() % _MEAN_EVERY == 0:
                self.pool.append(PriceSet.mean(list(self.pool)[-2 * _MEAN_EVERY :]))
                self._apply(self.pool[-1], target * (1 - _LOOK_AHEAD))
                self.mean = PriceSet.mean(list(self.pool))
                self._apply(self.mean, target * (1 - 2 * _LOOK_AHEAD))
        self.pricing_s += self.run.elapsed_s - started_s

    def _apply(self, price_set: PriceSet, above: float) -> None:
        """Choices far below the target are left for later, since they are many."""
        live = np.flatnonzero(self.bounds > max(above, self.incumbent.cutoff))
        self.bounds[live] = np.minimum(self.bounds[live], price_set.bounds(self.choices[live], self.run))
        self.incumbent.prove(self.bounds.max(initial=0.0))

    def _reject_forest(self, price_sets: list[PriceSet]) -> bool:
        """Try to show that the forest which all price sets allow has no schedule at the target."""
        mesh, forests = self.mesh, self.forests
        parent, slots = forests.forest()
        prices = self.shortest_frame.prices(slots, self.run)
        if prices is not None and prices @ slots > mesh.slots * ROUNDING:
            price_sets.insert(0, PriceSet(mesh, prices))
            del price_sets[_MOST_PRICE_SETS_A_WALK:]
            self.pool.append(price_sets[0])
            forests.charge(price_sets)
        else:
            is_small = (mesh.size - mesh.gateway_count) * mesh.slots <= _MOST_SEATS_SOLVED
            if not (is_small and refute_routes(mesh, parent, forests.level, self.by_products, self.run)):
                return False
        forests.skip()
        return True
