"""Annealing over parents and channels at once."""

import numpy as np

from fairmesh.planners.channels import moves
from fairmesh.planners.channels.mesh import Choices
from fairmesh.planners.common.run import Run
from fairmesh.planners.forest.air import NO_RADIO
from fairmesh.planners.forest.incumbent import ForestIncumbent
from fairmesh.planners.forest.mesh import Indexes
from fairmesh.planners.forest.routing import Routing

# In units of the energy of one radio at the best peak.
_HOT = (0.3, 3.0)
_COLD = 0.02
# The power starts at 2³, which spreads load everywhere, and ends at 2⁴, which minds the fullest more.
_SQUARINGS = (3, 4)
# For each hop of a peak's worth of load: where nothing is full, routes stay short.
_TOLL = 0.05
_MOVES_PER_ARC = 4
_MOVES_PER_STEP = (2_000, 40_000)
# The clock is read only between steps.
_MOST_SHARES_PER_STEP = 30_000_000


class Annealer:
    def __init__(self, choices: Choices, incumbent: ForestIncumbent, rng: np.random.Generator) -> None:
        self._mesh = mesh = choices.mesh
        self._incumbent, self._rng = incumbent, rng
        self._arcs = arcs = np.zeros(len(mesh.tail), moves.ARC)
        arcs["tail"], arcs["head"], arcs["rank"] = mesh.tail, mesh.head, choices.rank
        arcs["near"], arcs["far"] = mesh.radios.T
        arcs["first_share"], arcs["end_share"] = mesh.shares.indptr[:-1], mesh.shares.indptr[1:]
        self._shares = np.zeros(mesh.shares.nnz, moves.SHARE)
        self._shares["radio"], self._shares["share"] = mesh.shares.indices, mesh.shares.data

        self._radios = radios = np.zeros(mesh.radio_count, moves.RADIO)
        group, numbers = mesh.air.group, np.arange(mesh.radio_count)
        radios["router"][mesh.radios] = np.column_stack([mesh.tail, mesh.head])
        radios["first"], radios["width"] = np.searchsorted(group, group), np.bincount(group)[group]
        radios["size"] = mesh.air.group_size[group]
        self._entering = np.argsort(arcs["far"])
        radios["first_entering"] = np.searchsorted(arcs["far"][self._entering], numbers)
        radios["end_entering"] = np.searchsorted(arcs["far"][self._entering], numbers, "right")
        self._routers = np.zeros(mesh.size, moves.ROUTER)
        self._usable = np.flatnonzero((mesh.capacity_mbps > 0) & ~mesh.is_uplink)

    def anneal(self, start: Routing, run: Run, steps: int) -> None:
        """Cool once, in so many steps or in the time that the run has left, whichever is less."""
        incumbent, routing, seconds = self._incumbent, start, run.remaining_s
        hot = float(np.exp(self._rng.uniform(*np.log(_HOT))))
        for step in range(steps if len(self._usable) else 0):
            if run.expired or incumbent.settled or not np.isfinite(incumbent.value):
                return
            done = max(step / steps, 1 - run.remaining_s / seconds)
            routing = self._step(routing, hot * (_COLD / hot) ** done, _SQUARINGS[done > 0.7])

    def _step(self, routing: Routing, temperature: float, squarings: int) -> Routing:
        mesh, rng, tries = self._mesh, self._rng, self._draw(routing)
        self._recount(routing)
        dice, allowances = rng.integers(2**62, size=len(tries)), rng.exponential(temperature, len(tries))
        best = np.empty(mesh.size, np.int64)
        scratch = np.empty((3, mesh.size + mesh.radio_count + 2), np.int64)
        state = self._arcs, self._routers, self._radios, self._shares, self._entering
        if moves.wander(*state, tries, dice, allowances, squarings, best, scratch):
            self._incumbent.offer(Routing(mesh, best))
        routing = Routing(mesh, self._routers["arc"].copy())
        self._incumbent.offer(routing)
        return routing

    def _recount(self, routing: Routing) -> None:
        """Sum afresh, in units of the best peak, so that rounding errors do not pile up."""
        mesh, arcs, radios, peak = self._mesh, self._arcs, self._radios, self._incumbent.value
        load = routing.load_mbps / mesh.typical_mbps
        airtime = mesh.airtime_per_mbps * mesh.typical_mbps / peak
        # A line of no capacity is as bad as any can be.
        arcs["airtime"] = np.where(mesh.capacity_mbps > 0, airtime, mesh.size * max(1.0, airtime.max()))
        arcs["toll"] = _TOLL * np.maximum(airtime, 1 / mesh.size)
        self._routers["arc"], self._routers["load"] = routing.arc, load
        ends = mesh.radios[routing.arc].ravel()
        radios["links"] = np.bincount(ends, minlength=len(radios))
        radios["load"] = np.bincount(ends, load.repeat(2), len(radios))
        radios["busy"] = (load * arcs["airtime"][routing.arc]) @ mesh.shares[routing.arc]
        radios["busy"][NO_RADIO] = 0

    def _draw(self, routing: Routing) -> Indexes:
        """Arcs at random, half of them from the routers whose paths are fullest."""
        mesh, usable = self._mesh, self._usable
        work = routing.tree.depth.mean() * max(1.0, mesh.shares.nnz / len(mesh.tail))
        count = np.clip(_MOVES_PER_ARC * len(usable), *_MOVES_PER_STEP)
        count = 1 + int(min(count, _MOST_SHARES_PER_STEP / work))
        urgency = routing.tree.sum_above(routing.crowding)[mesh.tail[usable]].clip(1e-9, 1)
        return self._rng.choice(usable, count, p=(urgency / urgency.sum() + 1 / len(usable)) / 2)
