"""The forest problem as a mixed-integer program. Rates are in units of the mean demand."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from fairmesh.planners.common.solver import Program
from fairmesh.planners.forest.air import NO_GROUP, row_of
from fairmesh.planners.forest.mesh import Floats, Mesh
from fairmesh.planners.forest.routing import Routing, least_hops

_FEASIBILITY_TOLERANCE = 1e-7
_LARGEST_COEFFICIENT = 1e7
# A loop of routers that are this light could hide in the solver's tolerance.
_LIGHT_DEMAND = 1e-3
_FIRST_TANGENTS = (0.5, 0.75, 1.0, 1.25, 1.5)


@dataclass(frozen=True)
class _Square:
    """`square` ≥ `flow`² / `total`, a cone that its tangent planes stand in for."""

    square: int
    flow: int
    total: int


@dataclass(frozen=True)
class _Absence:
    """constant + terms: 0 when a member counts in Jain's index, and 1 or more when it does not."""

    constant: int
    terms: list[tuple[int, float]]


class ForestProgram:
    """The forests of at most a given peak, on the arcs of `usable`, which is `mesh` narrowed.

    It minimises the total flow, or the highest utilisation as a share of that peak.
    """

    def __init__(
        self, mesh: Mesh, usable: Mesh, least_mbps: Floats, peak: float, most_nodes: int | None
    ) -> None:
        self._mesh, self._usable = mesh, usable
        self._squares: list[_Square] = []
        self._unit_mbps = mesh.typical_mbps
        for_flow = mesh.settings.objective == "flow"
        self.program = Program(
            mip_feasibility_tolerance=_FEASIBILITY_TOLERANCE,
            mip_abs_gap=0.9 * mesh.grain_mbps / self._unit_mbps if for_flow else 0.0,
        )
        if most_nodes is not None:
            self.program.set_options(mip_max_nodes=most_nodes)
        self._chosen = [self.program.binary() for _ in usable.tail]
        self._flow = [self.program.variable(cost=float(for_flow and not up)) for up in usable.is_uplink]
        self._uplink = {int(usable.tail[arc]): self._chosen[arc] for arc in np.flatnonzero(usable.is_uplink)}

        self._choose_parents()
        self._conserve_flow(least_mbps, usable.limits_mbps(peak))
        self._share_airtime(least_mbps, peak, self.program.variable(cost=float(not for_flow), upper=1.0))
        if mesh.air.has_groups:
            self._keep_to_radios()
        self._keep_depth()
        if len(mesh.sites):
            costs = {uplink: mesh.install_cost[site] / mesh.budget for site, uplink in self._uplink.items()}
            self.program.constrain(costs, upper=1.0)
        if mesh.fairness:
            self._be_fair()

    def _arcs_of(self, router: int) -> range:
        return range(self._usable.first_arc[router], self._usable.first_arc[router + 1])

    def _choose_parents(self) -> None:
        """Each router picks one arc, and no two pick each other."""
        for router in range(self._mesh.size):
            self.program.equate({self._chosen[arc]: 1.0 for arc in self._arcs_of(router)}, 1.0)
        ends = zip(self._usable.tail.tolist(), self._usable.head.tolist(), strict=True)
        between: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)
        for pair, chosen in zip(ends, self._chosen, strict=True):
            between[pair][chosen] = 1.0
        for (tail, head), forward in between.items():
            if tail < head and (head, tail) in between:
                self.program.constrain(forward | between[head, tail], upper=1.0)

    def _conserve_flow(self, least_mbps: Floats, limits_mbps: Floats) -> None:
        """out − in = demand, and least·chosen ≤ flow ≤ limit·chosen."""
        usable = self._usable
        balance: list[dict[int, float]] = [{} for _ in range(usable.size + 1)]
        for arc, (chosen, flow) in enumerate(zip(self._chosen, self._flow, strict=True)):
            balance[usable.tail[arc]][flow], balance[usable.head[arc]][flow] = 1.0, -1.0
            self.program.constrain({flow: 1.0, chosen: -limits_mbps[arc] / self._unit_mbps}, upper=0.0)
            self.program.constrain(
                {flow: 1.0, chosen: -least_mbps[usable.tail[arc]] / self._unit_mbps}, lower=0
            )
        for router, demand in enumerate(usable.demand_mbps / self._unit_mbps):
            self.program.equate(balance[router], demand)

    def _share_airtime(self, least_mbps: Floats, peak: float, fullest: int) -> None:
        """Σ flow/capacity ≤ fullest·peak, over each radio's arcs and over each router's."""
        usable = self._usable
        shares = (usable.airtime_per_mbps * self._unit_mbps / peak).clip(0, _LARGEST_COEFFICIENT)
        rows: dict[tuple[str, int], dict[int, float]] = defaultdict(lambda: {fullest: -1.0})
        for arc in np.flatnonzero(shares).tolist():
            rows["router", usable.tail[arc]][self._flow[arc]] = shares[arc]
            for radio, share in row_of(usable.sure_shares, arc):
                rows["radio", radio][self._flow[arc]] = share * shares[arc]
        for terms in rows.values():
            self.program.constrain(terms, upper=0.0)

        # A radio that may be idle has to bear all that it hears only while it is in use.
        heard, limits = csr_array(usable.shares.T), usable.limits_mbps(peak) / self._unit_mbps
        for radio in np.flatnonzero(~usable.surely_in_use).tolist():
            row = {arc: share * shares[arc] for arc, share in row_of(heard, radio) if shares[arc]}
            own = [arc for arc, _ in row_of(heard, radio) if radio in usable.radios[arc]]
            if not own or row.keys() <= set(own):
                continue
            in_use = self.program.binary()
            for arc in own:
                self.program.constrain({self._flow[arc]: 1.0, in_use: -limits[arc]}, upper=0.0)
                if least_mbps[usable.tail[arc]]:
                    self.program.constrain({self._chosen[arc]: 1.0, in_use: -1.0}, upper=0.0)
            # No radio sends for longer than the peak, so each sender adds at most that.
            most = len({usable.radios[arc, 1] for arc in row.keys() - own})
            terms = {self._flow[arc]: share for arc, share in row.items()}
            self.program.constrain(terms | {fullest: -1.0, in_use: most}, upper=most)

    def _keep_to_radios(self) -> None:
        """A router's links are on no more channels than it has radios."""
        air = self._usable.air
        tuned: dict[int, dict[int, int]] = defaultdict(dict)
        for chosen, ends in zip(self._chosen, self._usable.radios.tolist(), strict=True):
            for radio in ends:
                if (group := air.group[radio]) != NO_GROUP:
                    if radio not in tuned[group]:
                        tuned[group][radio] = self.program.binary()
                    self.program.constrain({chosen: 1.0, tuned[group][radio]: -1.0}, upper=0.0)
        for group, radios in tuned.items():
            self.program.constrain(dict.fromkeys(radios.values(), 1.0), upper=float(air.group_size[group]))

    def _keep_depth(self) -> None:
        """A child is deeper than its parent. Without a hop limit, flow alone rules out most loops."""
        usable, limit = self._usable, self._usable.hop_limit
        counted = (usable.demand_mbps < _LIGHT_DEMAND * self._unit_mbps) | (limit < usable.size - 1)
        fewest = least_hops(usable)
        depth = {int(v): self.program.variable(lower=fewest[v], upper=limit) for v in np.flatnonzero(counted)}
        for tail, head, chosen in zip(usable.tail.tolist(), usable.head.tolist(), self._chosen, strict=True):
            if tail in depth and head in depth:
                slack = limit + 1 - fewest[tail]
                self.program.constrain({depth[tail]: 1.0, depth[head]: -1.0, chosen: -slack}, lower=1 - slack)

    def _be_fair(self) -> None:
        """Jain's index ≥ α, as E·Σf²/S ≤ S/α, among the branches of each gateway and among the gateways."""
        mesh, entering, neighbours = self._mesh, defaultdict(list), defaultdict(list)
        for head, flow in zip(self._usable.head.tolist(), self._flow, strict=True):
            entering[head].append(flow)
        for tail, head in zip(
            mesh.tail[mesh.is_first].tolist(), mesh.head[mesh.is_first].tolist(), strict=True
        ):
            neighbours[head].append(tail)

        for gateway, uplink in self._uplink.items():
            # A neighbour is a branch unless it is a gateway, or this router is none.
            not_wired = [] if mesh.built[gateway] else [(uplink, -1.0)]
            absences = [
                _Absence(len(not_wired), not_wired + ([(self._uplink[v], 1.0)] if v in self._uplink else []))
                for v in neighbours[gateway]
            ]
            self._be_fair_among(entering[gateway], absences)
        absences = [
            _Absence(0, []) if mesh.built[site] else _Absence(1, [(uplink, -1.0)])
            for site, uplink in self._uplink.items()
        ]
        self._be_fair_among(entering[mesh.root], absences)

    def _be_fair_among(self, flows: list[int], absences: list[_Absence]) -> None:
        """Each member that is present adds Σf²/S to the left side; `size` bounds that sum."""
        if not flows:
            return
        program, size = self.program, self._mesh.total_mbps / self._unit_mbps
        total, spread = program.variable(), program.variable()
        squares = [_Square(program.variable(), flow, total) for flow in flows]
        program.equate({total: -1.0} | dict.fromkeys(flows, 1.0))
        program.equate({spread: -1.0} | {square.square: 1.0 for square in squares})

        left_side = []
        for absence in absences:
            part = program.variable() if absence.terms else spread
            if absence.terms:
                excuse = [(variable, size * factor) for variable, factor in absence.terms]
                program.constrain([(part, 1.0), (spread, -1.0), *excuse], lower=-size * absence.constant)
            left_side.append((part, self._mesh.fairness * (1 - _FEASIBILITY_TOLERANCE)))
        program.constrain([*left_side, (total, -1.0)], upper=0.0)
        self._squares += squares
        for square in squares:
            for ratio in _FIRST_TANGENTS:
                self._add_tangent(square, ratio / len(absences))

    def _add_tangent(self, square: _Square, share: float) -> None:
        self.program.constrain({square.square: 1.0, square.flow: -2 * share, square.total: share**2}, lower=0)

    def cut_unfairness(self, values: Floats, precision: float) -> bool:
        """Add a tangent wherever a solution understates a square. Returns whether it does anywhere."""
        before = self.program.constraint_count
        for square in self._squares:
            flow, total = values[square.flow], values[square.total]
            if total > _LIGHT_DEMAND and flow**2 / total > values[square.square] + precision * total:
                self._add_tangent(square, flow / total)
        return self.program.constraint_count > before

    def cap_flow(self, most_mbps: float) -> None:
        if math.isfinite(most_mbps):
            on_links = {
                flow: 1.0 for flow, up in zip(self._flow, self._usable.is_uplink, strict=True) if not up
            }
            self.program.constrain(on_links, upper=most_mbps / self._unit_mbps)

    def exclude(self, values: Floats) -> None:
        picked = {chosen: 1.0 for chosen in self._chosen if values[chosen] > 0.5}
        self.program.constrain(picked, upper=len(picked) - 1)

    def routing(self, values: Floats) -> Routing:
        return Routing(self._usable, np.flatnonzero(values[self._chosen] > 0.5)).on(self._mesh)
