"""Telling the formats apart. Each is known by something that it alone has, never by a file's name."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any, get_args

from fairmesh.errors import InputError
from fairmesh.network.importers import Format
from fairmesh.network.importers.aredn import sysinfos_in
from fairmesh.network.importers.babeld import BABELD_LINE
from fairmesh.network.importers.graphs import GML_START
from fairmesh.network.importers.lists import lists_in
from fairmesh.network.importers.olsr import DOT_START
from fairmesh.network.importers.ours import is_netjson, is_ours
from fairmesh.network.importers.sheets import separator_of
from fairmesh.text import some_of

XML_ROOTS: dict[str, Format] = {"cnml": "cnml", "kml": "kml", "graphml": "graphml"}
TEXT_FORMATS: tuple[Format, ...] = ("csv", "olsr-txtinfo", "olsr-dot", "babeld", "gml")

_TXTINFO_TABLE = re.compile(r"Table: *\w+\s+(Local IP|Dest\. IP|IP address)", re.IGNORECASE)
_ENTRIES_SAMPLED = 50
_UNKNOWN = (
    "the format is not one that fairmesh reads. A table of nodes needs the column id, or lat and lng, or "
    "name with another field; one of links needs two such as from and to. "
    f"The formats are {', '.join(get_args(Format))}"
)


def text_format(text: str) -> Format:
    if _TXTINFO_TABLE.search(text):
        return "olsr-txtinfo"
    if DOT_START.search(text):
        return "olsr-dot"
    if BABELD_LINE.search(text):
        return "babeld"
    if GML_START.search(text):
        return "gml"
    if separator_of(text):
        return "csv"
    raise InputError(f"it begins with {text.lstrip()[:60].splitlines()[0]!r}, so {_UNKNOWN}")


def xml_format(root_tag: str) -> Format:
    if root_tag not in XML_ROOTS:
        raise InputError(f"this is XML, but not CNML, KML or GraphML: it begins with <{root_tag:.60}>")
    return XML_ROOTS[root_tag]


def unwrapped(document: Any) -> tuple[Format, Any, list[str]]:
    """The format, and the part that has it: an API or a graph library may put that under a key."""
    if found := _json_format(document):
        return found, document, []
    members = islice(document.items(), _ENTRIES_SAMPLED) if isinstance(document, dict) else ()
    inner = [
        (found, key) for key, part in members if isinstance(part, dict) and (found := _json_format(part))
    ]
    if len(inner) == 1:
        found, key = inner[0]
        return found, document[key], [f"read only what stands under the key {key!r:.60}"]
    keys = [repr(key)[:60] for key in (document if isinstance(document, dict) else next(_keys(document), ()))]
    raise InputError(f"it is JSON with the keys {some_of(sorted(keys))}, so {_UNKNOWN}" if keys else _UNKNOWN)


def _json_format(document: Any) -> Format | None:
    if any(
        "node" in keys and keys & {"api_version", "link_info", "interfaces"}
        for keys in _keys(sysinfos_in(document))
    ):
        return "aredn"
    if found := _format_of_object(document) if isinstance(document, dict) else _format_of_list(document):
        return found
    return "json-list" if lists_in(document) else None


def _format_of_list(entries: Any) -> Format | None:
    if any(entry.get("type") == "Feature" for entry in _sample(entries)):
        return "geojson"
    if any("rxRate" in keys for entry in _sample(entries) for keys in _keys(entry.get("links"))):
        return "bmx6"
    return (
        "bmx6"
        if (sample := list(_keys(entries))) and all(keys == {"name", "links"} for keys in sample)
        else None
    )


def _format_of_object(document: dict[str, Any]) -> Format | None:
    kind = document.get("type")
    node_keys = {key for keys in _keys(document.get("nodes")) for key in keys}
    link_keys = {key for keys in _keys(document.get("links")) for key in keys}
    if kind == "NetworkGraph":
        return "fairmesh" if is_ours(document) else "netjson"
    if kind in ("FeatureCollection", "Feature"):
        return "geojson"
    if "planner" in document and "status" in document:
        raise InputError("this is a plan, and a network is needed here")
    if "batadv" in document or "nodeinfo" in node_keys:
        return "nodes-graph"
    if "a_node_name" in link_keys or "pop_node" in node_keys:
        return "terragraph"
    if (
        "node_id" in node_keys
        and "id" not in node_keys
        and (node_keys & {"is_online", "is_gateway", "clients"} or "source_tq" in link_keys)
    ):
        return "meshviewer"
    if "nodes" in document:
        return _format_with_nodes(document, node_keys, link_keys)
    if any("primary" in keys for keys in _keys(document.get("vis"))):
        return "batadv-vis"
    if document.get("topology") == [] or any("lastHopIP" in keys for keys in _keys(document.get("topology"))):
        return "olsr-jsoninfo"
    view = document.get("JSON", document)
    return (
        "openwifimap"
        if isinstance(view, dict) and any("value" in keys for keys in _keys(view.get("rows")))
        else None
    )


def _format_with_nodes(document: dict[str, Any], node_keys: set[str], link_keys: set[str]) -> Format:
    has_links = any(document.get(key) for key in ("links", "edges"))
    states = [node.get("status") for node in _sample(document["nodes"])]
    if not has_links and "id" in node_keys and any("online" in keys for keys in _keys(states)):
        return "nodelist"
    if is_netjson(document) and not document.keys() & {"directed", "multigraph"}:
        return "fairmesh" if is_ours(document) else "netjson"
    has_types = any(link.get("type") in ("wifi", "vpn", "other") for link in _sample(document.get("links")))
    if (has_types or "source_tq" in link_keys) and not document.keys() & {"directed", "multigraph", "graph"}:
        return "meshnet-lab"
    return "node-link"


def _sample(entries: Any) -> Iterator[dict[str, Any]]:
    listed = entries.values() if isinstance(entries, dict) else entries if isinstance(entries, list) else []
    return (entry for entry in islice(listed, _ENTRIES_SAMPLED) if isinstance(entry, dict))


def _keys(entries: Any) -> Iterator[set[str]]:
    return (set(entry) for entry in _sample(entries))
