"""A design as a network file: its lines, radios, channels, links and routes."""

from collections import Counter
from typing import Any

import numpy as np

from fairmesh.design.dishes import dish_channels
from fairmesh.design.layout import Layout
from fairmesh.design.topology import Topology
from fairmesh.network.model import Link, Network
from fairmesh.network.radio.links import dish_link, radio_link
from fairmesh.network.routes import routes_of


def build(layout: Layout, topology: Topology) -> tuple[Network, list[Link]]:
    """The network, and each site's link to its parent.

    Every two radios in range on one channel are linked: they share the air, and are a way round a failure.
    """
    sites, ids = layout.sites, layout.sites.ids
    feeds: dict[int, Link] = {}
    dishes: Counter[int] = Counter()
    for relay, channel in dish_channels(sites, topology).items():
        parent = int(topology.parent[relay])
        dishes.update((relay, parent))
        capacity_mbps = float(sites.backbone.capacity_mbps[relay, parent])
        feeds[relay] = dish_link(
            ids[relay], ids[parent], capacity_mbps, dishes[relay], dishes[parent], channel
        )
    links = list(feeds.values())

    in_use = topology.has_radio
    linked = (
        (sites.local.capacity_mbps > 0)
        & in_use
        & in_use[:, None]
        & (topology.channel == topology.channel[:, None])
    )
    for one, other in np.argwhere(np.triu(linked)).tolist():
        site, far = (other, one) if topology.parent[other] == one else (one, other)
        channel = sites.radio.channels[topology.channel[site]]
        links.append(radio_link(ids[site], ids[far], float(sites.local.capacity_mbps[site, far]), channel))
        if topology.parent[site] == far:
            feeds.setdefault(site, links[-1])

    routes = routes_of({link.source: link.target for _, link in sorted(feeds.items())})
    network = sites.network.with_nodes(
        {id_: _built_at(layout, topology, site) for site, id_ in enumerate(ids)}
    )
    properties = network.properties | {"routes": routes}
    return network.model_copy(update={"links": links, "properties": properties}), list(feeds.values())


def _built_at(layout: Layout, topology: Topology, site: int) -> dict[str, Any]:
    sites = layout.sites
    built: dict[str, Any] = {"install_cost": float(sites.install_cost[site])}
    if topology.is_relay[site] or "is_relay" in (sites.network.nodes[site].properties.model_extra or {}):
        built["is_relay"] = bool(topology.is_relay[site])
    if layout.is_gateway[site] and not sites.wired[site]:
        built["gateway"] = True
        if (size_mbps := sites.line_for(site, layout.load_mbps[site]).uplink_mbps) is not None:
            built["uplink_mbps"] = min(size_mbps, float(sites.own_uplink_mbps[site]))
    return built
