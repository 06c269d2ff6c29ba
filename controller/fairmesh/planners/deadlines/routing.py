"""One choice of routes, seen from the links that it uses."""

import numpy as np

from fairmesh.planners.common.solver import Vector
from fairmesh.planners.deadlines.problem import ROUNDING, Problem, Routes, whole_slots


class Routing:
    """Links are numbered among those in use, and hops through all flows' paths, one after another."""

    def __init__(self, problem: Problem, routes: Routes) -> None:
        self.problem = problem
        self.routes = routes
        self.arcs, self.link_of_hop = np.unique(np.concatenate(routes), return_inverse=True)
        self.hop_counts = np.array([len(path) for path in routes])
        self.flow_of_hop = np.repeat(np.arange(len(routes)), self.hop_counts)
        self.first_hops = np.cumsum(self.hop_counts) - self.hop_counts
        self.conflicts = problem.interference.among(self.arcs)
        self.bursts_kbit = np.array([flow.burst_kbit for flow in problem.flows])
        self.deadlines_ms = np.array([flow.deadline_ms for flow in problem.flows])

        self.slots_per_mbps = problem.slots * problem.share_per_mbps[self.arcs][self.link_of_hop]
        rates_mbps = np.array([flow.rate_mbps for flow in problem.flows])
        self.least_quotas = rates_mbps[self.flow_of_hop] * self.slots_per_mbps
        self.least_durations = whole_slots(self.by_link(self.least_quotas))

    def by_link(self, quotas: Vector) -> Vector:
        return np.asarray(np.bincount(self.link_of_hop, quotas), dtype=np.float64)

    def shares(self, durations: Vector) -> Vector:
        """Each arc's share of the frame, the idle ones included."""
        shares = np.zeros(self.problem.arc_count)
        shares[self.arcs] = durations / self.problem.slots
        return shares

    def least_clique_loads(self) -> Vector:
        return np.asarray(self.problem.interference.cliques @ self.shares(self.least_durations))

    def overloads(self) -> bool:
        """Whether the rates alone are too much for some clique or uplink."""
        loads = self.least_clique_loads(), self.problem.uplink_loads(self.routes)
        return any(load.max() > 1 + ROUNDING for load in loads)

    def rates_mbps(self, quotas: Vector) -> Vector:
        return np.asarray(np.minimum.reduceat(quotas / self.slots_per_mbps, self.first_hops))

    def delays_ms(self, quotas: Vector) -> Vector:
        frames_waited = np.add.reduceat(1 - quotas / self.problem.slots, self.first_hops)
        return np.asarray(self.problem.frame_ms * frames_waited + self.bursts_kbit / self.rates_mbps(quotas))
