"""Where the traffic of a given forest goes, by router id."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from fairmesh.errors import InputError, did_you_mean
from fairmesh.network.airtime import AirTime, Radio
from fairmesh.network.model import Link, Medium, Network, link_on
from fairmesh.network.names import router_names
from fairmesh.planners.forest.result import Bottleneck, Forest
from fairmesh.text import some_of


class Traffic:
    """A router whose parents lead to no gateway, through a loop or a link that does not exist, sends none."""

    def __init__(
        self,
        network: Network,
        parents: Mapping[str, str],
        gateways: Iterable[str],
        links: Mapping[str, Medium] | None = None,
    ) -> None:
        self.nodes = network.nodes_by_id()
        self.air = AirTime(network)
        self._parallel = network.live_arcs()
        self.arcs = {ends: parallel[0] for ends, parallel in self._parallel.items()}
        wired = set(gateways)
        if unknown := sorted(wired - self.nodes.keys()):
            raise InputError(f"unknown gateway {unknown[0]!r}{did_you_mean(unknown[0], self.nodes)}")
        self.gateways = [router for router in self.nodes if router in wired]

        children = defaultdict(list)
        self.link_of: dict[str, Link] = {}
        """From each router to its parent."""
        for router, parent in parents.items():
            link = link_on(self._parallel.get((router, parent), ()), (links or {}).get(router))
            if link and router not in wired:
                self.link_of[router] = link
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

        self.load_mbps = {router: self.nodes[router].total_demand_mbps for router in downwards}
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

    def downloads_mbps(self) -> list[tuple[Link, float]]:
        """The loaded links that use a radio, each from parent to child, which is how the traffic goes."""
        loads = ((self.link_of[router], self.load_mbps[router]) for router in self.parents)
        return [(link.reversed(), load) for link, load in loads if load and self.air.ends(link)]

    def busy(self) -> dict[Radio, float]:
        """The part of each second that is taken at each radio in use."""
        return self.air.busy(self.downloads_mbps())

    def _heard(self) -> dict[Radio, list[tuple[float, float]]]:
        """For each radio in use, the load that it loses time to and the capacity, link by link."""
        downloads = self.downloads_mbps()
        heard: dict[Radio, list[tuple[float, float]]] = {
            radio: [] for link, _ in downloads for radio in reversed(self.air.ends(link))
        }
        for link, load in downloads:
            if capacity := link.properties.capacity_mbps:
                for radio, share in self.air.shares(link).items():
                    if radio in heard:
                        heard[radio].append((share * load, capacity))
        return heard

    def limits(self) -> list[Bottleneck]:
        """Every loaded link, uplink and shared radio that has a capacity, the fullest first."""
        limits = []
        for gateway in self.gateways:
            load, capacity = self.load_mbps[gateway], self.nodes[gateway].uplink_mbps
            if load and capacity is not None:
                limits.append(
                    Bottleneck(kind="uplink", router=gateway, load_mbps=load, capacity_mbps=capacity)
                )

        for router, parent in self.parents.items():
            load, capacity = self.load_mbps[router], self.link_of[router].properties.capacity_mbps
            if load and capacity is not None:
                limits.append(
                    Bottleneck(
                        kind="link", router=router, parent=parent, load_mbps=load, capacity_mbps=capacity
                    )
                )

        for (router, radio), heard in self._heard().items():
            if len(heard) > 1:
                load = sum(mbps for mbps, _ in heard)
                full = load / sum(mbps / capacity for mbps, capacity in heard)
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
            links={
                router: self.link_of[router].medium
                for router, parent in self.parents.items()
                if len(self._parallel[router, parent]) > 1
            },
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


def unreachable_warnings(network: Network, unreachable: Sequence[str]) -> list[str]:
    if not unreachable:
        return []
    names = router_names(network)
    return [f"left out, with no path to a gateway: {some_of([names[router] for router in unreachable])}"]
