"""The roofs as arrays: what each needs, what may be built on it, and whom it can reach."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import dijkstra

from fairmesh.design.settings import DesignSettings
from fairmesh.network.airtime import FAR_SHARE
from fairmesh.network.geometry import bearings_deg
from fairmesh.network.model import Network
from fairmesh.network.radio.coverage import coverage
from fairmesh.network.radio.description import Radio
from fairmesh.network.radio.propagation import Floats
from fairmesh.network.radio.terrain import Indexes, Terrain
from fairmesh.planners import backhaul
from fairmesh.planners.backhaul.settings import Config

Flags = NDArray[np.bool_]


class Sites:
    """Nodes go by their place in the file."""

    def __init__(
        self, network: Network, radio: Radio, settings: DesignSettings, terrain: Terrain | None
    ) -> None:
        self.network, self.radio, self.settings, self.terrain = network, radio, settings, terrain
        self.dish = settings.dish_beside(radio)
        self.configs = backhaul.PLANNER.settings(network).configs
        self.ids = [node.id for node in network.nodes]
        self.index = {id_: place for place, id_ in enumerate(self.ids)}
        self.size = len(self.ids)
        self.local = coverage(network, radio, terrain)
        self.backbone = coverage(network, self.dish, terrain, own_antennas=False)
        self.distance_m = self.local.distance_m
        self.in_range: Flags = (self.local.capacity_mbps > 0) | np.eye(self.size, dtype=np.bool_)
        near = self.in_range.astype(np.float32)
        self.share: Floats = np.where(self.in_range, 1.0, FAR_SHARE * (near @ near > 0))
        """How much of a sender's time each site loses. The air-time model counts the second hop only through
        a router on the same channel, so this errs on the safe side."""

        nodes = [node.properties for node in network.nodes]
        self.demand_mbps: Floats = np.array([node.total_demand_mbps for node in nodes])
        self.wired: Flags = np.array([node.gateway for node in nodes])
        self.may_relay: Flags = np.array([node.relay_site for node in nodes])
        self.may_wire: Flags = np.array([node.backhaul_site for node in nodes]) & ~self.wired
        self.install_cost: Floats = np.array(
            [n.install_cost if "install_cost" in n.model_fields_set else settings.line_cost for n in nodes]
        )
        self.own_uplink_mbps: Floats = np.array([node.uplink_limit_mbps for node in nodes])
        largest_mbps = max(_limit_mbps(config) for config in self.configs)
        self.uplink_mbps: Floats = np.minimum(
            self.own_uplink_mbps, np.where(self.wired, np.inf, largest_mbps)
        )
        """Of the line that a site has, or else of the largest that it could get."""

    @cached_property
    def bearing_deg(self) -> Floats:
        return bearings_deg(self.network)

    @property
    def most_dishes(self) -> int:
        """On one roof, where each needs a channel of its own."""
        return len(self.dish.channels)

    def line_for(self, site: int, load_mbps: float) -> Config:
        """The cheapest new line that carries the load, or else the largest."""
        wanted_mbps = min(load_mbps, self.uplink_mbps[site])
        enough = (config for config in self.configs if _limit_mbps(config) >= wanted_mbps)
        return min(enough, key=lambda config: (config.cost, -_limit_mbps(config)))

    def backbone_paths(self, stations: Flags) -> tuple[Floats, Indexes]:
        """The fewest new relays that join each site to one of the stations, and its next hop there."""
        usable = (self.backbone.capacity_mbps > 0) & self.may_relay
        relays, previous, _ = dijkstra(
            usable * (1 + 1e-9 * self.distance_m),
            indices=np.flatnonzero(stations),
            min_only=True,
            return_predecessors=True,
        )
        return np.round(relays), previous

    def within_reach(self, gateways: Flags) -> Flags:
        """Who could be served from these gateways, with relays wherever they are allowed."""
        if not gateways.any():
            return gateways
        stations = np.isfinite(self.backbone_paths(gateways)[0])
        return np.asarray(stations | self.local.capacity_mbps[stations].any(axis=0))


def _limit_mbps(config: Config) -> float:
    return math.inf if config.uplink_mbps is None else config.uplink_mbps
