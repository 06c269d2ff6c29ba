"""The best plan and the tightest bound of a run, which any thread may improve."""

import numpy as np

from fairmesh.planners.common.incumbent import Incumbent
from fairmesh.planners.slots.layout import Layout, balanced_powers
from fairmesh.planners.slots.mesh import NO_PARENT, Mesh
from fairmesh.planners.slots.result import SlotsPlan
from fairmesh.text import counted, some_of

# A plan within 1e-4 of the bound is called optimal, so a smaller gain is not worth seeking.
_LEAST_GAIN = 9e-5


class SlotsIncumbent(Incumbent[Layout]):
    """Its value is the service level. Threads improve it, so the main one has to call `report`."""

    def __init__(self, mesh: Mesh, bound: float) -> None:
        super().__init__(sense="max", relative_gap=_LEAST_GAIN, worst=mesh.least_level)
        self.mesh = mesh
        self.prove(bound)
        self.reason = "no schedule was found that gives every router a slot: allow more time, or add slots"
        self._obstacle: str | None = None

    def offer(self, layout: Layout) -> None:
        self.keep(layout, layout.level)

    def rule_out(self, obstacle: str) -> None:
        self._obstacle = obstacle
        self.prove(0.0)

    def plan(self) -> SlotsPlan:
        if self.solution is None:
            return self._without_plan()
        names, best = self.mesh.names, self.solution
        power = balanced_powers(self.mesh, best.parent, best.sends, best.power)
        power = best.power if power is None else power
        routers = np.flatnonzero(best.parent != NO_PARENT)
        # The order of the slots is free, and equal slots side by side are easier to read.
        order = np.lexsort(~best.sends[np.argsort(best.sends.sum(axis=1), kind="stable")])
        return SlotsPlan(
            status=self.status,
            objective=best.level,
            bound=self.stated_bound,
            gateways=[names[node] for node in np.flatnonzero(best.parent == NO_PARENT)],
            parents={names[router]: names[best.parent[router]] for router in routers},
            power_fraction={names[router]: float(power[router]) for router in routers},
            schedule=[[names[router] for router in np.flatnonzero(best.sends[:, slot])] for slot in order],
        )

    def _without_plan(self) -> SlotsPlan:
        if not self.settled:
            return SlotsPlan(status="unknown", bound=self.bound, reason=self.reason)
        mesh = self.mesh
        routers = some_of([mesh.labels[node] for node in mesh.busiest])
        obstacle = f"wherever the gateways are, {counted(mesh.slots, 'slot')} cannot serve all of {routers}"
        return SlotsPlan(status="infeasible", reason=f"{self._obstacle or obstacle}: add slots or gateways")
