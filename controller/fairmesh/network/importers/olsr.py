"""What olsrd's jsoninfo, txtinfo and dot_draw plugins print.

Costs are worked out from the link qualities, since `tcEdgeCost` changed its scale between releases.
"""

import re
from typing import Any

from pydantic import AliasChoices, AliasPath, Field

from fairmesh.errors import InputError
from fairmesh.network.importers.costs import BROKEN_ETX
from fairmesh.network.importers.survey import Foreign, Name, Quality, Sighting, Site, Survey
from fairmesh.network.validation import Entries, validated
from fairmesh.text import counted, some_of

DEFAULT_ROUTES = ("0.0.0.0/0", "::/0", "0.0.0.0/0.0.0.0")
DOT_START = re.compile(r"^[ \t]*digraph\s+topology\s*\{", re.MULTILINE)

_TABLE_HEADING = re.compile(r"\s*Table:\s*(\w+)", re.IGNORECASE)
_DOT_EDGE = re.compile(r'"([^"]+)"\s*->\s*"([^"]+)"\s*\[\s*label\s*=\s*"([^"]*)"[^\]]*\]\s*;?')
_DOT_NODE = re.compile(r'"[^"]+"\s*\[[^\]]*\]\s*;?')
_BROKEN_COST = BROKEN_ETX * 1024


class _Edge(Foreign):
    source: Name = Field(alias="lastHopIP")
    target: Name = Field(alias="destinationIP")
    forward: Quality = Field(alias="linkQuality")
    back: Quality = Field(alias="neighborLinkQuality")
    cost: float | str = Field(default=0, alias="tcEdgeCost")


class _Address(Foreign):
    address: Name = Field(validation_alias=AliasChoices("ipAddress", AliasPath("main", "ipAddress")))


class _Interfaces(_Address):
    aliases: Entries[_Address] = Field(default_factory=list)


class _Announcement(Foreign):
    destination: str
    genmask: int
    gateway: Name


class _Neighbour(Foreign):
    address: Name = Field(alias="remoteIP")


class _Dump(Foreign):
    topology: Entries[_Edge]
    mid: Entries[_Interfaces] = Field(default_factory=list)
    hna: Entries[_Announcement] = Field(default_factory=list)
    own_hna: Entries[_Announcement] = Field(default_factory=list, validation_alias=AliasPath("config", "hna"))
    links: Entries[_Neighbour] = Field(default_factory=list)


def read_jsoninfo(document: Any) -> Survey:
    dump = validated(_Dump, document)
    return _survey(
        dump.topology,
        {entry.address: [alias.address for alias in entry.aliases] for entry in dump.mid},
        [(f"{entry.destination}/{entry.genmask}", entry.gateway) for entry in dump.hna + dump.own_hna],
        [neighbour.address for neighbour in dump.links],
    )


def read_txtinfo(text: str) -> Survey:
    tables = _tables(text)
    if "topology" not in tables:
        raise InputError("there is no 'Table: Topology': ask txtinfo for /all")
    edges = []
    for number, cells in tables["topology"]:
        if len(cells) < 5:
            raise InputError(f"line {number}: expected Dest. IP, Last hop IP, LQ, NLQ and Cost")
        keys = ("destinationIP", "lastHopIP", "linkQuality", "neighborLinkQuality", "tcEdgeCost")
        values = [cell.replace(",", ".") for cell in cells]
        edges.append(validated(_Edge, dict(zip(keys, values, strict=False)), f"line {number}"))
    aliases: dict[str, list[str]] = {}
    for _, (main, *others) in tables.get("mid", []):
        aliases.setdefault(main, []).extend(others)
    announced = [(cells[0], cells[1]) for _, cells in tables.get("hna", []) if len(cells) > 1]
    return _survey(edges, aliases, announced, [cells[1] for _, cells in tables.get("links", []) if cells[1:]])


def read_dot(text: str) -> Survey:
    """The plugin sends a new graph at each change, so the last complete one is read."""
    bodies = DOT_START.split(text)
    complete = [index for index, body in enumerate(bodies) if index and "}" in body]
    if not complete:
        raise InputError("there is no complete `digraph topology { ... }`: is the file cut short?")
    body = bodies[complete[-1]].partition("}")[0]
    survey, announced = Survey(directed=True), []
    for number, line in enumerate(body.split("\n"), text.count("\n", 0, text.rindex(body)) + 1):
        if edge := _DOT_EDGE.fullmatch(line.strip()):
            source, target, label = edge.groups()
            if label == "HNA":
                announced.append((target, source))
            else:
                survey.sightings.append(Sighting(source, target, quality=_dot_quality(label, number)))
        elif line.strip() and not _DOT_NODE.fullmatch(line.strip()):
            raise InputError(
                f"line {number}: expected a link with its cost as the label, not {line.strip()!r:.60}"
            )
    for address in dict.fromkeys(end for link in survey.sightings for end in (link.source, link.target)):
        survey.add(Site(address))
    _mark_gateways(survey, announced, [])
    return survey


def _dot_quality(label: str, line: int) -> float:
    """A neighbour that does not hear us has the cost 0."""
    if label.upper() == "INFINITE":
        return 0.0
    if not re.fullmatch(r"[0-9]+([.,][0-9]*)?", label):
        raise InputError(f"line {line}: expected an ETX, INFINITE or HNA as the label, not {label!r:.60}")
    etx = float(label.replace(",", "."))
    return 1 / max(etx, 1.0) if 0 < etx < BROKEN_ETX else 0.0


def _tables(text: str) -> dict[str, list[tuple[int, list[str]]]]:
    """Each table's numbered rows, without the one that names its columns."""
    tables: dict[str, list[tuple[int, list[str]]]] = {}
    rows: list[tuple[int, list[str]]] = []
    for number, line in enumerate(text.splitlines(), 1):
        if heading := _TABLE_HEADING.match(line):
            rows = tables[heading[1].lower()] = []
        elif cells := line.replace(";", " ").split():
            rows.append((number, cells))
    return {name: rows[1:] for name, rows in tables.items()}


def _survey(
    edges: list[_Edge], aliases: dict[str, list[str]], announced: list[tuple[str, str]], neighbours: list[str]
) -> Survey:
    survey = Survey()
    for main, others in aliases.items():
        survey.add(Site(main, aliases=others))
    for edge in edges:
        for address in (edge.source, edge.target):
            if not survey.find(address):
                survey.add(Site(address))
        broken = edge.cost.upper() == "INFINITE" if isinstance(edge.cost, str) else edge.cost >= _BROKEN_COST
        quality = 0.0 if broken else edge.forward * edge.back
        survey.sightings.append(Sighting(edge.source, edge.target, quality=quality))
    _mark_gateways(survey, announced, neighbours)
    return survey


def _mark_gateways(survey: Survey, announced: list[tuple[str, str]], neighbours: list[str]) -> None:
    exits = [address for prefix, address in announced if prefix in DEFAULT_ROUTES]
    gateways = {site.id: site for address in exits if (site := survey.find(address))}
    for site in gateways.values():
        site.properties["gateway"] = True
    if gateways:
        count = counted(len(gateways), "gateway")
        survey.notes.append(f"assumed {count} from announced default routes: {some_of(list(gateways))}")
    if unknown := [address for address in dict.fromkeys(neighbours + exits) if not survey.find(address)]:
        count = counted(len(unknown), "address", "addresses")
        survey.notes.append(f"dropped {count} that the topology lacks: {some_of(unknown)}")
