"""What all drawings share: the frame, colours, text, ticks and legends."""

import math
from collections.abc import Iterable, Sequence
from itertools import cycle

from fairmesh.report.markup import Attribute, Content, Markup, element

INK = "#1c2733"
MUTED = "#5f6e7c"
RULE = "#e3e8ed"
ALARM = "#c81e32"
# No red or orange, which mean a busy link.
PALETTE = (
    *("#2b6cb0", "#2f9e6b", "#8a56c2", "#14a3b8", "#d35fa0", "#8a9a1f"),
    *("#8c6239", "#27408b", "#1b6b57", "#7c9fe8", "#7a2f6b", "#6fc29a"),
)

TITLE_HEIGHT = 32
LEGEND_ROW_HEIGHT = 20

_FONTS = "system-ui, -apple-system, 'Segoe UI', Roboto, 'Helvetica Neue', Arial, sans-serif"
_NARROW_CHARACTERS = frozenset(" .,:;'()/-fijlrtI")
_WIDE_CHARACTERS = frozenset("%mwMW→↔…")
_FIRST_IDEOGRAPH = "\u2e80"

Colours = dict[str, str]


def drawing(width: float, height: float, title: str, *content: Content, **attributes: Attribute) -> Markup:
    return element(
        "svg",
        element("rect", width="100%", height="100%", fill="white"),
        label(12, 21, title, font_size=14, font_weight=600) if title else None,
        content,
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {width:.0f} {height:.0f}",
        width=round(width),
        height=round(height),
        role="img",
        aria_label=title or None,
        font_family=_FONTS,
        font_size=12,
        fill=INK,
        **attributes,
    )


def label(x: float, y: float, text: Content, **attributes: Attribute) -> Markup:
    return element("text", text, x=x, y=y, **attributes)


def line(x1: float, y1: float, x2: float, y2: float, *content: Content, **attributes: Attribute) -> Markup:
    return element("line", content, x1=x1, y1=y1, x2=x2, y2=y2, **attributes)


def text_width(text: str) -> float:
    """An SVG cannot measure its text, so this guesses, on the wide side."""
    return sum(
        4.4
        if char in _NARROW_CHARACTERS
        else 12
        if char in _WIDE_CHARACTERS or char >= _FIRST_IDEOGRAPH
        else 7.6
        for char in text
    )


def shortened(text: str, most: int) -> str:
    """Cut in the middle, since host names and addresses tend to differ at their ends."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"


def colours_for(groups: Iterable[str | None]) -> Colours:
    return dict(zip(dict.fromkeys(group for group in groups if group is not None), cycle(PALETTE)))


def round_step(least: float) -> float:
    """The smallest of 1, 2 or 5 times a power of ten that is at least `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= least * (1 - 1e-9))


def ticks(low: float, high: float, about: int = 5) -> list[float]:
    """Round values at even steps, from `low` or below to `high` or above."""
    if math.isclose(low, high, rel_tol=1e-6, abs_tol=1e-12):
        margin = abs(low) / 10 or 1.0
        low, high = low - margin if low else 0.0, high + margin
    step = round_step((high - low) / (about + 1))
    return [count * step for count in range(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)]


def legend(
    entries: Sequence[tuple[Content, str]], left: float, top: float, right: float
) -> tuple[Markup, float]:
    """Symbols, each centred on the origin and at most 20 wide, with their meanings; and the rows' height."""
    x, y = left, top + LEGEND_ROW_HEIGHT / 2
    items = []
    for symbol, meaning in entries:
        width = 40 + text_width(meaning)
        if x + width > right and x > left:
            x, y = left, y + LEGEND_ROW_HEIGHT
        text = label(15, 4, meaning, fill=MUTED)
        items.append(element("g", symbol, text, transform=f"translate({x + 10:.0f} {y:.0f})"))
        x += width
    return element("g", items, class_="legend"), (y + LEGEND_ROW_HEIGHT / 2 - top if items else 0.0)
