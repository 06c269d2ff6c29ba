"""What the users do, drawn from a seed. Sizes and rates are the network file's own."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from random import Random
from statistics import median
from typing import NamedTuple

import networkx as nx

from fairmesh.errors import InputError
from fairmesh.network import Network
from fairmesh_lab.scenario import Event, Scenario

SETTLE_S = 90.0
DURATION_S = 300.0
SERVERS = 250
ECHO_INTERVAL_S = 0.2
PATIENCE_S = 20.0
"""A call or a download that is silent for so long has failed."""
DRAIN_S = 120.0
"""How long after the end the last downloads may still take."""

BUSY_S, QUIET_S = 45.0, 90.0
PARETO_SHAPE = 1.2
SMALLEST_S, LARGEST_S = 0.15, 20.0
"""Of a download, as the time that a median link would take."""

CUT_EVERY_S, CUT_FOR_S = 40.0, 30.0
"""A cut outlasts the users' patience, so waiting for the link to return does not help."""
_MOST_LOSS_ON_A_DETOUR = 0.5
_MOST_DOWNLOADS = 1_000_000


class Download(NamedTuple):
    at_s: float
    router: str
    server: int
    """From 1 to `SERVERS`."""
    size_mbit: float


class Spell(NamedTuple):
    """A time in which a router starts downloads."""

    router: str
    from_s: float
    until_s: float
    rate_mbps: float


@dataclass(frozen=True)
class Schedule:
    duration_s: float
    calls: Mapping[str, int]
    """The server that each router holds its call with."""
    downloads: Sequence[Download]
    """In the order of their times."""


def evening(network: Network, load: float, seed: int, duration_s: float = DURATION_S) -> Schedule:
    """Each router is busy in spells, and downloads `load` times its demand on average."""
    busy_share = BUSY_S / (BUSY_S + QUIET_S)
    spells = []
    for node in network.nodes:
        rng, rate_mbps = Random(f"spells {seed} {node.id!a}"), load * node.properties.demand_mbps / busy_share
        at_s, busy = 0.0, rng.random() < busy_share
        while at_s < duration_s:
            until_s = min(duration_s, at_s + rng.expovariate(1 / (BUSY_S if busy else QUIET_S)))
            spells += [Spell(node.id, at_s, until_s, rate_mbps)] * busy
            at_s, busy = until_s, not busy
    return from_spells(network, spells, seed, duration_s)


def from_spells(network: Network, spells: Sequence[Spell], seed: int, duration_s: float) -> Schedule:
    link_mbps = median_link_mbps(network)
    volume_mbit = sum(spell.rate_mbps * (spell.until_s - spell.from_s) for spell in spells)
    if (count := volume_mbit / (link_mbps * _mean_size_s())) > _MOST_DOWNLOADS:
        raise InputError(
            f"that makes about {count:,.0f} downloads, and {_MOST_DOWNLOADS:,} is the most; "
            "lower --load or --duration"
        )
    rng = Random(f"calls {seed}")
    calls = {node.id: rng.randint(1, SERVERS) for node in network.nodes}
    downloads = [download for spell in spells for download in _downloads(spell, link_mbps, seed)]
    return Schedule(duration_s, calls, sorted(downloads))


def median_link_mbps(network: Network) -> float:
    rates_mbps = [rate for link in network.arcs().values() if (rate := link.properties.capacity_mbps)]
    if not rates_mbps:
        raise InputError("the evening sizes its downloads by the median link, but no link has capacity_mbps")
    return median(rates_mbps)


def _downloads(spell: Spell, link_mbps: float, seed: int) -> Iterator[Download]:
    rng = Random(f"downloads {seed} {spell.router!a} {spell.from_s}")
    per_s, at_s = spell.rate_mbps / (link_mbps * _mean_size_s()), spell.from_s
    while per_s and (at_s := at_s + rng.expovariate(per_s)) < spell.until_s:
        yield Download(at_s, spell.router, rng.randint(1, SERVERS), link_mbps * _size_s(rng.random()))


def _size_s(quantile: float) -> float:
    """Of the bounded Pareto distribution."""
    kept = 1 - math.pow(SMALLEST_S / LARGEST_S, PARETO_SHAPE)
    return SMALLEST_S / math.pow(1 - quantile * kept, 1 / PARETO_SHAPE)


def _mean_size_s() -> float:
    shape, ratio = PARETO_SHAPE, SMALLEST_S / LARGEST_S
    return SMALLEST_S * shape / (shape - 1) * (1 - math.pow(ratio, shape - 1)) / (1 - math.pow(ratio, shape))


def link_cuts(network: Network, seed: int, duration_s: float = DURATION_S) -> list[Event]:
    """Links fail silently, one at a time: those on shortest paths to a gateway that have a way round."""
    arcs = {arc: link.properties for arc, link in network.arcs().items()}
    sound = [
        arc for arc, link in arcs.items() if link.loss <= _MOST_LOSS_ON_A_DETOUR and link.capacity_mbps != 0
    ]
    graph = nx.Graph(arc for arc in sound if arc[::-1] in sound)
    graph.add_nodes_from(network.gateways)
    bridges = set(map(frozenset, nx.bridges(graph)))
    paths = nx.multi_source_dijkstra_path(graph, network.gateways).values()
    # A link stands here once for each router that uses it, so the busy ones are cut most often.
    links = sorted(link for path in paths for link in pairwise(path) if frozenset(link) not in bridges)
    rng, events, at_s = Random(f"cuts {seed}"), [], CUT_EVERY_S - CUT_FOR_S
    while links and at_s + CUT_FOR_S <= duration_s:
        link = rng.choice(links)
        events += [
            Event(at_s=at_s, do="cut", link=link),
            Event(at_s=at_s + CUT_FOR_S, do="restore", link=link),
        ]
        at_s += CUT_EVERY_S
    return events


def evening_with(
    network: Network, load: float, seed: int, duration_s: float | None, scenario: Scenario | None
) -> tuple[Schedule, list[Event]]:
    """An evening, and the faults that a scenario brings to it. It lasts as long as the scenario."""
    if scenario is None:
        return evening(network, load, seed, duration_s or DURATION_S), []
    if duration_s is not None:
        raise InputError(
            "an evening lasts as long as its scenario: change duration_s there, and drop --duration"
        )
    for index, event in enumerate(scenario.events):
        if event.do == "demand":
            raise InputError(
                f"events[{index}]: an evening draws its own demands, so only cut and restore fit it"
            )
    return evening(network, load, seed, scenario.duration_s), scenario.in_order()
