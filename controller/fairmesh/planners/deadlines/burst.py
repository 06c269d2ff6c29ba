"""The burst delay σ/R in a linear program. It is convex, so its tangents bound it from below."""

import math

from fairmesh.planners.common.solver import Program
from fairmesh.planners.deadlines.problem import Flow

# Steeper rows than this, in ms per Mbit/s, are beyond the solver's precision.
_STEEPEST = 1e8


class BurstDelay:
    """Two variables: a flow's guaranteed rate, and no more than the time its burst takes at that rate."""

    def __init__(self, program: Program, flow: Flow, most_mbps: float, *, first_tangents: int) -> None:
        self._program = program
        self._burst_kbit = flow.burst_kbit
        self._touched: set[float] = set()
        self.rate = program.variable(lower=flow.rate_mbps, upper=most_mbps)
        self.delay = program.variable()
        for step in range(first_tangents):
            self.add_tangent(flow.rate_mbps * (most_mbps / flow.rate_mbps) ** (step / (first_tangents - 1)))

    def add_tangent(self, at_mbps: float) -> bool:
        """delay ≥ σ·(2/a − R/a²). Returns whether that is news."""
        at_mbps = float(f"{max(at_mbps, math.sqrt(self._burst_kbit / _STEEPEST)):.5g}")
        if not self._burst_kbit or at_mbps in self._touched:
            return False
        self._touched.add(at_mbps)
        delay_ms = self._burst_kbit / at_mbps
        self._program.constrain({self.delay: 1, self.rate: delay_ms / at_mbps}, lower=2 * delay_ms)
        return True
