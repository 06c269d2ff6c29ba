"""Drawing a graph by its links alone, with a hop about one unit long.

A first drawing comes from Brandes and Pich's pivot MDS ("Eigensolver Methods for Progressive
Multidimensional Scaling of Large Data"), in linear time. It is then refined by stress majorisation
(Gansner, Koren and North, "Graph Drawing by Stress Majorization") while all pairs are affordable.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array
from scipy.spatial import KDTree

Points = NDArray[np.float64]

GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))

_PIVOTS = 30
_MOST_NODES_BY_STRESS = 1200
_STRESS_ROUNDS = 120
_STRESS_PAIR_BUDGET = 40_000_000
_RELAXING_ROUNDS = 30
_REPELLING_NEIGHBOURS = 6
_PAGE_ASPECT = 1.6
_GUTTER = 1.5


def embed(adjacency: csr_array) -> Points:
    """A connected graph of two nodes or more, with its longer side lying east to west."""
    count = adjacency.shape[0]
    if count == 2:
        return np.array([(0.0, 0.0), (1.0, 0.0)])
    # The leaves of one hub are equally far from everything, so only noise can part them.
    points = _pivot_mds(adjacency) + np.random.default_rng(0).normal(scale=0.1, size=(count, 2))
    if count <= _MOST_NODES_BY_STRESS:
        points = _reduce_stress(points, adjacency)
    else:
        points = relax(points, adjacency, np.ones(count, dtype=bool), 1.0)
    points -= points.mean(axis=0)
    return np.asarray(points @ np.linalg.svd(points, full_matrices=False)[2].T)


def _pivot_mds(adjacency: csr_array) -> Points:
    hops = [csgraph.dijkstra(adjacency, indices=0)]
    while len(hops) < min(_PIVOTS, adjacency.shape[0]):
        hops.append(csgraph.dijkstra(adjacency, indices=np.min(hops, axis=0).argmax()))
    squares = np.square(hops).T
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    vectors, weights, _ = np.linalg.svd(centred, full_matrices=False)
    points = vectors[:, :2] * np.sqrt(weights[:2])
    return np.asarray(points * np.max(hops) / np.ptp(points, axis=0).max())


def _reduce_stress(points: Points, adjacency: csr_array) -> Points:
    """Move every node towards where the others would have it, the nearer ones counting for more."""
    # A hub's links are longer, which leaves room around it for its leaves.
    room = np.sqrt(adjacency.sum(axis=1))
    lengths = adjacency.copy()
    sources, targets = lengths.nonzero()
    lengths.data = (room[sources] + room[targets]) / (2 * np.median(room))
    wanted = csgraph.dijkstra(lengths).astype(np.float32)
    np.fill_diagonal(wanted, np.inf)
    inverse, weights = 1 / wanted, wanted**-2
    total = weights.sum(axis=1)[:, None]
    places = points.astype(np.float32)
    for _ in range(min(_STRESS_ROUNDS, _STRESS_PAIR_BUDGET // wanted.size)):
        x, y = places.T
        push = inverse / np.sqrt((x[:, None] - x) ** 2 + (y[:, None] - y) ** 2 + np.float32(1e-6))
        places = (weights @ places + push.sum(axis=1)[:, None] * places - push @ places) / total
    return places.astype(np.float64)


def relax(points: Points, adjacency: csr_array, movable: NDArray[np.bool_], hop: float) -> Points:
    """Shorten the links of movable nodes that are over a hop long, and part nodes that crowd each other."""
    points = points.copy()
    sources, targets = adjacency.nonzero()
    degrees = np.maximum(adjacency.sum(axis=1), 1)[:, None]
    ranks = list(range(2, min(len(points), _REPELLING_NEIGHBOURS + 1) + 1))
    for _ in range(_RELAXING_ROUNDS):
        spans = points[targets] - points[sources]
        slack = 1 - hop / np.maximum(np.hypot(*spans.T), hop)
        pull = (
            np.column_stack([np.bincount(sources, axis * slack, len(points)) for axis in spans.T]) / degrees
        )
        distances, nearest = KDTree(points).query(points[movable], k=ranks)
        overlap = np.maximum(0.7 * hop - distances, 0) / np.maximum(distances, 1e-9 * hop)
        push = ((points[movable, None] - points[nearest]) * overlap[:, :, None]).sum(axis=1)
        points[movable] += 0.3 * (pull[movable] + push)
    return points


def pack(drawings: list[Points], least_width: float = 0.0) -> list[Points]:
    """Move drawings into rows that run east from the origin and follow each other southwards."""
    sizes = [np.ptp(drawing, axis=0) + _GUTTER for drawing in drawings]
    area = sum(width * height for width, height in sizes)
    page_width = max(least_width, math.sqrt(_PAGE_ASPECT * area), *(width for width, _ in sizes))
    moved = []
    left = top = row_height = 0.0
    for drawing, (width, height) in zip(drawings, sizes, strict=True):
        if left + width > page_width:
            left, top, row_height = 0.0, top - row_height, 0.0
        moved.append(drawing + np.array([left - drawing[:, 0].min(), top - drawing[:, 1].max()]))
        left, row_height = left + width, max(row_height, height)
    return moved
