"""The paper's rules for placing gateways: WBA (Algorithm 1), lowest identifier and highest degree."""

import math
import re

import numpy as np
from scipy.sparse import csr_array

from fairmesh.planners.common.run import Run
from fairmesh.planners.forest.glbr import Growth
from fairmesh.planners.forest.mesh import Floats, Mask, Mesh
from fairmesh.planners.forest.rings import rings


class Spending:
    """A growing set of gateways, which always keeps back enough to give every island its first."""

    def __init__(self, mesh: Mesh, gateways: Mask | None = None) -> None:
        self.gateways = (mesh.built if gateways is None else gateways).copy()
        self._mesh = mesh
        self._left = mesh.budget - mesh.install_cost[self.gateways].sum()
        self._kept_back = np.full(mesh.island.max() + 1, math.inf)
        np.minimum.at(self._kept_back, mesh.island[mesh.sites], mesh.install_cost[mesh.sites])
        self._kept_back[mesh.island[self.gateways]] = 0

    @property
    def affordable(self) -> Mask:
        mesh = self._mesh
        spare = max(0.0, self._left - self._kept_back.sum())
        affordable = np.zeros(mesh.size, dtype=bool)
        affordable[mesh.sites] = (mesh.install_cost <= spare + self._kept_back[mesh.island])[mesh.sites]
        return affordable & ~self.gateways

    @property
    def stranded(self) -> Mask:
        """The routers on islands that have no gateway yet."""
        return ~np.isin(self._mesh.island, self._mesh.island[self.gateways])

    def buy(self, site: int) -> None:
        self.gateways[site] = True
        self._left -= self._mesh.install_cost[site]
        self._kept_back[self._mesh.island[site]] = 0

    def buy_best(self, merit: Floats, among: Mask) -> int | None:
        candidates = np.flatnonzero(self.affordable & among)
        if not len(candidates):
            return None
        site = int(candidates[merit[candidates].argmax()])
        self.buy(site)
        return site

    def completed(self, merit: Floats) -> Mask:
        while self.buy_best(merit, self.stranded) is not None:
            pass
        return self.gateways


def wba(mesh: Mesh, run: Run) -> Mask:
    """Buy the site with the most unserved demand near it for its cost, let it serve its share, and repeat."""
    if not len(mesh.sites):
        return mesh.built
    spending, growth, near = Spending(mesh), Growth(mesh), _neighbourhoods(mesh)
    cost = np.maximum(mesh.install_cost, mesh.budget * 1e-9)
    share_mbps = mesh.total_mbps / _expected_gateways(mesh)
    unserved = np.ones(mesh.size, dtype=bool)

    def serve(gateways: list[int]) -> None:
        wanted_mbps = share_mbps * len(gateways)
        for count, router in enumerate(growth.grow(gateways), 1):
            unserved[router] = False
            wanted_mbps -= mesh.demand_mbps[router]
            if (wanted_mbps <= 0 and count >= len(gateways)) or run.expired:
                return

    serve(np.flatnonzero(mesh.built).tolist())
    while True:
        weight = near @ (mesh.demand_mbps * unserved) / cost
        if run.expired or (site := spending.buy_best(weight, unserved)) is None:
            return spending.completed(weight)
        serve([site])


def lowest_id(mesh: Mesh, run: Run) -> Mask:
    """Numbers within ids count as numbers, so n2 comes before n10."""
    padded = [re.sub(r"\d+", lambda digits: digits[0].zfill(40), name) for name in mesh.ids]
    rank = np.empty(mesh.size)
    rank[sorted(range(mesh.size), key=padded.__getitem__)] = np.arange(mesh.size)
    return _elect(mesh, -rank, run)


def highest_degree(mesh: Mesh, run: Run) -> Mask:
    return _elect(mesh, np.diff(mesh.links.indptr).astype(np.float64), run)


def _elect(mesh: Mesh, merit: Floats, run: Run) -> Mask:
    """Buy the best site that has no gateway in its neighbourhood, and repeat."""
    if not len(mesh.sites):
        return mesh.built
    spending, near = Spending(mesh), _neighbourhoods(mesh)
    while not run.expired and spending.buy_best(merit, ~(near @ spending.gateways)) is not None:
        pass
    return spending.completed(merit)


def _expected_gateways(mesh: Mesh) -> float:
    mean_cost = max(float(mesh.install_cost[mesh.sites].mean()), mesh.budget / len(mesh.sites))
    return float(mesh.built.sum() + mesh.budget / mean_cost)


def _neighbourhoods(mesh: Mesh) -> csr_array:
    """Out to the hop limit. Without one, just so far that a neighbourhood holds one gateway's share."""
    enough_pairs = mesh.size**2 / _expected_gateways(mesh) if mesh.settings.max_hops is None else math.inf
    near = csr_array((mesh.size, mesh.size), dtype=bool)
    for ring in rings(mesh):
        near += ring
        if near.nnz >= enough_pairs:
            break
    return near
