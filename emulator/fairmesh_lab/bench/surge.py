"""The hot spot of the benchmarks: one branch of the live forest raises its rates."""

from collections import defaultdict
from typing import NamedTuple

from fairmesh.network import Network
from fairmesh.planners.forest import ForestPlan, assess, plan_forest
from fairmesh_lab.lab.survey import level_for_all, route_of
from fairmesh_lab.lab.traffic import demands_mbps

CALM_SHARE = 0.5
"""Of what the best forest could carry."""
BEST_LEVEL = 1.2
"""The surge leaves the best forest this service level, since TCP's acknowledgements need room too."""
_LARGEST_FACTOR = 9.0
_BISECTIONS = 5
_PLANNING_S = 0.2


class Surge(NamedTuple):
    routers: list[str]
    factor: float
    network: Network
    """With the raised demands."""


def calmed(network: Network, optimum: float) -> Network:
    return _with_demands(network, demands_mbps(network, CALM_SHARE * optimum))


def worst_surge(calm: Network, forest: ForestPlan) -> Surge:
    """Of the routers behind each link into a gateway, those whose surge hurts this forest most."""
    branches = defaultdict(list)
    for router in forest.parents:
        if route := route_of(forest, router):
            branches[route[-2]].append(router)
    return min(
        (_largest_surge(calm, routers) for routers in branches.values()),
        key=lambda surge: level_for_all(assess(surge.network, forest.parents, forest.gateways)),
    )


def _largest_surge(calm: Network, routers: list[str]) -> Surge:
    def surge(factor: float) -> Surge:
        raised = demands_mbps(calm, factor)
        return Surge(routers, factor, _with_demands(calm, {name: raised[name] for name in routers}))

    fits, too_much = 1.0, _LARGEST_FACTOR
    for _ in range(_BISECTIONS):
        factor = (fits + too_much) / 2
        best = plan_forest(surge(factor).network, time_limit_s=_PLANNING_S)
        fits, too_much = (factor, too_much) if (best.service_level or 0) >= BEST_LEVEL else (fits, factor)
    return surge(fits)


def _with_demands(network: Network, rates_mbps: dict[str, float]) -> Network:
    return network.with_nodes({name: {"demand_mbps": rate} for name, rate in rates_mbps.items()})
