"""The mesh from above: routers, gateways, and the links in use with their utilisation."""

import math
from collections import Counter
from dataclasses import dataclass

from fairmesh.network.model import Network, Node
from fairmesh.report.layout import Layout, lay_out
from fairmesh.report.markup import Markup, element, tooltip
from fairmesh.report.svg import canvas, symbols
from fairmesh.report.svg.canvas import Colours
from fairmesh.report.svg.labels import label_levels
from fairmesh.report.view import MapLink, MapNode, View
from fairmesh.text import figure

ZOOM_LEVELS = 10

_MARGIN_X, _MARGIN_Y = 70, 34
_RING_RADIUS = 16
_MOST_RINGS = 20
_LONGEST_LABEL = 22
_MOST_LABELS_UNZOOMED = 60

Pixels = dict[str, tuple[float, float]]


@dataclass(frozen=True)
class _Scene:
    network: Network
    layout: Layout
    pixels: Pixels
    nodes: dict[str, MapNode]
    colours: Colours
    radius: float

    def colour_of(self, id_: str) -> str:
        return self.colours.get(self.nodes[id_].group or "", symbols.PLAIN_NODE)


def network_map(
    network: Network,
    view: View | None = None,
    *,
    title: str = "",
    layout: Layout | None = None,
    width: int = 1120,
    height: int = 640,
    colours: Colours | None = None,
    zoomable: bool = False,
    legend: bool = True,
) -> Markup:
    """`height` is that of the map, above its legend. `zoomable` adds the names that fit only when zoomed."""
    layout = layout or lay_out(network)
    described, links = (view.nodes, view.links) if view else ({}, [])
    nodes = {node.id: described.get(node.id) or _plain(node) for node in network.nodes}
    # A view may mention what is no node of the network, such as a client.
    links = [link for link in links if link.source in nodes and link.target in nodes]
    groups = canvas.colours_for([*(node.group for node in nodes.values()), *(link.group for link in links)])
    colours = {group: (colours or groups)[group] for group in groups}
    pixels, pixels_per_unit = _fit(layout, width, height)
    radius = min(6.0, max(1.6, math.sqrt(width * height / max(len(nodes), 1)) / 9))
    scene = _Scene(network, layout, pixels, nodes, colours, radius)

    idle = _idle_links(scene, links)
    top = canvas.TITLE_HEIGHT if title else 0
    marks = [_nodes(scene), _labels(scene, links, ZOOM_LEVELS if zoomable else 1)]
    if len(nodes) <= _MOST_LABELS_UNZOOMED:
        marks.reverse()  # With every router named, a name could hide one.
    world = element("g", idle, _used_links(scene, links), marks, _rings(scene, links), class_="world")
    scale = _scale_bar(pixels_per_unit, height) if layout.in_metres else None
    window = element("svg", world, scale, class_="window", y=top, width=width, height=height)
    if not legend:
        return canvas.drawing(width, top + height, title, window, class_="map")
    guessed = layout.in_metres and bool(layout.guessed)
    entries = symbols.legend_entries(nodes.values(), links, idle=bool(idle), guessed=guessed)
    if view and view.dashed_meaning and any(link.dashed for link in links):
        dashes = canvas.line(-9, 0, 9, 0, stroke=symbols.PLAIN_NODE, stroke_width=2, stroke_dasharray="4 3")
        entries.append((dashes, view.dashed_meaning))
    legends = [canvas.line(0, top + height, width, top + height, stroke=canvas.RULE)]
    bottom = top + height + 8.0
    for row in (entries, symbols.group_entries(colours)):
        keys, legend_height = canvas.legend(row, 12, bottom, width - 12)
        legends.append(keys)
        bottom += legend_height
    return canvas.drawing(width, bottom + 8, title, window, legends, class_="map")


def _plain(node: Node) -> MapNode:
    return MapNode("gateway" if node.properties.gateway else "router")


def _fit(layout: Layout, width: int, height: int) -> tuple[Pixels, float]:
    xs, ys = zip(*layout.positions.values() or [(0.0, 0.0)], strict=True)
    centre_x, centre_y = (min(xs) + max(xs)) / 2, (min(ys) + max(ys)) / 2
    units_per_pixel = max(
        (max(xs) - min(xs)) / (width - 2 * _MARGIN_X), (max(ys) - min(ys)) / (height - 2 * _MARGIN_Y), 1e-9
    )
    pixels = {
        id_: (width / 2 + (x - centre_x) / units_per_pixel, height / 2 - (y - centre_y) / units_per_pixel)
        for id_, (x, y) in layout.positions.items()
    }
    return pixels, 1 / units_per_pixel


def _segment(scene: _Scene, source: str, target: str) -> str:
    return "M{:.2f} {:.2f}L{:.2f} {:.2f}".format(*scene.pixels[source], *scene.pixels[target])


def _idle_links(scene: _Scene, used: list[MapLink]) -> Markup | None:
    """One path for them all, which a browser draws far faster than 40,000 lines."""
    pairs = dict.fromkeys(tuple(sorted((link.source, link.target))) for link in scene.network.links)
    for link in used:
        pairs.pop(tuple(sorted((link.source, link.target))), None)
    path = "".join(_segment(scene, *pair) for pair in pairs)
    stroke_width = min(1.0, scene.radius / 4)
    return element("path", d=path, stroke=symbols.IDLE_LINK, stroke_width=stroke_width) if path else None


def _used_links(scene: _Scene, links: list[MapLink]) -> Markup:
    names = {node.id: node.label or node.id for node in scene.network.nodes}
    weight = min(1.0, scene.radius / 3.5)
    halos, lines = [], []
    # The busiest are drawn last, so that nothing hides them.
    for link in sorted(links, key=lambda link: (link.bottleneck, link.utilisation or 0)):
        path = _segment(scene, link.source, link.target)
        colour, stroke_width = symbols.link_stroke(link, scene.colour_of(link.source))
        colour = scene.colours.get(link.group or "", colour)
        details = tooltip(
            f"{names[link.source]} → {names[link.target]}",
            None if link.utilisation is None or "%" in link.note else f"{link.utilisation:.0%} full",
            link.note,
            "bottleneck" if link.bottleneck else None,
        )
        dashes = "4 5" if link.dashed else None
        lines.append(
            element(
                "path",
                details,
                d=path,
                stroke=colour,
                stroke_width=stroke_width * weight,
                stroke_dasharray=dashes,
            )
        )
        if link.bottleneck:
            halos.append(element("path", details, d=path, **symbols.BOTTLENECK_HALO))
    return element("g", halos, lines, class_="links", stroke_linecap="round")


def _rings(scene: _Scene, links: list[MapLink]) -> Markup:
    """Circle the bottlenecks that are too short to be noticed."""
    spans = [(scene.pixels[link.source], scene.pixels[link.target]) for link in links if link.bottleneck]
    centres = [((a[0] + b[0]) / 2, (a[1] + b[1]) / 2) for a, b in spans if math.dist(a, b) < _RING_RADIUS]
    rings = (element("circle", cx=x, cy=y, r=_RING_RADIUS) for x, y in centres[:_MOST_RINGS])
    return element("g", rings, class_="rings", fill="none", pointer_events="none", **symbols.BOTTLENECK_RING)


def _nodes(scene: _Scene) -> Markup:
    drawn = []
    for node in sorted(scene.network.nodes, key=lambda node: scene.nodes[node.id].role != "router"):
        shown = scene.nodes[node.id]
        guessed = scene.layout.in_metres and node.id in scene.layout.guessed
        demand = f"{shown.role}, demand {figure(node.properties.demand_mbps)} Mbit/s"
        details = tooltip(
            f"{node.label} ({node.id})" if node.label not in (None, "", node.id) else node.id,
            shown.role if "demand" in shown.note else demand,
            shown.note,
            "position unknown" if guessed else None,
        )
        symbol = symbols.node_symbol(shown.role, scene.colour_of(node.id), scene.radius, guessed=guessed)
        drawn.append(element("g", details, symbol, transform=_translation(scene, node.id), data_id=node.id))
    return element("g", drawn, class_="nodes")


def _labels(scene: _Scene, links: list[MapLink], levels: int) -> Markup:
    """Gateways are named first, unless they would crowd out the ends of bottlenecks. Hubs follow."""
    degrees = Counter(end for link in scene.network.links for end in (link.source, link.target))
    tight = {end for link in links if link.bottleneck for end in (link.source, link.target)}
    notable = {id_ for id_, node in scene.nodes.items() if node.role not in ("router", "unreachable")}
    first, second = (notable, tight) if len(notable) < _MOST_LABELS_UNZOOMED // 2 else (tight, notable)
    ranked = sorted(
        scene.network.nodes, key=lambda node: (node.id not in first, node.id not in second, -degrees[node.id])
    )
    names = {node.id: canvas.shortened(node.label or node.id, _LONGEST_LABEL) for node in ranked}
    few = len(names) <= _MOST_LABELS_UNZOOMED
    most = _MOST_LABELS_UNZOOMED if few else min(len(notable | tight) or 10, _MOST_LABELS_UNZOOMED // 2)
    by_level: dict[int, list[Markup]] = {}
    for id_, level in label_levels(names, scene.pixels, levels, most).items():
        weight = 600 if id_ in notable else None
        text = canvas.label(scene.radius + 4, -scene.radius, names[id_], font_weight=weight)
        by_level.setdefault(level, []).append(element("g", text, transform=_translation(scene, id_)))
    return element(
        "g",
        (
            element("g", labels, data_level=level, display="none" if level else None)
            for level, labels in by_level.items()
        ),
        class_="names",
        font_size=11,
        stroke="white",
        stroke_width=3,
        stroke_linejoin="round",
        paint_order="stroke",
        pointer_events="none",
    )


def _translation(scene: _Scene, id_: str) -> str:
    return "translate({:.2f} {:.2f})".format(*scene.pixels[id_])


def _scale_bar(pixels_per_metre: float, height: int) -> Markup:
    length_m = canvas.round_step(50 / pixels_per_metre)
    text = f"{length_m / 1000:g} km" if length_m >= 1000 else f"{length_m:g} m"
    return element(
        "g",
        element("path", d=f"M0 -4V0H{length_m * pixels_per_metre:.1f}V-4", fill="none", stroke=canvas.MUTED),
        canvas.label(4, -6, text, fill=canvas.MUTED, font_size=11),
        class_="scale",
        data_pixels_per_metre=f"{pixels_per_metre:.6g}",
        transform=f"translate(14 {height - 10})",
    )
