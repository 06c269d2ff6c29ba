"""Finding the node and link tables in CSV text, whatever the separator and whatever stands above them."""

import csv
import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Literal

from fairmesh.errors import InputError
from fairmesh.network.importers.cells import Column, column_named, probably_meant
from fairmesh.network.model import LinkProperties, NodeProperties

Kind = Literal["nodes", "links"]
Row = tuple[int, list[str]]

FIELDS: dict[Kind, tuple[str, ...]] = {
    "links": ("source", "target", "cost", *LinkProperties.model_fields),
    "nodes": (
        "id",
        "label",
        "lat",
        "lng",
        *(name for name in NodeProperties.model_fields if name != "location"),
    ),
}

_SEPARATORS = ",;\t|"
_WORDS_FOR_TOTAL = {"total", "totals", "grand total", "sum", "summe", "gesamt", "totale", "totaal", "suma"}
_MOST_TITLE_ROWS = 50
_MOST_COLUMNS = 200


@dataclass
class Sheet:
    kind: Kind
    separator: str
    headings: list[str]
    columns: dict[int, Column]
    rows: list[Row] = field(default_factory=list)


def find_sheets(text: str) -> tuple[list[Sheet], list[int]]:
    """The tables, and the numbers of the lines that belong to none. Without a header, there are no tables."""
    separator = separator_of(text)
    if separator is None:
        return [], []
    sheets: list[Sheet] = []
    skipped: list[int] = []
    last_number = 0
    for number, cells in _rows(text, separator):
        sheet = sheets[-1] if sheets else None
        # Looking for a header is slow, and a table's own rows seldom begin with a heading.
        may_be_header = sheet is None or number > last_number + 1 or _begins_like_header(cells)
        last_number = number
        if may_be_header and (kind := _header_kind(cells, alone=sheet is None)):
            if sheet and sheet.rows and _is_title(sheet.rows[-1], sheet):
                skipped.append(sheet.rows.pop()[0])
            sheets.append(Sheet(kind, separator, cells, _columns(cells, kind, number)))
        elif sheet is None or (cells[0].startswith(("#", "```")) and not any(cells[1:])):
            skipped.append(number)
        else:
            sheet.rows.append((number, cells))
    for sheet in sheets:
        if sheet.rows and _is_total(sheet.rows[-1]):
            skipped.append(sheet.rows.pop()[0])
    return sheets, sorted(skipped)


def _rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if any("\n" in cell and cell.count(separator) > 1 for cell in cells):
                raise InputError(f"line {number}: a quotation mark is not closed")
            if any(stripped := [cell.strip() for cell in cells]):
                yield number, stripped
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {number}: not valid CSV ({error})") from error


def separator_of(text: str) -> str | None:
    """The one that splits some early line into the most headings that are known."""
    lines = [line[:4096] for line in islice(io.StringIO(text, newline=None), _MOST_TITLE_ROWS)]
    known = {
        separator: max(
            (
                sum(column_named(cell, FIELDS[kind]) is not None for cell in cells)
                for cells in (line.split(separator) for line in lines)
                if (kind := _header_kind(cells, alone=True))
            ),
            default=0,
        )
        for separator in _SEPARATORS
    }
    return max(known, key=known.__getitem__) if any(known.values()) else None


def _begins_like_header(cells: list[str]) -> bool:
    return column_named(cells[0], ("id", "label", "source")) is not None


def _header_kind(cells: list[str], *, alone: bool) -> Kind | None:
    """`alone` lets a column of ids be a table without any other."""
    if len(cells) > _MOST_COLUMNS:
        return None
    named = {
        kind: {column.field for cell in cells if (column := column_named(cell, fields))}
        for kind, fields in FIELDS.items()
    }
    if {"source", "target"} <= named["links"]:
        return "links"
    if named["nodes"] & {"id", "label"} and (len(named["nodes"]) > 1 or (alone and "id" in named["nodes"])):
        return "nodes"
    return None


def _is_title(row: Row, sheet: Sheet) -> bool:
    """Whether the last row before another table's header is that table's title."""
    number, cells = row
    set_apart = len(sheet.rows) > 1 and number > sheet.rows[-2][0] + 1
    return set_apart and not any(cells[1:])


def _is_total(row: Row) -> bool:
    return row[1][0].casefold().rstrip(":") in _WORDS_FOR_TOTAL


def _columns(headings: list[str], kind: Kind, line: int) -> dict[int, Column]:
    columns: dict[int, Column] = {}
    for index, heading in enumerate(headings):
        if column := column_named(heading, FIELDS[kind]):
            if rival := [headings[other] for other, taken in columns.items() if taken.field == column.field]:
                raise InputError(
                    f"line {line}: the columns {rival[0]!r} and {heading!r} both give {column.field}"
                )
            columns[index] = column
        elif meant := probably_meant(heading, FIELDS[kind]):
            raise InputError(f"line {line}: unknown column {heading!r} (did you mean {meant!r}?)")
    return columns
