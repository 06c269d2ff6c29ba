"""A point for each router and a line for each link, with attributes that `fairmesh import` reads back."""

import math
from dataclasses import dataclass
from typing import Any

from fairmesh.errors import InputError
from fairmesh.network.geometry import EARTH_RADIUS_M
from fairmesh.network.model import Link, Location, Network, Node, NodeProperties
from fairmesh.report.svg import canvas, symbols
from fairmesh.report.view import MapLink, MapNode, View

LngLat = tuple[float, float]

_DECIMALS = 7  # a centimetre


@dataclass(frozen=True)
class Feature:
    name: str
    attributes: dict[str, Any]
    points: list[LngLat]
    """One for a router and two for a link, unless a position is missing."""
    colour: str
    size: float
    """A line's width in pixels, or the scale of a point's symbol."""


@dataclass(frozen=True)
class Layers:
    title: str
    routers: list[Feature]
    links: list[Feature]


def layers_of(network: Network, view: View | None, origin: Location | None) -> Layers:
    """`view` is a plan's, and `origin` is where `x_m` and `y_m` are 0."""
    places = {node.id: at for node in network.nodes if (at := _place(node.properties, origin))}
    if not places and any(node.properties.x_m is not None for node in network.nodes):
        raise InputError("the routers are placed in metres: say where 0, 0 is with --origin LAT,LNG")
    if not places:
        raise InputError("no router has a position, so there is no map to write")
    roles = {id_: MapNode("gateway") for id_ in network.gateways} | (view.nodes if view else {})
    colours = canvas.colours_for(role.group for role in roles.values())
    routers = {
        node.id: _router(node, roles.get(node.id, MapNode()), places.get(node.id), colours)
        for node in network.nodes
    }
    in_use = {frozenset((link.source, link.target)): link for link in view.links} if view else {}
    listed = {frozenset((link.source, link.target)) for link in network.links}
    unlisted = [
        Link(source=use.source, target=use.target) for pair, use in in_use.items() if pair not in listed
    ]
    links = [
        _link(link, in_use.get(frozenset((link.source, link.target))), routers, is_plan=view is not None)
        for link in (*network.links, *unlisted)
    ]
    return Layers(network.label or "mesh", list(routers.values()), links)


def _place(node: NodeProperties, origin: Location | None) -> LngLat | None:
    if node.location:
        return node.location.lng, node.location.lat
    if origin is None or node.x_m is None or node.y_m is None:
        return None
    # Along a great circle, which keeps the distance and bearing from the origin at any latitude.
    arc, bearing = math.hypot(node.x_m, node.y_m) / EARTH_RADIUS_M, math.atan2(node.x_m, node.y_m)
    if not arc < 0.1:
        raise InputError("--origin: some routers are over 600 km from 0, 0: give them a lat and lng instead")
    from_lat = math.radians(origin.lat)
    up = math.sin(from_lat) * math.cos(arc) + math.cos(from_lat) * math.sin(arc) * math.cos(bearing)
    east = math.atan2(
        math.sin(bearing) * math.sin(arc) * math.cos(from_lat), math.cos(arc) - math.sin(from_lat) * up
    )
    lng = (origin.lng + math.degrees(east) + 180) % 360 - 180
    return round(lng, _DECIMALS), round(math.degrees(math.asin(max(-1, min(1, up)))), _DECIMALS)


def _router(node: Node, shown: MapNode, place: LngLat | None, colours: dict[str, str]) -> Feature:
    name = node.label or node.id
    own = set(NodeProperties.model_fields) - {"location", "x_m", "y_m"}
    given = node.properties.model_dump(include=own, exclude_unset=True)
    always = {"gateway": node.properties.gateway, "demand_mbps": node.properties.demand_mbps}
    planned = {"role": shown.role, "group": shown.group, "note": shown.note or None}
    colour = (
        canvas.ALARM if shown.role == "unreachable" else colours.get(shown.group or "", symbols.PLAIN_NODE)
    )
    size = 1.0 if shown.role in ("router", "unreachable") else 1.6
    attributes = {"id": node.id, "name": name} | given | always | planned
    return Feature(name, _filled(attributes), [place] if place else [], colour, size)


def _link(link: Link, use: MapLink | None, routers: dict[str, Feature], *, is_plan: bool) -> Feature:
    source, target = routers[link.source], routers[link.target]
    name = f"{source.name} – {target.name}"
    given = link.properties.model_dump(exclude_unset=True) | {"channel": link.medium.channel}
    attributes = {"name": name, "source": link.source, "target": link.target, "cost": link.cost} | given
    colour, width = symbols.IDLE_LINK if is_plan else symbols.PLAIN_NODE, 1.2
    if is_plan:
        attributes["in_use"] = use is not None
    if use:
        colour, width = symbols.link_stroke(use, routers[use.source].colour)
        is_finite = use.utilisation is not None and math.isfinite(use.utilisation)
        attributes |= {
            "utilisation": round(use.utilisation or 0, 4) if is_finite else None,
            "bottleneck": use.bottleneck,
            "note": use.note or None,
        }
    points = source.points + target.points
    return Feature(name, _filled(attributes), points if len(points) == 2 else [], colour, width)


def _filled(attributes: dict[str, Any]) -> dict[str, Any]:
    """An attribute table has no room for lists and objects."""
    return {key: value for key, value in attributes.items() if isinstance(value, str | int | float)}
