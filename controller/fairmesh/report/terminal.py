"""A view as a short summary in the terminal. All text goes through `_plain`, so none is ever markup."""

import math
import sys

from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.table import Table as Grid
from rich.text import Text

from fairmesh.planners.common.result import Plan
from fairmesh.report.summary import all_facts, bar_text, chart_title, is_numeric, is_over, reason_to_add
from fairmesh.report.view import Bar, View
from fairmesh.text import printable

MOST_ROWS = 10
_BAR_CELLS = 24
_PIPED_WIDTH = 120


def print_view(view: View, plan: Plan | None = None, *, most_rows: int = MOST_ROWS) -> None:
    console = Console(highlight=False, width=None if sys.stdout.isatty() else _PIPED_WIDTH)
    with console.capture() as captured:
        console.print(_plain(view.headline, "bold"))
        if reason := reason_to_add(view, plan):
            console.print(_plain(reason))
        if facts := all_facts(view, plan):
            console.print(Padding(_facts(facts), (1, 0, 0, 2), expand=False))
        for chart in view.charts:
            bars = _bars(chart.bars[:most_rows])
            _print_section(console, chart_title(chart), bars, len(chart.bars) - most_rows)
        for table in view.tables:
            rows = _rows(table.columns, table.rows[:most_rows])
            _print_section(console, table.title, rows, len(table.rows) - most_rows)
    text = "".join(f"{line.rstrip()}\n" for line in captured.get().splitlines())
    sys.stdout.write(text.encode(console.encoding, "replace").decode(console.encoding))


def _plain(text: str, style: str = "") -> Text:
    return Text(printable(text), style)


def _print_section(console: Console, title: str, body: Grid, rows_left_out: int) -> None:
    if not body.row_count:
        return
    console.print()
    console.print(_plain(title, "bold"))
    console.print(Padding(body, (0, 0, 0, 2), expand=False))
    if rows_left_out > 0:
        console.print(_plain(f"  and {rows_left_out:,} more", "dim"))


def _facts(facts: list[tuple[str, str]]) -> Grid:
    grid = Grid.grid(padding=(0, 2))
    grid.add_column(no_wrap=True)
    grid.add_column(overflow="fold")
    for name, text in facts:
        grid.add_row(_plain(name, "dim"), _plain(text))
    return grid


def _bars(bars: list[Bar]) -> Grid:
    longest = max((bar.value for bar in bars if math.isfinite(bar.value)), default=0.0)
    grid = Grid.grid(padding=(0, 2))
    grid.add_column(overflow="fold")
    for bar in bars:
        cells = math.ceil(_BAR_CELLS * min(1.0, bar.value / longest)) if longest > 0 else 0
        colour = "red" if is_over(bar) else "cyan"
        grid.add_row(_plain(bar.label), Text("━" * cells, colour), _plain(bar_text(bar)))
    return grid


def _rows(columns: list[str], rows: list[list[str]]) -> Grid:
    grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, header_style="dim", border_style="dim")
    for index, column in enumerate(columns):
        numeric = is_numeric([row[index] for row in rows if index < len(row)])
        grid.add_column(_plain(column), justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        grid.add_row(*map(_plain, row))
    return grid
