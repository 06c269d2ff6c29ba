"""The other files of Freifunk maps: nodelist.json, and the older pair nodes.json and graph.json."""

from dataclasses import dataclass, field
from typing import Any

from pydantic import AliasChoices, AliasPath, Field

from fairmesh.errors import InputError
from fairmesh.network.importers.meshviewer import MapLink, MapNode, survey_of_map
from fairmesh.network.importers.survey import Foreign, Name, Site, Survey
from fairmesh.network.importers.vocabulary import medium_of_kind
from fairmesh.network.validation import Entries, validated


def _at(*paths: str, **limits: Any) -> Any:
    """A field that is None unless one of these dotted paths leads to it."""
    aliases = AliasChoices(*(AliasPath(*path.split(".")) for path in paths))
    return Field(default=None, validation_alias=aliases, **limits)


class _Listed(Foreign):
    id: Name
    name: str | None = None
    online: bool | None = _at("status.online")
    clients: int | None = _at("status.clients", ge=0, le=1_000_000)
    lat: Any = _at("position.lat")
    lng: Any = _at("position.long", "position.lon", "position.lng")


class _NodeList(Foreign):
    nodes: Entries[_Listed]


def read_nodelist(document: Any) -> Survey:
    survey = Survey(metric=None)
    for node in validated(_NodeList, document).nodes:
        lat_lng = None if node.lat is None and node.lng is None else (node.lat, node.lng)
        survey.add(
            Site(node.id, node.name, active=node.online is not False, clients=node.clients, lat_lng=lat_lng)
        )
    survey.notes.append("nodelist.json has no links or gateways: the same map's meshviewer.json has them")
    return survey


class _Node(Foreign):
    node_id: Name = Field(validation_alias=AliasPath("nodeinfo", "node_id"))
    hostname: str | None = _at("nodeinfo.hostname")
    location: dict[str, Any] | None = _at("nodeinfo.location")
    mac: str | None = _at("nodeinfo.network.mac")
    is_online: bool | None = _at("flags.online")
    is_gateway: bool | None = _at("flags.gateway")
    has_uplink: bool | None = _at("flags.uplink")
    clients: int | None = _at("statistics.clients.total", "statistics.clients", ge=0, le=1_000_000)
    gateway_nexthop: str | None = _at("statistics.gateway_nexthop")


class _Nodes(Foreign):
    nodes: Entries[_Node]


class _Vertex(Foreign):
    id: Name
    node_id: str | None = None


class _Edge(Foreign):
    source: int = Field(ge=0)
    target: int = Field(ge=0)
    tq: float | None = Field(default=None, ge=0)
    """255 / TQ, in one direction."""
    type: str | None = None
    vpn: bool | None = None


class _Graph(Foreign):
    nodes: Entries[_Vertex]
    links: Entries[_Edge]


@dataclass
class MapFile:
    nodes: list[_Node] = field(default_factory=list)
    graph: _Graph | None = None


def parse_map_file(document: Any) -> MapFile:
    """Either file of the pair."""
    found = MapFile()
    if isinstance(document, dict) and "batadv" in document:
        found.graph = graph = validated(_Graph, document["batadv"], "batadv")
        for index, link in enumerate(graph.links):
            if (end := max(link.source, link.target)) >= len(graph.nodes):
                raise InputError(f"batadv.links[{index}]: batadv.nodes has no entry {end}")
    if found.graph is None or "nodes" in document:
        by_id = document.get("nodes") if isinstance(document, dict) else None
        found.nodes = validated(
            _Nodes, {"nodes": [*by_id.values()]} if isinstance(by_id, dict) else document
        ).nodes
    return found


def read_nodes_and_graph(files: list[MapFile]) -> Survey:
    listed = [node for file in files for node in file.nodes]
    graphs = [file.graph for file in files if file.graph]
    # Where an entry gives an address in place of an id, it is a router's primary one, or that without colons.
    ids = {node.mac: node.node_id for node in listed if node.mac}
    ids |= {vertex.id: vertex.node_id for graph in graphs for vertex in graph.nodes if vertex.node_id}
    known = {node.node_id for node in listed}

    def id_of(name: str) -> str:
        return ids.get(name) or (bare if (bare := name.replace(":", "")) in known else name)

    nodes = [
        MapNode(
            node_id=node.node_id,
            hostname=node.hostname,
            location=node.location,
            clients=node.clients,
            is_online=node.is_online is not False,
            is_gateway=bool(node.is_gateway),
            has_uplink=bool(node.has_uplink),
            gateway_nexthop=node.gateway_nexthop and id_of(node.gateway_nexthop),
        )
        for node in listed
    ]
    links = [link for graph in graphs for link in _links(graph, [id_of(vertex.id) for vertex in graph.nodes])]
    # An exit server seldom reports itself, and is known only as the far end of tunnels.
    meshing = {end for link in links if link.type != "tunnel" for end in (link.source, link.target)}
    vertices = {id_of(vertex.id): vertex for graph in graphs for vertex in graph.nodes}
    nodes += [
        MapNode(node_id=id_, vpn=not vertex.node_id and id_ not in meshing)
        for id_, vertex in vertices.items()
        if id_ not in known
    ]
    survey = survey_of_map(nodes, links)
    if not graphs:
        survey.notes.append("nodes.json has no links: name the map's graph.json after it, or with --links")
    elif not listed:
        survey.notes.append("graph.json has no names or positions: give the map's nodes.json with it")
    return survey


def _links(graph: _Graph, ids: list[str]) -> list[MapLink]:
    """One for each pair and type, with the best TQ of each direction."""
    best: dict[tuple[str, str, str], float] = {}
    for edge in graph.links:
        medium = "tunnel" if edge.vpn else medium_of_kind(edge.type or "wifi") or "other"
        key = ids[edge.source], ids[edge.target], medium
        best[key] = max(best.get(key, 0.0), 1 / max(edge.tq or 1.0, 1.0))
    return [
        MapLink(
            source=source, target=target, type=kind, source_tq=tq, target_tq=best.get((target, source, kind))
        )
        for (source, target, kind), tq in best.items()
        if source <= target or (target, source, kind) not in best
    ]
