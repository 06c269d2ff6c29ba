"""WMN1: the whole problem as one mixed-integer program, with a variable for each link in each slot."""

import math
from collections.abc import Callable

import numpy as np

from fairmesh.planners.common.result import Status
from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Program, Vector
from fairmesh.planners.slots.layout import Layout, balanced_powers, lay_out, loads, parent_links
from fairmesh.planners.slots.mesh import NO_PARENT, Flags, Floats, Indexes, Mesh
from fairmesh.planners.slots.paper.routes import Routes
from fairmesh.planners.slots.sharing import conflicts, grow_clique

_MOST_NONZEROS = 2_000_000
# Larger coefficients would only ruin the solver's arithmetic. Cutting them relaxes the model.
_MOST_COUPLING = 1e4


def pair_cliques(conflict: Flags, most_entries: float, run: Run) -> list[Indexes] | None:
    """Inequalities (29), gathered: each of these makes one row, and every conflicting pair lies in one."""
    uncovered = conflict & ~np.eye(len(conflict), dtype=np.bool_)
    cliques = []
    for link, partners in enumerate(uncovered):
        while partners.any():
            preferred = np.concatenate([[link], np.flatnonzero(partners), np.flatnonzero(conflict[link])])
            cliques.append(np.flatnonzero(grow_clique(conflict, preferred)))
            uncovered[np.ix_(cliques[-1], cliques[-1])] = False
            most_entries -= len(cliques[-1])
            if most_entries < 0 or run.expired:
                return None
    return cliques


class Wmn1:
    def __init__(self, mesh: Mesh, top_level: float, cliques: list[Indexes]) -> None:
        self.mesh, self.top_level, self.cliques = mesh, top_level, cliques
        self.mip = Program("max", mip_rel_gap=1e-5, mip_abs_gap=0.0)
        self.routes = Routes(self.mip, mesh, top_level)
        self.mip.set_cost(self.routes.level, 1.0)
        self.power = [self.mip.variable(upper=1.0) for _ in range(mesh.size)]
        self.active: list[list[int]] = []
        self.slot_power: list[list[int]] = []

    @classmethod
    def build(
        cls, mesh: Mesh, top_level: float, run: Run, *, pair_inequalities: bool = True
    ) -> "Wmn1 | None":
        """None if it would be too large, or the run expires first."""
        conflict = conflicts(mesh, run)
        if conflict is None:
            return None
        coupling = _coupling(mesh, conflict if pair_inequalities else _sharing_a_node(mesh))
        room = _MOST_NONZEROS / mesh.slots - np.count_nonzero(coupling) - 9 * mesh.link_count - 6 * mesh.size
        if room <= 0 or (cliques := pair_cliques(conflict, room, run) if pair_inequalities else []) is None:
            return None
        model = cls(mesh, top_level, cliques)
        for _ in range(mesh.slots):
            if run.expired:
                return None
            model._add_slot(coupling)
        model._limit_flows()
        return model

    def _add_slot(self, coupling: Floats) -> None:
        mesh, mip = self.mesh, self.mip
        active = [mip.binary() for _ in range(mesh.link_count)]
        power = [mip.variable() for _ in range(mesh.size)]
        self.active.append(active)
        self.slot_power.append(power)
        for node in range(mesh.size):
            silent = {active[link]: -1.0 for link in mesh.links_from(node)}
            mip.constrain(silent | {active[link]: -1.0 for link in mesh.links_into(node)}, lower=-1)  # (8)
            mip.constrain(silent | {power[node]: 1.0}, upper=0)  # (9)
            mip.constrain({power[node]: 1.0, self.power[node]: -1.0}, upper=0)  # (10)
            mip.constrain(silent | {power[node]: 1.0, self.power[node]: -1.0}, lower=-1)  # (11)
        for link, rivals in enumerate(coupling):
            mip.constrain({active[link]: 1.0, self.routes.is_parent[link]: -1.0}, upper=0)  # (7)
            # (12), divided by the link's gain: p ≥ η + Σ F·p − M·(1 − x).
            heard = {power[node]: -rivals[node] for node in np.flatnonzero(rivals)}
            heard |= {power[mesh.sender[link]]: 1.0, active[link]: -mesh.least_power[link] - rivals.sum()}
            mip.constrain(heard, lower=-rivals.sum())
        for clique in self.cliques:
            mip.constrain({active[link]: 1.0 for link in clique.tolist()}, upper=1)  # (29)
        mip.flush()

    def _limit_flows(self) -> None:
        per_slot = self.mesh.rate_mbps / self.routes.unit_mbps / self.mesh.slots
        for link, flow in enumerate(self.routes.flow):
            self.mip.constrain(
                {flow: 1.0} | {active[link]: -per_slot[link] for active in self.active}, upper=0
            )  # (5)

    def solve(
        self,
        run: Run,
        least_level: float,
        on_news: Callable[[Layout | float], None],
        start: Layout | None = None,
        most_level: float = math.inf,
    ) -> Status:
        """Tell of each better plan and each tighter bound."""
        told = math.inf

        def take(values: Vector) -> None:
            if layout := self._layout(values):
                on_news(layout)

        def tighten(share: float) -> None:
            nonlocal told
            if share < told:
                told = share
                on_news(share * self.top_level)

        least, most = (min(1.0, level / self.top_level) for level in (least_level, most_level))
        self.mip.set_bounds(self.routes.level, least, most)
        values = None if start is None else self._values(start)
        solution = self.mip.solve(run, start=values, on_solution=take, on_bound=tighten)
        if solution.found:
            take(solution.values)
        if solution.bound is not None or solution.status == "infeasible":
            tighten(solution.bound or 0.0)
        return solution.status

    def _layout(self, values: Vector) -> Layout | None:
        """Powers are worked out afresh, since the solver meets (12) only to within its tolerance."""
        mesh = self.mesh
        slots, links = np.nonzero(values[np.array(self.active, dtype=np.intp)] > 0.5)
        sends = np.zeros((mesh.size, mesh.slots), dtype=np.bool_)
        sends[mesh.sender[links], slots] = True
        if (parent := self.routes.parents(values)) is None:
            return None
        sends[loads(parent, mesh.demand_mbps) == 0] = False
        power = balanced_powers(mesh, parent, sends, values[self.power])
        return None if power is None else lay_out(mesh, parent, sends, power)

    def _values(self, layout: Layout) -> Vector:
        mesh, routes, values = self.mesh, self.routes, np.zeros(self.mip.variable_count)
        routers, links = parent_links(mesh, layout.parent)
        level = min(layout.level, self.top_level)
        values[routes.level] = level / self.top_level
        values[routes.is_gateway] = layout.parent == NO_PARENT
        values[np.array(routes.is_parent, dtype=np.intp)[links]] = 1.0
        load_mbps = loads(layout.parent, mesh.demand_mbps)[routers]
        values[np.array(routes.flow, dtype=np.intp)[links]] = level * load_mbps / routes.unit_mbps
        values[self.power] = layout.power
        values[np.array(self.active, dtype=np.intp)[:, links]] = layout.sends[routers].T
        values[np.array(self.slot_power)] = layout.sends.T * layout.power
        return values


def _sharing_a_node(mesh: Mesh) -> Flags:
    ends = mesh.sender, mesh.receiver
    return np.asarray(np.any([one[:, None] == other for one in ends for other in ends], axis=0))


def _coupling(mesh: Mesh, conflict: Flags) -> Floats:
    """[link, node]: F. It is 0 for a node that (8) and (29) keep silent anyway while the link is active."""
    coupling = np.minimum(mesh.least_power[:, None] * mesh.snr[mesh.receiver], _MOST_COUPLING)
    for node in range(mesh.size):
        coupling[conflict[mesh.first_link[node] : mesh.first_link[node + 1]].all(axis=0), node] = 0.0
    return coupling
