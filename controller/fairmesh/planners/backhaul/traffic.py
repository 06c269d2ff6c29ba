"""The loads of a routing that is being built, one router at a time."""

import heapq
import math
from collections.abc import Iterable, Mapping
from functools import cached_property

from fairmesh.planners.backhaul.air import AirLoad
from fairmesh.planners.backhaul.problem import Problem, Routing


class Traffic:
    def __init__(self, problem: Problem, wires: Mapping[int, float], taken: Iterable[int] = ()) -> None:
        self.problem = problem
        self.wires = wires
        # Lists, because these are read one number at a time.
        self.head: list[int] = problem.head.tolist()
        self.spare_mbps: list[float] = problem.capacity_mbps.tolist()
        self.relay_spare_mbps: list[float] = problem.relay_mbps.tolist()
        self.air = AirLoad(problem.air) if problem.air.radios else None
        self.wire_mbps = dict.fromkeys(wires, 0.0)
        self.arc_ms = problem.idle_ms.copy()
        self.sent_mbps: list[float] = problem.own_mbps.tolist()
        self.first_hop_ms = [0.0] * problem.size
        self.paths: dict[int, list[int]] = {}
        self._users: list[list[int]] = [[] for _ in self.head]
        self.taken = list(taken)
        for index in self.taken:
            offer = problem.offers[index]
            self.sent_mbps[offer.router] += offer.mbps
            self.first_hop_ms[offer.router] = max(self.first_hop_ms[offer.router], offer.hop_ms)

    @classmethod
    def of(cls, problem: Problem, routing: Routing) -> "Traffic":
        """A whole routing, with the largest line at each of its backhauls."""
        sites = (router for router, path in enumerate(routing.paths) if not path)
        traffic = cls(problem, problem.wires(problem.largest_lines(sites)), routing.taken)
        for router, path in enumerate(routing.paths):
            traffic.lay(router, path)
        return traffic

    @cached_property
    def idle_ms_to_backhaul(self) -> list[float]:
        return list(self.problem.towards(self.wires, self.problem.idle_ms)[0].tolist())

    def routing(self) -> Routing:
        return Routing(sorted(self.taken), [self.paths[router] for router in range(self.problem.size)])

    def lay(self, router: int, path: list[int]) -> None:
        self.paths[router] = path
        self._carry(router, self.sent_mbps[router])
        for arc in path:
            self._users[arc].append(router)

    def lift(self, router: int) -> None:
        self._carry(router, -self.sent_mbps[router])
        for arc in self.paths.pop(router):
            self._users[arc].remove(router)

    def _carry(self, router: int, mbps: float) -> None:
        for arc in self.paths[router]:
            self.spare_mbps[arc] -= mbps
            self.relay_spare_mbps[self.head[arc]] -= mbps
            self.arc_ms[arc] = self.queueing_ms(arc)
            if self.air:
                self.air.carry(arc, mbps)
        self.wire_mbps[self.backhaul_of(router)] += mbps

    def backhaul_of(self, router: int) -> int:
        path = self.paths[router]
        return self.head[path[-1]] if path else router

    def queueing_ms(self, arc: int, extra_mbps: float = 0.0) -> float:
        return self.problem.queueing_ms(self.spare_mbps[arc] - extra_mbps)

    def delay_and_jitter_ms(self, router: int) -> tuple[float, float]:
        hops_ms = [self.first_hop_ms[router], *map(self.arc_ms.item, self.paths[router])]
        return sum(hops_ms), math.hypot(*hops_ms)

    def has_room(self, arc: int, mbps: float) -> bool:
        """Whether the air, the router at the arc's end and any line there can take this much more."""
        if self.air and len(self.air.overloaded(arc, mbps)):
            return False
        head = self.head[arc]
        fits_relay = mbps <= self.relay_spare_mbps[head] + self.problem.slack_mbps
        return fits_relay and (head not in self.wires or self.wire_has_room(head, mbps))

    def wire_has_room(self, site: int, mbps: float) -> bool:
        return self.wire_mbps[site] + mbps <= self.wires[site] + self.problem.slack_mbps

    def is_served(self, router: int) -> bool:
        problem = self.problem
        access_mbps = self.sent_mbps[router] - problem.own_mbps[router]
        return (
            access_mbps <= problem.access_mbps[router] + problem.slack_mbps
            and self.wire_has_room(self.backhaul_of(router), 0.0)
            and all(self.has_room(arc, 0.0) for arc in self.paths[router])
            and problem.is_quick(*self.delay_and_jitter_ms(router))
        )

    def try_path(self, router: int, path: list[int]) -> bool:
        """Lay the path unless it breaks a limit, for this router or for one that shares a link with it."""
        self.lay(router, path)
        sharers = {user for arc in path for user in self._users[arc]}
        if self.is_served(router) and all(
            self.problem.is_quick(*self.delay_and_jitter_ms(s)) for s in sharers
        ):
            return True
        self.lift(router)
        return False

    def try_routing(self, router: int) -> bool:
        """Lay the quickest path that has room. If someone would be late, try around its slowest link."""
        avoided: set[int] = set()
        while len(avoided) < 4 and (path := self._quickest_path(router, avoided)) is not None:
            if self.try_path(router, path):
                return True
            if not path:
                break
            avoided.add(max(path, key=self.arc_ms.item))
        return False

    def _quickest_path(self, router: int, avoided: set[int]) -> list[int] | None:
        """A* search, which no path can make quicker than the idle mesh."""
        mbps, left_ms = self.sent_mbps[router], self.idle_ms_to_backhaul
        settled = set()
        queue: list[tuple[float, int, int, float, list[int]]] = [
            (0.0, 0, router, self.first_hop_ms[router], [])
        ]
        while queue:
            _, hops, here, delay_ms, path = heapq.heappop(queue)
            if here in self.wires:
                return path
            if here in settled:
                continue
            settled.add(here)
            for arc in self.problem.arcs_from(here):
                head = self.head[arc]
                if head not in settled and arc not in avoided and self.has_room(arc, mbps):
                    there_ms = delay_ms + self.queueing_ms(arc, mbps)
                    if self.problem.is_quick(at_best_ms := there_ms + left_ms[head], 0.0):
                        heapq.heappush(queue, (at_best_ms, hops + 1, head, there_ms, [*path, arc]))
        return None
