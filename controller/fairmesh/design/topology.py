"""Who hangs on whom, by dish or by radio, and each radio's channel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fairmesh.design.layout import NO_PARENT, Layout
from fairmesh.design.sites import Flags, Sites
from fairmesh.network.radio.links import LOCAL_RADIO
from fairmesh.network.radio.terrain import Indexes
from fairmesh.planners.channels import ChannelsPlan
from fairmesh.planners.forest import ForestPlan


@dataclass(frozen=True, eq=False)
class Topology:
    """Unlike a layout, it may lead through any site. What it does not use is not bought."""

    parent: Indexes
    by_dish: Flags
    """Whether a site's link to its parent is a pair of dishes."""
    channel: Indexes
    """An index into the radio's channels."""

    @classmethod
    def of(cls, layout: Layout) -> "Topology":
        return cls(layout.parent.copy(), layout.is_relay, layout.channel.copy())

    def replanned(self, sites: Sites, plan: ForestPlan | ChannelsPlan) -> "Topology":
        parent, by_dish, channel = self.parent.copy(), self.by_dish.copy(), self.channel.copy()
        dishes = {frozenset((site, self.parent[site])) for site in np.flatnonzero(self.by_dish)}
        for id_, parent_id in plan.parents.items():
            site = sites.index[id_]
            parent[site] = sites.index[parent_id]
            beside_dishes = id_ in plan.links and plan.links[id_].source_radio == LOCAL_RADIO
            by_dish[site] = frozenset((site, parent[site])) in dishes and not beside_dishes
        for id_, radios in plan.channels.items() if isinstance(plan, ChannelsPlan) else ():
            if LOCAL_RADIO in radios:
                channel[sites.index[id_]] = sites.radio.channels.index(int(radios[LOCAL_RADIO]))
        return Topology(parent, by_dish, channel)

    @cached_property
    def has_radio(self) -> Flags:
        return self._ends((self.parent != NO_PARENT) & ~self.by_dish)

    @cached_property
    def is_relay(self) -> Flags:
        return np.asarray(self._ends(self.by_dish) & (self.parent != NO_PARENT))

    @cached_property
    def depth(self) -> Indexes:
        depth, above = np.zeros_like(self.parent), self.parent
        while (going := above != NO_PARENT).any():
            depth, above = depth + going, np.where(going, self.parent[above], NO_PARENT)
        return depth

    def _ends(self, children: Flags) -> Flags:
        ends = children.copy()
        ends[self.parent[children]] = True
        return ends
