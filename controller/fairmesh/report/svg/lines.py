"""Lines or steps against a common axis, with marks for events."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle

from fairmesh.report.markup import Attribute, Markup, element, tooltip
from fairmesh.report.svg import canvas
from fairmesh.report.svg.canvas import label, line
from fairmesh.text import figure


@dataclass(frozen=True)
class Series:
    name: str
    points: Sequence[tuple[float, float]]
    """In order of x."""
    dashed: bool = False
    colour: str | None = None


@dataclass(frozen=True)
class Event:
    x: float
    name: str


@dataclass(frozen=True)
class Axis:
    ticks: list[float]
    start_px: float
    end_px: float

    def __call__(self, value: float) -> float:
        share = (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])
        return self.start_px + (self.end_px - self.start_px) * share


def line_chart(
    series: Sequence[Series],
    *,
    title: str = "",
    x_label: str = "",
    y_label: str = "",
    events: Sequence[Event] = (),
    steps: bool = False,
    y_range: tuple[float, float] | None = None,
    width: int = 720,
    height: int = 320,
) -> Markup:
    """With `steps`, a value holds until the next. The y axis includes 0, unless `y_range` is given."""
    finite = [[(x, y) for x, y in one.points if math.isfinite(x + y)] for one in series]
    xs = [x for points in finite for x, _ in points] + [event.x for event in events] or [0.0]
    ys = [0.0, *(y for points in finite for _, y in points)]
    y_ticks = canvas.ticks(*(y_range or (min(ys), max(ys))))
    left = 18 + (16 if y_label else 0) + max(canvas.text_width(figure(tick, 7)) for tick in y_ticks)
    right, bottom = width - 20, height - (44 if x_label else 28)

    strokes = [_stroke(one, colour) for one, colour in zip(series, cycle(canvas.PALETTE))]
    keys = [(line(-9, 0, 9, 0, **stroke), one.name) for one, stroke in zip(series, strokes, strict=True)]
    heading = canvas.TITLE_HEIGHT if title else 2
    legend, legend_height = canvas.legend(keys, left, heading, right)
    top = heading + legend_height + 10
    x_axis = Axis(canvas.ticks(min(xs), max(xs), about=width // 100), left, right)
    y_axis = Axis(y_ticks, bottom, top)

    curves = [
        _curve(one.name, points, x_axis, y_axis, steps, stroke)
        for one, points, stroke in zip(series, finite, strokes, strict=True)
        if points
    ]
    # A nested drawing clips the curves, and needs no id that another chart on the page could share.
    box = {"x": left - 4, "y": top - 4, "width": right - left + 8, "height": bottom - top + 8}
    clipped = element("svg", curves, viewBox=" ".join(f"{side:.2f}" for side in box.values()), **box)
    rules = grid(x_axis, y_axis, x_label, y_label)
    return canvas.drawing(width, height, title, legend, rules, _marks(events, x_axis, y_axis), clipped)


def _stroke(series: Series, colour: str) -> dict[str, Attribute]:
    dashes = "5 4" if series.dashed else None
    return {"stroke": series.colour or colour, "stroke_width": 2, "stroke_dasharray": dashes}


def _curve(
    name: str,
    points: list[tuple[float, float]],
    x_axis: Axis,
    y_axis: Axis,
    steps: bool,
    stroke: dict[str, Attribute],
) -> Markup:
    pixels = [(x_axis(x), y_axis(y)) for x, y in points]
    move = "H{:.1f}V{:.1f}" if steps else "L{:.1f} {:.1f}"
    path = "M{:.1f} {:.1f}".format(*pixels[0]) + "".join(move.format(*pixel) for pixel in pixels[1:])
    return element(
        "g",
        tooltip(name, f"ends at {figure(points[-1][1], 5)}"),
        element("path", d=path, fill="none", stroke_linejoin="round", **stroke),
        element("circle", cx=pixels[-1][0], cy=pixels[-1][1], r=3, fill=stroke["stroke"]),
    )


def grid(x_axis: Axis, y_axis: Axis, x_label: str, y_label: str) -> Markup:
    left, right, bottom, top = x_axis.start_px, x_axis.end_px, y_axis.start_px, y_axis.end_px
    return element(
        "g",
        (line(left, y_axis(tick), right, y_axis(tick), stroke=canvas.RULE) for tick in y_axis.ticks),
        (label(left - 8, y_axis(tick) + 4, figure(tick, 7), text_anchor="end") for tick in y_axis.ticks),
        (line(x_axis(tick), bottom, x_axis(tick), bottom + 4, stroke="#b6c0ca") for tick in x_axis.ticks),
        (label(x_axis(tick), bottom + 18, figure(tick, 7)) for tick in x_axis.ticks),
        label((left + right) / 2, bottom + 36, x_label),
        label(-(top + bottom) / 2, 16, y_label, transform="rotate(-90)"),
        fill=canvas.MUTED,
        text_anchor="middle",
    )


def _marks(events: Sequence[Event], x_axis: Axis, y_axis: Axis) -> list[Markup]:
    marks = []
    row_ends: list[float] = []
    for event in sorted(events, key=lambda event: event.x):
        x, text_width = x_axis(event.x), canvas.text_width(event.name)
        start = x + 4 if x + 4 + text_width < x_axis.end_px else x - 4 - text_width
        # Names that would collide go on separate rows.
        row = next((row for row, end in enumerate(row_ends) if end < start), len(row_ends))
        row_ends[row : row + 1] = [start + text_width]
        anchor_x, anchor = (x + 4, "start") if start > x else (x - 4, "end")
        marks += [
            line(x, y_axis.end_px, x, y_axis.start_px, stroke=canvas.ALARM, stroke_dasharray="2 3"),
            label(anchor_x, y_axis.end_px + 13 + 14 * row, event.name, fill=canvas.ALARM, text_anchor=anchor),
        ]
    return marks
