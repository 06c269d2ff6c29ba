"""The best plan and the tightest bound of a run, which any thread may improve."""

import threading

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.slots.layout import Layout, balanced_powers
from fairmesh.planners.slots.mesh import NO_PARENT, Mesh
from fairmesh.planners.slots.result import SlotsPlan
from fairmesh.text import counted, some_of

# A plan within 1e-4 of the bound is called optimal, so a smaller gain is not worth seeking.
_LEAST_GAIN = 9e-5


class Scoreboard:
    def __init__(self, mesh: Mesh, bound: float) -> None:
        self.mesh = mesh
        self.best: Layout | None = None
        self.bound = bound
        self.warnings: list[str] = []
        self.reason = "no schedule was found that gives every router a slot: allow more time, or add slots"
        self._obstacle: str | None = None
        self._lock = threading.Lock()

    @property
    def goal(self) -> float:
        """The least service level that would be progress."""
        return self.best.level * (1 + _LEAST_GAIN) if self.best else self.mesh.least_level

    @property
    def settled(self) -> bool:
        """The best plan is proved optimal, or it is proved that there is none."""
        return self.bound <= self.goal

    def offer(self, layout: Layout) -> None:
        with self._lock:
            if layout.level > (self.best.level if self.best else 0):
                self.best = layout

    def tighten(self, bound: float) -> None:
        with self._lock:
            self.bound = min(self.bound, float(bound))

    def rule_out(self, obstacle: str) -> None:
        self._obstacle = obstacle
        self.tighten(0.0)

    def report(self, run: Run) -> None:
        best = self.best
        if best:
            run.report(objective=best.level, bound=max(self.bound, best.level))
        elif not self.settled:
            run.report(bound=self.bound)

    def plan(self) -> SlotsPlan:
        if self.best is None:
            return self._without_plan()
        names, best = self.mesh.names, self.best
        power = balanced_powers(self.mesh, best.parent, best.sends, best.power)
        power = best.power if power is None else power
        routers = np.flatnonzero(best.parent != NO_PARENT)
        # The order of the slots is free, and equal slots side by side are easier to read.
        order = np.lexsort(~best.sends[np.argsort(best.sends.sum(axis=1), kind="stable")])
        return SlotsPlan(
            status="optimal" if self.settled else "feasible",
            objective=best.level,
            bound=max(self.bound, best.level),
            warnings=self.warnings,
            gateways=[names[node] for node in np.flatnonzero(best.parent == NO_PARENT)],
            parents={names[router]: names[best.parent[router]] for router in routers},
            power_fraction={names[router]: float(power[router]) for router in routers},
            schedule=[[names[router] for router in np.flatnonzero(best.sends[:, slot])] for slot in order],
        )

    def _without_plan(self) -> SlotsPlan:
        if not self.settled:
            return SlotsPlan(status="unknown", bound=self.bound, reason=self.reason, warnings=self.warnings)
        mesh = self.mesh
        routers = some_of([mesh.names[node] for node in mesh.busiest])
        obstacle = f"wherever the gateways are, {counted(mesh.slots, 'slot')} cannot serve all of {routers}"
        return SlotsPlan(status="infeasible", reason=f"{self._obstacle or obstacle}: add slots or gateways")
