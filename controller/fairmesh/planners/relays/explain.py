"""Why there is no plan, in the operator's terms."""

from collections.abc import Iterable, Iterator

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.relays.channels import Channels
from fairmesh.planners.relays.nodesets import from_flags, members, set_of
from fairmesh.planners.relays.problem import DOWN, UP, Problem
from fairmesh.planners.relays.search import Search
from fairmesh.planners.relays.subproblem import SERVED_WITHIN, Routing
from fairmesh.planners.relays.tabu import TabuSearch
from fairmesh.text import counted, figure, some_of

_BINDING_PRICE = -1e-6


def obstacle(problem: Problem, channels: Channels) -> str | None:
    """A proof, without any search, that no plan exists."""
    return next(_obstacles(problem, channels), None)


def _obstacles(problem: Problem, channels: Channels) -> Iterator[str]:
    if channels.colour(problem.bases) is None:
        bases = _named(problem, members(channels.clash(problem.bases)))
        yield f"The base stations {bases} interfere, and cannot share {counted(problem.channels, 'channel')}."

    if (wired := problem.uplink.sum()) < (wanted := problem.demand.sum()) - SERVED_WITHIN:
        yield (
            f"The demands add up to {_mbps(problem, wanted)}, but the uplink_mbps of "
            f"{_named(problem, members(problem.bases))} allows {_mbps(problem, wired)}."
        )

    access, no_host = problem.access, ~(problem.is_base | problem.is_site)
    in_range = np.zeros_like(problem.demand, dtype=np.bool_)
    in_range[access.direction, access.subscriber] = True
    if (stranded := no_host & ((problem.demand > 0) & ~in_range).any(axis=0)).any():
        cut_off = problem.offered & ~problem.sites
        yield (
            f"{_named(problem, np.flatnonzero(stranded))} cannot be served: no base station or usable relay "
            "site is in local range."
        ) + (
            f" {counted(cut_off.bit_count(), 'site')} cannot be used, for lack of a backbone path to a base "
            f"station: {_named(problem, members(cut_off))}."
            if cut_off
            else ""
        )

    pairs = problem.pairs
    with np.errstate(divide="ignore"):
        most = np.bincount(pairs.subscriber, 1 / pairs.airtime, problem.size)
    for node in np.flatnonzero(no_host & (most < problem.total_demand - SERVED_WITHIN)):
        yield (
            f"{problem.labels[node]} needs {_mbps(problem, problem.total_demand[node])}, but all the air "
            f"time of every station that could be in its range carries {_mbps(problem, most[node])}."
        )


def nearest_miss(problem: Problem, run: Run) -> str:
    """Who goes short under a greedy placement, and which limits hold them back."""
    search = Search(problem, run)
    routing = search.route(TabuSearch(search).grow().stations)
    if routing.serves_all:
        return "One does exist: allow more time, or use the default method."
    worst_first = np.argsort(-routing.unserved, kind="stable")
    short = worst_first[: np.count_nonzero(routing.unserved > SERVED_WITHIN / problem.size)]
    return (
        f"With {counted(problem.relays_in(routing.stations), 'relay')} placed greedily, the traffic of "
        f"{_named(problem, short)} falls {_mbps(problem, routing.shortfall)} short: "
        f"{'; '.join(_limits(search, routing, short.tolist()))}."
    )


def _limits(search: Search, routing: Routing, short: list[int]) -> Iterator[str]:
    problem, model, binding = search.problem, routing.model, routing.prices < _BINDING_PRICE
    if binding[model.airtime_rows].any():
        yield f"air time is used up at {_named(problem, np.flatnonzero(binding[model.airtime_rows]))}"
    if binding[model.uplink_rows].any():
        yield f"the uplink is full at {_named(problem, np.flatnonzero(binding[model.uplink_rows]))}"
    full = binding[model.arc_rows]
    ends = zip(model.arcs.tail[full], model.arcs.head[full], strict=True)
    if links := [f"{problem.labels[tail]} → {problem.labels[head]}" for tail, head in ends]:
        yield f"the backbone is full on {some_of(links)}"

    is_station = problem.flags(routing.stations)
    joined = np.zeros_like(problem.demand, dtype=np.bool_)
    joined[model.links.direction, model.links.subscriber] = True
    joined[UP, model.arcs.tail] = joined[DOWN, model.arcs.head] = True
    cut_off = from_flags(((problem.demand > 0) & ~joined).any(axis=0) & ~problem.is_base) & set_of(short)
    if cut_off:
        yield f"no station is in range of {_named(problem, members(cut_off))}"

    blocked = [
        site
        for site in np.flatnonzero(problem.is_site & ~is_station).tolist()
        if problem.backbone[site] & routing.stations
        and search.channels.colour(routing.stations | 1 << site, quick=True) is None
    ]
    if blocked:
        yield f"no channel (of {problem.channels}) is free for a relay at {_named(problem, blocked)}"
    elif not problem.sites & ~routing.stations:
        yield "no usable site is left"


def _named(problem: Problem, nodes: Iterable[int]) -> str:
    return some_of([problem.labels[node] for node in nodes])


def _mbps(problem: Problem, traffic: float) -> str:
    return f"{figure(float(traffic) * problem.unit_mbps)} Mbit/s"
