"""Listing the links that a radio gives, for a network that lists none."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fairmesh.errors import InputError
from fairmesh.network.model import Link, LinkProperties, Network
from fairmesh.network.names import router_names
from fairmesh.network.radio.coverage import coverage
from fairmesh.network.radio.description import DEFAULT_PRESET, Radio, parse_radio, radio_of
from fairmesh.network.radio.elevation import read_terrain
from fairmesh.network.radio.terrain import Terrain
from fairmesh.text import counted, figure, some_of

LOCAL_RADIO = "radio0"
_MOST_LINKS = 500_000


def airtime_cost(capacity_mbps: float) -> float:
    """As in 802.11s, a path costs the time that it takes: here, the seconds for 100 Mbit."""
    return float(f"{100 / capacity_mbps:.3g}")


def radio_link(source: str, target: str, capacity_mbps: float, channel: int) -> Link:
    radios = {"source_radio": LOCAL_RADIO, "target_radio": LOCAL_RADIO}
    properties = LinkProperties.model_validate({"capacity_mbps": capacity_mbps, "channel": channel, **radios})
    return Link(source=source, target=target, cost=airtime_cost(capacity_mbps), properties=properties)


def dish_link(
    source: str,
    target: str,
    capacity_mbps: float,
    source_dish: int,
    target_dish: int,
    channel: int | None = None,
) -> Link:
    """Between two dishes, which are numbered on each roof."""
    given = {"capacity_mbps": capacity_mbps, "channel": channel, "directional": True}
    radios = {"source_radio": f"dish{source_dish}", "target_radio": f"dish{target_dish}"}
    properties = LinkProperties.model_validate(given | radios)
    return Link(source=source, target=target, cost=airtime_cost(capacity_mbps), properties=properties)


def with_radio_links(network: Network, terrain: Terrain | None = None) -> Network:
    """Every router has one radio, on the first channel. Links that are listed are a survey, and stand."""
    if network.links or len(network.nodes) < 2 or not (radio := radio_of(network)):
        return network
    cover = coverage(network, radio, terrain)
    pairs = np.argwhere(np.triu(cover.capacity_mbps))
    if len(pairs) > _MOST_LINKS:
        raise InputError(f"this radio gives {len(pairs):,} links, over {_MOST_LINKS:,}: lower its power")
    if not len(pairs) and len(network.gateways) < len(network.nodes):
        nearest_m = cover.distance_m[np.triu_indices(len(network.nodes), 1)].min()
        raise InputError(
            f"this radio links no two routers{' over this terrain' if terrain else ''}; "
            f"the nearest are {figure(nearest_m)} m apart"
        )
    ids = [node.id for node in network.nodes]
    links = [
        radio_link(ids[a], ids[b], float(cover.capacity_mbps[a, b]), radio.channels[0]) for a, b in pairs
    ]
    return network.model_copy(update={"links": links})


def with_radio(network: Network, description: str | Mapping[str, Any] | None) -> Network:
    if description is None:
        return network
    given = description if isinstance(description, str) else dict(description)
    parse_radio(given, "radio")
    return network.model_copy(update={"properties": network.properties | {"radio": given}})


def apply_radio(
    network: Network, description: str | Mapping[str, Any] | None, terrain_file: str | Path | None
) -> tuple[Network, list[str]]:
    """What `--radio` and `--terrain` do, and notes on it."""
    network = with_radio(network, description)
    terrain, notes = read_terrain(terrain_file, network) if terrain_file else (None, [])
    if terrain and not radio_of(network):
        network = with_radio(network, DEFAULT_PRESET)
        notes.append(f"assumed the radio {DEFAULT_PRESET} (--radio sets it)")
    if not network.links:
        network = with_radio_links(network, terrain)
        if network.links:
            notes.append(f"derived {counted(len(network.links), 'link')} from the radio, all on one channel")
    elif terrain and (radio := radio_of(network)):
        if blocked := _obstructed(network, radio, terrain):
            notes.append(
                f"kept {counted(len(blocked), 'listed link')} that the ground obstructs: {some_of(blocked)}"
            )
    elif description is not None:
        notes.append("derived no links from the radio, since the file lists its own")
    return network, notes


def _obstructed(network: Network, radio: Radio, terrain: Terrain) -> list[str]:
    index = {node.id: place for place, node in enumerate(network.nodes)}
    one, other = np.array([(index[link.source], index[link.target]) for link in network.links]).T
    blocked = terrain.clearances(one, other, radio) < radio.fresnel_clearance
    name = router_names(network)
    return [
        f"{name[link.source]} to {name[link.target]}"
        for link, bad in zip(network.links, blocked, strict=True)
        if bad
    ]
