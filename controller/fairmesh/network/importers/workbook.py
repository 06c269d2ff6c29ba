"""Excel workbooks, read by openpyxl once every part has passed the limits on XML."""

import warnings
from collections.abc import Iterator
from typing import Any

from fairmesh.errors import InputError
from fairmesh.network.importers.archives import packed
from fairmesh.network.importers.cells import Cell
from fairmesh.network.importers.rows import Tables
from fairmesh.network.importers.sheets import MOST_COLUMNS, NO_HEADER, Line, find_tables
from fairmesh.network.importers.xmltree import Limits, feed, local_name
from fairmesh.network.reading import MOST_ENTRIES
from fairmesh.text import counted, some_of

# One distant cell makes openpyxl yield every empty row above it.
_MOST_ROWS = MOST_ENTRIES // 2


class _Check(Limits):
    """Also finds the formulas whose result was not saved, which would be read as empty cells."""

    def __init__(self) -> None:
        super().__init__()
        self.uncomputed: list[str] = []
        self._cell: dict[str, str] = {}
        self._tag, self._lacks_result = "", False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        super().start(tag, attributes)
        self._tag = local_name(tag)
        if self._tag == "c":
            self._cell, self._lacks_result = attributes, False
        elif self._tag == "f":
            self._lacks_result = self._cell.get("t") != "str"

    def data(self, text: str) -> None:
        if self._tag == "v":
            self._lacks_result = False

    def end(self, tag: str) -> None:
        super().end(tag)
        self._tag = ""
        if self._lacks_result and local_name(tag) == "c":
            self.uncomputed.append(self._cell.get("r", "?"))


def read_workbook(members: dict[str, bytes]) -> Tables:
    check, parts = (
        _Check(),
        {name: part for name, part in members.items() if name.endswith((".xml", ".rels"))},
    )
    for name, part in parts.items():
        try:
            feed(part, check)
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
    if check.uncomputed:
        raise InputError(
            f"the workbook holds no result for the formulas in {some_of(check.uncomputed)}: "
            "open it in a spreadsheet program and save it again"
        )
    contents, others = Tables([], is_spreadsheet=True), []
    for title, lines in _sheets(parts).items():
        tables, notes = find_tables(lines, f"sheet {title!r}, row")
        contents.tables += tables
        contents.notes += notes
        others += [title] if lines and not tables else []
    if not contents.tables:
        raise InputError(NO_HEADER)
    if others:
        contents.notes.append(f"dropped {counted(len(others), 'sheet')} of other things: {some_of(others)}")
    return contents


def _sheets(parts: dict[str, bytes]) -> dict[str, list[Line]]:
    import openpyxl  # a fifth of a second that no other format needs to pay

    row_budget = iter(range(_MOST_ROWS))
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it does not know
            book = openpyxl.load_workbook(packed(parts), read_only=True, data_only=True, keep_links=False)
            return {sheet.title: list(_lines(sheet, row_budget)) for sheet in book.worksheets}
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever the damage happens to cause
        raise InputError(f"the workbook is damaged: {error}") from error


def _lines(sheet: Any, row_budget: Iterator[int]) -> Iterator[Line]:
    sheet.reset_dimensions()  # some programs state a wrong size
    for number, row in enumerate(sheet.iter_rows(), 1):
        if next(row_budget, None) is None:
            raise InputError(f"the workbook has more than the limit of {_MOST_ROWS:,} rows")
        cells = [_value(cell) for cell in row[:MOST_COLUMNS]]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            yield number, cells


def _value(cell: Any) -> Cell:
    value = cell.value
    if isinstance(value, bool):
        return value
    if isinstance(value, int | float):
        # As it is shown, or a heading that says % would divide it again.
        return f"{100 * value:.12e}%" if "%" in cell.number_format else value
    return "" if value is None else str(value).strip()
