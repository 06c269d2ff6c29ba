"""Supplying what a file lacks. Nothing that it states is overridden."""

from collections.abc import Iterable, Mapping

from fairmesh.errors import InputError, did_you_mean
from fairmesh.network.airtime import on_one_channel
from fairmesh.network.model import Channel, Network, Node, channel_of
from fairmesh.text import counted, figure, some_of


def with_gateways(network: Network, names: Iterable[str], dropped: Mapping[str, str]) -> Network:
    """Make gateways of the routers with these ids, labels or addresses. A name may be a list with commas.

    `dropped` tells, by name in lower case, why the import left a node out.
    """
    ids = []
    for name in names:
        parts = (
            [name]
            if _matches(network, name) or name.casefold() in dropped
            else [part.strip() for part in name.split(",")]
        )
        ids += [_only_match(network, part, dropped) for part in parts]
    return network.with_nodes({id_: {"gateway": True} for id_ in ids}) if ids else network


def _names_of(node: Node) -> list[str]:
    addresses = (node.model_extra or {}).get("local_addresses")
    return [node.id, node.label or node.id, *map(str, addresses if isinstance(addresses, list) else [])]


def _matches(network: Network, name: str) -> list[str]:
    if any(node.id == name for node in network.nodes):
        return [name]
    return [node.id for node in network.nodes if name.casefold() in map(str.casefold, _names_of(node))]


def _only_match(network: Network, name: str, dropped: Mapping[str, str]) -> str:
    ids = _matches(network, name)
    if not ids and name.casefold() in dropped:
        raise InputError(f"--gateway: {name!r} was dropped: {dropped[name.casefold()]}")
    if not ids:
        known = (known for node in network.nodes for known in _names_of(node))
        raise InputError(f"--gateway: unknown node {name!r}{did_you_mean(name, known)}")
    if len(ids) > 1:
        raise InputError(f"--gateway: several nodes are called {name!r}; give one of the ids {some_of(ids)}")
    return ids[0]


def with_defaults(
    network: Network, *, demand_mbps: float | None, capacity_mbps: float | None, uplink_mbps: float | None
) -> tuple[Network, list[str]]:
    """Fill in the rates that are missing, and say where."""
    notes = []
    if demand_mbps is not None and (ids := _without_demand(network)):
        network = network.with_nodes({id_: {"demand_mbps": demand_mbps} for id_ in ids})
        notes.append(f"assumed a demand of {figure(demand_mbps)} Mbit/s for {counted(len(ids), 'router')}")
    # A router that is no gateway yet gets one too, as the size of the uplink that a planner may give it.
    ids = [node.id for node in network.nodes if node.properties.uplink_mbps is None]
    if uplink_mbps is not None and ids:
        network = network.with_nodes({id_: {"uplink_mbps": uplink_mbps} for id_ in ids})
        notes.append(
            f"assumed {figure(uplink_mbps)} Mbit/s for each uplink, built or possible, that has no rate"
        )
    if capacity_mbps is not None and (count := _unlimited_links(network)):
        rate = {"capacity_mbps": capacity_mbps}
        links = [
            link.model_copy(update={"properties": link.properties.model_copy(update=rate)})
            if link.properties.capacity_mbps is None
            else link
            for link in network.links
        ]
        network = network.model_copy(update={"links": links})
        notes.append(f"assumed a capacity of {figure(capacity_mbps)} Mbit/s for {counted(count, 'link')}")
    return network, notes


def with_channel(network: Network, given: Channel) -> tuple[Network, list[str]]:
    channel = channel_of(given)
    if channel is None or "," in str(channel):
        raise InputError(
            f"--channel takes one channel, not {given!r}. `plan channels` takes a list as --allowed"
        )
    shared = on_one_channel(network, channel)
    count = sum(new is not old for new, old in zip(shared.links, network.links, strict=True))
    return shared, [f"assumed channel {channel} for {counted(count, 'radio link')} without one"]


def notes_on_gaps(network: Network, *, links_wanted: bool = True) -> list[str]:
    """What is still missing, and the flag that would supply it."""
    notes = []
    if count := len(_without_demand(network)):
        notes.append(f"assumed a demand of 1 Mbit/s for {counted(count, 'router')} (--demand-mbps sets it)")
    if count := _unlimited_links(network):
        notes.append(f"assumed unlimited capacity for {counted(count, 'link')} (--capacity-mbps sets it)")
    places = [node.properties for node in network.nodes]
    if count := sum(place.gateway and place.uplink_mbps is None for place in places):
        notes.append(f"assumed an unlimited uplink at {counted(count, 'gateway')} (--uplink-mbps sets it)")
    linked = {end for link in network.links for end in (link.source, link.target)}
    if linked and (alone := [node.label or node.id for node in network.nodes if node.id not in linked]):
        notes.append(f"kept {counted(len(alone), 'router')} without any link: {some_of(alone)}")
    if links_wanted and not network.links:
        notes.append("there are no links (--links FILE adds a table of them, and --radio derives them)")
    if not network.gateways:
        notes.append("the file marks no gateway (--gateway NAME adds one)")
    return notes


def _without_demand(network: Network) -> list[str]:
    demands = {"demand_mbps", "demand_up_mbps", "demand_down_mbps"}
    return [node.id for node in network.nodes if not demands & node.properties.model_fields_set]


def _unlimited_links(network: Network) -> int:
    return sum(link.properties.capacity_mbps is None for link in network.links)
