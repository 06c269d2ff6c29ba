"""Choosing a table's columns, and reading each row's cells as the values of fields."""

from typing import Any

from fairmesh.errors import InputError
from fairmesh.network.importers.cells import (
    Cell,
    DecimalMark,
    as_text,
    decimal_marks_in,
    is_blank,
    is_unknown,
    is_yes_no,
    parse_degrees,
    parse_quantity,
    parse_yes_no,
    split_pair,
)
from fairmesh.network.importers.headings import Column, column_named, columns_among, probably_meant, words_of
from fairmesh.network.importers.rows import Row, Table
from fairmesh.network.model import LinkProperties, NodeProperties
from fairmesh.text import counted, some_of

_NAME_FIELDS = {"id", "label", "source", "target"}
_TEXT_FIELDS = _NAME_FIELDS | {"source_radio", "target_radio", "channel", "status", "role", "medium"}
_YES_NO_FIELDS = {"active"} | {
    name
    for model in (NodeProperties, LinkProperties)
    for name, field in model.model_fields.items()
    if field.annotation is bool
}
_BELOW_THOUSAND = {"lat", "lng", "loss", "forward", "back"}
_GREATEST_PLAUSIBLE = {"mast_m": 100.0, "forward": 1.0, "back": 1.0}
_LAST_RESORT_NAMES = ("comment", "description", "desc", "address", "mac", "ip", "notes", "note")


class Columns:
    def __init__(self, table: Table, decimal_mark: DecimalMark | None, *, strict: bool) -> None:
        """`strict` refuses what is in doubt; otherwise it is dropped, with a note."""
        self._table, self.strict = table, strict
        self.by_heading = columns_among(table.headings, table.kind)
        self._decimal_mark = decimal_mark or self._evident_decimal_mark()
        self._keep_what_the_cells_bear_out()
        self._keep_one_for_each_field()
        self._drop_id_of_group()
        self._refuse_typos()
        self.has_names = bool(self.fields & _NAME_FIELDS)
        if table.kind == "nodes" and not self.has_names:
            self._find_names()

    @property
    def fields(self) -> set[str]:
        return {column.field for column in self.by_heading.values()}

    def heading_of(self, field: str) -> str:
        return next(heading for heading, column in self.by_heading.items() if column.field == field)

    def notes(self, file_name: str) -> list[str]:
        notes = []
        if unread := [heading for heading in self._table.headings if heading not in self.by_heading]:
            noun = "column" if self._table.place else f"{self._table.kind[:-1]} attribute"
            notes.append(f"dropped {counted(len(unread), noun)} of {file_name}: {some_of(unread)}")
        columns = self.by_heading.items()
        if rates := [name for name, column in columns if column.unit_assumed and "_mbps" in column.field]:
            notes.append(f"assumed Mbit/s for {some_of(rates)} in {file_name}")
        if "lat_lng" in self.fields and "lat" not in (heading := self.heading_of("lat_lng")).casefold():
            notes.append(f"assumed that {heading!r} gives the latitude first in {file_name}")
        return notes + [
            f"assumed that {name!r} gives the {column.field} in {file_name}"
            for name, column in columns
            if column.doubtful and column.field in ("mast_m", "gateway", "label", "cost")
        ]

    def values(self, row: Row) -> dict[str, Any]:
        """The row's filled cells by field."""
        values: dict[str, Any] = {}
        for heading, cell in row.cells.items():
            if (column := self.by_heading.get(heading)) and _is_filled(cell, column):
                try:
                    values |= self._read(cell, column)
                except InputError as error:
                    raise InputError(f"{row.place}: {heading}: {error}") from error
        return values

    def _read(self, cell: Cell, column: Column) -> dict[str, Any]:
        field = column.field
        if field in _TEXT_FIELDS:
            return {field: as_text(cell)}
        if field in _YES_NO_FIELDS:
            return {field: str(cell).casefold() == field or parse_yes_no(cell)}
        if field in ("lat_lng", "lng_lat"):
            if not (pair := split_pair(cell)):
                raise InputError(f"expected two coordinates, not {cell!r:.60}")
            lat, lng = pair if field == "lat_lng" else pair[::-1]
            return self._read(lat, Column("lat")) | self._read(lng, Column("lng"))
        if field in ("lat", "lng"):
            degrees = parse_degrees(cell, "NS" if field == "lat" else "EW")
            return {} if degrees is None else {field: -abs(degrees) if column.scale < 0 else degrees}
        if field in ("x_m", "y_m") and str(cell).casefold() == "nan":  # as pandas writes a gap
            return {}
        if field in ("capacity_mbps", "uplink_mbps") and str(cell).casefold() == "unlimited":
            return {}
        return {field: parse_quantity(cell, field, column.scale, self._decimal_mark)}

    def _cells(self, heading: str) -> list[Cell]:
        column = self.by_heading.get(heading, Column("label"))
        cells = (row.cells.get(heading, "") for row in self._table.rows)
        return [cell for cell in cells if _is_filled(cell, column)]

    def _keep_what_the_cells_bear_out(self) -> None:
        for heading, column in list(self.by_heading.items()):
            if column.field == "gateway" and self._names_the_gateway_in_use(self._cells(heading)):
                del self.by_heading[heading]
            elif words_of(heading)[-1] == "location" and not all(map(_is_position, self._cells(heading))):
                self.by_heading[heading] = Column("label", rank=999)
            elif column.doubtful:
                cells = self._cells(heading)
                words = any(not str(cell)[0].isdigit() for cell in cells)
                if column.field == "uplink_mbps" and words and all(map(is_yes_no, cells)):
                    self.by_heading[heading] = Column("gateway", rank=9, doubtful=True)
                elif not self._is_plausible(cells, column):
                    del self.by_heading[heading]

    def _names_the_gateway_in_use(self, cells: list[Cell]) -> bool:
        """Many tools give each router the address of its gateway under that heading."""
        return bool(cells) and all(str(cell).count(".") == 3 or str(cell).count(":") > 1 for cell in cells)

    def _is_plausible(self, cells: list[Cell], column: Column) -> bool:
        try:
            values = [value for cell in cells for value in self._read(cell, column).values()]
        except InputError:
            return False
        greatest = _GREATEST_PLAUSIBLE.get(column.field)
        return greatest is None or all(0 <= value <= greatest for value in values)

    def _keep_one_for_each_field(self) -> None:
        best: dict[str, str] = {}
        for heading, column in sorted(self.by_heading.items(), key=lambda item: item[1].rank):
            rival = best.setdefault(column.field, heading)
            is_tie = self.by_heading[rival].rank == column.rank
            if rival != heading and is_tie and self.strict:
                place = self._table.place
                raise InputError(f"{place}: the columns {rival!r} and {heading!r} both give {column.field}")
            # The objects of one map may spell a key in different ways.
            if rival != heading and words_of(rival) != words_of(heading):
                del self.by_heading[heading]
        if {"lat", "lng"} <= self.fields:
            self.by_heading = {
                heading: column
                for heading, column in self.by_heading.items()
                if column.field not in ("lat_lng", "lng_lat")
                and not (column.field in ("x_m", "y_m") and column.unit_assumed)
            }

    def _drop_id_of_group(self) -> None:
        """Beside names that tell all rows apart, a "Site" or "Router" that does not is a group."""
        if {"id", "label"} <= self.fields and "id" not in words_of(heading := self.heading_of("id")):
            names, ids = (set(self._cells(each)) for each in (self.heading_of("label"), heading))
            if len(ids) < len(names) == len(self._table.rows):
                del self.by_heading[heading]

    def _refuse_typos(self) -> None:
        table = self._table
        for heading in table.headings if self.strict else ():
            meant = None if column_named(heading, table.kind) else probably_meant(heading, table.kind)
            if meant and meant not in self.fields:
                raise InputError(f"{table.place}: unknown column {heading!r} (did you mean {meant!r}?)")

    def _find_names(self) -> None:
        by_name = {"".join(words_of(heading)): heading for heading in self._table.headings}
        # People begin a sheet with whatever they call its rows.
        first = [each for each in self._table.headings[:1] if self.strict and each not in self.by_heading]
        for heading in (*first, *(by_name[name] for name in _LAST_RESORT_NAMES if name in by_name)):
            if 2 * len(set(self._cells(heading))) > len(self._table.rows):
                self.by_heading[heading] = Column("label", doubtful=True)
                return

    def _evident_decimal_mark(self) -> DecimalMark | None:
        marks: set[DecimalMark] = set()
        has_commas = False
        for heading, column in self.by_heading.items():
            if column.field not in _TEXT_FIELDS | _YES_NO_FIELDS | {"lat_lng", "lng_lat"}:
                cells = [cell for cell in self._cells(heading) if isinstance(cell, str)]
                marks |= decimal_marks_in(cells, below_thousand=column.field in _BELOW_THOUSAND)
                has_commas = has_commas or any("," in cell for cell in cells)
        # Programs write a point, and spreadsheets separate with commas only where the mark is one.
        if not marks and not has_commas and (self._table.separator == "," or not self.strict):
            return "."
        return marks.pop() if len(marks) == 1 else None


def _is_filled(cell: Cell, column: Column) -> bool:
    return not is_blank(cell) and (column.field in _NAME_FIELDS or not is_unknown(cell))


def _is_position(cell: Cell) -> bool:
    return "." in str(cell) and split_pair(cell) is not None
