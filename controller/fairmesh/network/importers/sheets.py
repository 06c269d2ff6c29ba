"""Finding the node and link tables in a spreadsheet, whatever its separator and its titles."""

import csv
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

from fairmesh.errors import InputError
from fairmesh.network.importers.cells import Cell, as_text
from fairmesh.network.importers.headings import Kind, column_named
from fairmesh.network.importers.rows import Row, Table, Tables, fields_among, kind_of
from fairmesh.text import counted, some_of

Line = tuple[int, list[Cell]]

MOST_COLUMNS = 200
NO_HEADER = (
    "no header row: a node table needs a column such as id or name, and a link table two such as from and to"
)

_SEPARATORS = ",;\t|"
_WORDS_FOR_TOTAL = {"total", "totals", "grand total", "sum", "summe", "gesamt", "totale", "totaal", "suma"}
_MOST_TITLE_ROWS = 50


@dataclass
class _Found:
    kind: Kind
    header: Line
    lines: list[Line] = field(default_factory=list)


def read_csv(text: str) -> Tables:
    separator = separator_of(text)
    tables, notes = find_tables(_lines(text, separator), "line", separator) if separator else ([], [])
    if not tables:
        raise InputError(NO_HEADER)
    return Tables(tables, is_spreadsheet=True, notes=notes)


def find_tables(
    lines: Iterable[Line], word: str, separator: str | None = None
) -> tuple[list[Table], list[str]]:
    """The tables among a sheet's filled lines, and a note on the rest. `word` goes before a line's number."""
    found: list[_Found] = []
    skipped: list[int] = []
    last_number = 0
    for number, cells in lines:
        above = found[-1] if found else None
        if kind := _header_kind(cells, above, set_apart=number > last_number + 1):
            if above and above.lines and _ends_in_title(above.lines):
                skipped.append(above.lines.pop()[0])
            found.append(_Found(kind, (number, cells)))
        elif above is None or (str(cells[0]).startswith(("#", "```")) and _is_one_cell(cells)):
            skipped.append(number)
        else:
            above.lines.append((number, cells))
        last_number = number
    for each in found:
        if each.lines and str(each.lines[-1][1][0]).casefold().rstrip(":") in _WORDS_FOR_TOTAL:
            skipped.append(each.lines.pop()[0])
    numbers = some_of([str(number) for number in sorted(skipped)])
    note = f"dropped {counted(len(skipped), 'line')} of titles, comments or totals: {word} {numbers}"
    return [_table(each, word, separator) for each in found], [note] if skipped and found else []


def _table(found: _Found, word: str, separator: str | None) -> Table:
    number, headings = found.header[0], [as_text(cell) for cell in found.header[1]]
    named = [heading for heading in headings if column_named(heading, found.kind)]
    if twice := [heading for heading in named if named.count(heading) > 1]:
        raise InputError(f"{word} {number}: two columns are called {twice[0]!r}")
    width = max(index for index, heading in enumerate(headings) if heading) + 1
    rows = []
    for line, cells in found.lines:
        # In a workbook no cell can slip into another column, so one beside the table is a mere remark.
        if separator and any(cells[width:]):
            hint = "; a decimal comma needs quotation marks" if separator == "," else ""
            raise InputError(f"{word} {line}: more cells than the header has columns{hint}")
        if any(cell != "" for cell in cells[:width]):
            rows.append(Row(f"{word} {line}", dict(zip(headings, cells, strict=False))))
    return Table(found.kind, rows, list(filter(None, headings)), f"{word} {number}", separator)


def _lines(text: str, separator: str) -> Iterator[Line]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if any("\n" in cell and cell.count(separator) > 1 for cell in cells):
                raise InputError(f"line {number}: a quotation mark is not closed")
            stripped: list[Cell] = [cell.strip() for cell in cells]
            if any(stripped):
                yield number, stripped
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {number}: not valid CSV ({error})") from error


def separator_of(text: str) -> str | None:
    """The one that splits some early line into the most headings that are known.

    A header of one column is believed only on the first line, since any text may have a line that says "id".
    """
    lines = [line[:4096] for line in islice(io.StringIO(text, newline=None), _MOST_TITLE_ROWS)]
    first = next((line for line in lines if line.strip()), "")
    known = {
        separator: max(
            (
                len(fields_among(cells, kind))
                for line, cells in ((line, line.split(separator)) for line in lines)
                if (len(cells) > 1 or line is first) and (kind := kind_of(cells[:MOST_COLUMNS], alone=True))
            ),
            default=0,
        )
        for separator in _SEPARATORS
    }
    best = max(known, key=lambda separator: (known[separator], first.count(separator)))
    return best if known[best] else None


def _header_kind(cells: list[Cell], above: _Found | None, *, set_apart: bool) -> Kind | None:
    """Routers may be called "Site A" or "Tower", so a header within a table has to be beyond doubt."""
    headings = [cell for cell in cells if isinstance(cell, str)]
    if len(cells) > MOST_COLUMNS:
        return None
    if above is None:
        return kind_of(headings, alone=True)
    if cells == above.header[1]:
        return above.kind
    if len(headings) < len(cells) or any(heading[:1].isdigit() for heading in headings):
        return None
    if not set_apart and headings[0].casefold() not in ("id", "name", "label", "node", "source", "from"):
        return None
    return kind_of(headings)


def _ends_in_title(lines: list[Line]) -> bool:
    """Whether the last line before another table's header is that table's title."""
    number, cells = lines[-1]
    return len(lines) > 1 and number > lines[-2][0] + 1 and _is_one_cell(cells)


def _is_one_cell(cells: list[Cell]) -> bool:
    return all(cell == "" for cell in cells[1:])
