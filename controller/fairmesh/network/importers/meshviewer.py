"""meshviewer.json, the file behind most Freifunk maps. Its "gateways" are exit servers in data centres."""

from typing import Any

from pydantic import Field

from fairmesh.network.importers.survey import (
    Foreign,
    Medium,
    Name,
    Quality,
    Sighting,
    Site,
    Survey,
    both_ways,
)
from fairmesh.network.validation import validated


class _Node(Foreign):
    node_id: Name
    hostname: str | None = None
    is_online: bool = True
    is_gateway: bool = False
    vpn: bool | None = None
    clients: int | None = Field(default=None, ge=0, le=1_000_000)
    gateway_nexthop: str | None = None
    location: dict[str, Any] | None = None


class _Link(Foreign):
    source: Name
    target: Name
    type: str = "other"
    source_tq: Quality | None = None
    target_tq: Quality | None = None


class _Map(Foreign):
    nodes: list[_Node]
    links: list[_Link]


def read_meshviewer(document: Any) -> Survey:
    found = validated(_Map, document)
    survey = Survey()
    media = [_medium(link.type.lower()) for link in found.links]
    on_air = _ends(found.links, [medium == "radio" for medium in media])
    meshing = _ends(found.links, [medium != "tunnel" for medium in media])
    if "other" in media and "radio" not in media:
        survey.notes.append(
            "assumed that links of type 'other' are radio links, as the file types none as wifi"
        )
        media = ["radio" if medium == "other" else medium for medium in media]

    servers = {node.node_id for node in found.nodes if _is_server(node, on_air, meshing)}
    for node in found.nodes:
        where = node.location or {}
        survey.add(
            Site(
                node.node_id,
                label=node.hostname,
                role="server" if node.node_id in servers else "router",
                active=node.is_online,
                clients=node.clients,
                lat_lng=(where.get("latitude"), where.get("longitude")) if where else None,
                has_uplink=node.is_gateway or bool(node.vpn) or node.gateway_nexthop in servers,
            )
        )
    survey.sightings = [
        Sighting(link.source, link.target, medium, both_ways(link.source_tq, link.target_tq))
        for link, medium in zip(found.links, media, strict=True)
    ]
    return survey


def _is_server(node: _Node, on_air: set[str], meshing: set[str]) -> bool:
    """Some generators set `vpn` on servers, and others on the routers that dial them."""
    if node.is_gateway:
        return node.node_id not in on_air
    return bool(node.vpn) and node.node_id not in meshing and not node.location and not node.clients


def _medium(kind: str) -> Medium:
    if "vpn" in kind or "tunnel" in kind:
        return "tunnel"
    return "radio" if kind.startswith(("wifi", "wireless")) else "other"


def _ends(links: list[_Link], chosen: list[bool]) -> set[str]:
    return {
        end for link, keep in zip(links, chosen, strict=True) if keep for end in (link.source, link.target)
    }
