"""A whole mesh in virtual time, and the things that can be done to it."""

import gc
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from heapq import heappop, heappush
from ipaddress import IPv4Network
from itertools import count
from random import Random
from typing import Any

from fairmesh.network import Network
from fairmesh.planners.forest import PLANNER, ForestPlan, assess
from fairmesh_agent.protocol.base.effects import Send
from fairmesh_agent.protocol.base.settings import Guidance, Settings, Traffic
from fairmesh_agent.protocol.status import Status
from fairmesh_agent.protocol.wire.messages import MAX_HOPS, MAX_NODE_ID_BYTES
from fairmesh_lab.scenario import LinkFault
from fairmesh_lab.simulator.forwarding import Forwarding, Loop
from fairmesh_lab.simulator.medium import Arc, Conditions, Medium, Segment
from fairmesh_lab.simulator.node import Node
from fairmesh_lab.simulator.traffic import delivered_mbps

_FIRST_ADDRESS = int(IPv4Network("10.99.0.1/32").network_address)
_TRAFFIC_SAMPLE_S = 1.0
_QUIET_S = 8.0
_CHECK_INTERVAL_S = 0.5
_ALLOCATIONS_BETWEEN_COLLECTIONS = 1_000_000


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Packets make no cycles, and collecting garbage at the usual rate keeps walking every router's state."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


class SimulatedMesh:
    """Keywords that are not listed here are `Settings` for every router.

    traffic     routers carry their demand, and so probe their parents
    measured    the same, and they are not told their demand
    probing     off, a long run without failures takes a tenth of the time
    raw_rates   routers take measured loss off the links' capacities
    """

    def __init__(
        self,
        network: Network,
        *,
        seed: int = 0,
        conditions: Conditions | None = None,
        traffic: bool = False,
        measured: bool = False,
        probing: bool = True,
        raw_rates: bool = False,
        **settings: Any,
    ) -> None:
        self.network = network
        self.now = 0.0
        self.last_move_at = 0.0
        self.demands_mbps = {node.id: node.properties.demand_mbps for node in network.nodes}
        self.delivered_mbps: dict[str, float] = {}
        self.tap: Callable[[Arc, Send], None] | None = None
        """Shown every packet that is sent, whether or not it arrives."""
        rng = Random(seed)
        self.medium = Medium(network, conditions or Conditions(), Random(rng.random()))
        self.forwarding = Forwarding()
        self.raw_rates = raw_rates
        self._measured = measured
        self._probing = probing
        self._queue: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()

        forest, key = PLANNER.settings(network), rng.randbytes(32)
        max_hops = MAX_HOPS if forest.max_hops is None else min(forest.max_hops, MAX_HOPS)
        self.nodes: dict[str, Node] = {}
        for index, node in enumerate(network.nodes):
            fits = len(node.id.encode()) <= MAX_NODE_ID_BYTES and node.id.isprintable()
            prefix = IPv4Network(_FIRST_ADDRESS + index)
            own = Settings(
                node_id=node.id if fits else f"router {index + 1} of the file",
                keys=(key,),
                announce=(prefix,),
                demand_mbps=None if measured else node.properties.demand_mbps,
                uplink_mbps=node.properties.uplink_limit_mbps if node.properties.gateway else None,
                objective=forest.objective,
                fairness=forest.fairness,
                max_hops=max_hops,
            )
            self.forwarding.owners[prefix] = {node.id}
            self.nodes[node.id] = Node(self, node.id, replace(own, **settings), Random(rng.random()))
            self.schedule(0.1 * rng.random(), self.nodes[node.id].boot)
        if traffic or measured:
            self.schedule(_TRAFFIC_SAMPLE_S, self._carry_traffic)

    # Time.

    def schedule(self, delay_s: float, action: Callable[[], None]) -> None:
        self.schedule_at(self.now + delay_s, action)

    def schedule_at(self, at_s: float, action: Callable[[], None]) -> None:
        heappush(self._queue, (at_s, next(self._order), action))

    @_collecting_seldom()
    def run_for(self, seconds: float) -> None:
        end_s, queue = self.now + seconds, self._queue
        while queue and queue[0][0] <= end_s:
            at_s, _, action = heappop(queue)
            if at_s > self.now:
                self.now = at_s
            action()
        self.now = end_s

    @_collecting_seldom()
    def run_until(
        self, condition: Callable[[], object], limit_s: float, step_s: float = 0.01
    ) -> float | None:
        """How long it took for the condition to hold; None if it did not within the limit."""
        began_s = self.now
        while not condition():
            if self.now >= began_s + limit_s:
                return None
            self.run_for(step_s)
        return self.now - began_s

    @_collecting_seldom()
    def run_until_settled(
        self, limit_s: float = 1800.0, watch: Callable[[], None] | None = None
    ) -> float | None:
        """Run until everyone who can be is online, rounds are over and nothing moves; say since when."""
        busy_at, end_s = self.now, self.now + limit_s
        while self.now < max(busy_at, self.last_move_at) + _QUIET_S:
            if self.now >= end_s:
                return None
            self.run_for(_CHECK_INTERVAL_S)
            if watch:
                watch()
            if not all(node.router.at_rest for node in self.nodes.values() if node.router) or self.offline():
                busy_at = self.now
        return max(busy_at, self.last_move_at)

    def transmit(self, segment: Segment, send: Send) -> None:
        multicast = send.address is None
        for arc in (
            segment.arcs.values() if send.address is None else filter(None, [segment.arcs.get(send.address)])
        ):
            if self.tap:
                self.tap(arc, send)
            for delay_s in self.medium.delays_s(arc, multicast):
                self.schedule_at(self.now + delay_s, partial(self.deliver, arc, send.packet, multicast))

    def deliver(self, arc: Arc, packet: bytes, multicast: bool) -> None:
        node = self.nodes[arc.receiver]
        if node.router:
            node.apply(node.router.receive(packet, arc.source, multicast, node.now))

    def on_default_changed(self) -> None:
        self.last_move_at = self.now

    def _carry_traffic(self) -> None:
        self.schedule(_TRAFFIC_SAMPLE_S, self._carry_traffic)
        paths = {name: path for name in self.nodes if (path := self.path(name))}
        uplinks_mbps = {name: node.settings.uplink_mbps or math.inf for name, node in self.nodes.items()}
        self.delivered_mbps = delivered_mbps(self.demands_mbps, paths, self.medium, uplinks_mbps)
        for name, node in self.nodes.items():
            if node.router:
                busy = self._probing and node.router.tree.load.demand_mbps > 0
                traffic = Traffic(own_down_mbps=self.delivered_mbps.get(name, 0.0), parent_link_busy=busy)
                node.apply(node.router.observe(traffic, node.now))

    # What a user would see.

    @property
    def loops_seen(self) -> list[Loop]:
        return self.forwarding.loops

    @property
    def control_bytes(self) -> int:
        return sum(segment.sent_bytes for node in self.nodes.values() for segment in node.segments.values())

    def count(self, counter: str) -> int:
        return sum(node.count(counter) for node in self.nodes.values())

    def status(self, name: str) -> Status:
        return self.nodes[name].status()

    def path(self, name: str) -> list[str] | None:
        """The way of a router's packets to the Internet, by the kernels' routes; None if they are lost."""
        routers, ending = self.forwarding.trace(name, None)
        return routers if ending == "uplink" and self.nodes[routers[-1]].uplink_works else None

    def is_online(self, name: str) -> bool:
        """Its packets reach the Internet, and the answers come back."""
        path = self.path(name)
        if path is None:
            return False
        returns = (self.forwarding.trace(path[-1], prefix) for prefix in self.nodes[name].settings.announce)
        return all(ending == "arrived" and routers[-1] == name for routers, ending in returns)

    def offline(self) -> list[str]:
        """The routers that are not online, although working links join them to a working uplink."""
        running = {name for name, node in self.nodes.items() if node.router}
        frontier = [
            n
            for n in running
            if self.nodes[n].settings.uplink_mbps is not None and self.nodes[n].uplink_works
        ]
        reached = set(frontier)
        while frontier:
            name = frontier.pop()
            for segment in self.nodes[name].segments.values():
                for arc in segment.arcs.values():
                    both = (arc, self.medium.arcs[arc.receiver, name])
                    works = all(way.passes_unicast and way.unicast_loss < 1 for way in both)
                    if works and arc.receiver in running and arc.receiver not in reached:
                        reached.add(arc.receiver)
                        frontier.append(arc.receiver)
        return [name for name in self.nodes if name in reached and not self.is_online(name)]

    def forest(self) -> ForestPlan:
        """The figures of the routes in force, under the true demands."""
        paths = [path for name in self.nodes if (path := self.path(name))]
        network = self.network.with_nodes(
            {name: {"demand_mbps": mbps} for name, mbps in self.demands_mbps.items()}
        )
        parents = {path[0]: path[1] for path in paths if len(path) > 1}
        return assess(network, parents, [path[0] for path in paths if len(path) == 1])

    # What can happen.

    def set_demand(self, name: str, demand_mbps: float) -> None:
        self.demands_mbps[name] = demand_mbps
        if not self._measured:
            self.configure(name, demand_mbps=demand_mbps)

    def configure(self, name: str, **settings: Any) -> None:
        node = self.nodes[name]
        for prefix in node.settings.announce:
            self.forwarding.owners[prefix].discard(name)
        changed = replace(node.settings, **settings)
        for prefix in changed.announce:
            self.forwarding.owners.setdefault(prefix, set()).add(name)
        node.reconfigure(changed)

    def guide(self, name: str, guidance: Guidance) -> None:
        node = self.nodes[name]
        if node.router:
            node.apply(node.router.guide(guidance, node.now))

    def cut_link(self, a: str, b: str, how: LinkFault = "silent") -> None:
        """`one-way` loses what `a` sends to `b`. `unicast` lets only multicast through."""
        arcs = [self.medium.arcs[a, b], self.medium.arcs[b, a]]
        for arc in arcs[:1] if how == "one-way" else arcs:
            arc.passes_unicast, arc.passes_multicast, arc.carrier = False, how == "unicast", how != "carrier"
        self._update_interfaces(arcs)

    def restore_link(self, a: str, b: str) -> None:
        arcs = [self.medium.arcs[a, b], self.medium.arcs[b, a]]
        for arc in arcs:
            arc.passes_unicast = arc.passes_multicast = arc.carrier = True
        for arc in arcs:
            self.forwarding.check_router(arc.sender, self.now)
        self._update_interfaces(arcs)

    def _update_interfaces(self, arcs: list[Arc]) -> None:
        for arc in arcs:
            node = self.nodes[arc.sender]
            node.update_interface(node.segments[arc.hop.interface])

    def cut_router(self, name: str) -> None:
        """A loss of power: no goodbye, and nothing is kept."""
        self.nodes[name].halt(keep_routes=False)

    def restore_router(self, name: str) -> None:
        self.nodes[name].boot()

    def restart_agent(self, name: str, downtime_s: float = 0.2) -> None:
        """The daemon starts again, while the kernel goes on forwarding by the old routes."""
        self.nodes[name].halt(keep_routes=True)
        self.schedule(downtime_s, self.nodes[name].boot)

    def cut_uplink(self, gateway: str) -> None:
        self._set_uplink(self.nodes[gateway], works=False)

    def restore_uplink(self, gateway: str) -> None:
        self._set_uplink(self.nodes[gateway], works=True)

    def _set_uplink(self, node: Node, works: bool) -> None:
        node.uplink_works = works
        if node.router:
            node.apply(node.router.set_uplink(works, node.now))
