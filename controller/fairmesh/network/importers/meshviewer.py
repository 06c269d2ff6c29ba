"""meshviewer.json, the file behind most Freifunk maps. Its "gateways" are exit servers in data centres."""

from typing import Any

from pydantic import AliasChoices, Field

from fairmesh.network.importers.survey import (
    Foreign,
    Name,
    Quality,
    Sighting,
    Site,
    Survey,
    batman_quality,
)
from fairmesh.network.importers.vocabulary import medium_of_kind
from fairmesh.network.validation import Entries, validated
from fairmesh.text import counted


class MapNode(Foreign):
    node_id: Name
    hostname: str | None = None
    is_online: bool = True
    is_gateway: bool = False
    vpn: bool | None = None
    has_uplink: bool = False
    clients: int | None = Field(default=None, ge=0, le=1_000_000)
    gateway_nexthop: str | None = None
    location: dict[str, Any] | None = None


class MapLink(Foreign):
    source: Name
    target: Name
    type: str = "other"
    source_tq: Quality | None = None
    target_tq: Quality | None = None
    source_addr: str | None = Field(default=None, validation_alias=AliasChoices("source_addr", "source_mac"))
    target_addr: str | None = Field(default=None, validation_alias=AliasChoices("target_addr", "target_mac"))


class _Map(Foreign):
    nodes: Entries[MapNode]
    links: Entries[MapLink]


def read_meshviewer(document: Any) -> Survey:
    found = validated(_Map, document)
    return survey_of_map(found.nodes, found.links)


def survey_of_map(nodes: list[MapNode], links: list[MapLink]) -> Survey:
    survey = Survey()
    typed = media = [medium_of_kind(link.type) or "other" for link in links]
    on_air = _ends(links, [medium == "radio" for medium in media])
    meshing = _ends(links, [medium != "tunnel" for medium in media])
    if "other" in media and "radio" not in media:
        survey.notes.append(
            "assumed that links of type 'other' are radio links, as the file types none as wifi"
        )
        media = ["radio" if medium == "other" else medium for medium in media]

    servers = {node.node_id for node in nodes if _is_server(node, on_air, meshing)}
    if not servers and "tunnel" not in media:
        servers = _unlisted_next_hops(nodes, links)
    for node in nodes:
        where = node.location or {}
        survey.add(
            Site(
                node.node_id,
                label=node.hostname,
                role="server" if node.node_id in servers else "router",
                active=node.is_online,
                clients=node.clients,
                lat_lng=(where.get("latitude"), where.get("longitude")) if where else None,
                has_uplink=node.has_uplink
                or node.is_gateway
                or bool(node.vpn)
                or node.gateway_nexthop in servers,
            )
        )
    in_use = {frozenset((node.node_id, node.gateway_nexthop)) for node in nodes if node.is_online}
    unreported = 0
    for link, medium, as_typed in zip(links, media, typed, strict=True):
        sighting = Sighting(link.source, link.target, medium, batman_quality(link.source_tq, link.target_tq))
        if sighting.quality == 0 and frozenset((link.source, link.target)) in in_use:
            sighting.quality = None
        if as_typed == "radio" and link.source_addr and link.target_addr:
            sighting.properties = {"source_radio": link.source_addr, "target_radio": link.target_addr}
        unreported += medium != "tunnel" and sighting.quality != 0 and 0 in (link.source_tq, link.target_tq)
        survey.sightings.append(sighting)
    if unreported:
        survey.notes.append(
            f"took a TQ of 0 for 'not reported' on {counted(unreported, 'link')} "
            "that the other end reports, or that a router uses"
        )
    return survey


def _unlisted_next_hops(nodes: list[MapNode], links: list[MapLink]) -> set[str]:
    """Some maps hide servers and tunnels. A next hop is then left as an address that no node has."""
    addresses = {address for link in links for address in (link.source_addr, link.target_addr)}
    known = {(name or "").replace(":", "") for name in (*addresses, *(node.node_id for node in nodes))}
    hops = {node.gateway_nexthop for node in nodes if node.gateway_nexthop}
    return {hop for hop in hops if hop.count(":") == 5 and hop.replace(":", "") not in known}


def _is_server(node: MapNode, on_air: set[str], meshing: set[str]) -> bool:
    """Some generators set `vpn` on servers, and others on the routers that dial them."""
    if node.is_gateway:
        return node.node_id not in on_air
    return bool(node.vpn) and node.node_id not in meshing and not node.location and not node.clients


def _ends(links: list[MapLink], chosen: list[bool]) -> set[str]:
    return {
        end for link, keep in zip(links, chosen, strict=True) if keep for end in (link.source, link.target)
    }
