"""Where the traffic of a given forest goes, by router id."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from fairmesh.errors import InputError, did_you_mean
from fairmesh.network.model import Network
from fairmesh.planners.forest.result import Bottleneck, Forest
from fairmesh.text import some_of


class Traffic:
    """A router whose parents lead to no gateway, through a loop or a link that does not exist, sends none."""

    def __init__(self, network: Network, parents: Mapping[str, str], gateways: Iterable[str]) -> None:
        self.nodes = network.nodes_by_id()
        self.arcs = network.arcs()
        wired = set(gateways)
        if unknown := sorted(wired - self.nodes.keys()):
            raise InputError(f"unknown gateway {unknown[0]!r}{did_you_mean(unknown[0], self.nodes)}")
        self.gateways = [router for router in self.nodes if router in wired]

        children = defaultdict(list)
        for router, parent in parents.items():
            if router not in wired and (router, parent) in self.arcs:
                children[parent].append(router)
        self.gateway_of = {gateway: gateway for gateway in self.gateways}
        self.hops = dict.fromkeys(self.gateways, 0)
        downwards = list(self.gateways)
        for parent in downwards:
            for child in children[parent]:
                self.gateway_of[child] = self.gateway_of[parent]
                self.hops[child] = self.hops[parent] + 1
                downwards.append(child)
        self.parents = {router: parents[router] for router in self.nodes if self.hops.get(router)}

        self.load_mbps = {router: self.nodes[router].demand_mbps for router in downwards}
        for router in reversed(downwards[len(self.gateways) :]):
            self.load_mbps[parents[router]] += self.load_mbps[router]

    def branches_mbps(self) -> dict[str, dict[str, float]]:
        """For each gateway, the load from each neighbour that is no gateway, be it 0."""
        branches: dict[str, dict[str, float]] = {gateway: {} for gateway in self.gateways}
        for router, gateway in self.arcs:
            if gateway in branches and router not in branches:
                used = self.parents.get(router) == gateway
                branches[gateway][router] = self.load_mbps[router] if used else 0.0
        return branches

    def limits(self) -> list[Bottleneck]:
        """Every loaded link, uplink and shared radio that has a capacity, the fullest first."""
        limits = []
        for gateway in self.gateways:
            load, capacity = self.load_mbps[gateway], self.nodes[gateway].uplink_mbps
            if load and capacity is not None:
                limits.append(
                    Bottleneck(kind="uplink", router=gateway, load_mbps=load, capacity_mbps=capacity)
                )

        links_of_radio = defaultdict(list)
        for router, parent in self.parents.items():
            load, link = self.load_mbps[router], self.arcs[router, parent].properties
            if load and (capacity := link.capacity_mbps) is not None:
                limit = Bottleneck(
                    kind="link", router=router, parent=parent, load_mbps=load, capacity_mbps=capacity
                )
                limits.append(limit)
                for end, radio in ((router, link.source_radio), (parent, link.target_radio)):
                    if radio is not None and capacity:
                        links_of_radio[end, radio].append(limit)

        for (router, radio), links in links_of_radio.items():
            if len(links) > 1:
                load = sum(link.load_mbps for link in links)
                full = load / sum(link.load_mbps / link.capacity_mbps for link in links)
                limits.append(
                    Bottleneck(kind="radio", router=router, radio=radio, load_mbps=load, capacity_mbps=full)
                )
        return sorted(limits, key=lambda limit: limit.service_level)

    def summary(self) -> Forest:
        limits = self.limits()
        level = limits[0].service_level if limits else math.inf
        branch_fairness = [jain_index(list(loads.values())) for loads in self.branches_mbps().values()]
        return Forest(
            gateways=self.gateways,
            parents=self.parents,
            service_level=level if math.isfinite(level) else None,
            total_flow_mbps=math.fsum(self.load_mbps[router] for router in self.parents),
            branch_fairness=min(branch_fairness, default=1.0),
            gateway_fairness=jain_index([self.load_mbps[gateway] for gateway in self.gateways]),
            bottlenecks=[limit for limit in limits if math.isclose(limit.service_level, level)],
            unreachable=[router for router in self.nodes if router not in self.hops],
        )


def jain_index(loads: Sequence[float]) -> float:
    """(Σx)² / (n·Σx²): 1 when all loads are equal, 1/n when one carries everything."""
    if not any(loads):
        return 1.0
    return min(1.0, (math.fsum(loads) / math.hypot(*loads)) ** 2 / len(loads))


def unreachable_warnings(unreachable: Sequence[str]) -> list[str]:
    return [f"left out, with no path to a gateway: {some_of(unreachable)}"] if unreachable else []
