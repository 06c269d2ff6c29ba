"""A complete schedule."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fairmesh.planners.common.solver import Vector
from fairmesh.planners.deadlines.order import Order
from fairmesh.planners.deadlines.problem import ROUNDING
from fairmesh.planners.deadlines.result import LinkWindow, RoutedFlow
from fairmesh.planners.deadlines.routing import Routing
from fairmesh.text import counted, figure, some_of

_MOST_MISSES_EXPLAINED = 3


@dataclass(frozen=True)
class Timetable:
    routing: Routing
    order: Order
    offsets: Vector
    durations: Vector
    quotas: Vector
    lateness_ms: float
    """The largest delay minus deadline: the objective."""

    @classmethod
    def fitted(cls, routing: Routing, order: Order, durations: Vector, wishes: Vector) -> Self | None:
        """The schedule with at least these whole durations, if it fits the frame and the uplinks.

        Windows grow into idle slots, and whatever the rates leave of one is shared in proportion to the
        wished quotas. So a solver's rounding errors cannot reach the plan.
        """
        slots = routing.problem.slots
        durations = np.maximum(durations, routing.least_durations)
        offsets = order.earliest_offsets(durations)
        if (offsets + durations).max() > slots or routing.overloads():
            return None
        durations = np.array([offsets[later].min(initial=slots) for later in order.before]) - offsets

        spare = np.maximum(durations - routing.by_link(routing.least_quotas), 0)
        claims = np.maximum(wishes - routing.least_quotas, 1e-9)
        quotas = routing.least_quotas + claims * (spare / routing.by_link(claims))[routing.link_of_hop]
        lateness_ms = float((routing.delays_ms(quotas) - routing.deadlines_ms).max())
        return cls(routing, order, offsets, durations, quotas, lateness_ms)

    def routed_flows(self) -> list[RoutedFlow]:
        routing, problem = self.routing, self.routing.problem
        quotas = np.split(self.quotas, routing.first_hops[1:])
        delays_ms = routing.delays_ms(self.quotas)
        return [
            RoutedFlow(
                id=flow.id,
                path=problem.routers_on(routing.routes[index]),
                quota_slots=quotas[index].tolist(),
                delay_ms=delays_ms[index],
            )
            for index, flow in enumerate(problem.flows)
        ]

    def misses(self) -> list[str]:
        """Each missed deadline with its cause, the worst first."""
        routing, problem = self.routing, self.routing.problem
        delays_ms, rates_mbps = routing.delays_ms(self.quotas), routing.rates_mbps(self.quotas)
        late_ms = delays_ms - routing.deadlines_ms
        late = np.argsort(-late_ms.round(4), kind="stable")[: np.count_nonzero(late_ms > ROUNDING)]
        lines = []
        for index in late[:_MOST_MISSES_EXPLAINED].tolist():
            flow, path = problem.flows[index], routing.routes[index]
            burst_ms = flow.burst_kbit / rates_mbps[index]
            hops = slice(routing.first_hops[index], routing.first_hops[index] + len(path))
            narrowest = path[(self.quotas[hops] / routing.slots_per_mbps[hops]).argmin()]
            lines.append(
                f"flow {flow.label} misses its deadline of {figure(flow.deadline_ms)} ms "
                f"by {figure(late_ms[index])} ms: it waits {figure(delays_ms[index] - burst_ms)} ms "
                f"for its turns on {counted(len(path), 'hop')}, and its burst takes {figure(burst_ms)} ms "
                f"at the {figure(rates_mbps[index])} Mbit/s that it gets on " + problem.arc_label(narrowest)
            )
        if others := [problem.flows[index].label for index in late[_MOST_MISSES_EXPLAINED:]]:
            lines.append(f"also late: {some_of(others)}")
        return lines

    def windows(self) -> list[LinkWindow]:
        problem = self.routing.problem
        windows = [
            LinkWindow(
                source=problem.routers[problem.tails[arc]],
                target=problem.routers[problem.heads[arc]],
                offset_slots=round(offset),
                duration_slots=round(duration),
            )
            for arc, offset, duration in zip(self.routing.arcs, self.offsets, self.durations, strict=True)
        ]
        return sorted(windows, key=lambda window: window.offset_slots)
