"""A layout as a network file: its lines, radios, channels, links and routes."""

from collections import Counter
from typing import Any

import numpy as np

from fairmesh.design.dishes import dish_channels
from fairmesh.design.layout import Layout
from fairmesh.network.model import Link, Network
from fairmesh.network.radio.links import dish_link, radio_link
from fairmesh.network.routes import routes_of


def build(layout: Layout) -> tuple[Network, list[Link]]:
    """The network, and each site's link to its parent.

    Every two radios in range on one channel are linked: they share the air, and are a way round a failure.
    """
    sites, ids = layout.sites, layout.sites.ids
    feeds: dict[int, Link] = {}
    dishes: Counter[int] = Counter()
    for relay, channel in dish_channels(layout).items():
        parent = int(layout.parent[relay])
        dishes.update((relay, parent))
        capacity_mbps = float(sites.backbone.capacity_mbps[relay, parent])
        feeds[relay] = dish_link(
            ids[relay], ids[parent], capacity_mbps, dishes[relay], dishes[parent], channel
        )
    links = list(feeds.values())

    in_use = layout.radio_in_use
    linked = (
        (sites.local.capacity_mbps > 0)
        & in_use
        & in_use[:, None]
        & (layout.channel == layout.channel[:, None])
    )
    for one, other in np.argwhere(np.triu(linked)).tolist():
        site, far = (other, one) if layout.parent[other] == one else (one, other)
        channel = sites.radio.channels[layout.channel[site]]
        links.append(radio_link(ids[site], ids[far], float(sites.local.capacity_mbps[site, far]), channel))
        if layout.parent[site] == far:
            feeds.setdefault(site, links[-1])

    routes = routes_of({link.source: link.target for _, link in sorted(feeds.items())})
    network = sites.network.with_nodes({id_: _built_at(layout, site) for site, id_ in enumerate(ids)})
    properties = network.properties | {"routes": routes}
    return network.model_copy(update={"links": links, "properties": properties}), list(feeds.values())


def _built_at(layout: Layout, site: int) -> dict[str, Any]:
    sites = layout.sites
    built: dict[str, Any] = {"install_cost": float(sites.install_cost[site])}
    if layout.is_relay[site] or "is_relay" in (sites.network.nodes[site].properties.model_extra or {}):
        built["is_relay"] = bool(layout.is_relay[site])
    if layout.is_gateway[site] and not sites.wired[site]:
        built["gateway"] = True
        if (size_mbps := sites.line_for(site, layout.load_mbps[site]).uplink_mbps) is not None:
            built["uplink_mbps"] = min(size_mbps, float(sites.own_uplink_mbps[site]))
    return built
