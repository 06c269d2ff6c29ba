"""Adding stations until a layout reaches everyone and fits the air, and dropping those that it can spare."""

import numpy as np

from fairmesh.design.balancing import attach_all, attach_best, balance, polish, swap_dishes
from fairmesh.design.costs import cost_of, within_budget
from fairmesh.design.layout import Layout
from fairmesh.design.sites import Flags, Sites
from fairmesh.network.radio.propagation import Floats
from fairmesh.planners.common.run import Run

FITS = 1 + 1e-9
"""The greatest utilisation that counts as no overload."""
_PATIENCE = 4
_LEAST_RELIEF = 0.01
_HOPELESS_PEAK = 1.5


def connect(sites: Sites, gateways: Flags, relays: Flags, most_busy: float) -> Layout:
    """A layout with these stations, and whichever more it takes to reach every site that can be reached."""
    gateways = gateways.copy()
    while not (reached := sites.within_reach(gateways)).all():
        gateways[_line_to_reach(sites, gateways, ~reached)] = True
    layout = Layout(sites, gateways, most_busy)
    for relay in np.flatnonzero(relays & ~gateways).tolist():
        layout.make_station(relay)
    waiting = attach_all(layout, np.flatnonzero(~gateways))
    while waiting:
        attached = layout.is_attached
        new_relays, previous = sites.backbone_paths(layout.is_station & attached)
        newly_reached = sites.in_range[:, waiting].sum(axis=1)
        site = int(
            np.argmax(np.where(attached & layout.is_station, -1, newly_reached / np.maximum(new_relays, 1)))
        )
        while not (layout.is_station[site] and attached[site]):
            layout.make_station(site)
            waiting, site = [*waiting, site], previous[site]
        waiting = attach_all(layout, dict.fromkeys(waiting))
    return layout


def _line_to_reach(sites: Sites, gateways: Flags, unreached: Flags) -> int:
    """The site whose line reaches the most of them for its cost. Of equals, the most central."""
    candidates = np.flatnonzero(sites.may_wire & ~gateways)
    by_dish = (sites.backbone.capacity_mbps > 0) & sites.may_relay
    near = (by_dish | sites.in_range)[candidates]
    count = near[:, unreached].sum(axis=1)
    if not count.any():  # they lie several dishes beyond any site that may be wired
        count = np.array(
            [sites.within_reach(np.arange(sites.size) == site)[unreached].sum() for site in candidates]
        )
    cost = np.where(count > 0, sites.install_cost[candidates], np.inf)
    spread_m = sites.distance_m[candidates][:, unreached].sum(axis=1)
    return int(candidates[np.lexsort((spread_m, -count, cost))[0]])


def grow(layout: Layout, run: Run) -> Layout:
    """Add relays while they relieve the overload. A line is bought for demand, never for spare air time."""
    balance(layout, run)
    while layout.peak() > FITS and not run.expired:
        if better := _with_more_relays(layout, run):
            layout = better
            continue
        layout = polish(layout, run)
        if layout.service_level() * FITS >= 1 or not (wired := _with_another_line(layout, run)):
            break
        layout = wired
    return layout


def _overload(layout: Layout) -> float:
    return float(sum((np.maximum(used - 1, 0) ** 2).sum() for used in (layout.air(), layout.feeds())))


def _with_more_relays(layout: Layout, run: Run) -> Layout | None:
    """A few are tried together, since one often only moves the overload."""
    trial, wanted = layout.copy(), _overload(layout) * (1 - _LEAST_RELIEF)
    for attempt in range(_PATIENCE):
        sites = trial.sites
        linked = sites.backbone.capacity_mbps[trial.is_station].any(axis=0)
        relief = np.where(sites.may_relay & linked & ~trial.is_station, _relief_by_relay(trial), 0)
        if run.expired or not relief.max() > 0:
            return None
        trial.make_station(site := int(relief.argmax()))
        attach_best(trial, site)
        balance(trial, run, most_sweeps=2)
        if attempt:
            trial = swap_dishes(trial, run)
        if not within_budget(trial):
            return None
        if _overload(trial) <= wanted:
            return trial
    return None


def _air_price(layout: Layout) -> Floats:
    """What a little more air time at each station would add to the penalty, up to a factor."""
    air = layout.air()
    slope = (layout.penalty(air + 1e-3) - layout.penalty(air)) * layout.radio_in_use
    return np.asarray((layout.sites.share * (layout.channel == layout.channel[:, None])) @ slope)


def _relief_by_relay(layout: Layout) -> Floats:
    """For each site, the priced air time that its neighbours would save by using it as their station."""
    sites = layout.sites
    subscribers = np.flatnonzero(~layout.is_station)
    parents = layout.parent[subscribers]
    now_mbps = sites.local.capacity_mbps[subscribers, parents]
    spent = _air_price(layout)[parents] * sites.demand_mbps[subscribers] / now_mbps
    then_mbps = sites.local.capacity_mbps[subscribers]
    then_mbps[np.arange(len(subscribers)), subscribers] = np.inf
    # At an equal rate there is still a gain, as the new station can have another channel.
    saved = np.maximum(1 - 0.8 * now_mbps[:, None] / np.maximum(then_mbps, 1e-9), 0)
    return np.asarray(spent @ saved)


def _with_another_line(layout: Layout, run: Run) -> Layout | None:
    """At the site that takes the most off the overloaded dishes, lines and air, for its cost."""
    sites, feeds = layout.sites, layout.feeds()
    candidates = np.flatnonzero(sites.may_wire & ~layout.is_gateway & (sites.uplink_mbps > 0))
    taken_mbps = np.minimum(layout.load_mbps, sites.uplink_mbps)[candidates]
    lighter = (layout.load_mbps - taken_mbps[:, None]) / layout.feed_mbps
    relief = (layout.path[candidates] * (layout.penalty(feeds) - layout.penalty(lighter))).sum(axis=1)
    relief += layout.penalty(layout.air())[candidates]
    ranked = candidates[np.argsort(-relief / np.maximum(sites.install_cost[candidates], 1e-9), kind="stable")]
    affordable = 0
    for site in ranked:
        trial = layout.copy()
        trial.make_station(site, wired=True)
        if within_budget(trial):
            balance(trial, run)
            if _overload(trial) <= _overload(layout) * (1 - _LEAST_RELIEF) and within_budget(trial):
                return trial
            if (affordable := affordable + 1) == _PATIENCE or run.expired:
                break
    return None


def prune(layout: Layout, run: Run, most_peak: float | None = None) -> Layout:
    """Drop each relay without which the layout is cheaper and no fuller, or else under `most_peak`."""
    most_peak = most_peak or max(FITS, layout.peak())
    relays = np.flatnonzero(layout.is_relay)
    for relay in relays[np.argsort(layout.load_mbps[relays], kind="stable")]:
        if run.expired:
            break
        trial = layout.copy()
        if attach_all(trial, trial.make_subscriber(relay)):
            continue
        if most_peak < trial.peak() < _HOPELESS_PEAK * most_peak:
            balance(trial, run, most_sweeps=3)
        crowded = trial.dishes > np.maximum(layout.dishes, layout.sites.most_dishes)
        if trial.peak() <= most_peak and cost_of(trial) < cost_of(layout) and not crowded.any():
            layout = trial
    return layout
