"""Telling the formats apart by their content, since their names all end in .json."""

import re
from collections.abc import Callable
from typing import Any

from fairmesh.errors import InputError
from fairmesh.network.importers import batman, bmx6, cnml, meshviewer, netjson, olsr, openwifimap
from fairmesh.network.importers.sheets import separator_of
from fairmesh.network.importers.survey import Survey
from fairmesh.network.reading import parse_json

JSON_READERS: dict[str, Callable[[Any], Survey]] = {
    "netjson": netjson.read_netjson,
    "meshviewer": meshviewer.read_meshviewer,
    "openwifimap": openwifimap.read_openwifimap,
    "olsr-jsoninfo": olsr.read_jsoninfo,
    "batadv-vis": batman.read_batadv_vis,
    "bmx6": bmx6.read_bmx6,
}
TEXT_READERS: dict[str, Callable[[str], Survey]] = {"olsr-txtinfo": olsr.read_txtinfo, "cnml": cnml.read_cnml}

# olsrd's plugins answer even netcat with an HTTP header.
_HTTP_HEADER = re.compile(r"\AHTTP/1\.[01] 200.*?\r?\n\r?\n", re.DOTALL)
_TXTINFO_TABLE = re.compile(r"Table: *\w+\s+(Local IP|Dest\. IP|IP address)", re.IGNORECASE)
_JSON_KEYS = {"vis": "batadv-vis", "topology": "olsr-jsoninfo", "JSON": "openwifimap", "rows": "openwifimap"}
_UNKNOWN = (
    "the format is not one that fairmesh reads: NetJSON, meshviewer.json, OpenWiFiMap, olsrd's jsoninfo or "
    "txtinfo, batadv-vis, BMX6, CNML, or CSV with the columns id, or source and target"
)


def parse(text: str, format_name: str | None) -> tuple[str | None, Any]:
    """The format and the content that its reader takes. JSON's format is left for `json_format` to tell."""
    text = _HTTP_HEADER.sub("", text)
    first = text.lstrip()[:1]
    if format_name in ("csv", *TEXT_READERS):
        return format_name, text
    if format_name or first in ("{", "["):
        return format_name, parse_json(text)
    if first == "<":
        return "cnml", text
    if _TXTINFO_TABLE.search(text):
        return "olsr-txtinfo", text
    if separator_of(text):
        return "csv", text
    raise InputError(f"it begins with {text.lstrip()[:60].splitlines()[0]!r}, so {_UNKNOWN}")


def json_format(document: Any) -> str:
    if not isinstance(document, dict):
        if {"name", "links"} & set(_first_entry(document)):
            return "bmx6"
        raise InputError(_UNKNOWN)
    node = _first_entry(document.get("nodes"))
    if "batadv" in document or "nodeinfo" in node:
        raise InputError("the older nodes.json and graph.json are not read: use the map's meshviewer.json")
    if "node_id" in node and "id" not in node:
        return "meshviewer"
    if "nodes" in map(str.lower, document) or document.get("type") == "NetworkGraph":
        return "fairmesh" if netjson.is_ours(document) else "netjson"
    if "planner" in document and "status" in document:
        raise InputError("this is a plan, and a network is needed here")
    for key, name in _JSON_KEYS.items():
        if key in document:
            return name
    raise InputError(_UNKNOWN)


def _first_entry(entries: Any) -> dict[str, Any]:
    listed = entries.values() if isinstance(entries, dict) else entries if isinstance(entries, list) else []
    return next((entry for entry in listed if isinstance(entry, dict)), {})
