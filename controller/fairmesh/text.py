"""Putting names and figures into words, safely."""

import math
import unicodedata
from collections.abc import Sequence

# Controls, lone surrogates, and line and paragraph separators.
_UNPRINTABLE_CATEGORIES = {"Cc", "Cs", "Zl", "Zp"}
# What reorders the text after it, and what XML forbids. Other format characters stay, as scripts need them.
_UNPRINTABLE = set(map(chr, [*range(0x202A, 0x202F), *range(0x2066, 0x206A), 0xFFFE, 0xFFFF]))
_MOST_NAMES_LISTED = 5


def printable(text: str) -> str:
    """The text on one line, with whatever could steer a terminal spelt out as an escape."""
    if text.isprintable():
        return text
    return "".join(
        ascii(char)[1:-1]
        if char in _UNPRINTABLE or unicodedata.category(char) in _UNPRINTABLE_CATEGORIES
        else char
        for char in text
    )


def figure(value: float | None, digits: int = 4) -> str:
    """A number for people: some significant digits, every whole one, and no trailing zeros."""
    if value is None:
        return "none"
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def some_of(names: Sequence[str]) -> str:
    """The first few names, and how many follow."""
    shown = ", ".join(names[:_MOST_NAMES_LISTED])
    rest = len(names) - _MOST_NAMES_LISTED
    return f"{shown} and {rest:,} more" if rest > 0 else shown
