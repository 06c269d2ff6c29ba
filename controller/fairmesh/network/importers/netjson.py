"""NetJSON as routing daemons and topology collectors write it: a NetworkGraph or a NetworkCollection."""

from typing import Any

from pydantic import AliasChoices, ConfigDict, Field, Json

from fairmesh.errors import InputError, did_you_mean
from fairmesh.network.importers.costs import interpret_costs
from fairmesh.network.importers.olsr import DEFAULT_ROUTES
from fairmesh.network.importers.ours import degrees_in, objects_in
from fairmesh.network.importers.survey import Foreign, Name, Quality, Sighting, Site, Survey, batman_quality
from fairmesh.network.importers.vocabulary import medium_of_kind, state_of
from fairmesh.network.model import PLANNER_NAMES, LinkProperties, NodeProperties
from fairmesh.network.validation import Entries, validated
from fairmesh.text import counted, some_of

# OLSRv2 lists the networks that a router announces among the nodes.
_PREFIX_TYPES = ("lan", "attached")


class _Entry(Foreign):
    model_config = ConfigDict(extra="allow")

    properties: dict[str, Any] | None = None

    @property
    def attributes(self) -> dict[str, Any]:
        """Under `properties` or beside it."""
        return (self.model_extra or {}) | (self.properties or {})


class _Node(_Entry):
    id: Name
    label: str | None = None
    name: str | None = None
    local_addresses: list[Name] | None = None


class _Link(_Entry):
    source: Name
    target: Name
    cost: float | None = Field(default=None, ge=0)


class _Details(Foreign):
    source_tq: Quality | None = None
    target_tq: Quality | None = None
    all_directions: Json[Entries[_Link]] | None = None
    """From `fairmesh export`, for tools that keep one entry for each pair of routers."""


class _Graph(Foreign):
    protocol: str | None = None
    metric: str | None = None
    label: str | None = None
    nodes: Entries[_Node]
    links: Entries[_Link] = Field(default_factory=list, validation_alias=AliasChoices("links", "edges"))
    properties: dict[str, Any] | None = None


def choose_graph(collection: dict[str, Any], number: int | None) -> tuple[dict[str, Any], list[str]]:
    """One graph, and a note on the others. They are not merged: often they show one mesh in two metrics."""
    graphs = [item for item in objects_in(collection.get("collection")) if item.get("type") == "NetworkGraph"]
    if not graphs:
        raise InputError("the NetworkCollection holds no NetworkGraph")
    sizes = [len(objects_in(graph.get("nodes"))) for graph in graphs]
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
    survey.settings = {
        key: value for key, value in (graph.properties or {}).items() if key in (*PLANNER_NAMES, "radio")
    }
    expanded: set[frozenset[str]] = set()
    for index, link in enumerate(graph.links):
        place = f"links[{index}]"
        details = validated(_Details, link.attributes, place)
        if details.all_directions and frozenset((link.source, link.target)) in expanded:
            continue
        if details.all_directions:
            expanded.add(frozenset((link.source, link.target)))
        for entry in details.all_directions or [link]:
            sighting = _sighting(entry, survey, place)
            sighting.active = state_of(link.attributes.get("status")) == "working"
            sighting.quality = batman_quality(details.source_tq, details.target_tq)
            survey.sightings.append(sighting)
    interpret_costs(survey, (graph.protocol or "").lower())
    return survey


def _sighting(link: _Link, survey: Survey, place: str) -> Sighting:
    ends = []
    for name in (link.source, link.target):
        if not (site := survey.find(name)):
            raise InputError(f"{place}: unknown node {name!r}{did_you_mean(name, survey.sites)}")
        ends.append(site)
    source, target = ends
    if target.role == "prefix" and target.id.rpartition("_")[2] in DEFAULT_ROUTES:
        source.properties["gateway"] = True
        survey.notes.append(f"assumed that {source.label or source.id} is a gateway: it has a default route")
    given = link.attributes
    medium = medium_of_kind(given.get("medium") or given.get("type")) or "radio"
    ours = _valid(LinkProperties, given, f"{place}.properties")
    return Sighting(source.id, target.id, medium, cost=link.cost, properties=ours)


def _site(node: _Node) -> Site:
    given = node.attributes
    location = given.pop("location", None)
    place = location if isinstance(location, dict) and location else given
    degrees = {field: place[key] for field, key in degrees_in(place).items()}
    # Elsewhere `gateway` is the address of the gateway that a router uses.
    if isinstance(given.get("gateway"), str) and given["gateway"].lower() not in ("true", "yes"):
        del given["gateway"]
    return Site(
        node.id,
        label=node.label or node.name or str(given.get("hostname") or given.get("name") or "") or None,
        aliases=node.local_addresses or [],
        role="prefix" if given.get("type") in _PREFIX_TYPES and "router_id" in given else "router",
        active=state_of(given.get("status")) == "working",
        lat_lng=(degrees.get("lat"), degrees.get("lng")) if degrees or place is location else None,
        properties=_valid(NodeProperties, given, f"node {node.id!r}: properties"),
    )


def _valid(model: type[NodeProperties | LinkProperties], given: dict[str, Any], place: str) -> dict[str, Any]:
    """The properties that are ours, which someone may have added to an exported file."""
    ours = {key: value for key, value in given.items() if key in model.model_fields and value is not None}
    return validated(model, ours, place).model_dump(exclude_unset=True) if ours else {}
