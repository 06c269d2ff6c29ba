"""How each kind of node and link looks on the map, and the legend that says so."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from fairmesh.report.markup import Attribute, Content, Markup, element
from fairmesh.report.svg import canvas
from fairmesh.report.view import MapLink, MapNode

PLAIN_NODE = "#66788a"
IDLE_LINK = "#cfd7de"
BOTTLENECK_HALO: dict[str, Attribute] = {"stroke": "#ffd84d", "stroke_width": 11, "stroke_opacity": 0.75}
BOTTLENECK_RING: dict[str, Attribute] = {"stroke": "#ffc400", "stroke_width": 5}


class _Band(NamedTuple):
    most_utilisation: float
    colour: str
    width: float
    meaning: str


# Width repeats what colour says, for print and for colour-blind readers.
_BANDS = (
    _Band(0.25, "#86a0b5", 1.6, "link up to 25% full"),
    _Band(0.50, "#456f91", 2.3, "to 50%"),
    _Band(0.75, "#dba112", 2.8, "to 75%"),
    _Band(1 + 1e-9, "#e5691a", 3.5, "to 100%"),
    _Band(math.inf, canvas.ALARM, 4.2, "overloaded"),
)

# Outlines about the origin, for a radius of 1.
_SQUARE = ((-1.5, -1.5), (1.5, -1.5), (1.5, 1.5), (-1.5, 1.5))
_DIAMOND = ((0, -2.2), (2.2, 0), (0, 2.2), (-2.2, 0))
_TRIANGLE = ((0, -2.0), (1.9, 1.4), (-1.9, 1.4))
_OUTLINES = {"gateway": _SQUARE, "new gateway": _DIAMOND, "relay": _TRIANGLE}


def node_symbol(role: str, colour: str, radius: float, *, guessed: bool = False) -> Markup:
    """A node that is not drawn where it stands is hollow."""
    if role == "unreachable":
        arm = round(radius, 1)
        cross = f"M{-arm} {-arm}L{arm} {arm}M{-arm} {arm}L{arm} {-arm}"
        return element("path", d=cross, stroke=canvas.ALARM, stroke_width=max(1.0, radius / 2.5))
    if role in _OUTLINES:
        size = max(radius * 0.85, 2.5)
        corners = " ".join(f"{x * size:.1f},{y * size:.1f}" for x, y in _OUTLINES[role])
        fill, stroke = ("white", colour) if guessed else (colour, canvas.INK)
        return element("polygon", points=corners, fill=fill, stroke=stroke, stroke_width=size / 2.8)
    if guessed:
        return element("circle", r=radius * 0.8, fill="white", stroke=colour, stroke_width=radius / 2.5)
    return element("circle", r=radius, fill=colour, stroke="white", stroke_width=radius / 4)


def link_stroke(link: MapLink, colour_of_tree: str) -> tuple[str, float]:
    """A colour and a width: by utilisation where there is one, and otherwise by the tree that it serves."""
    if link.utilisation is None:
        return colour_of_tree, 1.8
    band = next((band for band in _BANDS if link.utilisation <= band.most_utilisation), _BANDS[-1])
    return band.colour, band.width


def legend_entries(
    nodes: Iterable[MapNode], links: list[MapLink], *, idle: bool, guessed: bool
) -> list[tuple[Content, str]]:
    """Only what this map shows."""

    def stroke(**attributes: Attribute) -> Markup:
        return canvas.line(-9, 0, 9, 0, **attributes)

    roles = {node.role for node in nodes}
    entries: list[tuple[Content, str]] = [
        (node_symbol(role, PLAIN_NODE, 4.5), role)
        for role in ("gateway", "new gateway", "relay", "router", "unreachable")
        if role in roles
    ]
    if guessed:
        entries.append((node_symbol("router", PLAIN_NODE, 4.5, guessed=True), "position unknown"))
    if any(link.utilisation is not None for link in links):
        plain = PLAIN_NODE if any(link.group for link in links) else None
        entries += [(stroke(stroke=plain or b.colour, stroke_width=b.width), b.meaning) for b in _BANDS]
    elif links:
        entries.append((stroke(stroke=PLAIN_NODE, stroke_width=1.8), "link in use"))
    if any(link.bottleneck for link in links):
        entries.append((stroke(**BOTTLENECK_HALO), "bottleneck"))
    if idle:
        entries.append((stroke(stroke=IDLE_LINK), "unused link" if links else "link"))
    return entries


def group_entries(colours: canvas.Colours) -> list[tuple[Content, str]]:
    """Nothing where colours repeat, as they then only tell neighbours apart."""
    if not 1 < len(colours) <= len(canvas.PALETTE):
        return []
    return [
        (node_symbol("router", colour, 5), canvas.shortened(name, 24)) for name, colour in colours.items()
    ]
