"""NetJSON as routing daemons and topology collectors write it: a NetworkGraph or a NetworkCollection."""

from typing import Any

from pydantic import Field

from fairmesh.errors import InputError, did_you_mean
from fairmesh.network.importers.olsr import BROKEN_ETX, DEFAULT_ROUTES
from fairmesh.network.importers.survey import Foreign, Medium, Name, Sighting, Site, Survey
from fairmesh.network.model import LinkProperties, NodeProperties
from fairmesh.network.validation import validated
from fairmesh.text import counted, some_of

# OLSRv2 lists the networks that a router announces among the nodes.
_PREFIX_TYPES = ("lan", "attached")
_MEDIA: dict[str, Medium] = {
    **dict.fromkeys(("vpn", "tunnel"), "tunnel"),
    **dict.fromkeys(("other", "ethernet", "cable", "wired", "fiber", "fibre"), "other"),
}


class _Node(Foreign):
    id: Name
    label: str | None = None
    name: str | None = None
    local_addresses: list[Name] | None = None
    location: Any = None
    properties: dict[str, Any] | None = None


class _Link(Foreign):
    source: Name
    target: Name
    cost: float | None = Field(default=None, ge=0)
    properties: dict[str, Any] | None = None


class _Graph(Foreign):
    protocol: str | None = None
    metric: str | None = None
    label: str | None = None
    nodes: list[_Node]
    links: list[_Link] = Field(default_factory=list)


def is_ours(document: dict[str, Any]) -> bool:
    """Whether a NetworkGraph was written for fairmesh, and so is to be taken as it stands."""
    if isinstance(settings := document.get("properties"), dict) and "format_version" in settings:
        return True
    nodes, links = (_objects(document.get(key)) for key in ("nodes", "links"))
    if any(node.get("local_addresses") for node in nodes):
        return False
    has_rates = any(
        "capacity_mbps" in entry for entry in _objects([link.get("properties") for link in links])
    )
    return has_rates or str(document.get("protocol") or "static").lower() == "static"


def choose_graph(collection: dict[str, Any], number: int | None) -> tuple[dict[str, Any], list[str]]:
    """One graph, and a note on the others. They are not merged: often they show one mesh in two metrics."""
    graphs = [item for item in _objects(collection.get("collection")) if item.get("type") == "NetworkGraph"]
    if not graphs:
        raise InputError("the NetworkCollection holds no NetworkGraph")
    sizes = [len(_objects(graph.get("nodes"))) for graph in graphs]
    names = [
        f"{index} ({graph.get('label') or graph.get('protocol') or 'unnamed'}, {counted(size, 'node')})"
        for index, (graph, size) in enumerate(zip(graphs, sizes, strict=True), 1)
    ]
    if number is not None and not 1 <= number <= len(graphs):
        raise InputError(f"--graph {number}: the collection's graphs are {some_of(names)}")
    chosen = sizes.index(max(sizes)) if number is None else number - 1
    taken = names.pop(chosen)
    note = f"took graph {taken} of the collection and dropped {some_of(names)}; --graph N takes another"
    return graphs[chosen], [note] if names else []


def read_netjson(document: Any) -> Survey:
    graph = validated(_Graph, document)
    survey = Survey(label=graph.label, metric=graph.metric or None, directed=True)
    for node in graph.nodes:
        survey.add(_site(node))
    for index, link in enumerate(graph.links):
        ends = []
        for name in (link.source, link.target):
            if not (site := survey.find(name)):
                raise InputError(f"links[{index}]: unknown node {name!r}{did_you_mean(name, survey.sites)}")
            ends.append(site)
        source, target = ends
        if target.role == "prefix" and target.id.rpartition("_")[2] in DEFAULT_ROUTES:
            source.properties["gateway"] = True
            survey.notes.append(
                f"assumed that {source.label or source.id} is a gateway: it has a default route"
            )
        given = link.properties or {}
        medium = _MEDIA.get(str(given.get("medium") or given.get("type")).lower(), "radio")
        ours = _valid(LinkProperties, given, f"links[{index}].properties")
        survey.sightings.append(Sighting(source.id, target.id, medium, cost=link.cost, properties=ours))
    _interpret_costs(survey, (graph.protocol or "").lower())
    return survey


def _site(node: _Node) -> Site:
    given = dict(node.properties or {})
    location = given.pop("location", None) or node.location
    # Elsewhere `gateway` is the address of the gateway that a router uses.
    if isinstance(given.get("gateway"), str) and given["gateway"].lower() not in ("true", "yes"):
        del given["gateway"]
    return Site(
        node.id,
        label=node.label or node.name or str(given.get("hostname") or given.get("name") or "") or None,
        aliases=node.local_addresses or [],
        role="prefix" if given.get("type") in _PREFIX_TYPES and "router_id" in given else "router",
        lat_lng=(location.get("lat"), location.get("lng"))
        if isinstance(location, dict) and location
        else None,
        properties=_valid(NodeProperties, given, f"node {node.id!r}: properties"),
    )


def _valid(model: type[NodeProperties | LinkProperties], given: dict[str, Any], place: str) -> dict[str, Any]:
    """The properties that are ours, which someone may have added to an exported file."""
    ours = {key: value for key, value in given.items() if key in model.model_fields and value is not None}
    return validated(model, ours, place).model_dump(exclude_unset=True) if ours else {}


def _interpret_costs(survey: Survey, protocol: str) -> None:
    metric = (survey.metric or "").lower()
    costed = [(link, link.cost) for link in survey.sightings if link.cost]
    if "dat" in metric:
        # RFC 7779's metric is airtime per bit, but the daemon often lacks the bit rates that give it a scale.
        costed = [(link, cost) for link, cost in costed if survey.sites[link.target].role == "router"]
        least = min((cost for _, cost in costed), default=1.0)
        for link, cost in costed:
            link.relative_rate = least / cost
        survey.notes.append(
            "assumed that the cheapest link has the full rate, and others less as they cost more"
        )
    elif "etx" in metric or metric == "tq" or (not metric and protocol in ("olsr", "olsrd", "olsrv1")):
        for link, cost in costed:
            link.quality = 0.0 if cost >= BROKEN_ETX else min(1.0, 1 / cost)
            if metric == "tq" and cost < 1:
                link.quality, link.cost = cost, 1 / cost
        if not metric:
            survey.metric = "etx"
            survey.notes.append("assumed that costs are ETX, as the file names no metric")
    elif costed:
        survey.notes.append(f"kept the costs, but the metric {metric or 'unnamed'} tells nothing of quality")


def _objects(items: Any) -> list[dict[str, Any]]:
    return [item for item in items if isinstance(item, dict)] if isinstance(items, list) else []
