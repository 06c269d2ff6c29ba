"""The links that a relay plan builds, and one route for each node over them."""

import math
from collections import Counter
from typing import Any

import networkx as nx
import numpy as np
from pydantic import ValidationError

from fairmesh.network.model import Link, LinkProperties, Network
from fairmesh.network.parts import without
from fairmesh.network.radio.description import Radio, radio_of
from fairmesh.network.radio.propagation import Floats, path_loss_db
from fairmesh.planners.relays import PLANNER, RelaysPlan
from fairmesh.planners.relays.problem import rates_of

# The paper's radios are IEEE 802.16, which mostly works in this band.
_NOMINAL_MHZ, _BAND_MHZ = 3500, 20


def built_links(network: Network, plan: RelaysPlan) -> tuple[list[Link], dict[str, str]]:
    """The links, and each node's parent. Where the plan splits traffic, the route follows the larger part."""
    network = without(network, plan.skipped)
    settings = PLANNER.settings(network)
    rates, radio = rates_of(network, settings), radio_of(network)
    index = {node.id: place for place, node in enumerate(network.nodes)}
    names = radio.channels if radio and len(radio.channels) >= settings.channels else None
    channel = {
        station.id: names[station.channel - 1] if names else station.channel for station in plan.stations
    }

    access = {(use.subscriber, use.station): use.up_mbps + use.down_mbps for use in plan.access}
    backbone = nx.Graph()
    backbone.add_nodes_from(channel)
    for use in plan.backbone:
        before_mbps = backbone.get_edge_data(use.source, use.target, {"mbps": 0})["mbps"]
        backbone.add_edge(use.source, use.target, mbps=before_mbps + use.up_mbps + use.down_mbps)

    # The plan has no link for a node without traffic, which must be connected all the same.
    stations = np.array([index[station] for station in channel])
    for node in index.keys() - channel.keys() - {subscriber for subscriber, _ in access}:
        if (best := rates.local_mbps[index[node], stations]).any():
            access[node, network.nodes[stations[best.argmax()]].id] = 0.0
    usable = nx.Graph(backbone)
    for one, other in np.argwhere(rates.backbone_mbps[np.ix_(stations, stations)] > 0):
        if not usable.has_edge(*(ends := (plan.stations[one].id, plan.stations[other].id))):
            usable.add_edge(*ends, mbps=1e-9)
    paths = nx.multi_source_dijkstra_path(
        usable, network.gateways, weight=lambda _, __, edge: 1 / edge["mbps"]
    )
    parents = {station: path[-2] for station, path in paths.items() if len(path) > 1}
    backbone.add_edges_from(parents.items())
    for subscriber, station in sorted(access, key=lambda ends: (index[ends[0]], access[ends])):
        parents[subscriber] = station

    def entries(source: str, target: str, rates_mbps: Floats, **given: Any) -> list[Link]:
        """One entry, or one for each direction where they differ."""
        there, back = (float(rates_mbps[index[a], index[b]]) for a, b in ((source, target), (target, source)))
        links = [
            Link(source=source, target=target, properties=LinkProperties(**given, **_capacity(mbps)))
            for mbps in dict.fromkeys((there, back))
        ]
        return [links[0], *(link.reversed() for link in links[1:])]

    links: list[Link] = []
    dishes: Counter[str] = Counter()
    for source, target in backbone.edges:
        dishes.update((source, target))
        radios = {"source_radio": f"dish{dishes[source]}", "target_radio": f"dish{dishes[target]}"}
        links += entries(source, target, rates.backbone_mbps, directional=True, **radios)
    for subscriber, station in sorted(access, key=lambda ends: (index[ends[0]], index[ends[1]])):
        links += entries(subscriber, station, rates.local_mbps, channel=channel[station])
    return links, parents


def local_radio(network: Network) -> dict[str, Any] | None:
    """The `local` settings as a radio description, if rates came from them and the file describes none."""
    settings = PLANNER.settings(network)
    if "radio" in network.properties or settings.rate_source(network) != "geometry":
        return None
    local, count = settings.local, settings.channels
    description = {
        "frequency_mhz": _NOMINAL_MHZ,
        "channels": list(range(1, count + 1)),
        "channel_width_mhz": _BAND_MHZ / count,
        "tx_power_dbm": local.power_dbm,
        # `power_dbm` is what arrives at one metre, so the two antennas make up for that metre.
        "antenna_gain_dbi": round(float(path_loss_db(1.0, _NOMINAL_MHZ)) / 2, 6),
        "path_loss_exponent": local.exponent,
        "rates": [
            {"mbps": mbps / count, "sensitivity_dbm": dbm} for dbm, mbps in local.steps_dbm_mbps if mbps
        ],
        "efficiency": 1,
        "fade_margin_db": 0,
    }
    try:
        Radio.model_validate(description)
    except ValidationError:  # the settings allow figures that no real radio has
        return None
    return description


def _capacity(rate_mbps: float) -> dict[str, Any]:
    return {"capacity_mbps": rate_mbps} if math.isfinite(rate_mbps) else {}
