"""What an installer needs to know of each link in use."""

from collections.abc import Sequence

import numpy as np

from fairmesh.design.result import Hop
from fairmesh.design.sites import Sites
from fairmesh.network.airtime import AirTime, radios_of
from fairmesh.network.model import Link, Network
from fairmesh.network.routes import routes_of


def describe_hops(sites: Sites, network: Network, feeds: Sequence[Link]) -> list[Hop]:
    """Each of `feeds` leads from a site to its parent."""
    index, load_mbps = sites.index, dict.fromkeys(sites.ids, 0.0)
    for site, path in routes_of({link.source: link.target for link in feeds}).items():
        for router in path:
            load_mbps[router] += float(sites.demand_mbps[index[site]])
    busy = AirTime(network).busy((link.reversed(), load_mbps[link.source]) for link in feeds)

    def describe(link: Link) -> Hop:
        site, parent, given = index[link.source], index[link.target], link.properties
        cover, radio = (sites.backbone, sites.dish) if given.directional else (sites.local, sites.radio)
        ends = np.array([site]), np.array([parent])
        return Hop.model_validate(
            {
                "site": link.source,
                "parent": link.target,
                "radio": given.source_radio,
                "parent_radio": given.target_radio,
                "directional": given.directional,
                "channel": given.channel,
                "distance_m": sites.distance_m[site, parent],
                "bearing_deg": sites.bearing_deg[site, parent],
                "back_bearing_deg": sites.bearing_deg[parent, site],
                "signal_dbm": cover.signal_dbm[site, parent],
                "capacity_mbps": given.capacity_mbps,
                "load_mbps": load_mbps[link.source],
                "busy": max(busy.get(end, 0.0) for end in radios_of(link) if end),
                "clearance": sites.terrain.clearances(*ends, radio)[0] if sites.terrain else None,
            }
        )

    return [describe(link) for link in sorted(feeds, key=lambda link: index[link.source])]
