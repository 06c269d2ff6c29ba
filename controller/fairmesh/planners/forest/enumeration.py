"""Proving `flow` with a budget by taking the sets of gateways one at a time.

Fairness makes the program over all sets weak, since whom it counts depends on the set. On fixed gateways
it is strong, and most sets fall to their shortest paths alone.
"""

import math
from collections.abc import Iterator
from itertools import islice

from fairmesh.planners.common.run import Run
from fairmesh.planners.forest.incumbent import ForestIncumbent
from fairmesh.planners.forest.mesh import Mask, Mesh
from fairmesh.planners.forest.milp import solve_exactly
from fairmesh.planners.forest.routing import least_hops

_MOST_SETS = 6_000
_MOST_SITES = 1_000


class OpenSets:
    """The affordable sets that may still hold a better forest, each with a bound on its flow."""

    def __init__(self, incumbent: ForestIncumbent, sets: list[Mask]) -> None:
        self._incumbent = incumbent
        self._unseen = sets
        self._open: list[tuple[float, Mask]] = []

    @classmethod
    def if_few(cls, incumbent: ForestIncumbent) -> "OpenSets | None":
        mesh = incumbent.mesh
        if not (incumbent.for_flow and 0 < len(mesh.sites) <= _MOST_SITES):
            return None
        sets = list(islice(_affordable_sets(mesh), _MOST_SETS + 1))
        return cls(incumbent, sets) if len(sets) <= _MOST_SETS else None

    def close(self, run: Run, most_nodes: int | None = None) -> None:
        """Settle as many as `most_nodes` each allows, the lowest bound first."""
        incumbent, mesh = self._incumbent, self._incumbent.mesh
        while self._unseen:
            if run.expired:
                return
            gateways = self._unseen.pop()
            hops = least_hops(mesh.with_gateways(gateways))
            if hops.max() <= mesh.hop_limit:
                self._open.append((float(hops @ mesh.demand_mbps), gateways))

        waiting, self._open = sorted(self._open, key=lambda entry: -entry[0]), []
        while waiting and waiting[-1][0] < incumbent.value and not run.expired:
            floor, gateways = waiting.pop()
            own = ForestIncumbent(mesh.with_gateways(gateways))
            # With the best of all sets to beat, this set is settled once it is proved to hold no better.
            own.aim_below(incumbent)
            own.prove(floor)
            solve_exactly(own, run, most_nodes)
            if found := own.solution or own.closest:
                incumbent.offer(found)
            if not own.settled:
                self._open.append((own.bound, gateways))
            lowest = min((floor for floor, _ in self._open + waiting[-1:]), default=math.inf)
            if lowest < incumbent.value:
                incumbent.prove(lowest)
        self._open += waiting
        if all(floor >= incumbent.value for floor, _ in self._open):
            incumbent.exhaust()


def _affordable_sets(mesh: Mesh) -> Iterator[Mask]:
    sites = sorted(mesh.sites.tolist(), key=lambda site: mesh.install_cost[site])
    yield mesh.built
    # Each set is extended only by sites that come later, so none is made twice.
    stack = [(mesh.built, 0, mesh.budget)]
    while stack:
        gateways, first, left = stack.pop()
        for position in range(first, len(sites)):
            if (cost := mesh.install_cost[sites[position]]) > left:
                break
            larger = gateways.copy()
            larger[sites[position]] = True
            yield larger
            stack.append((larger, position + 1, left - cost))
