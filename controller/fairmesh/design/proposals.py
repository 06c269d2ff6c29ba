"""Asking the `backhaul` planner for lines and the `relays` planner for relays.

Each works in its own model, which is kinder than the air: cells do not disturb each other, and traffic may
split. What they propose is where a design starts.
"""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from fairmesh.design.sites import Flags, Sites
from fairmesh.network.model import Network
from fairmesh.network.radio.propagation import Floats
from fairmesh.planners.backhaul import BackhaulPlan, plan_backhaul
from fairmesh.planners.common.run import Run
from fairmesh.planners.relays import RelaysPlan, plan_relays

# In a village nearly everyone sees everyone. The planners are shown only the shorter links.
_NEAREST_FOR_LINES, _NEAREST_FOR_RELAYS = 8, 40
_LEAST_TIME_S = 0.1


def needs_lines(sites: Sites) -> bool:
    """Whether today's gateways evidently fall short, or the file has wishes of its own about lines."""
    supply_mbps = np.minimum(sites.uplink_mbps, _intake_mbps(sites) + sites.demand_mbps)[sites.wired].sum()
    short = supply_mbps < sites.demand_mbps.sum() or not sites.within_reach(sites.wired).all()
    return bool(short or sites.network.properties.get("backhaul"))


def propose_lines(sites: Sites, run: Run) -> BackhaulPlan:
    may_host = sites.may_relay | sites.wired
    by_dish = sites.backbone.capacity_mbps * (may_host & may_host[:, None])
    capacity_mbps = np.maximum(by_dish, sites.local.capacity_mbps)
    pairs = _short_pairs(sites, capacity_mbps > 0, _NEAREST_FOR_LINES, sites.wired)
    # Of sites that cost the same, one amid the demand needs the fewest relays later.
    remoteness = sites.distance_m @ sites.demand_mbps
    cost = sites.install_cost * (1 + 1e-3 * remoteness / max(remoteness.max(), 1e-9))
    nodes = {
        "demand_mbps": sites.demand_mbps,
        "gateway": sites.wired,
        "uplink_mbps": sites.own_uplink_mbps,
        "backhaul_site": sites.may_wire,
        "install_cost": cost,
        "relay_mbps": _intake_mbps(sites),
    }
    network = _network(sites, nodes, pairs, {"capacity_mbps": capacity_mbps})
    network.properties["backhaul"] = sites.network.properties.get("backhaul") or {}
    return plan_backhaul(network, time_limit_s=max(run.remaining_s, _LEAST_TIME_S), seed=run.seed)


def propose_relays(sites: Sites, gateways: Flags, most_busy: float, run: Run) -> RelaysPlan:
    local_mbps, backbone_mbps = (
        sites.local.capacity_mbps * most_busy,
        sites.backbone.capacity_mbps * most_busy,
    )
    pairs = _short_pairs(sites, local_mbps + backbone_mbps > 0, _NEAREST_FOR_RELAYS, gateways)
    # All traffic is counted as downloads, as the air-time model does, which also halves the problem.
    nodes = {
        "demand_down_mbps": sites.demand_mbps,
        "gateway": gateways,
        "uplink_mbps": sites.uplink_mbps,
        "relay_site": sites.may_relay,
    }
    network = _network(sites, nodes, pairs, {"local_mbps": local_mbps, "backbone_mbps": backbone_mbps})
    # Stations may share a channel, at the price of its air time, so channels are left to a later step.
    limit_s = max(run.remaining_s, _LEAST_TIME_S)
    return plan_relays(network, time_limit_s=limit_s, seed=run.seed, channels=sites.size, interference_m=0)


def _intake_mbps(sites: Sites) -> Floats:
    """The most that each roof can pass on, with its best dishes and its radio."""
    best_dishes_mbps = np.sort(sites.backbone.capacity_mbps * sites.may_relay)[:, -sites.most_dishes :]
    return np.asarray(best_dishes_mbps.sum(axis=1) + sites.local.capacity_mbps.max(axis=1))


def _short_pairs(sites: Sites, linked: Flags, nearest: int, hubs: Flags) -> Flags:
    """Each site's nearest links, all those of the hubs, and enough others to part nobody."""
    length_m = np.where(linked, sites.distance_m + 1, np.inf)
    kept = np.argsort(np.argsort(length_m, kind="stable"), kind="stable") < nearest
    kept |= hubs | (minimum_spanning_tree(np.where(linked, length_m, 0)).toarray() > 0)
    return np.triu((kept | kept.T) & linked)


def _network(sites: Sites, nodes: dict[str, Any], pairs: Flags, links: dict[str, Floats]) -> Network:
    def node(index: int) -> dict[str, Any]:
        given = sites.network.nodes[index].properties
        place = given.model_dump(include={"x_m", "y_m", "location"})
        return place | {
            name: values[index].item() for name, values in nodes.items() if np.isfinite(values[index])
        }

    def link(a: int, b: int) -> dict[str, Any]:
        properties = {name: float(rates[a, b]) for name, rates in links.items()}
        return {"source": sites.ids[a], "target": sites.ids[b], "properties": properties}

    return Network.model_validate(
        {
            "nodes": [{"id": id_, "properties": node(index)} for index, id_ in enumerate(sites.ids)],
            "links": [link(a, b) for a, b in np.argwhere(pairs)],
            "properties": {},
        }
    )
