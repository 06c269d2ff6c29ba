import csv
import io
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from fairmesh.report.spreadsheet import render_csv
from fairmesh.report.summary import gap_text
from fairmesh.report.svg import Event, Series, bar_chart, line_chart, network_map, timeline_chart
from fairmesh.report.terminal import print_view
from fairmesh.report.view import Bar, BarChart, Table, View
from fairmesh.text import figure
from tests.report.samples import HOSTILE, everything_named

SVG = "{http://www.w3.org/2000/svg}"


def texts(svg):
    return [text.text for text in ElementTree.fromstring(svg).iter(f"{SVG}text")]


def test_the_terminal_shows_names_as_text(capsys):
    _, view, plan = everything_named(HOSTILE)
    print_view(view, plan)
    shown = capsys.readouterr().out
    assert r"[bold]\x1b[2J\u202e" in shown
    assert "\x1b" not in shown
    assert "2.5, a gap of 25%" in shown


def test_the_terminal_shows_the_head_of_a_long_table(capsys):
    print_view(View("Long", "", tables=[Table("Routers", ["id"], [[f"r{n}"] for n in range(25)])]))
    assert capsys.readouterr().out.split()[-4:] == ["r9", "and", "15", "more"]


@pytest.mark.parametrize("separator", ",;")
def test_no_cell_of_the_csv_is_a_formula_in_any_locale(separator):
    text = render_csv(everything_named(HOSTILE)[1].tables).removeprefix("\ufeff")
    cells = [cell for row in csv.reader(io.StringIO(text), delimiter=separator) for cell in row]
    assert not [cell for cell in cells if cell.startswith(("=", "+", "@"))]
    assert text.rstrip().endswith(",-1.5")


def test_each_drawing_is_an_svg_file_of_its_own():
    network, view, _ = everything_named("<&>\x00\uffff")
    name = r"<&>\x00\uffff"
    assert name in texts(network_map(network, view))
    assert name in texts(bar_chart(view.charts[0]))
    assert name in texts(timeline_chart(view.timeline))
    chart = line_chart([Series("ours", [(0, 1), (10, 19)])], events=[Event(4, "link cut")], steps=True)
    assert {"ours", "link cut", "0", "10", "20"} <= set(texts(chart))


@pytest.mark.parametrize("values", [[], [0], [-5, -5], [1e-9, 2e-9], [1e15, float("inf")], [float("nan")]])
def test_charts_survive_awkward_figures(values):
    bars = bar_chart(BarChart("Load", "", [Bar("x", value) for value in values]))
    lines = line_chart([Series("x", list(enumerate(values)))])
    for svg in (bars, lines):
        numbers = [value for shape in ElementTree.fromstring(svg).iter() for value in shape.attrib.values()]
        assert not [value for value in numbers if "nan" in value or "inf" in value]


def test_a_gap_is_absolute_where_a_share_would_mislead():
    view = View("", "lateness", "ms")
    assert gap_text(view, 10, 8) == "25%"
    assert gap_text(view, -10, -12.5) == "2.5 ms"
    assert gap_text(replace(view, absolute_gap=True), 10, 8) == "2 ms"


def test_figures_keep_whole_digits_and_lose_trailing_zeros():
    assert [*map(figure, (0, 100, 1.22222, 123456.7, -0.05, 1e-7))] == [
        "0",
        "100",
        "1.222",
        "123,457",
        "-0.05",
        "1e-07",
    ]
