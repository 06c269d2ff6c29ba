"""Running a method, and putting what it found into the user's terms."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fairmesh.network import Network
from fairmesh.planners.common.run import Run
from fairmesh.planners.relays.deadline import OVERTIME_S, OutOfTimeError
from fairmesh.planners.relays.explain import nearest_miss, obstacle
from fairmesh.planners.relays.nodesets import members
from fairmesh.planners.relays.problem import Problem
from fairmesh.planners.relays.result import Access, Backbone, RelaysPlan, Station
from fairmesh.planners.relays.search import Placement, Search
from fairmesh.planners.relays.settings import RelaysSettings
from fairmesh.planners.relays.subproblem import Routing, route
from fairmesh.text import counted, some_of

_EXPLAINING_S = 3.0
_NOISE = 1e-10


@dataclass(frozen=True)
class Method:
    solve: Callable[[Search], None]
    exact: bool = True
    counts_iterations: bool = False

    def __call__(self, network: Network, settings: RelaysSettings, run: Run) -> RelaysPlan:
        search = Search(Problem(network, settings), run)
        by_links = settings.rates == "links" or (settings.rates is None and network.links)
        if by_links and (unused := sorted(settings.model_fields_set & {"backbone", "local"})):
            run.warn(f"relays ignores {' and '.join(unused)}, since it takes its rates from the links")
        with suppress(OutOfTimeError):
            if reason := obstacle(search.problem, search.channels):
                return RelaysPlan(status="infeasible", reason=reason)
            self.solve(search)
        if self.exact and search.settled:
            search.prove(search.to_beat)  # a plan without relays settles a search before it has a bound
        plan = _with_plan(search, search.best.solution) if search.best.solution else _without_plan(search)
        iterations = search.iterations if self.counts_iterations else None
        return plan.model_copy(update={"iterations": iterations, "warnings": _warnings(search.problem)})


def _with_plan(search: Search, best: Placement) -> RelaysPlan:
    problem, routing = search.problem, best.routing
    with suppress(OutOfTimeError):
        routing = route(problem, routing.stations, Run(OVERTIME_S), tidy=True)
    channel_of = {node: channel for channel, users in enumerate(best.colouring, 1) for node in members(users)}
    return RelaysPlan(
        status=search.best.status,
        objective=search.to_beat,
        bound=_bound(search),
        stations=[Station(id=problem.names[node], channel=channel_of[node]) for node in sorted(channel_of)],
        access=_access(routing),
        backbone=_backbone(routing),
    )


def _without_plan(search: Search) -> RelaysPlan:
    proved = search.settled
    reason = "No choice of sites and channels serves everyone." if proved else "No plan was found in time."
    with suppress(OutOfTimeError):
        time_s = max(OVERTIME_S, min(search.run.remaining_s, _EXPLAINING_S))
        reason = f"{reason} {nearest_miss(search.problem, Run(time_s))}"
    return RelaysPlan(status="infeasible" if proved else "unknown", bound=_bound(search), reason=reason)


def _bound(search: Search) -> int | None:
    return None if search.best.stated_bound is None else search.fewest


def _access(routing: Routing) -> list[Access]:
    problem, links = routing.model.problem, routing.model.links
    carried = routing.flows[routing.model.access]
    mbps: defaultdict[tuple[int, int], list[float]] = defaultdict(lambda: [0.0, 0.0])
    for link in np.flatnonzero(carried > _NOISE):
        pair = int(links.subscriber[link]), int(links.station[link])
        mbps[pair][links.direction[link]] = _in_mbps(problem, carried[link])
    return [
        Access(
            subscriber=problem.names[subscriber], station=problem.names[station], up_mbps=up, down_mbps=down
        )
        for (subscriber, station), (up, down) in sorted(mbps.items())
    ]


def _backbone(routing: Routing) -> list[Backbone]:
    problem, arcs = routing.model.problem, routing.model.arcs
    return [
        Backbone(
            source=problem.names[tail],
            target=problem.names[head],
            up_mbps=_in_mbps(problem, up),
            down_mbps=_in_mbps(problem, down),
        )
        for tail, head, up, down in zip(
            arcs.tail, arcs.head, *routing.flows[routing.model.backbone], strict=True
        )
        if up + down > _NOISE
    ]


def _in_mbps(problem: Problem, traffic: float) -> float:
    """To twelve digits, so that 2 is not shown as 1.9999999999999996."""
    return float(f"{traffic * problem.unit_mbps:.12g}") if traffic > _NOISE else 0.0


def _warnings(problem: Problem) -> list[str]:
    if not (names := [problem.labels[site] for site in members(problem.offered & ~problem.sites)]):
        return []
    return [f"{counted(len(names), 'relay site')} with no backbone path to a base station: {some_of(names)}"]
