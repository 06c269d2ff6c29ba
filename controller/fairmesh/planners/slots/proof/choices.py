"""A bound for every single choice of gateways, pressed down rung by rung.

To prove that no plan reaches a rung, each choice that is still above it is ruled out by the cheapest means
that works: a tariff that is at hand, a short walk through its forests, its own tariff, and a whole walk.
"""

import math
import time
from collections import deque

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.slots.mesh import Indexes, Mesh
from fairmesh.planners.slots.paper.wmn1 import refute_routes
from fairmesh.planners.slots.proof.forests import Forests
from fairmesh.planners.slots.proof.frame_limit import FrameLimit, PriceRows, SetCover, ShortestFrame
from fairmesh.planners.slots.proof.tariff import ROUNDING, SplitRouting, Tariff
from fairmesh.planners.slots.proof.walk import EXHAUSTED, PAUSED
from fairmesh.planners.slots.routing import dead_ends
from fairmesh.planners.slots.scoreboard import Scoreboard
from fairmesh.planners.slots.sharing import Sharing

_MOST_CELLS = 130_000_000
_POOL_CELLS = 20_000_000
_MOST_POOLED = 200
_MEAN_EVERY = 4
_TARIFFS_A_WALK = 12
_MOST_TARIFFS_A_WALK = 64
# Routers times slots up to which the paper's full model settles one forest in a moment.
_MOST_SEATS_SOLVED = 150
_WAIT_S = 0.02

# As shares of the bound.
_FIRST_RUNG = 0.06
_LOWEST_RUNG = 0.0075
_CLOSE_ENOUGH = 0.001
_LOOK_AHEAD = 0.1
# A rung counts only once it is finished, so one that takes this share of the time that is left is too high.
_SLOW_RUNG = 0.1


def can_list_choices(mesh: Mesh) -> bool:
    free = mesh.gateway_count - int(mesh.marked.sum())
    return math.comb(int((~mesh.marked).sum()), free) * max(mesh.size, 8 * mesh.gateway_count) <= _MOST_CELLS


def _list_choices(mesh: Mesh) -> Indexes:
    """[choice, place]: all those that every node can reach."""
    others = np.flatnonzero(~mesh.marked)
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


class Ladder:
    """Plans that turn up on the way go to `by_products`."""

    def __init__(self, sharing: Sharing, board: Scoreboard, by_products: Scoreboard, run: Run) -> None:
        self.mesh = mesh = board.mesh
        self.board, self.by_products, self.run = board, by_products, run
        cliques = sharing.cliques.astype(np.float64)
        limit: FrameLimit = PriceRows(cliques) if sharing.sets is None else SetCover(sharing.sets)
        self.split_routing = SplitRouting(mesh, limit)
        self.shortest_frame = ShortestFrame(limit, mesh.link_count)
        self.forests = Forests(mesh)
        self.mean = Tariff(mesh, cliques.mean(axis=0))
        self.pool: deque[Tariff] = deque(maxlen=int(np.clip(_POOL_CELLS // mesh.size**2, 2, _MOST_POOLED)))

        self.choices = _list_choices(mesh)
        self.has_tariff = np.zeros(len(self.choices), dtype=np.bool_)
        alone = np.full(mesh.size, np.inf)
        alone[mesh.busiest] = mesh.uplink_mbps[mesh.busiest] / mesh.demand_mbps[mesh.busiest]
        together = mesh.uplink_mbps[self.choices].sum(axis=1) / mesh.demand_mbps.sum()
        self.bounds = np.minimum(together, alone[self.choices].min(axis=1))
        self._apply(self.mean, 0.0)

        self.rung_height = _FIRST_RUNG
        self.reached = 0.0  # the last rung at which some forest could not be rejected
        self.started_s, self.pricing_s = run.elapsed_s, 0.0

    def descend(self) -> None:
        """Until the run expires or the best plan is proved."""
        while not (self.run.expired or self.board.settled):
            top, goal = self.board.bound, self.board.goal
            rung = max(goal, top * (1 - self.rung_height))
            if self.reached < goal:
                self.rule_out_all(rung)
            elif top > self.reached * (1 + _CLOSE_ENOUGH):
                self.rule_out_all(max(rung, (top + self.reached) / 2))
            else:
                # The relaxation has no more to tell, unless the search catches up with it.
                time.sleep(_WAIT_S)

    def rule_out_all(self, rung: float) -> None:
        attempt = self.run.phase(_SLOW_RUNG if self.rung_height > _LOWEST_RUNG else 1.0)
        above = np.flatnonzero(self.bounds > rung)
        while len(above):
            if not self._rule_out(above[self.bounds[above].argmax()], rung, attempt):
                if attempt.expired:
                    self.rung_height /= 2
                return
            above = above[self.bounds[above] > rung]
            self.board.tighten(self.bounds[above].max(initial=rung))
        self.board.tighten(rung)

    def _rule_out(self, choice: int, rung: float, attempt: Run) -> bool:
        # A tariff costs as much as many walks, and may spare as many. Equal time for both is never far wrong.
        if not self.has_tariff[choice] and self.pricing_s <= (self.run.elapsed_s - self.started_s) / 2:
            self._find_tariff(choice, rung)
        forests, tariffs = self.forests, self._dearest(choice, rung)
        forests.begin(self.choices[choice], rung)
        forests.charge(tariffs)
        while self.bounds[choice] > rung:
            if attempt.expired or rung < self.board.goal:
                return False
            outcome = forests.advance(self.run)
            if outcome == EXHAUSTED:
                self.bounds[choice] = rung
            elif not self.has_tariff[choice]:
                self._find_tariff(choice, rung)
                tariffs = self._dearest(choice, rung)
                forests.charge(tariffs)
            elif outcome != PAUSED and not self._reject_forest(tariffs):
                self.reached = rung
                return False
        return True

    def _dearest(self, choice: int, rung: float) -> list[Tariff]:
        tariffs = sorted(
            [self.mean, *self.pool], key=lambda each: each.spare_slots(self.choices[choice], rung)
        )
        return tariffs[:_TARIFFS_A_WALK]

    def _find_tariff(self, choice: int, rung: float) -> None:
        started_s = self.run.elapsed_s
        self.has_tariff[choice] = True
        if tariff := self.split_routing.tariff(self.choices[choice], self.run):
            self.pool.append(tariff)
            self._apply(tariff, rung * (1 - _LOOK_AHEAD))
            if self.has_tariff.sum() % _MEAN_EVERY == 0:
                self.pool.append(Tariff.mean(list(self.pool)[-2 * _MEAN_EVERY :]))
                self._apply(self.pool[-1], rung * (1 - _LOOK_AHEAD))
                self.mean = Tariff.mean(list(self.pool))
                self._apply(self.mean, rung * (1 - 2 * _LOOK_AHEAD))
        self.pricing_s += self.run.elapsed_s - started_s

    def _apply(self, tariff: Tariff, above: float) -> None:
        """Choices far below the rung are left for later, since they are many."""
        live = np.flatnonzero(self.bounds > max(above, self.board.goal))
        self.bounds[live] = np.minimum(self.bounds[live], tariff.bounds(self.choices[live], self.run))
        self.board.tighten(self.bounds.max(initial=0.0))

    def _reject_forest(self, tariffs: list[Tariff]) -> bool:
        """Show that the forest which all tariffs allow has no schedule at the rung, if that can be done."""
        mesh, forests = self.mesh, self.forests
        parent, slots = forests.forest()
        prices = self.shortest_frame.prices(slots, self.run)
        if prices is not None and prices @ slots > mesh.slots * ROUNDING:
            tariffs.insert(0, Tariff(mesh, prices))
            del tariffs[_MOST_TARIFFS_A_WALK:]
            self.pool.append(tariffs[0])
            forests.charge(tariffs)
        else:
            is_small = (mesh.size - mesh.gateway_count) * mesh.slots <= _MOST_SEATS_SOLVED
            if not (is_small and refute_routes(mesh, parent, forests.level, self.by_products, self.run)):
                return False
        forests.skip()
        return True
