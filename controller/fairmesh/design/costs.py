"""What a layout costs."""

import numpy as np

from fairmesh.design.layout import Layout
from fairmesh.design.result import Item
from fairmesh.design.topology import Topology


def bill_of(layout: Layout, topology: Topology | None = None) -> list[Item]:
    sites, settings, topology = layout.sites, layout.sites.settings, topology or Topology.of(layout)
    items = [
        Item(name="router", count=sites.size, unit_cost=settings.router_cost),
        Item(name="radio", count=int(topology.has_radio.sum()), unit_cost=settings.radio_cost),
        Item(name="dish", count=2 * int(topology.by_dish.sum()), unit_cost=settings.dish_cost),
    ]
    for site in np.flatnonzero(layout.is_gateway & ~sites.wired).tolist():
        config = sites.line_for(site, layout.load_mbps[site])
        cost = sites.install_cost[site] + config.cost
        items.append(Item(name="line", count=1, unit_cost=cost, site=sites.ids[site], config=config.name))
    return [item for item in items if item.count]


def cost_of(layout: Layout) -> float:
    return sum(item.cost for item in bill_of(layout))


def within_budget(layout: Layout) -> bool:
    budget = layout.sites.settings.budget
    return budget is None or cost_of(layout) <= budget * (1 + 1e-9)
