"""From tables of nodes and links, in whatever format they came, to a survey."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from fairmesh.errors import MOST_PROBLEMS_SHOWN, InputError, did_you_mean
from fairmesh.network.importers.cells import DecimalMark
from fairmesh.network.importers.columns import Columns
from fairmesh.network.importers.headings import words_of
from fairmesh.network.importers.positions import LINE_END_M, SiteFinder, settle_units
from fairmesh.network.importers.rows import Row, Table, Tables
from fairmesh.network.importers.survey import Sighting, Site, Survey, batman_quality, loosely
from fairmesh.network.importers.vocabulary import State, medium_of_kind, state_of
from fairmesh.network.model import LinkProperties, Location, NodeProperties
from fairmesh.network.reading import errors_in
from fairmesh.network.validation import validated
from fairmesh.text import counted, some_of

T = TypeVar("T")
R = TypeVar("R")
Record = tuple[Row, dict[str, Any]]

_GATEWAY_ROLES = {"gateway", "gw", "pop", "uplink"}


def read_tables(files: dict[Path, Tables], decimal_mark: DecimalMark | None) -> Survey:
    reader = _Reader(list(files.values()))
    for kind, add in (("nodes", reader.add_nodes), ("links", reader.add_links)):
        for path, contents in files.items():
            with errors_in(path):
                for table in (table for table in contents.tables if table.kind == kind):
                    columns = Columns(table, decimal_mark, strict=contents.is_spreadsheet)
                    reader.survey.notes += columns.notes(path.name)
                    add(table, columns)
    return reader.finished()


def _each(items: Iterable[T], step: Callable[[T], R]) -> list[R]:
    """The results of `step`, or its first few errors together."""
    results, errors = [], []
    for item in items:
        try:
            results.append(step(item))
        except InputError as error:
            errors.append(str(error))
            if len(errors) == MOST_PROBLEMS_SHOWN:
                errors.append("and perhaps more")
                break
    if errors:
        raise InputError("\n".join(errors))
    return results


class _Reader:
    def __init__(self, files: list[Tables]) -> None:
        self.survey = Survey(
            label=next((file.label for file in files if file.label), None),
            metric=None,
            directed=all(file.directed for file in files),
            estimates_rates=not all(file.is_spreadsheet for file in files),
            notes=[note for file in files for note in file.notes],
        )
        self._lists_nodes = any(
            table.kind == "nodes" and table.rows for file in files for table in file.tables
        )
        self._planned: list[Site | Sighting] = []
        self._by_label: dict[str, Site | None] = {}
        self._finder: SiteFinder | None = None
        self._uses: Counter[str] = Counter()
        self._listed: dict[tuple[str, str, str], list[str]] = {}

    def _list(self, verb: str, noun: str, detail: str, name: str) -> None:
        self._listed.setdefault((verb, noun, detail), []).append(name)

    def add_nodes(self, table: Table, columns: Columns) -> None:
        strict = columns.strict
        if strict and len(half := columns.fields & {"lat", "lng"}) == 1:
            given = columns.heading_of(half.pop())
            raise InputError(
                f"{table.place}: {given!r} is half a position: the columns lat and lng are needed"
            )
        records = _each(table.rows, lambda row: (row, columns.values(row)))
        if {"x_m", "y_m"} <= columns.fields:
            x, y = columns.heading_of("x_m"), columns.heading_of("y_m")
            if columns.by_heading[x].unit_assumed and (note := settle_units([v for _, v in records], x, y)):
                self.survey.notes.append(note)
        # A row that lacks the name which the others have is a slip. A map's points often have none.
        needs_name = strict and columns.has_names
        _each(records, lambda record: self._add_node(*record, strict=strict, named=needs_name))

    def _add_node(self, row: Row, values: dict[str, Any], *, strict: bool, named: bool) -> None:
        label, id_ = values.pop("label", None), values.pop("id", None)
        if not (id_ or label) and (named or not values.keys() & {"lat", "x_m"}):
            raise InputError(f"{row.place}: the node has no id")
        site = Site(id_ or label or "site", label)
        if not id_ and not named:
            site.id = self._unique(site.id, numbered=not label)
        place, state = f"{row.place} ({site.id!r})", _state(values)
        if location := {key: values.pop(key) for key in ("lat", "lng") if key in values}:
            if strict and len(location) == 2:
                validated(Location, location, place)
            site.lat_lng = (location["lat"], location["lng"]) if len(location) == 2 else (0.0, 0.0)
        if _GATEWAY_ROLES & set(words_of(values.pop("role", ""))[-1:]) and "gateway" not in values:
            values["gateway"] = True
            self._list("assumed", "gateway", " from the type of site", label or site.id)
        validated(NodeProperties, values, place)
        site.properties, site.active = values, state == "working"
        if strict and self.survey.sites.get(site.id, site) != site:
            raise InputError(f"{row.place}: the id {site.id!r} is used twice")
        self.survey.add(site)
        if state == "planned":
            self._planned.append(site)
        if label:
            first = self._by_label.setdefault(loosely(label), site)
            self._by_label[loosely(label)] = first if first and first.id == site.id else None

    def _unique(self, name: str, *, numbered: bool) -> str:
        unique = name
        while unique in self.survey.sites or (numbered and unique == name):
            self._uses[name] += 1
            unique = f"{name} {self._uses[name] + (not numbered)}"
        if unique != name:
            self._list("numbered", "site", " without a name of their own", unique)
        return unique

    def add_links(self, table: Table, columns: Columns) -> None:
        if columns.fields & {"forward", "back"}:
            self.survey.estimates_rates = True
        _each(table.rows, lambda row: self._add_link(row, columns.values(row)))

    def _add_link(self, row: Row, values: dict[str, Any]) -> None:
        state, medium = _state(values), medium_of_kind(values.pop("medium", "")) or "radio"
        names = [values.pop(end, None) for end in ("source", "target")]
        quality = batman_quality(values.pop("forward", None), values.pop("back", None))
        etx = values.pop("etx", None)
        cost = values.pop("cost", etx)
        place = f"{row.place} ({names[0]!r} to {names[1]!r})" if all(names) else row.place
        if cost is not None and not 0 <= cost < float("inf"):
            raise InputError(f"{place}: cost: expected 0 or more, not {cost:g}")
        validated(LinkProperties, values, place)
        if quality is None and self.survey.estimates_rates:
            # A link that loses everything may be listed for the interference on its channel.
            loss = None if values.get("loss") == 1 and "channel" in values else values.get("loss")
            quality = 1 / max(etx, 1.0) if etx else None if loss is None else (1 - loss) ** 2
        is_named = all(name and self._find(name) for name in names)
        if row.line and not is_named and (self._lists_nodes or not all(names)):
            pairs = self._pairs_along(row)
        else:
            pairs = [(self._end(row, names[0], "source", medium), self._end(row, names[1], "target", medium))]
        for source, target in pairs:
            link = Sighting(source, target, medium, quality, cost=cost, properties=dict(values))
            link.active = state == "working"
            self.survey.sightings.append(link)
            if state == "planned":
                self._planned.append(link)

    def _find(self, name: str) -> Site | None:
        return self.survey.find(name) or self._by_label.get(loosely(name))

    def _end(self, row: Row, name: str | None, end: str, medium: str) -> str:
        if not name:
            raise InputError(f"{row.place}: the link has no {end}")
        if site := self._find(name):
            return site.id
        if self._lists_nodes and medium == "tunnel":
            self.survey.add(Site(name, role="server"))
        elif self._lists_nodes and loosely(name) in self._by_label:
            raise InputError(f"{row.place}: several nodes are called {name!r}: name this one by its id")
        elif self._lists_nodes:
            raise InputError(f"{row.place}: unknown node {name!r}{did_you_mean(name, self.survey.sites)}")
        elif row.line:
            self.survey.add(Site(name, lat_lng=row.line[0 if end == "source" else -1]))
        return name

    def _pairs_along(self, row: Row) -> list[tuple[str, str]]:
        if not self._lists_nodes:
            raise InputError(
                f"{row.place}: the map has lines but no points for them to join: add the file of the sites"
            )
        self._finder = self._finder or SiteFinder(list(self.survey.sites.values()))
        name = next((str(cell) for key, cell in row.cells.items() if key.casefold() == "name"), "")
        if not (pairs := self._finder.pairs_along(row.line, name)):
            detail = f" with an end over {LINE_END_M:g} m from any site"
            self._list("dropped", "line", detail, name or row.place)
        return pairs

    def finished(self) -> Survey:
        survey = self.survey
        planned = [entry for entry in self._planned if isinstance(entry, Site)]
        # Among mere sites, or in a design, what is not built yet is the very thing to plan for.
        is_built = any(site.active for site in survey.sites.values()) or not survey.sites
        if self._planned and not (is_built and any(link.active for link in survey.sightings)):
            for entry in self._planned:
                entry.active = True
            for site in planned:
                self._list("kept", "site", " that the file only proposes", site.label or site.id)
        if survey.estimates_rates:
            _find_servers(survey)
        for name in dict.fromkeys(self._finder.ambiguous if self._finder else []):
            self._list("gave the lines that end at", "shared position", " to one site there", name)
        survey.notes += [
            f"{verb} {counted(len(names), noun)}{detail}: {some_of(names)}"
            for (verb, noun, detail), names in self._listed.items()
        ]
        return survey


def _find_servers(survey: Survey) -> None:
    """A node with nothing but tunnels is an exit server if a peer is in the mesh, or has fewer tunnels."""
    peers: dict[str, set[str]] = defaultdict(set)
    in_mesh = {site.id for site in survey.sites.values() if site.lat_lng or site.properties}
    for link in survey.sightings:
        if link.medium == "tunnel":
            peers[link.source].add(link.target)
            peers[link.target].add(link.source)
        else:
            in_mesh |= {link.source, link.target}
    outside = peers.keys() - in_mesh
    for id_ in outside & survey.sites.keys():
        if any(peer in in_mesh or len(peers[peer]) < len(peers[id_]) for peer in peers[id_]):
            survey.sites[id_].role = "server"


def _state(values: dict[str, Any]) -> State:
    state = state_of(values.pop("status", ""))
    return state if values.pop("active", True) or state == "planned" else "down"
