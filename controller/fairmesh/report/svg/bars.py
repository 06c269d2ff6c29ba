"""Horizontal bars, each with its figure and, where it has one, its limit."""

import math

from fairmesh.report.markup import Markup, element, tooltip
from fairmesh.report.summary import bar_text, chart_title, is_over
from fairmesh.report.svg import canvas
from fairmesh.report.svg.canvas import Colours, label
from fairmesh.report.view import BarChart

_ROW_HEIGHT = 22
_BAR_HEIGHT = 14
_LONGEST_LABEL = 32
# A limit beyond this many times the longest bar would shrink every bar to nothing.
_FARTHEST_LIMIT = 4


def bar_chart(
    chart: BarChart,
    *,
    width: int = 560,
    most_bars: int = 40,
    colours: Colours | None = None,
    titled: bool = True,
) -> Markup:
    bars = [bar for bar in chart.bars[:most_bars] if math.isfinite(bar.value)]
    colours = colours or canvas.colours_for(bar.group for bar in bars)
    names = [canvas.shortened(bar.label, _LONGEST_LABEL) for bar in bars]
    left = 20 + max(map(canvas.text_width, names), default=0)
    right = width - 20 - max((canvas.text_width(bar_text(bar)) for bar in bars), default=0)
    longest = max((abs(bar.value) for bar in bars), default=0) or 1.0
    low = min([0.0, *(bar.value for bar in bars)])
    high = max([0.0, *(max(bar.value, min(bar.limit or 0, _FARTHEST_LIMIT * longest)) for bar in bars)])

    def x_of(value: float) -> float:
        return left + (right - left) * (min(value, high) - low) / (high - low or 1)

    def block(value: float, top: float, fill: str) -> Markup:
        start, end = sorted((x_of(0), x_of(value)))
        return element("rect", x=start, y=top, width=max(end - start, 1), height=_BAR_HEIGHT, rx=2, fill=fill)

    y = canvas.TITLE_HEIGHT + 4 if titled else 4
    rows = []
    for bar, name in zip(bars, names, strict=True):
        over = is_over(bar)
        limit_x = x_of(bar.limit or 0)
        rows.append(
            element(
                "g",
                tooltip(bar.label, f"{bar_text(bar)} {chart.unit}"),
                label(left - 8, y + 11, name, text_anchor="end"),
                block(bar.limit, y, canvas.RULE) if bar.limit is not None else None,
                block(bar.value, y, colours.get(bar.group or "", canvas.PALETTE[0])),
                canvas.line(limit_x, y - 3, limit_x, y + 17, stroke=canvas.ALARM, stroke_width=2)
                if over
                else None,
                label(right + 8, y + 11, bar_text(bar), fill=canvas.ALARM if over else canvas.MUTED),
            )
        )
        y += _ROW_HEIGHT
    if hidden := len(chart.bars) - len(bars):
        rows.append(label(left, y + 11, f"and {hidden:,} more", fill=canvas.MUTED))
        y += _ROW_HEIGHT
    title = chart_title(chart)
    return canvas.drawing(width, y + 4, title if titled else "", rows)
