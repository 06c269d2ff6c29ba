"""HTML and SVG elements. Every plain string is escaped, so a name from a file can only ever be text."""

from collections.abc import Iterable
from html import escape
from typing import TypeAlias

from fairmesh.text import printable


class Markup(str):
    """Text that is markup already."""


Content: TypeAlias = "str | Iterable[Content] | None"
Attribute: TypeAlias = str | float | None

_VOID_TAGS = {"input", "meta"}


def element(tag: str, /, *content: Content, **attributes: Attribute) -> Markup:
    """`stroke_width` is written stroke-width, and `class_` class. Whatever is None is left out."""
    opening = tag + "".join(
        f' {name.rstrip("_").replace("_", "-")}="{_attribute(value)}"'
        for name, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{opening}>" if tag in _VOID_TAGS else f"<{opening}>{_joined(content)}</{tag}>")


def tooltip(*lines: str | None) -> Markup:
    """What an SVG shape says when it is pointed at."""
    return element("title", Markup("\n".join(_joined(line) for line in lines if line)))


def _attribute(value: str | float) -> str:
    return escape(printable(value)) if isinstance(value, str) else f"{round(value, 2):.10g}"


def _joined(content: Content) -> str:
    if content is None:
        return ""
    if isinstance(content, str):
        return content if isinstance(content, Markup) else escape(printable(content))
    return "".join(map(_joined, content))
