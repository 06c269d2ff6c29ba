"""Our own network file: telling it from other NetJSON, and finding fields that stand in the wrong place."""

from collections import defaultdict
from typing import Any

from pydantic import BaseModel

from fairmesh.errors import InputError
from fairmesh.network.importers.costs import BABEL_INFINITY, BROKEN_ETX
from fairmesh.network.importers.headings import Kind, column_named
from fairmesh.network.importers.vocabulary import medium_of_kind, state_of
from fairmesh.network.model import (
    PLANNER_NAMES,
    Link,
    LinkProperties,
    Location,
    Network,
    Node,
    NodeProperties,
)
from fairmesh.network.validation import Entries, validated
from fairmesh.text import counted, some_of

_MODELS: dict[Kind, tuple[type[BaseModel], type[BaseModel]]] = {
    "nodes": (Node, NodeProperties),
    "links": (Link, LinkProperties),
}
_FOREIGN_LINK_KEYS = {"source_tq", "target_tq", "all_directions"}


class _Lists(BaseModel):
    nodes: Entries[Node]
    links: Entries[Link] = []


def objects_in(items: Any) -> list[dict[str, Any]]:
    return [item for item in items if isinstance(item, dict)] if isinstance(items, list) else []


def attributes_of(entry: dict[str, Any]) -> dict[str, Any]:
    """An entry's keys, whether under `properties` or beside it."""
    inner = entry.get("properties")
    return entry | inner if isinstance(inner, dict) else entry


def is_netjson(document: dict[str, Any]) -> bool:
    """It says so, or it has `properties`, or nothing that a NetworkGraph would not have."""
    if document.get("type") == "NetworkGraph" or "properties" in document:
        return True
    nodes, links = (objects_in(document.get(kind)) for kind in _MODELS)
    if any("properties" in entry for entry in (*nodes, *links)):
        return True
    if not isinstance(document.get("nodes"), list) or len(nodes) < len(document["nodes"]):
        return False
    return (
        document.keys() <= Network.model_fields.keys()
        and all(node.keys() <= {"id", "label", "local_addresses"} for node in nodes)
        and all(link.keys() <= {"source", "target", "cost"} for link in links)
    )


def is_ours(document: dict[str, Any]) -> bool:
    """Whether a NetworkGraph was written for fairmesh, and so is to be taken as it stands."""
    if isinstance(settings := document.get("properties"), dict) and "format_version" in settings:
        return True
    links = [attributes_of(link) for link in objects_in(document.get("links") or document.get("edges"))]
    if any(node.get("local_addresses") for node in objects_in(document.get("nodes"))):
        return False
    if any(link.keys() & _FOREIGN_LINK_KEYS or _needs_cleaning(link) for link in links):
        return False
    is_static = str(document.get("protocol") or "static").lower() == "static"
    return is_static or (bool(links) and all(map(_has_rate, links)))


def _has_rate(link: dict[str, Any]) -> bool:
    """A daemon's mark of a broken link outweighs a capacity that someone added."""
    return "capacity_mbps" in link and link.get("cost") not in (BROKEN_ETX, BABEL_INFINITY)


def _needs_cleaning(link: dict[str, Any]) -> bool:
    is_down = "status" in link and state_of(link["status"]) != "working"
    return is_down or ("type" in link and medium_of_kind(link["type"]) == "tunnel")


def read_ours(document: Any) -> tuple[Network, list[str]]:
    """The network, and notes only on what would otherwise be lost or surprise."""
    notes: list[str] = []
    if isinstance(document, dict):
        document = _with_fields_in_place(document, notes)
        lists = validated(_Lists, document)
        document |= {kind: getattr(lists, kind) for kind in lists.model_fields_set}
    network = validated(Network, document)
    if down := [link for link in network.links if _needs_cleaning(link.properties.model_extra or {})]:
        names = some_of([f"{link.source} – {link.target}" for link in down])
        notes.append(
            f"kept {counted(len(down), 'link')} marked as down or as a tunnel "
            f"(--format netjson drops them): {names}"
        )
    return network, notes


def _with_fields_in_place(document: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    """A stored file must still open, so a misplaced field that cannot be taken is reported, not refused."""
    document = dict(document)
    other_keys = ["edges"] if "links" in document else list(document)
    for key in [] if document.get("links") else other_keys:
        if any({"source", "target"} <= entry.keys() for entry in objects_in(document.get(key))[:1]):
            document["links"] = document.pop(key)
            notes.append(f"took `{key}` for `links`")
            break
    settings = document.get("properties", {})
    for name in (*PLANNER_NAMES, "radio") if isinstance(settings, dict) else ():
        if isinstance(document.get(name), dict) and name not in settings:
            document["properties"] = settings = settings | {name: document.pop(name)}
            notes.append(f"took {name} for properties.{name}")
    for kind in _MODELS:
        if isinstance(document.get(kind), list):
            found: dict[tuple[str, str], list[str]] = defaultdict(list)
            document[kind] = [_entry_in_place(entry, kind, found) for entry in document[kind]]
            notes += [
                f"{outcome.format(key=key)} in {counted(len(names), kind[:-1])}: {some_of(names)}"
                for (key, outcome), names in found.items()
            ]
    return document


def _entry_in_place(entry: Any, kind: Kind, found: dict[tuple[str, str], list[str]]) -> Any:
    outer, inner = _MODELS[kind]
    if not entry or not isinstance(entry, dict) or not isinstance(given := entry.get("properties", {}), dict):
        return entry
    if kind == "nodes" and not attributes_of(entry).keys() & {"location", "x_m"}:
        entry, given = _with_location(entry, given, found)
    beside = [key for key in entry if key not in outer.model_fields]
    is_cost_inside = kind == "links" and "cost" in given and "cost" not in entry
    if not beside and not is_cost_inside:
        return entry
    name = str(entry.get("id") if kind == "nodes" else f"{entry.get('source')} – {entry.get('target')}")
    moved = {key: entry[key] for key in beside if key in inner.model_fields and key not in given}
    if not _is_valid(inner, moved):
        moved = {key: value for key, value in moved.items() if _is_valid(inner, {key: value})}
    for key in beside:
        column = column_named(key, kind)
        if key in moved:
            found[key, "took {key}, which belongs under `properties`,"].append(name)
        elif column and column.field in (*inner.model_fields, "lat", "lng"):
            field = "location" if column.field in ("lat", "lng") else column.field
            found[key, f"ignored {{key}}, which is read only as a valid properties.{field},"].append(name)
    entry = {key: value for key, value in entry.items() if key not in moved}
    if is_cost_inside and _is_valid(Link, {"source": "a", "target": "b", "cost": given["cost"]}):
        entry["cost"] = given["cost"]
        found["cost", "took {key}, which belongs beside `properties`,"].append(name)
    return entry | {"properties": given | moved} if moved else entry


def _with_location(
    node: dict[str, Any], given: dict[str, Any], found: dict[tuple[str, str], list[str]]
) -> tuple[dict[str, Any], dict[str, Any]]:
    keys = degrees_in(attributes := attributes_of(node))
    location = {field: attributes[key] for field, key in keys.items()}
    if len(keys) < 2 or not any(location.values()) or not _is_valid(Location, location):
        return node, given
    found[" and ".join(keys.values()), "took {key} for properties.location"].append(str(node.get("id")))
    given = given | {"location": location}
    return {key: value for key, value in node.items() if key not in keys.values()} | {
        "properties": given
    }, given


def degrees_in(attributes: dict[str, Any]) -> dict[str, str]:
    """The keys that give `lat` and `lng`, in whatever spelling."""
    columns = ((key, column_named(key, "nodes")) for key in attributes)
    return {column.field: key for key, column in columns if column and column.field in ("lat", "lng")}


def _is_valid(model: type[BaseModel], given: dict[str, Any]) -> bool:
    try:
        validated(model, given)
    except InputError:
        return False
    return True
