"""Nodes or links with attributes of their author's choosing: a sheet's rows, or a map's objects."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fairmesh.errors import InputError
from fairmesh.network.importers.cells import Cell
from fairmesh.network.importers.headings import Kind, columns_among

LatLng = tuple[float, float]

# Objects whose keys count as the entry's own.
_CONTAINERS = {
    "properties",
    "attributes",
    "data",
    "location",
    "position",
    "coordinates",
    "geo",
    "gps",
    "status",
}
_LONGITUDE_FIRST = {"pos", "coordinates", "lnglat", "lonlat"}
_LATITUDE_FIRST = {"latlng", "latlon"}


class Row(NamedTuple):
    place: str
    """Where it stands in its file, for messages."""
    cells: dict[str, Cell]
    line: Sequence[LatLng] = ()
    """The points of a link that is drawn on a map."""


@dataclass
class Table:
    kind: Kind
    rows: list[Row]
    headings: list[str]
    place: str = ""
    """Of the header."""
    separator: str | None = None


@dataclass
class Tables:
    """All that one file holds."""

    tables: list[Table]
    is_spreadsheet: bool = False
    """People typed it, so a doubt is theirs to settle, and a capacity that they left out is unlimited."""
    directed: bool = True
    label: str | None = None
    notes: list[str] = field(default_factory=list)


def table_of(kind: Kind, rows: list[Row]) -> Table:
    return Table(kind, rows, list(dict.fromkeys(heading for row in rows for heading in row.cells)))


def rows_of(entries: Any, key: str) -> list[Row]:
    """A JSON list of objects, or an object of them by id."""
    if isinstance(entries, dict):
        keyed = [(f"{key}[{id_!r:.60}]", {"id": id_}, entry) for id_, entry in entries.items()]
        return [Row(place, id_ | cells_of(entry, place)) for place, id_, entry in keyed]
    if not isinstance(entries, list):
        raise InputError(f"{key}: expected a list")
    rows = []
    for index, entry in enumerate(entries):
        place = f"{key}[{index}]"
        if not (cells := cells_of(entry, place)):
            raise InputError(f"{place}: the entry is empty")
        rows.append(Row(place, cells))
    return rows


def cells_of(entry: Any, place: str) -> dict[str, Cell]:
    """An object's values by key. What is no single value leaves a blank, so that the key is reported."""
    if not isinstance(entry, Mapping):
        raise InputError(f"{place}: expected an object, not {entry!r:.60}")
    cells: dict[str, Cell] = {}
    inner: dict[str, Cell] = {}
    for key, value in entry.items():
        name = str(key).casefold()
        if isinstance(value, dict) and name in _CONTAINERS:
            inner |= cells_of(value, place)
        elif isinstance(value, list | tuple):
            inner |= _position(name, value) or {f"{key}[]": ""}
        elif isinstance(value, dict):
            cells[f"{key}{{}}"] = ""
        elif value is not None:
            cells[str(key)] = value.strip() if isinstance(value, str) else value
    return cells | {key: value for key, value in inner.items() if key not in cells}


def _position(name: str, values: Sequence[Any]) -> dict[str, Cell] | None:
    if len(values) not in (2, 3) or not all(isinstance(value, int | float | str) for value in values):
        return None
    if name in _LATITUDE_FIRST:
        return {"lat": values[0], "lng": values[1]}
    if name in ("location", "position", "gps"):  # as a sheet has both in one cell
        return {name: f"{values[0]}; {values[1]}"}
    if name == "pos":  # networkx's name for a position of any kind
        return {"pos_x": values[0], "pos_y": values[1]}
    return {"lng": values[0], "lat": values[1]} if name in _LONGITUDE_FIRST else None


def fields_among(headings: Iterable[str], kind: Kind) -> set[str]:
    return {column.field for column in columns_among(headings, kind).values()}


def kind_of(headings: Sequence[str], *, alone: bool = False) -> Kind | None:
    """What a table with these headings lists. `alone` lets names be a table without any other column."""
    if {"source", "target"} <= fields_among(headings, "links"):
        return "links"
    fields = fields_among(headings, "nodes")
    if {"lat", "lng"} <= fields or {"x_m", "y_m"} <= fields:
        return "nodes"
    return "nodes" if fields & {"id", "label"} and (len(fields) > 1 or (alone and "id" in fields)) else None
