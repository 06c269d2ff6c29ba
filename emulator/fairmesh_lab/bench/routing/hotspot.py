"""A surge of TCP traffic in one part of the mesh, of which the agents know only what they measure."""

import math
import time
from dataclasses import dataclass

from fairmesh.network import Network
from fairmesh_lab.bench.routing.schedule import FAIRMESH, Schedule
from fairmesh_lab.bench.surge import Surge, calmed, worst_surge
from fairmesh_lab.lab import Lab, Traffic
from fairmesh_lab.lab.experiment import Experiment, Setup, build
from fairmesh_lab.lab.survey import level_for_all, live_forest
from fairmesh_lab.lab.traffic import demands_mbps

_LOOK_EVERY_S = 0.5


@dataclass(frozen=True)
class Outcome:
    level_at_first: float
    level_at_last: float
    worst_share: float


@dataclass(frozen=True)
class HotSpot:
    surge: Surge
    outcomes: dict[str, Outcome]
    """By daemon."""
    relieved_s: float
    """Infinite if fairmesh did not relieve it in time."""


def run_hot_spot(
    network: Network, optimum: float, peers: dict[str, list[Lab]], schedule: Schedule
) -> HotSpot:
    """The surge falls where it hurts fairmesh's forest most. Each peer's median lab then gets the same."""
    calm = calmed(network, optimum)
    setup = Setup(measured_demand=True, scale=next(iter(peers.values()))[0].layout.scale)
    with build(network, setup) as lab:
        Experiment(lab, setup).start()
        with Traffic(lab, demands_mbps(calm), "tcp") as traffic:
            time.sleep(schedule.before_hot_spot_s)
            surge = worst_surge(calm, live_forest(lab))
            first = _level(lab, surge)
            traffic.set_rates(demands_mbps(surge.network))
            relieved_s = _relief_s(lab, surge, schedule.hot_spot_s)
            share = _worst_share(traffic, schedule)
            outcomes = {FAIRMESH: Outcome(first, _level(lab, surge), share)}
    outcomes |= {name: _endure(labs, surge, schedule) for name, labs in peers.items()}
    return HotSpot(surge, outcomes, relieved_s)


def _endure(labs: list[Lab], surge: Surge, schedule: Schedule) -> Outcome:
    peer = sorted(labs, key=lambda lab: _level(lab, surge))[len(labs) // 2]
    first = _level(peer, surge)
    with Traffic(peer, demands_mbps(surge.network), "tcp") as traffic:
        time.sleep(schedule.warm_up_s)  # babeld takes no notice of load, so there is nothing to wait for.
        share = _worst_share(traffic, schedule)
    return Outcome(first, _level(peer, surge), share)


def _level(lab: Lab, surge: Surge) -> float:
    return level_for_all(live_forest(lab, surge.network))


def _relief_s(lab: Lab, surge: Surge, seconds: float) -> float:
    """From when on nothing was overloaded any more."""
    began_at, relieved_s = time.monotonic(), math.inf
    while (elapsed_s := time.monotonic() - began_at) < seconds:
        relieved_s = math.inf if _level(lab, surge) < 1 else min(relieved_s, elapsed_s)
        time.sleep(_LOOK_EVERY_S)
    return relieved_s


def _worst_share(traffic: Traffic, schedule: Schedule) -> float:
    return min(delivery.share for delivery in traffic.measure(schedule.traffic_s).values())
