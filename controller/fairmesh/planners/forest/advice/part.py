"""The study of one part of a mesh: its routing today and at best, and what would raise that."""

import math

from fairmesh.network.model import Network
from fairmesh.planners.common.run import Run
from fairmesh.planners.forest.advice.bottlenecks import unavoidable
from fairmesh.planners.forest.advice.remedies import best_gateways, best_upgrades
from fairmesh.planners.forest.advice.result import Improvement, Part, gain
from fairmesh.planners.forest.advice.upgrades import UpgradeOptions
from fairmesh.planners.forest.planner import PLANNER, assess
from fairmesh.planners.forest.result import Bottleneck, ForestPlan

LEAST_TIME_S = 0.01
_GREATEST_GAIN_RANKED = 100.0


def route(network: Network, method: str, max_hops: int | None, run: Run) -> ForestPlan:
    return PLANNER.plan(
        network,
        method=method,
        time_limit_s=max(run.remaining_s, LEAST_TIME_S),
        seed=run.seed,
        objective="headroom",
        budget=0.0,
        max_hops=max_hops,
    )


class PartStudy:
    def __init__(self, network: Network, whole_today: ForestPlan, max_hops: int | None) -> None:
        self.network, self.size, self._max_hops = network, len(network.nodes), max_hops
        ids = (node.id for node in network.nodes)
        parents = {router: whole_today.parents[router] for router in ids if router in whole_today.parents}
        self.today = self.best = assess(network, parents, links=whole_today.links)
        routers, gateways = len(parents), set(network.gateways)
        ways_out = sum(len(links) for (tail, _), links in network.live_arcs().items() if tail not in gateways)
        ways_back = sum(parent not in gateways for parent in parents.values())
        self.has_choice = self.level < math.inf and ways_out > routers + ways_back
        """Whether another forest exists, and could be better."""
        self.bound = None if self.has_choice else self.today.service_level
        self.unavoidable: list[Bottleneck] = []
        self.new_gateways: list[Improvement] = []
        self.upgrades: list[Improvement] = []
        self.has_all_remedies = False

    @property
    def level(self) -> float:
        return _level(self.best)

    @property
    def promise(self) -> float:
        """What routing alone would gain: a doubling for ten routers counts as much as five for two."""
        gained = gain(self.today.service_level, self.best.service_level)
        return self.size * math.log1p(_GREATEST_GAIN_RANKED if gained is None else gained)

    def route(self, run: Run) -> None:
        found = route(self.network, "auto", self._max_hops, run)
        self.bound = found.service_level if found.status == "optimal" else found.bound
        if found.found and _level(found) >= self.level * (1 - 1e-9):
            self.best = found

    def find_remedies(self, run: Run) -> None:
        options = UpgradeOptions(self.network, self.best, self._max_hops)
        self.unavoidable = unavoidable(self.best.bottlenecks, options.today.routing, run.phase(0.15))
        for_gateways = run.phase(0.6)
        self.new_gateways = best_gateways(options, for_gateways)
        in_time = not for_gateways.expired
        self.upgrades = best_upgrades(options, run)
        self.has_all_remedies = in_time and not run.expired

    def result(self) -> Part:
        return Part(
            gateways=self.best.gateways,
            routers=[node.id for node in self.network.nodes],
            today_level=self.today.service_level,
            best_level=self.best.service_level,
            bound=self.bound,
            routing_gain=gain(self.today.service_level, self.best.service_level),
            bottlenecks=self.unavoidable or self.best.bottlenecks,
            new_gateways=self.new_gateways,
            upgrades=self.upgrades,
        )


def _level(plan: ForestPlan) -> float:
    return math.inf if plan.service_level is None else plan.service_level
