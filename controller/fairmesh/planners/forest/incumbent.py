"""The best forest of a search, and what it has proved."""

import math

from fairmesh.network.model import Network
from fairmesh.planners.common.incumbent import Incumbent
from fairmesh.planners.common.run import Run
from fairmesh.planners.forest.mesh import TOLERANCE, Mesh
from fairmesh.planners.forest.result import Forest, ForestPlan
from fairmesh.planners.forest.routing import Routing
from fairmesh.planners.forest.traffic import Traffic, unreachable_warnings

PROOF_TOLERANCE = 1e-5
"""A forest this close to its bound is called optimal. The margin must stay well above the solver's own."""


class ForestIncumbent(Incumbent[Routing]):
    """Both objectives are minimised here: the value is the total flow, or the peak utilisation."""

    def __init__(self, mesh: Mesh, run: Run | None = None) -> None:
        super().__init__(run, relative_gap=PROOF_TOLERANCE / (1 + PROOF_TOLERANCE))
        self.mesh = mesh
        self.bound = 0.0
        self.closest: Routing | None = None
        self.impossible: str | None = None
        """Why there is no valid forest, once that is proved."""
        self.for_flow = mesh.settings.objective == "flow"

    @property
    def proved(self) -> bool:
        return self.solution is not None and super().settled

    @property
    def settled(self) -> bool:
        return self.proved or self.impossible is not None

    def aim_below(self, other: "ForestIncumbent") -> None:
        """Take another's forest as the one to beat, though it may not be valid here."""
        self.solution, self.value = other.solution, other.value

    def offer(self, routing: Routing) -> bool:
        """Keep a forest if it is valid and the best so far. Returns whether it was."""
        mesh = self.mesh
        if self.solution is not None and not self._beats(routing, self.solution):
            return False
        if routing.hops.max() > mesh.hop_limit or mesh.install_cost[routing.gateways].sum() > mesh.budget:
            return False
        if not routing.has_its_radios:
            return False
        if routing.violation:
            if self.closest is None or routing.violation < self.closest.violation:
                self.closest = routing
            return False
        self.solution, self.value = routing, routing.flow_mbps if self.for_flow else routing.peak
        self.report(self._run)
        return True

    def prove(self, bound: float) -> None:
        """Record that no valid forest has a lower value than `bound`."""
        if self.for_flow and (grain := self.mesh.grain_mbps):
            bound = math.ceil(bound / grain * (1 - PROOF_TOLERANCE)) * grain
        if not self.proved:
            super().prove(bound)

    def exhaust(self) -> None:
        """Record that no valid forest is better than the best, or that there is none at all."""
        if self.solution is None:
            self.impossible = self.impossible or f"there is no forest that {self._rules()}"
        else:
            self.prove(self.value)

    def _beats(self, routing: Routing, best: Routing) -> bool:
        if not self.for_flow and not math.isclose(routing.peak, best.peak, rel_tol=TOLERANCE):
            return routing.peak < best.peak
        return routing.flow_mbps < best.flow_mbps * (1 - TOLERANCE)

    def _as_objective(self, value: float) -> float | None:
        objective = value if self.for_flow else 1 / value if value else math.inf
        return objective if math.isfinite(objective) else None

    @property
    def objective(self) -> float | None:
        return self._as_objective(self.value) if self.solution else None

    @property
    def stated_bound(self) -> float | None:
        if self.proved:
            return self._as_objective(self.value)
        return self._as_objective(self.bound) if self.bound else None

    def result(self, network: Network) -> ForestPlan:
        if self.solution is None:
            return self._result_without_plan(network)
        forest = named(network, self.solution)
        objective = forest.total_flow_mbps if self.for_flow else forest.service_level
        return ForestPlan(
            status=self.status,
            objective=objective,
            bound=objective if self.proved else self.stated_bound,
            warnings=unreachable_warnings(network, forest.unreachable),
            **dict(forest),
        )

    def _result_without_plan(self, network: Network) -> ForestPlan:
        served = set(self.mesh.ids)
        unreachable = [node.id for node in network.nodes if node.id not in served]
        return ForestPlan(
            status=self.status,
            bound=None if self.impossible else self.stated_bound,
            reason=self.impossible or f"no forest was found that {self._rules()}",
            closest=named(network, self.closest) if self.closest else None,
            unreachable=unreachable,
            warnings=unreachable_warnings(network, unreachable),
        )

    def _rules(self) -> str:
        """What a valid forest does, to follow "a forest that"."""
        settings = self.mesh.settings
        limited = self.for_flow and self.mesh.capacity_mbps.min() < self.mesh.total_mbps
        rules = ["fits the capacities"] if limited or (self.for_flow and self.mesh.radio_count > 1) else []
        if self.mesh.fairness:
            rules.append(f"reaches a fairness of {settings.fairness:g}")
        if settings.max_hops is not None:
            rules.append(f"keeps the hop limit of {settings.max_hops}")
        if settings.budget:
            rules.append(f"stays within the budget of {settings.budget:g}")
        return " and ".join(rules) or "serves every router"


def named(network: Network, routing: Routing) -> Forest:
    parents, links = routing.by_name()
    return Traffic(network, parents, set(routing.mesh.ids) - parents.keys(), links).summary()
