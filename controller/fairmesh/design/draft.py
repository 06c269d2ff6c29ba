"""A candidate design as a network file, judged by the air-time model and the forest's verifier."""

import math
from functools import cached_property

from fairmesh.design.building import build
from fairmesh.design.hops import describe_hops
from fairmesh.design.layout import Layout
from fairmesh.design.result import Hop
from fairmesh.design.topology import Topology
from fairmesh.planners.forest import ForestPlan, assess
from fairmesh.planners.stored import verify_plan

_LEAST_GAIN = 1.01
"""Less is not worth the longer paths that it mostly takes."""


class Draft:
    """The lines are the layout's. So is the topology, unless a planner has given another."""

    def __init__(self, layout: Layout, topology: Topology | None = None) -> None:
        self.layout, self.topology = layout, topology or Topology.of(layout)
        self.network, self._feeds = build(layout, self.topology)

    @cached_property
    def hops(self) -> list[Hop]:
        return describe_hops(self.layout.sites, self.network, self._feeds)

    @cached_property
    def forest(self) -> ForestPlan:
        parents = {link.source: link.target for link in self._feeds}
        return assess(self.network, parents, links={link.source: link.medium for link in self._feeds})

    @cached_property
    def faults(self) -> list[str]:
        return verify_plan(self.network, self.forest)

    @property
    def busiest(self) -> float:
        return max((hop.busy for hop in self.hops), default=0.0)

    @property
    def level(self) -> float:
        return math.inf if self.forest.service_level is None else self.forest.service_level

    def beats(self, other: "Draft", most_busy: float) -> bool:
        """Where a line sets the level, the planners do not mind spare air time, so that is checked too."""
        if other.faults and not self.faults:
            return self.level >= min(1.0, other.level)
        if self.faults and not other.faults:
            return False
        if other.level < 1:
            return self.level > other.level
        return self.level > other.level * _LEAST_GAIN and self.busiest <= max(most_busy, other.busiest)
