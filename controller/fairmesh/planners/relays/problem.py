"""A network as the methods see it: nodes by index, and the ways in which traffic can go.

Downlink is treated as uplink run backwards, so that in both directions traffic starts at a subscriber,
enters a station and makes its way to a wire. Arrays with a direction have it as their first index.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fairmesh.errors import InputError
from fairmesh.network import Network, NodeProperties
from fairmesh.network.geometry import distances_m
from fairmesh.network.names import router_names
from fairmesh.network.parts import unplaced
from fairmesh.network.radio.coverage import coverage
from fairmesh.network.radio.description import radio_of
from fairmesh.planners.common.solver import Vector
from fairmesh.planners.relays.nodesets import Flags, Graph, NodeSet, from_flags, graph_of, reach, to_flags
from fairmesh.planners.relays.settings import GEOMETRY_INTERFERENCE_M, Radio, RelaysSettings

UP, DOWN = 0, 1
Indexes = NDArray[np.intp]

# A signal that meets a threshold exactly must not miss it by a rounding error.
_ROUNDING_DB = 1e-9
_LEAST_DEMAND_IN_UNITS, _WIDEST_SPREAD = 1e-3, 1e9


@dataclass(frozen=True)
class Rates:
    """By sender and receiver. A rate of 0 means out of range."""

    local_mbps: Vector
    backbone_mbps: Vector
    interfere: Flags


@dataclass(frozen=True)
class Pairs:
    """The subscribers with demand, and the stations that each could use."""

    subscriber: Indexes
    station: Indexes
    demand: Vector
    airtime: Vector
    """The share of the station's time that one unit of traffic takes."""


@dataclass(frozen=True)
class AccessLinks(Pairs):
    """Pairs again, with each direction apart."""

    direction: Indexes

    def between(self, subscribers: Flags, stations: Flags) -> "AccessLinks":
        kept = np.flatnonzero(subscribers[self.subscriber] & stations[self.station])
        return AccessLinks(*(column[kept] for column in vars(self).values()))


@dataclass(frozen=True)
class Arcs:
    """The backbone's directed links. Uplink goes from tail to head, and so does downlink."""

    tail: Indexes
    head: Indexes
    capacity: Vector

    def among(self, stations: Flags) -> "Arcs":
        kept = stations[self.tail] & stations[self.head]
        return Arcs(self.tail[kept], self.head[kept], self.capacity[kept])


class Problem:
    """Traffic is counted in `unit_mbps`, near the mean demand, which suits the solver's fixed tolerances."""

    def __init__(self, network: Network, settings: RelaysSettings) -> None:
        if not network.gateways:
            raise InputError(
                'relays needs a base station: give a node "gateway": true, or pass --gateway NAME'
            )
        nodes = [node.properties for node in network.nodes]
        self.names = [node.id for node in network.nodes]
        self.labels = list(router_names(network).values())
        self.size = len(nodes)
        self.channels = settings.channels
        rates = rates_of(network, settings)

        demand_mbps = np.array([demands_mbps(node) for node in nodes]).T
        self.unit_mbps = _unit_mbps(demand_mbps, self.labels)
        self.demand: Vector = demand_mbps / self.unit_mbps
        self.total_demand: Vector = self.demand.sum(axis=0)
        # Nothing ever needs to carry more than everything, which makes "unlimited" a number.
        everything = float(self.demand.sum())

        self.is_base: Flags = np.array([node.gateway for node in nodes])
        self.bases: NodeSet = from_flags(self.is_base)
        uplink_mbps = np.array([node.uplink_limit_mbps for node in nodes])
        self.uplink: Vector = np.minimum(uplink_mbps / self.unit_mbps, everything) * self.is_base

        self.offered: NodeSet = from_flags(np.array([node.relay_site for node in nodes])) & ~self.bases
        self.sites = self._usable_sites(rates.backbone_mbps > 0)
        self.is_site = self.flags(self.sites)
        can_host = self.is_base | self.is_site

        linked = (rates.backbone_mbps > 0) & can_host & can_host[:, None]
        tail, head = np.nonzero(linked)
        self.arcs = Arcs(tail, head, np.minimum(rates.backbone_mbps[linked] / self.unit_mbps, everything))
        self.backbone: Graph = graph_of(linked | linked.T)
        self.interference: Graph = graph_of(rates.interfere & can_host)

        local_mbps = np.stack([rates.local_mbps, rates.local_mbps.T])
        usable = (local_mbps > 0) & ((self.demand > 0) & ~self.is_base)[:, :, None] & can_host
        direction, subscriber, station = np.nonzero(usable)
        airtime = self.unit_mbps / local_mbps[usable]
        self.access = AccessLinks(subscriber, station, self.demand[direction, subscriber], airtime, direction)

        # Both directions together, at the better of their rates: a relaxation, and half the size.
        subscriber, station = np.nonzero(either := usable.any(axis=0))
        airtime = self.unit_mbps / (local_mbps.max(axis=0, where=usable, initial=0))[either]
        self.pairs = Pairs(subscriber, station, self.total_demand[subscriber], airtime)

    def flags(self, nodes: NodeSet) -> Flags:
        return to_flags(nodes, self.size)

    def relays_in(self, stations: NodeSet) -> int:
        return (stations & ~self.bases).bit_count()

    def _usable_sites(self, linked: Flags) -> NodeSet:
        """The offered sites that have a backbone path to a base station, in each direction that they need."""
        inward, outward, either = graph_of(linked.T), graph_of(linked), graph_of(linked | linked.T)
        sends, receives = (from_flags(demand > 0) for demand in self.demand)
        sites = self.offered
        while True:
            usable = sites & reach(either, self.bases, sites)
            usable &= reach(inward, self.bases, sites) | ~sends
            usable &= reach(outward, self.bases, sites) | ~receives
            if usable == sites:
                return sites
            sites = usable


def _unit_mbps(demand_mbps: Vector, labels: list[str]) -> float:
    """Near the mean demand, but not so large that the least one is lost in the solver's tolerances."""
    if not (wanted_mbps := demand_mbps[demand_mbps > 0]).size:
        return 1.0
    least_mbps, most_mbps = wanted_mbps.min(), wanted_mbps.max()
    if most_mbps > _WIDEST_SPREAD * least_mbps:
        least, most = (labels[np.nonzero(demand_mbps == mbps)[1][0]] for mbps in (least_mbps, most_mbps))
        raise InputError(
            f"the demands of {least} ({least_mbps:g} Mbit/s one way) and {most} ({most_mbps:g}) lie more "
            f"than {_WIDEST_SPREAD:g} times apart, which is beyond the solver's precision"
        )
    return float(2 ** np.round(np.log2(min(wanted_mbps.mean(), least_mbps / _LEAST_DEMAND_IN_UNITS))))


def demands_mbps(node: NodeProperties) -> tuple[float, float]:
    """Up, then down."""
    up, down = node.demand_up_mbps, node.demand_down_mbps
    if (up, down) == (None, None):
        return node.demand_mbps / 3, 2 * node.demand_mbps / 3
    return up or 0.0, down or 0.0


def rates_of(network: Network, settings: RelaysSettings) -> Rates:
    zone_m = settings.interference_m
    if settings.rate_source(network) == "geometry":
        apart_m = distances_m(network)
        local_mbps = _radio_rates_mbps(settings.local, apart_m) / settings.channels
        backbone_mbps = _radio_rates_mbps(settings.backbone, apart_m)
        interfere = apart_m <= (GEOMETRY_INTERFERENCE_M if zone_m is None else zone_m)
    else:
        local_mbps, backbone_mbps, linked = _listed_rates_mbps(network)
        interfere = linked if zone_m is None else distances_m(network) <= zone_m
        if zone_m is None and (radio := radio_of(network)) and not unplaced(network):
            interfere |= coverage(network, radio).hears
    for matrix in (local_mbps, backbone_mbps, interfere):
        np.fill_diagonal(matrix, 0)
    return Rates(local_mbps, backbone_mbps, interfere)


def _radio_rates_mbps(radio: Radio, apart_m: Vector) -> Vector:
    signal_dbm = radio.power_dbm - 10 * radio.exponent * np.log10(np.maximum(apart_m, 1)) + _ROUNDING_DB
    rates_mbps = np.zeros_like(apart_m)
    for threshold_dbm, mbps in sorted(radio.steps_dbm_mbps, key=lambda step: step[1]):
        rates_mbps[signal_dbm >= threshold_dbm] = mbps
    return rates_mbps


def _listed_rates_mbps(network: Network) -> tuple[Vector, Vector, Flags]:
    index = {node.id: place for place, node in enumerate(network.nodes)}
    local_mbps, backbone_mbps = np.zeros((2, len(index), len(index)))
    linked = np.zeros((len(index), len(index)), dtype=np.bool_)
    for (source, target), link in network.arcs().items():
        pair, given = (index[source], index[target]), link.properties
        linked[pair] = True
        if given.is_dead:
            continue
        local_mbps[pair] = given.capacity_limit_mbps if given.local_mbps is None else given.local_mbps
        backbone_mbps[pair] = (
            given.capacity_limit_mbps if given.backbone_mbps is None else given.backbone_mbps
        )
    return local_mbps, backbone_mbps, linked
