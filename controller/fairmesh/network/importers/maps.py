"""GeoJSON and KML: points are sites, and lines are links."""

import math
import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

from fairmesh.errors import InputError
from fairmesh.network.importers.cells import Cell, as_text
from fairmesh.network.importers.headings import column_named
from fairmesh.network.importers.rows import LatLng, Row, Tables, cells_of, fields_among, table_of
from fairmesh.text import counted, some_of

# ETRS89 and NAD83 lie within two metres of WGS 84.
_CRS_IN_DEGREES = re.compile(r"(CRS:?84|\b(4326|4979|4258|4269))$", re.IGNORECASE)
_GEOJSON_SHAPES = ("Point", "MultiPoint", "LineString", "MultiLineString")

Shape = list[LatLng]
"""One position for a point, and several for a line."""


class _Map:
    def __init__(self) -> None:
        self.nodes: list[Row] = []
        self.links: list[Row] = []
        self._others: list[str] = []

    def add(self, place: str, cells: dict[str, Cell], shapes: list[Shape] | None) -> None:
        """`shapes` is None where a feature has no geometry, and empty where it has another kind."""
        if lines := [shape for shape in shapes or [] if len(shape) > 1]:
            # A point beside a line only carries its caption.
            self.links += [Row(place, cells, line) for line in lines]
        elif shapes:
            own = {key: cell for key, cell in cells.items() if not _is_position(key)}
            self.nodes += [Row(place, own | {"lat": lat, "lng": lng}) for ((lat, lng),) in shapes]
        elif shapes is None and {"source", "target"} <= fields_among(cells, "links"):
            self.links.append(Row(place, cells))
        elif shapes is None and {"id", "label"} & fields_among(cells, "nodes"):
            self.nodes.append(Row(place, cells))
        else:
            self._others.append(str(cells.get("name") or place))

    def tables(self, label: Any) -> Tables:
        tables = [table_of("nodes", self.nodes), table_of("links", self.links)]
        contents = Tables(tables, label=label if isinstance(label, str) else None)
        if self._others:
            count = counted(len(self._others), "feature")
            contents.notes.append(f"dropped {count} with neither a point nor a line: {some_of(self._others)}")
        return contents


def _is_position(key: str) -> bool:
    column = column_named(key, "nodes")
    return column is not None and column.field in ("lat", "lng")


def _position(values: Any, place: str) -> LatLng:
    try:
        lng, lat = (float(value) for value in values[:2])
    except (TypeError, ValueError, KeyError, OverflowError) as error:
        raise InputError(f"{place}: expected a longitude and a latitude, not {values!r:.60}") from error
    if not (math.isfinite(lat + lng) and abs(lat) <= 90 and abs(lng) <= 180):
        raise InputError(
            f"{place}: {lng:g}, {lat:g} is no longitude and latitude, in that order: "
            "save the map in WGS 84 (EPSG:4326)"
        )
    return lat, lng


def read_geojson(document: Any) -> Tables:
    features = document
    if isinstance(document, dict):
        _check_crs(document.get("crs"))
        features = [document] if document.get("type") == "Feature" else document.get("features")
    if not isinstance(features, list):
        raise InputError("features: expected a list")
    found, ids = _Map(), {}
    for index, feature in enumerate(features):
        place = f"features[{index}]"
        if not isinstance(feature, dict) or not feature.keys() & {"geometry", "properties"}:
            raise InputError(f"{place}: expected a Feature, with a geometry")
        geometry = feature.get("geometry")
        shapes = None if geometry is None else list(_geojson_shapes(geometry, place))
        found.add(place, cells_of(feature.get("properties") or {}, place), shapes)
        if isinstance(feature.get("id"), str | int | float):
            ids[place] = as_text(feature["id"])
    # Most programs only count their features, so the id stands back for a name unless links use it.
    mentioned = {as_text(cell) for row in found.links for key, cell in row.cells.items() if _is_end(key)}
    for row in found.nodes:
        fields = fields_among(row.cells, "nodes")
        if (id_ := ids.get(row.place)) and "id" not in fields and (id_ in mentioned or "label" not in fields):
            row.cells["id"] = id_
    return found.tables(document.get("name") if isinstance(document, dict) else None)


def _is_end(key: str) -> bool:
    return bool({"source", "target"} & fields_among([key], "links"))


def _check_crs(crs: Any) -> None:
    given = crs.get("properties") if isinstance(crs, dict) else None
    name = (given.get("name") or given.get("code")) if isinstance(given, dict) else None
    if name and not _CRS_IN_DEGREES.search(str(name)):
        raise InputError(f"crs: the map is in {name!r:.60}: save it in WGS 84 (EPSG:4326)")


def _geojson_shapes(geometry: Any, place: str) -> Iterator[Shape]:
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    if not isinstance(kind, str):
        raise InputError(f"{place}: the geometry has no type")
    if kind == "GeometryCollection":
        for member in _list(geometry.get("geometries"), place):
            yield from _geojson_shapes(member, place)
    elif kind in _GEOJSON_SHAPES:
        coordinates = _list(geometry.get("coordinates"), place)
        for part in coordinates if kind.startswith("Multi") else [coordinates]:
            points = [part] if kind.endswith("Point") else _list(part, place)
            yield _shape(points, place, is_line=not kind.endswith("Point"))


def _list(value: Any, place: str) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"{place}: the geometry has {value!r:.60} where a list belongs")
    return value


def _shape(points: list[Any], place: str, *, is_line: bool) -> Shape:
    if len(points) < 1 + is_line:
        raise InputError(f"{place}: the {'line has no two ends' if is_line else 'point has no coordinates'}")
    return [_position(point, place) for point in (points if is_line else points[:1])]


def read_kml(root: Element) -> Tables:
    found = _Map()
    for number, placemark in enumerate(root.iter("Placemark"), 1):
        name = _text(placemark.find("name"))
        place = f"placemark {number}" + (f" ({name!r:.60})" if name else "")
        cells: dict[str, Cell] = {"name": name} if name else {}
        cells |= {data.get("name", ""): _text(data.find("value")) for data in placemark.iter("Data")}
        cells |= {data.get("name", ""): _text(data) for data in placemark.iter("SimpleData")}
        shapes = [
            _shape(_kml_points(element), place, is_line=element.tag == "LineString")
            for element in placemark.iter()
            if element.tag in ("Point", "LineString")
        ]
        has_other = any(
            element.tag in ("Polygon", "LinearRing", "Model", "Track") for element in placemark.iter()
        )
        found.add(place, cells, shapes if shapes or has_other else None)
    contents = found.tables(_text(root.find("Document/name")).removesuffix(".kml").removesuffix(".kmz"))
    if count := len(list(root.iter("NetworkLink"))):
        contents.notes.append(
            f"dropped {counted(count, 'link')} to other maps, as fairmesh fetches nothing: "
            "export the map with its data"
        )
    return contents


def _kml_points(geometry: Element) -> list[list[str]]:
    """Spaces separate the points, but people also type them after commas."""
    text = ",".join(part.strip() for part in _text(geometry.find("coordinates")).split(","))
    return [point.split(",") for point in text.split()]


def _text(element: Element | None) -> str:
    return "" if element is None else "".join(element.itertext()).strip()
