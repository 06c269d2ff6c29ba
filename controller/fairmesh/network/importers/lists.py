"""JSON of no fixed schema: node-link graphs, meshnet-lab's, and plain lists of sites or links."""

from collections import Counter
from itertools import islice
from typing import Any

from fairmesh.errors import InputError
from fairmesh.network.importers.cells import as_text
from fairmesh.network.importers.headings import Kind
from fairmesh.network.importers.rows import (
    Row,
    Table,
    Tables,
    cells_of,
    fields_among,
    kind_of,
    rows_of,
    table_of,
)
from fairmesh.text import counted, some_of

_ENTRIES_SAMPLED = 20
_MOST_RADIO_NEIGHBOURS = 32


def lists_in(document: Any) -> dict[str, Kind]:
    """The keys under which a document lists nodes or links. The key of the document itself is ""."""
    if isinstance(document, dict) and (
        found := {key: kind for key, value in document.items() if (kind := _kind_listed(value))}
    ):
        return found
    return {"": kind} if (kind := _kind_listed(document)) else {}


def _kind_listed(entries: Any) -> Kind | None:
    listed = entries.values() if isinstance(entries, dict) else entries if isinstance(entries, list) else []
    sample = [entry for entry in islice(listed, _ENTRIES_SAMPLED) if isinstance(entry, dict)]
    headings = [heading for entry in sample for heading in cells_of(entry, "")]
    # Any list has names and types.
    telling = fields_among(headings, "nodes") - {"id", "label", "role", "status", "active"}
    kind = kind_of([*headings, "id"] if isinstance(entries, dict) and len(sample) > 1 else headings)
    return kind if kind == "links" or telling else None


def read_json_list(document: Any) -> Tables:
    if not (found := lists_in(document)):
        raise InputError("there is no list of sites with names or positions, nor one of links with two ends")
    tables = [table_of(kind, rows_of(document[key] if key else document, key)) for key, kind in found.items()]
    return Tables(tables, notes=[] if "" in found else _notes_on_other_lists(document, set(found)))


def read_node_link(document: Any) -> Tables:
    """As networkx and d3 write it. networkx's own reader would invent a node for each misspelt link end."""
    if not isinstance(document, dict) or "nodes" not in document:
        raise InputError("nodes: a node-link graph needs this list")
    listed = document["nodes"]
    if isinstance(listed, list):
        listed = [{"id": entry} if isinstance(entry, str | int) else entry for entry in listed]
    nodes = rows_of(listed, "nodes")
    keys = [key for key, kind in lists_in(document).items() if kind == "links" and key != "nodes"]
    keys += [key for key in ("links", "edges") if document.get(key) and key not in keys]
    links = [row for key in keys for row in rows_of(_as_objects(document[key]), key)]
    if isinstance(adjacency := document.get("adjacency"), list):
        keys.append("adjacency")
        for index, (node, neighbours) in enumerate(zip(nodes, adjacency, strict=False)):
            for row in rows_of(neighbours, f"adjacency[{index}]"):
                row.cells.update(source=node.cells.get("id", ""), target=row.cells.pop("id", ""))
                links.append(row)
    _name_ends_given_by_index(nodes, links)
    header = document.get("graph")
    name = header.get("name") if isinstance(header, dict) else None
    notes = _notes_on_other_lists(document, {"nodes", *keys})
    if isinstance(header, dict) and header.get("demands"):
        notes.append(
            "dropped graph.demands, the traffic between pairs: a demand here is a router's to the Internet"
        )
    tables = [table_of("nodes", nodes), table_of("links", links)]
    directed = document.get("directed", True) is not False
    return Tables(tables, directed=directed, label=name if isinstance(name, str) else None, notes=notes)


def read_meshnet_lab(document: Any) -> Tables:
    """A node-link graph of a Freifunk map, whose x is the latitude."""
    contents = read_node_link(document)
    contents.directed = False
    nodes = contents.tables[0]
    coordinates = [row.cells.get(axis, 0) for row in nodes.rows for axis in "xy"]
    if any("." in as_text(value) for value in coordinates):
        for row in nodes.rows:
            row.cells.update(
                {to: row.cells.pop(axis) for axis, to in (("x", "lat"), ("y", "lng")) if axis in row.cells}
            )
        contents.tables[0] = table_of("nodes", nodes.rows)
    contents.notes += _notes_on_hubs(*contents.tables)
    return contents


def _notes_on_hubs(nodes: Table, links: Table) -> list[str]:
    """meshnet-lab's own Freifunk graphs give many tunnels the type wifi."""
    radio_links = (row.cells for row in links.rows if row.cells.get("type") == "wifi")
    counts = Counter(str(link.get(end)) for link in radio_links for end in ("source", "target"))
    names = {
        str(row.cells.get("id")): str(row.cells.get("name") or row.cells.get("id")) for row in nodes.rows
    }
    hubs = [names.get(id_, id_) for id_, count in counts.most_common() if count > _MOST_RADIO_NEIGHBOURS]
    if not hubs:
        return []
    return [
        f"kept {counted(len(hubs), 'node')} with over {_MOST_RADIO_NEIGHBOURS} wifi links, which may be exit "
        f"servers and tunnels (the map's own meshviewer.json tells): {some_of(hubs)}"
    ]


def _as_objects(links: Any) -> Any:
    """A link may be just the pair of its ends."""
    if not isinstance(links, list):
        return links
    is_pair = [isinstance(link, list) and len(link) == 2 for link in links]
    return [
        {"source": link[0], "target": link[1]} if pair else link
        for link, pair in zip(links, is_pair, strict=True)
    ]


def _name_ends_given_by_index(nodes: list[Row], links: list[Row]) -> None:
    """Where no node has a number for its name, a number at a link's end is a place in the list of nodes."""
    ends = [row.cells.get(end) for row in links for end in ("source", "target")]
    if not ends or not all(isinstance(end, int) and 0 <= end < len(nodes) for end in ends):
        return
    ids = [row.cells.get("id", row.cells.get("name")) for row in nodes]
    if any(as_text(id_).isdecimal() for id_ in ids if id_ is not None):
        return
    if any("id" in fields_among(row.cells, "nodes") and "id" not in row.cells for row in nodes):
        return
    uses = Counter(ids)
    for index, (row, id_) in enumerate(zip(nodes, ids, strict=True)):
        row.cells["id"] = id_ if id_ is not None and uses[id_] == 1 else index
    for row in links:
        row.cells.update({end: nodes[int(row.cells[end])].cells["id"] for end in ("source", "target")})


def _notes_on_other_lists(document: dict[str, Any], read: set[str]) -> list[str]:
    others = [key for key, value in document.items() if key not in read and isinstance(value, list) and value]
    return [f"dropped the list of {some_of(others)}, which names no sites or links"] if others else []
