"""A view's tables as CSV that a spreadsheet shows and never runs."""

import csv
import io
import re

from fairmesh.report.view import Table
from fairmesh.text import printable

# Spreadsheets read the full-width forms as formulas too.
_FORMULA_SIGNS = "=+\\-@＝＋－＠"
# Where the locale's separator is a semicolon, a new cell begins after each one.
_FORMULA_START = re.compile(f'(^|;)(?=[\\s"]*[{_FORMULA_SIGNS}])')
_SIGNED_FIGURE = re.compile(r"[+-][\d,]*\.?\d+(e[+-]?\d+)?(%| [A-Za-z/]+)?")


def render_csv(tables: list[Table]) -> str:
    """Each table under its title, with an empty row between two."""
    text = io.StringIO()
    # Without the byte-order mark, Excel reads UTF-8 as the local code page.
    text.write("\ufeff")
    writer = csv.writer(text)
    for index, table in enumerate(tables):
        if index:
            writer.writerow([])
        writer.writerows(
            [_inert(cell) for cell in row] for row in ([table.title], table.columns, *table.rows)
        )
    return text.getvalue()


def _inert(cell: str) -> str:
    return cell if _SIGNED_FIGURE.fullmatch(cell) else _FORMULA_START.sub(r"\1'", printable(cell))
