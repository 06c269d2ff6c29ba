"""Inequalities on the lines that every valid deployment meets: Σ weight × line ≥ 1."""

import math

import numpy as np
from scipy.sparse import coo_array, csgraph

from fairmesh.planners.backhaul.problem import Deployment, Problem
from fairmesh.planners.backhaul.reach import Mask
from fairmesh.planners.common.solver import Vector

MET = 1 - 1e-7
_MOST_COVER_CELLS = 2_000_000


class Cuts:
    def __init__(self, problem: Problem, reach: Mask) -> None:
        self._problem = problem
        self._existing = list(problem.existing)
        self._rows: list[Vector] = []
        self._matrix = np.empty((0, len(problem.lines)))
        self.line_mbps = problem.line_mbps.copy()
        """The most that each line carries in any plan, as far as is known."""
        self.require_capacity()
        self._require_cover(reach)

    @property
    def matrix(self) -> Vector:
        """A row of weights for each cut. Existing lines are allowed for already, and weigh 0."""
        if self._rows:
            self._matrix, self._rows = np.vstack([self._matrix, *self._rows]), []
        return self._matrix

    def allow(self, deployment: Deployment) -> bool:
        return bool((self.matrix[:, deployment].sum(axis=1) >= MET).all())

    def add(self, weights: Vector, least: float) -> None:
        """Require that the weights of a deployment's lines, none of them negative, add up to `least`."""
        missing = least - weights[self._existing].sum()
        if missing > 1e-6 * abs(least):
            row = np.minimum(weights / missing, 1.0)
            row[self._existing] = 0.0
            self._rows.append(row)

    def require_capacity(self) -> None:
        """In each separate part of the mesh, lines carry all the demand, which takes a number of them."""
        problem = self._problem
        part_of = _parts(problem)
        mbps = np.bincount(part_of, problem.own_mbps)
        for offers, client_mbps in zip(problem.offers_to, problem.client_mbps, strict=True):
            mbps[part_of[problem.offers[offers[0]].router]] += client_mbps
        is_new = np.ones(len(problem.lines), dtype=bool)
        is_new[self._existing] = False

        for part in np.argsort(-mbps)[: _MOST_COVER_CELLS // len(is_new)]:
            inside = part_of[problem.line_site] == part
            self.add(self.line_mbps * inside, mbps[part] - problem.slack_mbps)
            largest_mbps = np.zeros(problem.size)
            np.maximum.at(largest_mbps, problem.line_site, self.line_mbps * (inside & is_new))
            missing_mbps = mbps[part] - self.line_mbps[inside & ~is_new].sum() - problem.slack_mbps
            if missing_mbps > 0:
                fewest = 1 + int(np.searchsorted(np.sort(largest_mbps)[::-1].cumsum(), missing_mbps))
                self.add((inside & is_new).astype(np.float64), fewest)

    def _require_cover(self, reach: Mask) -> None:
        """Everyone has a backhaul within reach. The rows with the fewest sites say the most."""
        problem = self._problem
        rows = np.flatnonzero(~reach[:, problem.line_site[self._existing]].any(axis=1))
        rows = rows[np.argsort(reach.sum(axis=1)[rows], kind="stable")]
        kept: list[int] = []
        for row in rows[: math.isqrt(_MOST_COVER_CELLS)]:
            sites = int.from_bytes(np.packbits(reach[row]).tobytes())
            if all(smaller & ~sites for smaller in kept):
                kept.append(sites)
                self.add(reach[row, problem.line_site].astype(np.float64), 1.0)


def _parts(problem: Problem) -> np.typing.NDArray[np.int32]:
    """Number the parts of the mesh that neither a link nor a client joins."""
    tails = [*problem.tail, *(offer.router for offer in problem.offers)]
    heads = [*problem.head, *(problem.offers[problem.offers_to[o.client][0]].router for o in problem.offers)]
    ends = np.array([tails, heads], dtype=np.int64)
    joins = coo_array((np.ones(len(tails)), tuple(ends)), shape=(problem.size, problem.size))
    return np.asarray(csgraph.connected_components(joins, directed=False)[1])
