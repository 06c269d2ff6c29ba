"""The search of `auto`: layouts with different gateways race for the next service level.

Each heat enters new layouts, bred from the leader. They get a short trial, and the better they do the longer
they may go on. Effort is counted in sweeps and never in seconds, so a seed fixes the sequence of plans.
"""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.slots.first_fit import square_root_powers
from fairmesh.planners.slots.layout import lay_out, parent_links
from fairmesh.planners.slots.mesh import NO_PARENT, Flags, Indexes, Mesh
from fairmesh.planners.slots.routing import airtime, shortest_routes
from fairmesh.planners.slots.scoreboard import Scoreboard
from fairmesh.planners.slots.search.forest import Forest, plant
from fairmesh.planners.slots.search.frame import Frame, empty_frame
from fairmesh.planners.slots.search.packing import pack
from fairmesh.planners.slots.search.routes import anneal_routes
from fairmesh.planners.slots.sharing import MOST_LINKS, Sharing, study_sharing
from fairmesh.planners.slots.warm_up import quickest

_FIRST_TRIAL_SWEEPS = 300
_LONGEST_TRIAL_SWEEPS = 1500
_MOST_ENTRANTS = 9
_CUT = 3
# Nodes times slots times sweeps: a few hundredths of a second between looks at the clock.
_WORK_A_CALL = 1_000_000
_MOST_SWEEPS_A_CALL = 150
_LONGEST_STRIDE = 0.02


@dataclass
class Entrant:
    parent: Indexes
    frame: Frame
    unserved: float = np.inf


def race(mesh: Mesh, sharing: Sharing | None, start: Indexes, board: Scoreboard, run: Run) -> None:
    """Search until the run expires."""
    if sharing is None:
        mesh = _thinned(mesh, start, run)
        sharing = study_sharing(mesh, run)
    if sharing and not run.expired:
        Race(mesh, sharing.cliques, board, run).run_from(start)


def _thinned(mesh: Mesh, start: Indexes, run: Run) -> Mesh:
    """A dense mesh with fewer links: those in use, and a sample that favours each node's strongest."""
    by_strength = np.lexsort((mesh.least_power, mesh.sender))
    rank = np.empty(mesh.link_count)
    rank[by_strength] = np.arange(mesh.link_count) - mesh.first_link[mesh.sender]
    rank *= run.rng.random(mesh.link_count)
    rank[np.isin(mesh.receiver, np.flatnonzero(start == NO_PARENT))] /= 10
    rank[parent_links(mesh, start)[1]] = -1
    return mesh.with_links(np.isin(np.arange(mesh.link_count), np.argsort(rank)[:MOST_LINKS]))


class Race:
    def __init__(self, mesh: Mesh, cliques: Flags, board: Scoreboard, run: Run) -> None:
        self.mesh, self.board, self.run = mesh, board, run
        # A little of the price is spread over all links, so that none is free.
        self.prices = np.ascontiguousarray(0.99 * cliques.T + 0.01)
        self.mean_price = self.prices.mean(axis=1) / self.prices.mean()

    def run_from(self, start: Indexes) -> None:
        leader = self._enter(start)
        self._try(leader, _FIRST_TRIAL_SWEEPS)
        for heat in count(1):
            if self.run.expired:
                return
            sweeps = min(int(_FIRST_TRIAL_SWEEPS * 1.1 ** min(heat, 50)), _LONGEST_TRIAL_SWEEPS)
            field = [
                self._enter(self._bred_from(leader.parent)) for _ in range(min(heat + 1, _MOST_ENTRANTS))
            ]
            while len(field) > 1:
                field = self._ranked(field, sweeps)[: max(1, len(field) // _CUT)]
                sweeps *= _CUT
            leader = self._ranked([*field, leader], sweeps)[0]

    def _ranked(self, field: list[Entrant], sweeps: int) -> list[Entrant]:
        for place, entrant in enumerate(field):
            best = self.board.best
            self._try(entrant, sweeps)
            if self.board.best is not best:
                for beaten in field[:place]:
                    beaten.unserved = np.inf
        return sorted(field, key=lambda entrant: entrant.unserved)

    def _enter(self, parent: Indexes) -> Entrant:
        return Entrant(parent, empty_frame(self.mesh, square_root_powers(self.mesh, parent), self.run))

    def _plant(self, parent: Indexes, level: float) -> Forest:
        return plant(self.mesh, parent, level, self.mean_price, self.run)

    def _try(self, entrant: Entrant, patience: int) -> None:
        """Raise the service level until `patience` sweeps bring no better plan."""
        mesh, frame = self.mesh, entrant.frame
        sweeps = int(np.clip(_WORK_A_CALL // (mesh.size * mesh.slots), 1, _MOST_SWEEPS_A_CALL))
        stride, idle, entrant.unserved = 0.0, 0, np.inf
        while idle < patience and not self.run.expired:
            forest = self._plant(entrant.parent, self.board.goal * (1 + stride))
            unserved = quickest(pack, mesh, self.run)(forest, frame, sweeps)
            entrant.parent = forest.parent
            if unserved == 0:
                self.board.offer(lay_out(mesh, entrant.parent, frame.sends, frame.radios["power"]))
                # While plans come at the first call, ask for more than the least gain.
                stride = 0.0 if idle else min(2 * stride + 1e-4, _LONGEST_STRIDE)
                idle, entrant.unserved = 0, np.inf
            else:
                stride, idle, entrant.unserved = 0.0, idle + sweeps, min(entrant.unserved, unserved)

    def _bred_from(self, parent: Indexes) -> Indexes:
        """Either one gateway is moved and the routes are mended, or gateways and routes are all annealed."""
        mesh, rng = self.mesh, self.run.rng
        if self.run.expired:
            return parent
        forest, heat = self._plant(parent, self.board.goal), rng.uniform(0.3, 2.0)
        if rng.random() < 0.5 and (moved := self._with_a_gateway_moved(parent)) is not None:
            settled = replace(mesh, marked=moved == NO_PARENT)
            forest, heat = plant(settled, moved, self.board.goal, self.mean_price, self.run), 0.3
        anneal_routes(mesh, forest, self.prices, rng.uniform(0.3, 1.0), heat, self.run)
        return forest.parent

    def _with_a_gateway_moved(self, parent: Indexes) -> Indexes | None:
        mesh, rng = self.mesh, self.run.rng
        gateways, routers = np.flatnonzero(parent == NO_PARENT), np.flatnonzero(parent != NO_PARENT)
        movable = np.flatnonzero(~mesh.marked[gateways])
        if not len(movable) or not len(routers):
            return None
        place = rng.choice(movable)
        nearest_first = routers[np.argsort(-mesh.snr[gateways[place], routers], kind="stable")]
        gateways[place] = nearest_first[(rng.geometric(0.15) - 1) % len(routers)]
        return shortest_routes(mesh, gateways, airtime(mesh) * self.mean_price)
