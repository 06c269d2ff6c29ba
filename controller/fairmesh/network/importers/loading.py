"""From paths to a network, by way of the reader for each file's format."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fairmesh.errors import InputError
from fairmesh.network.importers import (
    Format,
    Reading,
    aredn,
    babeld,
    batman,
    bmx6,
    cnml,
    formats,
    freifunk,
    graphs,
    lists,
    maps,
    meshviewer,
    netjson,
    olsr,
    openwifimap,
    sheets,
    terragraph,
    workbook,
)
from fairmesh.network.importers.archives import ZIP_MAGIC, unpack
from fairmesh.network.importers.cells import DecimalMark
from fairmesh.network.importers.cleaning import Cleaning
from fairmesh.network.importers.ours import read_ours
from fairmesh.network.importers.rows import Tables
from fairmesh.network.importers.survey import Survey
from fairmesh.network.importers.tables import read_tables
from fairmesh.network.importers.xmltree import parse_xml
from fairmesh.network.model import Network
from fairmesh.network.reading import decode, errors_in, parse_json, read_bytes
from fairmesh.text import some_of

# One file holds the whole mesh.
_WHOLE: dict[Format, Callable[[Any], Survey]] = {
    "netjson": netjson.read_netjson,
    "meshviewer": meshviewer.read_meshviewer,
    "nodelist": freifunk.read_nodelist,
    "openwifimap": openwifimap.read_openwifimap,
    "olsr-jsoninfo": olsr.read_jsoninfo,
    "olsr-txtinfo": olsr.read_txtinfo,
    "olsr-dot": olsr.read_dot,
    "batadv-vis": batman.read_batadv_vis,
    "bmx6": bmx6.read_bmx6,
    "terragraph": terragraph.read_terragraph,
    "cnml": cnml.read_cnml,
}
# Files of one format are each parsed, given their name, and then put together.
_PIECEWISE: dict[Format, tuple[Callable[[Any, str], Any], Callable[[list[Any]], Survey]]] = {
    "babeld": (babeld.parse_dumps, babeld.read_babeld),
    "aredn": (lambda document, _: aredn.parse_sysinfo(document), aredn.read_aredn),
    "nodes-graph": (lambda document, _: freifunk.parse_map_file(document), freifunk.read_nodes_and_graph),
}
# Any of these go together, such as a map of the sites with a spreadsheet of the links.
_TABULAR: dict[Format, Callable[[Any], Tables]] = {
    "csv": sheets.read_csv,
    "xlsx": workbook.read_workbook,
    "geojson": maps.read_geojson,
    "kml": maps.read_kml,
    "graphml": graphs.read_graphml,
    "gml": graphs.read_gml,
    "node-link": lists.read_node_link,
    "meshnet-lab": lists.read_meshnet_lab,
    "json-list": lists.read_json_list,
}
_DECIMAL_MARKS: dict[str | None, DecimalMark] = {"point": ".", "comma": ","}
# olsrd's plugins answer even netcat with an HTTP header.
_HTTP_HEADER = re.compile(r"\AHTTP/1\.[01] 200.*?\r?\n\r?\n", re.DOTALL)


@dataclass(frozen=True)
class Loaded:
    network: Network
    notes: list[str]
    """What was dropped, merged or assumed."""
    is_ours: bool = False
    dropped: dict[str, str] = field(default_factory=dict)
    """By each name of a node that was dropped, in lower case: why."""


@dataclass(frozen=True)
class _File:
    path: Path
    format: Format
    content: Any
    notes: list[str] = field(default_factory=list)


def read_network(path: Path, reading: Reading) -> Loaded:
    files = [_open(path, reading, reading.format)]
    # Only the first file's format can be named, since tables may come in different ones.
    named = None if reading.format in _TABULAR else reading.format
    files += [_open(other, reading, named) for other in reading.more_files]
    first = files[0]
    for other in files[1:]:
        if not (
            {first.format, other.format} <= _TABULAR.keys() or first.format == other.format in _PIECEWISE
        ):
            raise InputError(
                f"{other.path} ({other.format}) cannot be read together with {path} ({first.format})"
            )
    if first.format == "fairmesh":
        with errors_in(path):
            network, notes = read_ours(first.content)
        return Loaded(network, first.notes + notes, is_ours=True)

    survey = _survey(files, reading)
    survey.label = survey.label or (path.stem if str(path) != "-" else None)
    cleaning = Cleaning(survey, reading)
    with errors_in(path):
        network = cleaning.network(" and ".join(dict.fromkeys(file.format for file in files)))
    return Loaded(
        network, [note for file in files for note in file.notes] + cleaning.notes, dropped=cleaning.dropped
    )


def _survey(files: list[_File], reading: Reading) -> Survey:
    def parsed(file: _File, parse: Callable[..., Any], *more: str) -> Any:
        with errors_in(file.path):
            return parse(file.content, *more)

    if files[0].format in _TABULAR:
        tables = {file.path: parsed(file, _TABULAR[file.format]) for file in files}
        return read_tables(tables, _DECIMAL_MARKS.get(reading.decimal))
    if files[0].format in _PIECEWISE:
        parse, combine = _PIECEWISE[files[0].format]
        return combine([parsed(file, parse, file.path.stem) for file in files])
    survey: Survey = parsed(files[0], _WHOLE[files[0].format])
    return survey


def _open(path: Path, reading: Reading, named: Format | None) -> _File:
    with errors_in(path):
        content = read_bytes(path)
        notes: list[str] = []
        if content.startswith(ZIP_MAGIC):
            members = unpack(content)
            if "[Content_Types].xml" in members and any(name.startswith("xl/") for name in members):
                return _File(path, "xlsx", members)
            content, notes = _map_among(members)
        elif named == "xlsx":
            raise InputError("this is not an Excel workbook")
        other_way = ", or name its code page, such as --encoding cp1252"
        text = _HTTP_HEADER.sub("", decode(content, reading.encoding or "utf-8", other_way))
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        format_name, parsed = _parse(text, named)
        if isinstance(parsed, dict) and parsed.get("type") == "NetworkCollection":
            parsed, notes = netjson.choose_graph(parsed, reading.graph)
        elif reading.graph is not None:
            raise InputError("--graph chooses from a NetworkCollection, and this is not one")
        if format_name is None:
            format_name, parsed, where = formats.unwrapped(parsed)
            notes += where
        return _File(path, format_name, parsed, notes)


def _parse(text: str, named: Format | None) -> tuple[Format | None, Any]:
    """The format and the content that its reader takes. JSON's format is told later."""
    first = text.lstrip()[:1]
    if not first:
        raise InputError("the file is empty")
    if named in formats.TEXT_FORMATS:
        return named, text
    if named in formats.XML_ROOTS or (not named and first == "<"):
        root = parse_xml(text)
        if named and formats.xml_format(root.tag) != named:
            raise InputError(f"this is not {named}: it begins with <{root.tag}>")
        return formats.xml_format(root.tag), root
    if named or first in ("{", "["):
        return named, parse_json(text)
    return formats.text_format(text), text


def _map_among(members: dict[str, bytes]) -> tuple[bytes, list[str]]:
    """As in Google Earth, a KMZ's map is its first KML file."""
    names = [name for name in members if name.lower().endswith(".kml") and not name.startswith("__MACOSX/")]
    if not names:
        raise InputError(
            "this zip archive is no KMZ map or Excel workbook: unpack it, or save it as .xlsx or CSV"
        )
    first, *others = sorted(names, key=lambda name: "/" in name)
    return members[first], [f"read {first} of the archive, and dropped {some_of(others)}"] if others else []
