"""The cheapest paths within a budget of delay, by dynamic programming. Compiled.

`price[arc, k]` is what one Mbit/s pays on an arc where it spends k steps. It never rises with k.
"""

import math

from fairmesh.planners.backhaul.problem import Indexes
from fairmesh.planners.common.compiled import compiled
from fairmesh.planners.common.solver import Vector


@compiled
def spread_prices(
    cost: Vector,
    first_arc: Indexes,
    spent: Indexes,
    tail: Indexes,
    head: Indexes,
    price: Vector,
    span: Indexes,
) -> None:
    """Fill in `cost[router, k]`, the cheapest way to a backhaul within k steps, and how that way begins.

    It comes in as infinite except at backhauls. `span[arc]` is the least and most steps worth spending there.
    """
    for budget in range(cost.shape[1]):
        # Arcs that take no step keep to this budget, so they are relaxed until nothing changes.
        first_pass = changed = True
        while changed:
            changed = False
            for arc in range(len(tail)):
                here, there = tail[arc], head[arc]
                least, choice = cost[here, budget], -1
                if cost[there, budget] < least or (first_pass and cost[there, max(budget - 1, 0)] < math.inf):
                    for steps in range(span[arc, 0], min(span[arc, 1], budget if first_pass else 0) + 1):
                        through = price[arc, steps] + cost[there, budget - steps]
                        if through < least:
                            least, choice = through, steps
                if choice >= 0:
                    cost[here, budget], first_arc[here, budget], spent[here, budget] = least, arc, choice
                    changed = True
            first_pass = False
