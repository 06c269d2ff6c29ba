"""A design in the making: the stations, their channels, and who hangs on whom.

A *station* is a gateway or a relay. A relay has a dish towards its parent, another station. Any other site is
a *subscriber*, which shares its parent's channel. Utilisations are relative to what is allowed, so 1 is just
enough. They only guide the search: the design is judged by `fairmesh.network.airtime`.
"""

import copy

import numpy as np

from fairmesh.design.sites import Flags, Sites
from fairmesh.network.radio.propagation import Floats
from fairmesh.network.radio.terrain import Indexes

NO_PARENT = -1
_OVERLOAD_WEIGHT = 1000.0
_LEAST_MBPS = 1e-9


class Layout:
    def __init__(self, sites: Sites, gateways: Flags, most_busy: float) -> None:
        self.sites = sites
        self.most_busy = most_busy
        """The share of its time that a radio or a dish may take."""
        self.threshold = 0.98
        """The utilisation above which the penalty rises steeply."""
        self.is_gateway, self.is_station = gateways.copy(), gateways.copy()
        self.parent = np.full(sites.size, NO_PARENT)
        self.channel = np.zeros(sites.size, dtype=np.intp)
        """An index into the radio's channels."""
        self.load_mbps = sites.demand_mbps.copy()
        self.feed_mbps = np.where(gateways, np.maximum(sites.uplink_mbps, _LEAST_MBPS), np.inf)
        """What a station may take in by its line or its dish."""
        self.path = np.eye(sites.size, dtype=np.bool_)
        """For each site: itself, and the stations above it."""
        self.heard = np.zeros((len(sites.radio.channels), sites.size))
        """The air time on each channel at each site."""
        self.subscribers = np.zeros(sites.size, dtype=np.intp)
        self.dishes = np.zeros(sites.size, dtype=np.intp)

    def copy(self) -> "Layout":
        twin = copy.copy(self)
        vars(twin).update(
            {name: held.copy() for name, held in vars(self).items() if isinstance(held, np.ndarray)}
        )
        return twin

    @property
    def is_relay(self) -> Flags:
        return self.is_station & ~self.is_gateway

    @property
    def is_attached(self) -> Flags:
        return np.asarray(self.path[:, self.is_gateway].any(axis=1))

    @property
    def radio_in_use(self) -> Flags:
        return np.asarray(np.where(self.is_station, self.subscribers > 0, self.parent != NO_PARENT))

    def children(self, station: int) -> Indexes:
        return np.flatnonzero(self.parent == station)

    def air(self) -> Floats:
        return np.asarray(self.heard[self.channel, np.arange(self.sites.size)] * self.radio_in_use)

    def feeds(self) -> Floats:
        return np.asarray(self.load_mbps / self.feed_mbps)

    def peak(self) -> float:
        return float(max(self.air().max(), self.feeds().max()))

    def service_level(self) -> float:
        """With all of the air time, spare or not."""
        feeds = self.feeds() * np.where(self.is_gateway, 1, self.most_busy)
        return 1 / max(float(feeds.max()), float(self.air().max()) * self.most_busy, _LEAST_MBPS)

    def penalty(self, utilisation: Floats) -> Floats:
        return np.asarray(
            utilisation**2 + _OVERLOAD_WEIGHT * np.maximum(utilisation - self.threshold, 0) ** 2
        )

    def total_penalty(self) -> float:
        return float(self.penalty(self.air()).sum() + self.penalty(self.feeds()).sum())

    def airtime(self, subscribers: Indexes | int, stations: Indexes | int) -> Floats:
        """What every site would lose to each of these links, one link a row."""
        sites = self.sites
        sending = sites.demand_mbps[subscribers] / sites.local.capacity_mbps[subscribers, stations]
        shares = np.maximum(sites.share[stations], sites.in_range[subscribers])
        return np.asarray(shares * np.asarray(sending / self.most_busy)[..., None])

    def attach(self, site: int, parent: int) -> None:
        self.parent[site] = parent
        self.path[self.path[:, site].copy()] |= self.path[parent]
        self._count(site, parent, +1)
        if self.is_station[site]:
            self.feed_mbps[site] = self.sites.backbone.capacity_mbps[site, parent] * self.most_busy
        else:
            self.channel[site] = self.channel[parent]

    def detach(self, site: int) -> int:
        """The site keeps all that hangs on it. Its former parent is returned."""
        parent = int(self.parent[site])
        if parent != NO_PARENT:
            self._count(site, parent, -1)
            self.path[self.path[:, site].copy()] &= ~self.path[parent]
            self.parent[site], self.feed_mbps[site] = NO_PARENT, np.inf
        return parent

    def _count(self, site: int, parent: int, sign: int) -> None:
        self.load_mbps += sign * self.load_mbps[site] * self.path[parent]
        if self.is_station[site]:
            self.dishes[[site, parent]] += sign
        else:
            self.subscribers[parent] += sign
            self.heard[self.channel[parent]] += sign * self.airtime(site, parent)

    def tune(self, station: int, channel: int) -> None:
        """Its subscribers follow."""
        subscribers = np.flatnonzero((self.parent == station) & ~self.is_station)
        airtime = self.airtime(subscribers, station).sum(axis=0)
        self.heard[self.channel[station]] -= airtime
        self.heard[channel] += airtime
        self.channel[subscribers] = self.channel[station] = channel

    def make_station(self, site: int, *, wired: bool = False) -> None:
        """A new station takes the quietest channel. A relay is left for the caller to attach."""
        self.detach(site)
        if not self.is_station[site]:
            self.channel[site] = self.heard[:, site].argmin()
        self.is_station[site], self.is_gateway[site] = True, wired
        self.feed_mbps[site] = max(self.sites.uplink_mbps[site], _LEAST_MBPS) if wired else np.inf

    def make_subscriber(self, station: int) -> list[int]:
        """It and its children are left for the caller to attach."""
        orphans = [*self.children(station).tolist(), station]
        for site in orphans:
            self.detach(site)
        self.is_station[station] = self.is_gateway[station] = False
        self.feed_mbps[station] = np.inf
        return orphans
