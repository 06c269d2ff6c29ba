"""The problem in indexes and arrays, less the links, offers and lines that no plan can use."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

from fairmesh.errors import InputError, did_you_mean
from fairmesh.network.model import Network, NodeProperties
from fairmesh.network.names import router_names
from fairmesh.planners.backhaul.air import Air
from fairmesh.planners.backhaul.result import EXISTING
from fairmesh.planners.backhaul.settings import BackhaulSettings
from fairmesh.planners.common.solver import Vector

Indexes = NDArray[np.int64]
Deployment = tuple[int, ...]
"""Indexes of lines in rising order: the existing ones, and at most one at any other site."""

_ROUNDING = 1e-12
_FINEST_STEP = 1e-6
_DEAR = 20


class Line(NamedTuple):
    """One way to wire one router."""

    site: int
    config: str
    capacity_mbps: float
    """The least of the config's, the site's, and all that the site can take in."""
    cost: float


class Offer(NamedTuple):
    """A router that could serve a client."""

    client: int
    router: int
    mbps: float
    hop_ms: float


@dataclass(frozen=True)
class Routing:
    """The offer that each client takes, and the arcs of each router's path. A backhaul's path is empty."""

    taken: list[int]
    paths: list[list[int]]


class Problem:
    def __init__(self, network: Network, settings: BackhaulSettings) -> None:
        self.settings = settings
        self.names = [node.id for node in network.nodes]
        self.labels = list(router_names(network).values())
        self.size = len(self.names)
        self.nodes = [node.properties for node in network.nodes]
        self._index = {name: index for index, name in enumerate(self.names)}

        self.packet_kbit = settings.packet_bytes * 8 / 1000
        self.max_delay_ms = settings.max_delay_ms
        self.max_jitter_ms = _limit(settings.max_jitter_ms)
        self.max_hop_ms = min(self.max_delay_ms, self.max_jitter_ms)
        self.own_mbps = np.array([node.total_demand_mbps for node in self.nodes], dtype=np.float64)
        self.client_mbps = np.array([client.demand_mbps for client in settings.clients], dtype=np.float64)
        self.relay_mbps = np.array([_limit(node.relay_mbps, settings.relay_mbps) for node in self.nodes])
        self.access_mbps = np.array([_limit(node.access_mbps, settings.access_mbps) for node in self.nodes])

        demands = [mbps for mbps in (*self.own_mbps, *self.client_mbps) if mbps > 0]
        self.total_mbps = math.fsum(demands)
        self.typical_mbps = self.total_mbps / len(demands) if demands else 1.0
        self.slack_mbps = min(1e-9 * self.typical_mbps, 1e-7) + _ROUNDING * self.total_mbps
        """What a sum of demands may be off by."""
        self._traffic_step_mbps = common_step(demands)

        self._read_arcs(network)
        self._read_offers()
        self._read_lines()

    def _read_arcs(self, network: Network) -> None:
        all_arcs = network.all_arcs()
        self.doubled = {ends for ends, links in all_arcs.items() if len(links) > 1}
        usable = [
            (self._index[source], self._index[target], link)
            for (source, target), links in all_arcs.items()
            if not self.nodes[self._index[source]].gateway
            for link in links
            if self.is_quick(self.queueing_ms(link.properties.capacity_limit_mbps))
        ]
        usable.sort(key=lambda arc: arc[:2])
        self.links = [link for _, _, link in usable]
        self.tail: Indexes = np.array([tail for tail, _, _ in usable], dtype=np.int64)
        self.head: Indexes = np.array([head for _, head, _ in usable], dtype=np.int64)
        self.capacity_mbps: Vector = np.array([link.properties.capacity_limit_mbps for link in self.links])
        self.air = Air(network, self.links)
        # Several arcs may join one pair of routers, and a path takes the lightest.
        self._pairs, self._first_of_pair, self._pair_of = np.unique(
            self.tail * self.size + self.head, return_index=True, return_inverse=True
        )
        self._first_pair = np.searchsorted(self._pairs, np.arange(self.size + 1) * self.size)
        self.first_arc: Indexes = np.searchsorted(self.tail, np.arange(self.size + 1))
        self.idle_ms: Vector = self.packet_kbit / self.capacity_mbps
        most_mbps = np.minimum(self.capacity_mbps - self.packet_kbit / self.max_hop_ms, self.total_mbps)
        self.most_mbps: Vector = self._whole_demands(np.clip(most_mbps, 0, self.relay_mbps[self.head]))
        """The most that each arc carries in any plan."""

    def _read_offers(self) -> None:
        self.offers: list[Offer] = []
        self.offers_to: list[list[int]] = [[] for _ in self.client_mbps]
        self.offers_at: list[list[int]] = [[] for _ in self.names]
        for index, client in enumerate(self.settings.clients):
            for name, rate_mbps in sorted(client.rates_mbps.items(), key=lambda item: -item[1]):
                if name not in self._index:
                    raise InputError(
                        f"properties.backhaul.clients[{index}].rates_mbps: "
                        f"unknown router {name!r}{did_you_mean(name, self.names)}"
                    )
                router, hop_ms = self._index[name], self.queueing_ms(rate_mbps - client.demand_mbps)
                if self.is_quick(hop_ms) and client.demand_mbps <= self.access_mbps[router]:
                    self.offers_to[index].append(len(self.offers))
                    self.offers_at[router].append(len(self.offers))
                    self.offers.append(Offer(index, router, client.demand_mbps, hop_ms))

    def _read_lines(self) -> None:
        in_range_mbps = [sum(self.offers[offer].mbps for offer in offers) for offers in self.offers_at]
        self.most_sent_mbps: Vector = self.own_mbps + np.minimum(self.access_mbps, in_range_mbps)
        by_arc_mbps = self.air.shared_out(self.most_mbps)
        incoming_mbps = np.minimum(self.relay_mbps, np.bincount(self.head, by_arc_mbps, self.size))
        intake_mbps = np.minimum(self.most_sent_mbps + incoming_mbps, self.total_mbps)

        self.lines: list[Line] = []
        self.lines_at: dict[int, list[int]] = {}
        """Every possible backhaul's lines, from the cheapest and smallest up."""
        for site, node in enumerate(self.nodes):
            largest_mbps = -math.inf
            for cost, config, line_mbps in sorted(self._configs_for(node), key=lambda c: (c[0], -c[2])):
                capacity_mbps = float(self._whole_demands(np.minimum(line_mbps, intake_mbps[site])))
                if capacity_mbps > largest_mbps and (node.gateway or line_mbps >= node.total_demand_mbps):
                    largest_mbps = capacity_mbps
                    self.lines_at.setdefault(site, []).append(len(self.lines))
                    self.lines.append(Line(site, config, capacity_mbps, cost))
        self.existing: Deployment = tuple(
            lines[0] for site, lines in self.lines_at.items() if self.nodes[site].gateway
        )
        self.new_sites = [site for site in self.lines_at if not self.nodes[site].gateway]
        self.line_site: Indexes = np.array([line.site for line in self.lines], dtype=np.int64)
        self.line_cost: Vector = np.array([line.cost for line in self.lines])
        self.line_mbps: Vector = np.array([line.capacity_mbps for line in self.lines])

    @property
    def usual_line_cost(self) -> float:
        """The mean, but for costs so huge that they only say "never here"."""
        if not len(costs := self.line_cost[self.line_cost > 0]):
            return 1.0
        return float(self.line_cost.clip(max=_DEAR * np.quantile(costs, 0.25, method="lower")).mean())

    def _configs_for(self, node: NodeProperties) -> Iterator[tuple[float, str, float]]:
        if node.gateway:
            yield 0.0, EXISTING, node.uplink_limit_mbps
        elif node.backhaul_site:
            for config in self.settings.configs:
                line_mbps = min(node.uplink_limit_mbps, _limit(config.uplink_mbps))
                yield node.install_cost + config.cost, config.name, line_mbps

    def _whole_demands(self, limit_mbps: Vector) -> Vector:
        """Demands are not split, so what is left of a limit after the last whole step of them is no use."""
        if not (step := self._traffic_step_mbps):
            return limit_mbps
        return np.minimum(limit_mbps, np.floor((limit_mbps + self.slack_mbps) / step) * step)

    def queueing_ms(self, spare_mbps: float) -> float:
        """The mean delay of an M/M/1 queue, which is also its standard deviation."""
        return self.packet_kbit / spare_mbps if spare_mbps > 0 else math.inf

    def is_quick(self, delay_ms: float, jitter_ms: float | None = None) -> bool:
        """Whether both limits are met. A single queue's jitter is its delay."""
        shrink = 1 - _ROUNDING
        jitter_ms = delay_ms if jitter_ms is None else jitter_ms
        return delay_ms * shrink <= self.max_delay_ms and jitter_ms * shrink <= self.max_jitter_ms

    def arcs_from(self, router: int) -> range:
        return range(self.first_arc[router], self.first_arc[router + 1])

    def graph(self, arc_weights: Vector) -> csr_array:
        arcs = self._lightest(arc_weights)
        return csr_array((arc_weights[arcs], self.head[arcs], self._first_pair), shape=(self.size, self.size))

    def arcs_between(self, tails: Indexes, heads: Indexes, arc_weights: Vector) -> Indexes:
        return self._lightest(arc_weights)[np.searchsorted(self._pairs, tails * self.size + heads)]

    def _lightest(self, arc_weights: Vector) -> Indexes:
        if len(self._pairs) == len(self.head):
            return self._first_of_pair
        return np.lexsort((arc_weights, self._pair_of))[self._first_of_pair]

    def towards(self, sites: Iterable[int], arc_weights: Vector) -> tuple[Vector, Indexes]:
        """Each router's distance to the nearest site, and its first arc on the way: −1 if it has none."""
        next_arc = np.full(self.size, -1)
        if not (targets := list(sites)):
            return np.full(self.size, math.inf), next_arc
        distance, next_router, _ = csgraph.dijkstra(
            self.graph(arc_weights).T, indices=targets, return_predecessors=True, min_only=True
        )
        senders = np.flatnonzero(next_router >= 0)
        next_arc[senders] = self.arcs_between(senders, next_router[senders], arc_weights)
        return distance, next_arc

    def cost(self, deployment: Deployment) -> float:
        return math.fsum(self.lines[line].cost for line in deployment)

    def wires(self, deployment: Deployment) -> dict[int, float]:
        return {self.lines[line].site: self.lines[line].capacity_mbps for line in deployment}

    def largest_lines(self, sites: Iterable[int]) -> Deployment:
        return tuple(sorted({*self.existing, *(self.lines_at[site][-1] for site in sites)}))

    def cheapest_line(self, site: int, mbps: float) -> int:
        """The cheapest line at a site that carries this much, or else its largest."""
        lines = self.lines_at[site]
        return next((line for line in lines if self.line_mbps[line] + self.slack_mbps >= mbps), lines[-1])


def common_step(values: Iterable[float]) -> float:
    """The largest number of millionths of which all the values are multiples, or 0."""
    millionths = [value / _FINEST_STEP for value in set(values)]
    if any(not count < 1e15 or abs(count - round(count)) > 1e-15 * count for count in millionths):
        return 0.0
    return math.gcd(*map(round, millionths)) / round(1 / _FINEST_STEP)


def _limit(*choices: float | None) -> float:
    return next((float(choice) for choice in choices if choice is not None), math.inf)
