"""A surge of TCP traffic in one part of the mesh, of which the agents know only what they measure."""

import time
from collections import defaultdict
from dataclasses import dataclass

from fairmesh.network import Network
from fairmesh.planners.forest import plan_forest
from fairmesh_lab.bench.routing.schedule import FAIRMESH, Schedule
from fairmesh_lab.lab import Lab, Traffic
from fairmesh_lab.lab.experiment import Experiment, Setup, build
from fairmesh_lab.lab.survey import level_for_all, live_forest, route_of
from fairmesh_lab.lab.traffic import demands_mbps

CALM_SHARE = 0.5
"""Of what the best forest could carry."""
BEST_LEVEL = 1.2
"""The surge leaves the best forest this service level, since TCP's acknowledgements need room too."""
_LARGEST_SURGE = 9.0
_BISECTIONS = 5
_PLANNING_S = 0.2
_LOOK_EVERY_S = 0.5


@dataclass(frozen=True)
class HotSpot:
    routers: list[str]
    factor: float
    level_at_first: dict[str, float]
    level_at_last: dict[str, float]
    worst_share: dict[str, float]
    """These three are by daemon."""
    relieved_s: float | None


def run_hot_spot(
    network: Network, optimum: float, peers: dict[str, list[Lab]], schedule: Schedule
) -> HotSpot:
    """The surge falls where it hurts fairmesh's forest most. Each peer's median lab then gets the same."""
    calm = demands_mbps(network, CALM_SHARE * optimum)
    setup = Setup(measured_demand=True, scale=next(iter(peers.values()))[0].layout.scale)
    with build(network, setup) as lab:
        Experiment(lab, setup).start()
        with Traffic(lab, calm, "tcp") as traffic:
            time.sleep(schedule.before_hot_spot_s)
            surges = [(branch, _surge_factor(network, calm, branch)) for branch in _branches(lab)]
            routers, factor = min(surges, key=lambda surge: _level(lab, _surged(network, calm, *surge)))
            surged = _surged(network, calm, routers, factor)
            first = {FAIRMESH: _level(lab, surged)}
            traffic.set_rates(demands_mbps(surged))
            relieved_s = _relief_s(lab, surged, schedule.hot_spot_s)
            shares = {FAIRMESH: _worst_share(traffic, schedule)}
            last = {FAIRMESH: _level(lab, surged)}
    for name, labs in peers.items():
        peer = sorted(labs, key=lambda lab: _level(lab, surged))[len(labs) // 2]
        first[name] = _level(peer, surged)
        with Traffic(peer, demands_mbps(surged), "tcp") as traffic:
            time.sleep(schedule.warm_up_s)  # babeld takes no notice of load, so there is nothing to wait for.
            shares[name] = _worst_share(traffic, schedule)
        last[name] = _level(peer, surged)
    return HotSpot(routers, factor, first, last, shares, relieved_s)


def _branches(lab: Lab) -> list[list[str]]:
    """The routers behind each link into a gateway."""
    forest = live_forest(lab)
    branches = defaultdict(list)
    for router in forest.parents:
        branches[route_of(forest, router)[-2]].append(router)
    return list(branches.values())


def _surged(network: Network, calm: dict[str, float], routers: list[str], factor: float) -> Network:
    return network.with_nodes(
        {name: {"demand_mbps": rate * (factor if name in routers else 1)} for name, rate in calm.items()}
    )


def _surge_factor(network: Network, calm: dict[str, float], routers: list[str]) -> float:
    fits, too_much = 1.0, _LARGEST_SURGE
    for _ in range(_BISECTIONS):
        factor = (fits + too_much) / 2
        best = plan_forest(_surged(network, calm, routers, factor), time_limit_s=_PLANNING_S)
        fits, too_much = (factor, too_much) if (best.service_level or 0) >= BEST_LEVEL else (fits, factor)
    return fits


def _level(lab: Lab, surged: Network) -> float:
    return level_for_all(live_forest(lab, surged))


def _relief_s(lab: Lab, surged: Network, seconds: float) -> float | None:
    """From when on nothing was overloaded any more."""
    began_at, relieved_s = time.monotonic(), None
    while (elapsed_s := time.monotonic() - began_at) < seconds:
        if _level(lab, surged) < 1:
            relieved_s = None
        elif relieved_s is None:
            relieved_s = elapsed_s
        time.sleep(_LOOK_EVERY_S)
    return relieved_s


def _worst_share(traffic: Traffic, schedule: Schedule) -> float:
    return min(delivery.share for delivery in traffic.measure(schedule.traffic_s).values())
