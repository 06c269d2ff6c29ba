"""Where to draw each router: where it stands if that is known, and otherwise near its neighbours."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csgraph, csr_array
from scipy.spatial import KDTree

from fairmesh.network.geometry import EARTH_RADIUS_M
from fairmesh.network.model import Network
from fairmesh.report.embedding import GOLDEN_ANGLE, Points, embed, pack, relax


@dataclass(frozen=True)
class Layout:
    positions: dict[str, tuple[float, float]]
    """East and north, for every node. No two are the same."""
    guessed: frozenset[str]
    """The nodes that are drawn by their links alone."""

    @property
    def in_metres(self) -> bool:
        return len(self.guessed) < len(self.positions)


def lay_out(network: Network, *, by_links: bool = False) -> Layout:
    """The same network always gets the same layout. `by_links` ignores the positions that it has."""
    ids = [node.id for node in network.nodes]
    if not ids:
        return Layout({}, frozenset())
    adjacency = _adjacency(network)
    points = _known_positions(network)
    known = ~np.isnan(points[:, 0])
    if by_links or len(np.unique(points[known], axis=0)) < 2:
        points[:], known[:] = np.nan, False

    hop = _typical_hop(points, known, adjacency)
    _fan_out_shared(points, known)
    _grow_from_known(points, known, adjacency, hop)
    _add_unplaced_parts(points, adjacency, hop)
    positions = {id_: (x, y) for id_, (x, y) in zip(ids, points.tolist(), strict=True)}
    return Layout(positions, frozenset(id_ for id_, placed in zip(ids, known, strict=True) if not placed))


def _adjacency(network: Network) -> csr_array:
    index = {node.id: position for position, node in enumerate(network.nodes)}
    pairs = [(index[link.source], index[link.target]) for link in network.links]
    sources, targets = np.array(pairs, dtype=np.int32).reshape(-1, 2).T
    one_way = coo_array((np.ones(len(pairs)), (sources, targets)), shape=(len(index), len(index)))
    return csr_array((one_way + one_way.T) > 0, dtype=np.float64)


def _known_positions(network: Network) -> Points:
    """Metres, or NaN. Nothing relates `x_m` to `location`, so the kind that places more nodes is used."""
    places = [node.properties for node in network.nodes]
    unknown = (math.nan, math.nan)
    planar = np.array([unknown if at.x_m is None else (at.x_m, at.y_m) for at in places], dtype=np.float64)
    degrees = np.array([(at.location.lng, at.location.lat) if at.location else unknown for at in places])
    if np.isnan(planar).sum() <= np.isnan(degrees).sum():
        # Nothing on Earth is farther, and squares of the largest floats would overflow.
        return np.asarray(planar.clip(-1e12, 1e12))
    lng, lat = np.radians(degrees).T
    central_lng = np.arctan2(np.nanmean(np.sin(lng)), np.nanmean(np.cos(lng)))
    east = ((lng - central_lng + math.pi) % math.tau - math.pi) * np.cos(np.nanmean(lat))
    return np.asarray(EARTH_RADIUS_M * np.column_stack([east, lat - np.nanmean(lat)]))


def _typical_hop(points: Points, known: np.ndarray, adjacency: csr_array) -> float:
    """A length for links whose own is unknown: the median, within what shows on the whole map."""
    if not known.any():
        return 1.0
    extent = float(np.ptp(points[known], axis=0).max())
    sources, targets = adjacency.nonzero()
    lengths = np.hypot(*(points[sources] - points[targets]).T)
    lengths = lengths[lengths > 0]
    even_spacing = extent / math.sqrt(len(points))
    return float(np.clip(np.median(lengths) if len(lengths) else extent, even_spacing / 4, even_spacing))


def _fan_out_shared(points: Points, known: np.ndarray) -> None:
    """Routers on one roof make a small rosette, which stays clear of the next roof."""
    if not known.any():
        return
    extent = float(np.ptp(points[known], axis=0).max())
    sharers: dict[tuple[float, ...], list[int]] = defaultdict(list)
    for index in np.flatnonzero(known).tolist():
        sharers[tuple(points[index])].append(index)
    roofs = np.array(list(sharers))
    clearances = KDTree(roofs).query(roofs, k=2)[0][:, 1]
    for members, clearance in zip(sharers.values(), clearances, strict=True):
        if len(members) > 1:
            turns = np.arange(len(members))
            reach = min(0.4 * clearance, 0.005 * extent * math.sqrt(len(members)))
            radii = max(reach, 0.0005 * extent) * np.sqrt((turns + 0.5) / len(members))
            points[members] += radii[:, None] * _directions(turns)


def _grow_from_known(points: Points, known: np.ndarray, adjacency: csr_array, hop: float) -> None:
    """Place nodes ring by ring beside their placed neighbours, then let them find room."""
    placed = known.copy()
    while (ring := np.flatnonzero((adjacency @ placed > 0) & ~placed)).size:
        neighbours = adjacency[ring]
        centres = neighbours @ np.nan_to_num(points) / (neighbours @ placed)[:, None]
        points[ring] = centres + hop / 2 * _directions(ring)
        placed[ring] = True
    if (placed & ~known).any():
        points[placed] = relax(points[placed], adjacency[placed][:, placed], ~known[placed], hop)


def _add_unplaced_parts(points: Points, adjacency: csr_array, hop: float) -> None:
    """Parts in which no node has a position are drawn by their links, in rows below the rest."""
    unplaced = np.isnan(points[:, 0])
    if not unplaced.any():
        return
    part_of = csgraph.connected_components(adjacency, directed=False)[1]
    members: dict[int, list[int]] = defaultdict(list)
    for index in np.flatnonzero(unplaced).tolist():
        members[part_of[index]].append(index)
    parts = sorted(members.values(), key=len, reverse=True)
    drawings = [embed(adjacency[part][:, part]) if len(part) > 1 else np.zeros((1, 2)) for part in parts]

    mapped = points[~unplaced] if not unplaced.all() else np.zeros((1, 2))
    corner = mapped.min(axis=0) - (0, 2 * hop)
    for part, drawing in zip(parts, pack(drawings, float(np.ptp(mapped[:, 0])) / hop), strict=True):
        points[part] = corner + hop * drawing


def _directions(turns: np.ndarray) -> Points:
    return np.column_stack([np.cos(turns * GOLDEN_ANGLE), np.sin(turns * GOLDEN_ANGLE)])
