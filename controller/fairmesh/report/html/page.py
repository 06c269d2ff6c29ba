"""The report's sections, from the headline down to the tables."""

import base64
import hashlib
import math
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

from fairmesh.network.model import Network
from fairmesh.network.parts import without
from fairmesh.network.radio.description import radio_of
from fairmesh.network.radio.elevation import read_terrain
from fairmesh.planners.common.result import Plan
from fairmesh.report import describe_plan
from fairmesh.report.layout import Layout, lay_out
from fairmesh.report.markup import Content, Markup, element
from fairmesh.report.profiles import side_views
from fairmesh.report.summary import all_facts, capitalised, chart_title, is_numeric, reason_to_add
from fairmesh.report.svg import Series, bar_chart, line_chart, network_map, timeline_chart
from fairmesh.report.svg.canvas import MUTED, Colours, colours_for
from fairmesh.report.svg.profile import profile_chart
from fairmesh.report.view import CloseUp, Table, View
from fairmesh.text import counted
from fairmesh_agent import __version__

MOST_TABLE_ROWS = 2000

_MOST_NODES_DRAWN_TWICE = 2000
# Lengths as shares of the map's extent.
_SHORT_LINK, _HIDDEN_LINK = 0.025, 0.008
_MOST_BARS = 200
_MOST_CLOSE_UPS = 60
_CHART_WIDTH = 540


def html_report(network: Network, plan: Plan, *, terrain: str | Path | None = None) -> str:
    """The page that `fairmesh plan --report` writes. With `terrain`, it shows links from the side too."""
    view = describe_plan(network, plan)
    if terrain and (radio := radio_of(network)):
        links = ((link.source, link.target, radio) for link in view.links)
        view = replace(view, side_views=side_views(network, read_terrain(terrain, network)[0], links))
    return render_html(network, view, plan)


def render_html(network: Network, view: View, plan: Plan | None = None) -> str:
    style, script = (
        Markup("".join(files(__package__).joinpath(name).read_text("utf-8") for name in names))
        for names in (["page.css"], ["map.js", "page.js"])
    )
    # Should escaping ever fail, the browser still runs nothing but our script, and fetches nothing.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    head = element(
        "head",
        element("meta", charset="utf-8"),
        element("meta", http_equiv="Content-Security-Policy", content=policy),
        element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        element("title", f"{network.label or 'Mesh'} · fairmesh {plan.planner if plan else 'report'}"),
        element("style", style),
    )
    colours = _colours(view)
    main = element(
        "main",
        _header(network, view, plan),
        _map(network, view, colours),
        _charts(view, plan, colours),
        _timeline(view, colours),
        (_table(table) for table in view.tables if table.rows),
        _close_ups(network, view, colours),
        _side_views(view),
        element("footer", f"Made by fairmesh {__version__}", f" with seed {plan.seed}" if plan else None),
    )
    body = element("body", main, element("div", id="tooltip", hidden=""), element("script", script))
    return f"<!doctype html>\n{element('html', head, body, lang='en')}\n"


def _colours(view: View) -> Colours:
    """A group has one colour throughout the page."""
    return colours_for(
        [
            *(bar.group for chart in view.charts for bar in chart.bars),
            *(node.group for node in view.nodes.values()),
            *(link.group for link in view.links),
            *(window.group for window in (view.timeline.windows if view.timeline else [])),
        ]
    )


def _card(title: str, *content: Content, tools: Content = None, class_: str = "card") -> Markup:
    return element("section", element("header", element("h2", title), tools), content, class_=class_)


def _header(network: Network, view: View, plan: Plan | None) -> Markup:
    pairs = {frozenset((link.source, link.target)) for link in network.links}
    size = counted(len(network.nodes), "router") + (f", {counted(len(pairs), 'link')}" if pairs else "")
    context = [f"fairmesh {plan.planner}" if plan else "fairmesh", network.label, size]
    reason = reason_to_add(view, plan)
    facts = (
        element("div", element("dt", name), element("dd", text), class_="long" if len(text) > 40 else None)
        for name, text in all_facts(view, plan)
    )
    return element(
        "header",
        element("p", " · ".join(filter(None, context)), class_="context"),
        element("h1", view.headline),
        element("p", reason, class_="reason") if reason else None,
        (
            element("p", capitalised(text), class_="warning")
            for text in (plan.warnings if plan else view.notices)
        ),
        element("dl", facts),
    )


def _map(network: Network, view: View, colours: Colours) -> Markup:
    layouts = _layouts(network)
    drawings = [
        element(
            "div",
            network_map(network, view, layout=layout, colours=colours, zoomable=True),
            class_="drawing",
            hidden="" if index else None,
        )
        for index, layout in enumerate(layouts.values())
    ]
    switches = [
        element("button", name, data_show=index, aria_pressed="false" if index else "true")
        for index, name in enumerate(layouts)
    ]
    tools = element(
        "div",
        element("span", switches, class_="buttons") if len(switches) > 1 else None,
        element("input", type="search", placeholder="Find a router", aria_label="Find a router"),
        element(
            "span",
            element("button", "+", data_zoom=2, aria_label="Zoom in"),
            element("button", "−", data_zoom=0.5, aria_label="Zoom out"),
            element("button", "Fit", data_zoom=0),
            class_="buttons",
        ),
        class_="tools",
    )
    title = "Map" if any(layout.in_metres for layout in layouts.values()) else "Map, drawn by links alone"
    return _card(title, drawings, tools=tools, class_="card atlas")


def _layouts(network: Network) -> dict[str, Layout]:
    """Where a few long shots join dense streets, true positions hide the routes. The first is shown first."""
    true = lay_out(network)
    if not true.in_metres or not network.links or len(network.nodes) > _MOST_NODES_DRAWN_TWICE:
        return {"By position": true}
    at = true.positions
    extent = max(max(axis) - min(axis) for axis in zip(*at.values(), strict=True))
    lengths = sorted(math.dist(at[link.source], at[link.target]) / extent for link in network.links)
    if lengths[len(lengths) // 4] > _SHORT_LINK:
        return {"By position": true}
    schematic = lay_out(network, by_links=True)
    if lengths[len(lengths) // 3] > _HIDDEN_LINK:
        return {"By position": true, "By links": schematic}
    return {"By links": schematic, "By position": true}


def _charts(view: View, plan: Plan | None, colours: Colours) -> Markup:
    cards = [
        _card(
            chart_title(chart),
            element(
                "div",
                bar_chart(chart, width=_CHART_WIDTH, most_bars=_MOST_BARS, colours=colours, titled=False),
                class_="scroll",
            ),
        )
        for chart in view.charts
        if chart.bars
    ]
    if plan and plan.history:
        alone_in_row = len(cards) % 2 == 0
        progress = _progress_chart(view, plan, _CHART_WIDTH * 2 + 20 if alone_in_row else _CHART_WIDTH)
        title = "Best plan and proved bound against time"
        cards.append(_card(title, progress, class_="card wide" if alone_in_row else "card"))
    return element("div", cards, class_="charts")


def _progress_chart(view: View, plan: Plan, width: int) -> Markup:
    history = [*plan.history, plan.history[-1]._replace(seconds=max(plan.seconds, plan.history[-1].seconds))]
    best = [(step.seconds, step.objective) for step in history if step.objective is not None]
    bound = [(step.seconds, step.bound) for step in history if step.bound is not None]
    series = [Series("best plan", best), Series("proved bound", bound, dashed=True, colour=MUTED)]
    # A first bound can be orders of magnitude off, and would flatten all that follows.
    finals = [points[-1][1] for points in (best, bound) if points] or [0.0]
    reach = 2 * max(map(abs, finals)) or math.inf
    shown = [y for _, y in best + bound if min(finals) - reach <= y <= max(finals) + reach] or finals
    return line_chart(
        [one for one in series if one.points],
        x_label="seconds",
        y_label=f"{view.objective_name}, {view.objective_unit}".rstrip(", "),
        steps=True,
        y_range=(min(shown), max(shown)),
        width=width,
        height=280,
    )


def _timeline(view: View, colours: Colours) -> Markup | None:
    if not view.timeline or not view.timeline.windows:
        return None
    chart = timeline_chart(view.timeline, colours=colours, titled=False)
    return _card(view.timeline.title, element("div", chart, class_="scroll tall"))


def _close_ups(network: Network, view: View, colours: Colours) -> Markup:
    def card(close_up: CloseUp) -> Markup:
        part = without(network, {node.id for node in network.nodes}.difference(close_up.nodes))
        part = part.model_copy(update={"links": []})
        drawing = network_map(part, view, width=_CHART_WIDTH, height=320, colours=colours, legend=False)
        return _card(close_up.title, drawing, class_="card close-up")

    return element("div", map(card, view.close_ups[:_MOST_CLOSE_UPS]), class_="charts")


def _side_views(view: View) -> Markup:
    cards = (_card(side.title, profile_chart(side, width=_CHART_WIDTH)) for side in view.side_views)
    return element("div", cards, class_="charts")


def _table(table: Table) -> Markup:
    rows = table.rows[:MOST_TABLE_ROWS]
    kinds = [
        "figure" if is_numeric([row[index] for row in rows if index < len(row)]) else None
        for index in range(len(table.columns))
    ]

    def cells(tag: str, row: list[str]) -> Markup:
        return element(
            "tr", (element(tag, cell, class_=kind) for cell, kind in zip(row, kinds, strict=False))
        )

    body = element("tbody", (cells("td", row) for row in rows))
    count = counted(len(table.rows), "row")
    if len(rows) < len(table.rows):
        count = f"the first {len(rows):,} of {count}"
    grid = element("table", element("thead", cells("th", table.columns)), body)
    return _card(
        table.title,
        element("div", grid, class_="scroll unrolled" if table.unrolled else "scroll"),
        tools=element("span", count),
    )
