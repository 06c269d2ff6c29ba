"""Local search over a layout's parents and channels, for given stations."""

from collections.abc import Iterable

import numpy as np

from fairmesh.design.layout import Layout
from fairmesh.network.radio.propagation import Floats
from fairmesh.network.radio.terrain import Indexes
from fairmesh.planners.common.run import Run

_MOST_SWEEPS = 8
_LEAST_GAIN = 0.005
_PENALTY_PER_M = 1e-9
"""Of two parents that are equally good, the nearer has the better signal."""
_SWAP_CANDIDATES = 12
_POLISH_STEPS = (0.95, 0.85, 0.95, 0.75, 0.98)


def attach_best(layout: Layout, site: int) -> bool:
    """Hang a detached site where it adds the least penalty. False if it reaches no attached station."""
    sites, is_relay = layout.sites, layout.is_station[site]
    capacity_mbps = (sites.backbone if is_relay else sites.local).capacity_mbps[site]
    stations = np.flatnonzero(layout.is_station & (capacity_mbps > 0))
    stations = stations[layout.path[stations][:, layout.is_gateway].any(axis=1)]
    if not len(stations):
        return False
    if is_relay:
        # A roof gets more dishes than channels only where there is no other way.
        free = stations[layout.dishes[stations] < sites.most_dishes]
        stations = free if len(free) else stations
        added = layout.penalty(layout.load_mbps[site] / capacity_mbps[stations] / layout.most_busy)
    else:
        added = _air_penalty(layout, site, stations)
    fuller = (layout.load_mbps + layout.load_mbps[site]) / layout.feed_mbps
    added += layout.path[stations] @ (layout.penalty(fuller) - layout.penalty(layout.feeds()))
    layout.attach(site, int(stations[np.argmin(added + _PENALTY_PER_M * sites.distance_m[site, stations])]))
    return True


def _air_penalty(layout: Layout, subscriber: int, stations: Indexes) -> Floats:
    airtime, channel = layout.airtime(subscriber, stations), layout.channel[stations]
    air, in_use = layout.air(), layout.radio_in_use
    disturbed = in_use & (layout.channel == channel[:, None])
    row, radio = np.nonzero(disturbed)
    rise = layout.penalty(air[radio] + airtime[row, radio]) - layout.penalty(air)[radio]
    own = layout.penalty(layout.heard[channel, subscriber] + airtime[:, subscriber])
    woken = layout.penalty(layout.heard[channel, stations] + airtime[:, subscriber]) * ~in_use[stations]
    return np.asarray(np.bincount(row, rise, len(stations)) + own + woken)


def attach_all(layout: Layout, detached: Iterable[int]) -> list[int]:
    """Relays from the gateways outwards, then subscribers by demand. Returns who found no parent."""
    detached = list(detached)
    from_gateway_m = layout.sites.distance_m[layout.is_gateway].min(axis=0, initial=np.inf)
    relays = sorted((site for site in detached if layout.is_station[site]), key=from_gateway_m.__getitem__)
    while len(waiting := [relay for relay in relays if not attach_best(layout, relay)]) < len(relays):
        relays = waiting
    subscribers = sorted(
        (s for s in detached if not layout.is_station[s]), key=lambda s: -layout.load_mbps[s]
    )
    return relays + [site for site in subscribers if not attach_best(layout, site)]


def _retune(layout: Layout, station: int) -> None:
    penalties = []
    channels = np.roll(np.arange(len(layout.heard)), -layout.channel[station])
    for channel in channels.tolist():
        layout.tune(station, channel)
        penalties.append(layout.penalty(layout.air()).sum())
    layout.tune(station, int(channels[np.argmin(penalties)]))


def balance(layout: Layout, run: Run, most_sweeps: int = _MOST_SWEEPS) -> None:
    """Give each cell its best channel and each site its best parent, until little is gained."""
    penalty = layout.total_penalty()
    for _ in range(most_sweeps):
        for station in run.rng.permutation(np.flatnonzero(layout.subscribers)).tolist():
            _retune(layout, station)
        for site in run.rng.permutation(np.flatnonzero(~layout.is_gateway)):
            layout.detach(site)
            attach_best(layout, site)
        before, penalty = penalty, layout.total_penalty()
        if penalty >= before * (1 - _LEAST_GAIN) or run.expired:
            return


def swap_dishes(layout: Layout, run: Run) -> Layout:
    """A gateway with no dish to spare may do better to turn one elsewhere, which no single move finds."""
    sites = layout.sites
    for gateway in np.flatnonzero(layout.is_gateway & (layout.dishes >= sites.most_dishes)).tolist():
        others = np.flatnonzero(layout.is_relay & (sites.backbone.capacity_mbps[gateway] > 0))
        for relay in others[np.argsort(sites.distance_m[gateway, others])][:_SWAP_CANDIDATES]:
            for child in layout.children(gateway):
                if run.expired or layout.parent[relay] == gateway:
                    break
                if layout.is_station[child]:
                    trial = layout.copy()
                    trial.detach(relay)
                    trial.detach(child)
                    trial.attach(relay, gateway)
                    if attach_best(trial, child) and trial.total_penalty() < layout.total_penalty():
                        layout = trial
    return layout


def polish(layout: Layout, run: Run) -> Layout:
    """Lower the peak, by moving the steep part of the penalty to just under it."""
    best = layout
    for share in _POLISH_STEPS:
        if run.expired:
            break
        trial = best.copy()
        trial.threshold = share * best.peak()
        trial = swap_dishes(trial, run)
        balance(trial, run)
        if trial.peak() < best.peak():
            best, best.threshold = trial, layout.threshold
    return best
