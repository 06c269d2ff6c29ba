"""The search of `auto`: successive halving among layouts with different gateways.

Each round adds variants of the best layout. They get a short trial, and the better they do the longer
they may go on. Effort is counted in sweeps and never in seconds, so a seed fixes the sequence of plans.
"""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.slots.first_fit import square_root_powers
from fairmesh.planners.slots.incumbent import SlotsIncumbent
from fairmesh.planners.slots.layout import lay_out, parent_links
from fairmesh.planners.slots.mesh import NO_PARENT, Flags, Indexes, Mesh
from fairmesh.planners.slots.routing import airtime, shortest_routes
from fairmesh.planners.slots.search.forest import Forest, forest_of
from fairmesh.planners.slots.search.frame import Frame, empty_frame
from fairmesh.planners.slots.search.packing import pack
from fairmesh.planners.slots.search.routes import anneal_routes
from fairmesh.planners.slots.sharing import MOST_LINKS, Sharing, study_sharing
from fairmesh.planners.slots.tiny import quickest

_FIRST_TRIAL_SWEEPS = 300
_LONGEST_TRIAL_SWEEPS = 1500
_MOST_CANDIDATES = 9
_CUT = 3
# Nodes times slots times sweeps: a few hundredths of a second between looks at the clock.
_WORK_A_CALL = 1_000_000
_MOST_SWEEPS_A_CALL = 150
_LONGEST_STRIDE = 0.02


@dataclass
class Candidate:
    parent: Indexes
    frame: Frame
    unserved: float = np.inf


def successive_halving(
    mesh: Mesh, sharing: Sharing | None, start: Indexes, incumbent: SlotsIncumbent, run: Run
) -> None:
    """Search until the run expires."""
    if sharing is None:
        mesh = _thinned(mesh, start, run)
        sharing = study_sharing(mesh, run)
    if sharing and not run.expired:
        _Halving(mesh, sharing.cliques, incumbent, run).run_from(start)


def _thinned(mesh: Mesh, start: Indexes, run: Run) -> Mesh:
    """A dense mesh with fewer links: those in use, and a sample that favours each node's strongest."""
    by_strength = np.lexsort((mesh.least_power, mesh.sender))
    rank = np.empty(mesh.link_count)
    rank[by_strength] = np.arange(mesh.link_count) - mesh.first_link[mesh.sender]
    rank *= run.rng.random(mesh.link_count)
    rank[np.isin(mesh.receiver, np.flatnonzero(start == NO_PARENT))] /= 10
    rank[parent_links(mesh, start)[1]] = -1
    return mesh.with_links(np.isin(np.arange(mesh.link_count), np.argsort(rank)[:MOST_LINKS]))


class _Halving:
    def __init__(self, mesh: Mesh, cliques: Flags, incumbent: SlotsIncumbent, run: Run) -> None:
        self.mesh, self.incumbent, self.run = mesh, incumbent, run
        # A little of the price is spread over all links, so that none is free.
        self.prices = np.ascontiguousarray(0.99 * cliques.T + 0.01)
        self.mean_price = self.prices.mean(axis=1) / self.prices.mean()

    def run_from(self, start: Indexes) -> None:
        leader = self._candidate(start)
        self._try(leader, _FIRST_TRIAL_SWEEPS)
        for round_ in count(1):
            if self.run.expired:
                return
            sweeps = min(int(_FIRST_TRIAL_SWEEPS * 1.1 ** min(round_, 50)), _LONGEST_TRIAL_SWEEPS)
            candidates = [
                self._candidate(self._variant_of(leader.parent))
                for _ in range(min(round_ + 1, _MOST_CANDIDATES))
            ]
            while len(candidates) > 1:
                candidates = self._ranked(candidates, sweeps)[: max(1, len(candidates) // _CUT)]
                sweeps *= _CUT
            leader = self._ranked([*candidates, leader], sweeps)[0]

    def _ranked(self, candidates: list[Candidate], sweeps: int) -> list[Candidate]:
        for place, candidate in enumerate(candidates):
            best = self.incumbent.solution
            self._try(candidate, sweeps)
            if self.incumbent.solution is not best:
                for beaten in candidates[:place]:
                    beaten.unserved = np.inf
        return sorted(candidates, key=lambda candidate: candidate.unserved)

    def _candidate(self, parent: Indexes) -> Candidate:
        return Candidate(parent, empty_frame(self.mesh, square_root_powers(self.mesh, parent), self.run))

    def _forest_of(self, parent: Indexes, level: float) -> Forest:
        return forest_of(self.mesh, parent, level, self.mean_price, self.run)

    def _try(self, candidate: Candidate, patience: int) -> None:
        """Raise the service level until `patience` sweeps bring no better plan."""
        mesh, frame = self.mesh, candidate.frame
        sweeps = int(np.clip(_WORK_A_CALL // (mesh.size * mesh.slots), 1, _MOST_SWEEPS_A_CALL))
        stride, idle, candidate.unserved = 0.0, 0, np.inf
        while idle < patience and not self.run.expired:
            forest = self._forest_of(candidate.parent, self.incumbent.cutoff * (1 + stride))
            unserved = quickest(pack, mesh, self.run)(forest, frame, sweeps)
            candidate.parent = forest.parent
            if unserved == 0:
                self.incumbent.offer(lay_out(mesh, candidate.parent, frame.sends, frame.radios["power"]))
                # While plans come at the first call, ask for more than the least gain.
                stride = 0.0 if idle else min(2 * stride + 1e-4, _LONGEST_STRIDE)
                idle, candidate.unserved = 0, np.inf
            else:
                stride, idle, candidate.unserved = 0.0, idle + sweeps, min(candidate.unserved, unserved)

    def _variant_of(self, parent: Indexes) -> Indexes:
        """Either one gateway is moved and the routes are mended, or gateways and routes are all annealed."""
        mesh, rng = self.mesh, self.run.rng
        if self.run.expired:
            return parent
        forest, heat = self._forest_of(parent, self.incumbent.cutoff), rng.uniform(0.3, 2.0)
        if rng.random() < 0.5 and (moved := self._with_a_gateway_moved(parent)) is not None:
            settled = replace(mesh, marked=moved == NO_PARENT)
            forest, heat = forest_of(settled, moved, self.incumbent.cutoff, self.mean_price, self.run), 0.3
        anneal_routes(mesh, forest, self.prices, rng.uniform(0.3, 1.0), heat, self.run)
        return forest.parent

    def _with_a_gateway_moved(self, parent: Indexes) -> Indexes | None:
        mesh, rng = self.mesh, self.run.rng
        gateways = np.flatnonzero(parent == NO_PARENT)
        routers = np.flatnonzero((parent != NO_PARENT) & mesh.is_site)
        movable = np.flatnonzero(~mesh.marked[gateways])
        if not len(movable) or not len(routers):
            return None
        place = rng.choice(movable)
        nearest_first = routers[np.argsort(-mesh.snr[gateways[place], routers], kind="stable")]
        gateways[place] = nearest_first[(rng.geometric(0.15) - 1) % len(routers)]
        return shortest_routes(mesh, gateways, airtime(mesh) * self.mean_price)
