"""Channels are a colouring of the stations' interference graph."""

from collections.abc import Iterable, Iterator

from fairmesh.planners.common.run import Run
from fairmesh.planners.relays.deadline import check_time
from fairmesh.planners.relays.nodesets import Graph, NodeSet, components, members
from fairmesh.planners.relays.problem import Problem

Colouring = list[NodeSet]
"""The stations on each channel."""

# A heuristic loses little by passing over a placement that is this hard to colour.
_QUICK_DEAD_ENDS = 50


class Channels:
    def __init__(self, problem: Problem, run: Run) -> None:
        self._graph: Graph = problem.interference
        self._candidates = problem.bases | problem.sites
        self.count = min(problem.channels, self._candidates.bit_count())
        self._run = run

    def colour(self, stations: NodeSet, *, quick: bool = False) -> Colouring | None:
        """A colouring, or None if there is none. With `quick`, None may also mean that it is hard to find."""
        core, peeled = self._peel(stations)
        colouring = [0] * self.count
        for component in components(self._graph, core):
            if not self._backtrack(component, colouring, quick):
                return None
        for station in reversed(peeled):
            colouring[self._free_channels(station, colouring)[0]] |= 1 << station
        return colouring

    def recolour(self, colouring: Colouring, stations: NodeSet) -> Colouring | None:
        """A quick colouring of stations that differ little from those of `colouring`."""
        kept = [channel & stations for channel in colouring]
        for station in members(stations & ~sum(kept)):
            if not (free := self._free_channels(station, kept)):
                return self.colour(stations, quick=True)
            kept[free[0]] |= 1 << station
        return kept

    def clash(self, stations: NodeSet) -> NodeSet:
        """Of stations that cannot be coloured, a minimal part that cannot be either."""
        core, _ = self._peel(stations)
        for station in members(core):
            if core >> station & 1 and self.colour(fewer := core ^ (1 << station)) is None:
                core, _ = self._peel(fewer)
        return core

    def grow_clique(self, clique: NodeSet, preferred: Iterable[int] = ()) -> NodeSet:
        """A maximal set of places that all interfere with each other, taking the preferred ones first."""
        common = self._candidates
        for member in members(clique):
            common &= self._graph[member]
        for place in preferred:
            if common >> place & 1:
                clique |= 1 << place
                common &= self._graph[place]
        while common:
            place = common.bit_length() - 1
            clique |= 1 << place
            common &= self._graph[place]
        return clique

    def covering_cliques(self) -> Iterator[NodeSet]:
        """Maximal cliques that between them hold every pair of places that interfere."""
        uncovered = list(self._graph)
        for place in members(self._candidates):
            while uncovered[place]:
                check_time(self._run)
                yield (clique := self.grow_clique(1 << place, members(uncovered[place])))
                for member in members(clique):
                    uncovered[member] &= ~clique

    def _free_channels(self, station: int, colouring: Colouring) -> list[int]:
        return [channel for channel, users in enumerate(colouring) if not users & self._graph[station]]

    def _peel(self, stations: NodeSet) -> tuple[NodeSet, list[int]]:
        """Set aside the stations with fewer neighbours than channels: coloured last, they always find one."""
        peeled: list[int] = []
        suspects = stations
        while suspects:
            station = suspects.bit_length() - 1
            suspects ^= 1 << station
            if (around := self._graph[station] & stations).bit_count() < self.count:
                stations ^= 1 << station
                suspects |= around
                peeled.append(station)
        return stations, peeled

    def _backtrack(self, component: NodeSet, colouring: Colouring, quick: bool) -> bool:
        """DSATUR: always colour the station with the fewest channels left."""
        graph, left, dead_ends = self._graph, component, 0
        trail: list[tuple[int, list[int]]] = []

        def freedom(station: int) -> tuple[int, int]:
            return len(self._free_channels(station, colouring)), -(graph[station] & left).bit_count()

        while left:
            check_time(self._run)
            station = min(members(left), key=freedom)
            # Channels that this component has not used yet are all alike, so one of them is enough.
            used = sum(bool(users & component) for users in colouring)
            options = [channel for channel in self._free_channels(station, colouring) if channel <= used]
            dead_ends += not options
            while not options:
                if not trail or (quick and dead_ends > _QUICK_DEAD_ENDS):
                    return False
                station, options = trail.pop()
                colouring[options.pop(0)] ^= 1 << station
                left |= 1 << station
            colouring[options[0]] |= 1 << station
            left ^= 1 << station
            trail.append((station, options))
        return True
