"""Decides a deployment of a small mesh by trying every choice of clients and paths."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from fairmesh.planners.backhaul.problem import Deployment, Problem, Routing
from fairmesh.planners.backhaul.traffic import Traffic
from fairmesh.planners.common.run import Run

SMALL_MESH_ROUTERS = 16
"""Up to this size the search is worth trying."""


class UndecidedError(Exception):
    """The steps or the time ran out."""


def route_exhaustively(problem: Problem, deployment: Deployment, steps: int, run: Run) -> Routing | None:
    """A valid routing, or None as proof that there is none."""
    search = _Search(problem, deployment, steps, run)
    return search.traffic.routing() if search.serve_from(0) else None


class _Search:
    """Loads only grow as routers are added, so a limit that is broken once stays broken."""

    def __init__(self, problem: Problem, deployment: Deployment, steps: int, run: Run) -> None:
        self._problem, self._steps, self._run = problem, steps, run
        self.traffic = Traffic(problem, problem.wires(deployment))
        self._idle_ms = self.traffic.idle_ms_to_backhaul
        # Backhauls have no choice of path. Then the farthest, which fail soonest.
        far_first = np.argsort(self._idle_ms, kind="stable")[::-1].tolist()
        self._order = sorted(far_first, key=lambda router: router not in self.traffic.wires)
        self._last_offer = {
            o.client: i for r in self._order for i in problem.offers_at[r] for o in [problem.offers[i]]
        }
        self._arcs_from = [
            sorted(
                problem.arcs_from(router),
                key=lambda arc: problem.idle_ms[arc] + self._idle_ms[problem.head[arc]],
            )
            for router in range(problem.size)
        ]

    def serve_from(self, position: int) -> bool:
        """Serve the rest of the routers. On success the routing stays in `traffic`."""
        problem, traffic = self._problem, self.traffic
        if position == problem.size:
            return True
        router = self._order[position]
        for offers in self._client_choices(router):
            traffic.sent_mbps[router] = problem.own_mbps[router] + sum(problem.offers[o].mbps for o in offers)
            traffic.first_hop_ms[router] = max((problem.offers[o].hop_ms for o in offers), default=0.0)
            traffic.taken += offers
            for path in self._paths(router, [router], [], traffic.first_hop_ms[router]):
                if traffic.try_path(router, path):
                    if self._others_have_a_way(position + 1) and self.serve_from(position + 1):
                        return True
                    traffic.lift(router)
            del traffic.taken[len(traffic.taken) - len(offers) :]
        traffic.sent_mbps[router], traffic.first_hop_ms[router] = problem.own_mbps[router], 0.0
        return False

    def _client_choices(self, router: int) -> Iterator[list[int]]:
        """Every set of waiting clients that includes those for whom this router is the last chance."""
        problem = self._problem
        served = {problem.offers[offer].client for offer in self.traffic.taken}
        waiting = [offer for offer in problem.offers_at[router] if problem.offers[offer].client not in served]
        forced = [offer for offer in waiting if self._last_offer[problem.offers[offer].client] == offer]
        optional = [offer for offer in waiting if offer not in forced]
        sizes = range(len(optional) + 1)
        for size in reversed(sizes) if router in self.traffic.wires else sizes:
            for chosen in combinations(optional, size):
                self._spend_a_step()
                yield [*forced, *chosen]

    def _paths(
        self, router: int, visited: list[int], path: list[int], delay_ms: float
    ) -> Iterator[list[int]]:
        self._spend_a_step()
        traffic, here = self.traffic, visited[-1]
        if not self._problem.is_quick(delay_ms + self._idle_ms[here], 0.0):
            return
        if here in traffic.wires:
            yield path
            return
        mbps = traffic.sent_mbps[router]
        for arc in self._arcs_from[here]:
            if traffic.head[arc] not in visited and traffic.has_room(arc, mbps):
                further_ms = delay_ms + traffic.queueing_ms(arc, mbps)
                yield from self._paths(router, [*visited, traffic.head[arc]], [*path, arc], further_ms)

    def _others_have_a_way(self, position: int) -> bool:
        """Look ahead: each waiting router still has a path for its own traffic."""
        return all(
            next(self._paths(router, [router], [], 0.0), None) is not None
            for router in self._order[position:]
        )

    def _spend_a_step(self) -> None:
        self._steps -= 1
        if self._steps < 0 or (self._steps % 1024 == 0 and self._run.expired):
            raise UndecidedError
