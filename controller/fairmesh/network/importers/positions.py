"""Whether a table's X and Y are metres or degrees, and which sites the lines of a map join."""

from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from fairmesh.network.geometry import EARTH_RADIUS_M
from fairmesh.network.importers.rows import LatLng
from fairmesh.network.importers.survey import Site

LINE_END_M = 50.0
"""How far from a site a line that was drawn by hand may end."""
_LINE_BEND_M = 10.0
_SAME_PLACE_M = 0.5
# As metres this is one room, and as degrees a large country.
_WIDEST_IN_DEGREES = 20.0


def settle_units(records: list[dict[str, Any]], x_heading: str, y_heading: str) -> str | None:
    """Turn an `x_m` and `y_m` that came without a unit into `lng` and `lat` if they are. Returns a note."""
    placed = [record for record in records if "x_m" in record and "y_m" in record]
    points = [(record["x_m"], record["y_m"]) for record in placed if record["x_m"] or record["y_m"]]
    both = f"{x_heading} and {y_heading}"
    if not points or not np.isfinite(points).all():
        return None
    x_most, y_most = np.abs(points).max(axis=0)
    fits = min(x_most, y_most) <= 90 and 1 < max(x_most, y_most) <= 180
    if not fits or not np.mod(points, 1).any():
        return f"assumed that {both} are metres east and north"
    # Collections of real networks keep whole continents under networkx's `pos`.
    if np.ptp(points, axis=0).max() > _WIDEST_IN_DEGREES and x_heading != "pos_x":
        return f"assumed that {both} are metres; if they are degrees, call them lng and lat"
    x_is, y_is = ("lng", "lat") if y_most <= 90 else ("lat", "lng")
    for record in placed:
        record[x_is], record[y_is] = record.pop("x_m"), record.pop("y_m")
    meaning = "longitude and latitude" if x_is == "lng" else "latitude and longitude"
    return f"assumed that {both} are degrees of {meaning}; if they are metres, call them x_m and y_m"


class SiteFinder:
    def __init__(self, sites: Sequence[Site]) -> None:
        from scipy.spatial import KDTree

        self._sites = [site for site in sites if site.lat_lng and np.isfinite(site.lat_lng).all()]
        self._tree = KDTree(_on_globe([site.lat_lng for site in self._sites]))
        self.ambiguous: list[str] = []

    def pairs_along(self, line: Sequence[LatLng], name: str) -> list[tuple[str, str]]:
        """A line that bends at a site is a link to it and a link onwards. One with a loose end is none."""
        distances_m, indexes = self._tree.query(_on_globe(line), k=[1, 2, 3, 4])
        ends = (0, len(line) - 1)
        if max(distances_m[end, 0] for end in ends) > LINE_END_M:
            return []
        stops = [
            self._choice([self._sites[index] for index in near[apart_m <= apart_m[0] + _SAME_PLACE_M]], name)
            for point, (apart_m, near) in enumerate(zip(distances_m, indexes, strict=True))
            if point in ends or apart_m[0] <= _LINE_BEND_M
        ]
        return list(pairwise(stop for stop, _ in groupby(stops))) or [(stops[0], stops[0])]

    def _choice(self, sites: list[Site], line_name: str) -> str:
        """Of sites in one place, the one that the line is named after."""
        named = [site for site in sites if (site.label or site.id).casefold() in line_name.casefold()]
        if len(sites) > 1 and not named:
            self.ambiguous.append(sites[0].label or sites[0].id)
        return max(named, key=lambda site: len(site.label or site.id)).id if named else sites[0].id


def _on_globe(points: Sequence[Any]) -> Any:
    lat, lng = np.radians(np.array(points, dtype=np.float64).reshape(-1, 2)).T
    return EARTH_RADIUS_M * np.column_stack(
        [np.cos(lat) * np.cos(lng), np.cos(lat) * np.sin(lng), np.sin(lat)]
    )
