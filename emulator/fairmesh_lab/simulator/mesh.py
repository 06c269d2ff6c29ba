"""A whole mesh in virtual time, and the things that can be done to it."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import partial
from ipaddress import IPv4Network
from random import Random
from typing import Any

from fairmesh.network import Network
from fairmesh.planners.forest import PLANNER, ForestPlan, assess
from fairmesh_agent.protocol.base.effects import Ping, Prefix, Send
from fairmesh_agent.protocol.base.settings import DUAL_STACK, Guidance, Line, Settings, Uplink
from fairmesh_agent.protocol.router import BUSY_SAMPLE_S
from fairmesh_agent.protocol.status import Status
from fairmesh_agent.protocol.wire.messages import MAX_HOPS, MAX_NODE_ID_BYTES
from fairmesh_lab.scenario import LinkFault
from fairmesh_lab.simulator.clock import Clock, collecting_seldom
from fairmesh_lab.simulator.forwarding import Forwarding, Journey, Loop, Way, address_of
from fairmesh_lab.simulator.medium import Arc, Conditions, Medium, Segment
from fairmesh_lab.simulator.node import Node
from fairmesh_lab.simulator.traffic import Flow, Flows

MOST_ROUTERS_WITH_MESH_ROUTES = 200
"""One process holds every router's table, so time and memory grow with the square of their number."""
_FIRST_ADDRESS = int(IPv4Network("10.99.0.1/32").network_address)
_UNHURRIED_SAMPLE_S = 1.0
_QUIET_S = 8.0
_PING_BYTES, _ETHERNET_BYTES = 64, 14
_CHECK_INTERVAL_S = 0.5


class SimulatedMesh(Clock):
    """Keywords that are not listed here are `Settings` for every router.

    traffic     routers carry their demand, and so watch the links that it crosses
    measured    the same, and they are not told their demand
    probing     off, routers do not count their links' traffic, and a long run takes a tenth of the time
    raw_rates   routers take measured loss off the links' capacities
    released    the routers that run the first release's code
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
        released: Collection[str] = (),
        **settings: Any,
    ) -> None:
        super().__init__()
        self.network = network
        self.last_move_at = 0.0
        self.parent_changes = 0
        self.demands_mbps = {node.id: node.properties.demand_mbps for node in network.nodes}
        self.tap: Callable[[Arc, Send], None] | None = None
        """Shown every packet that is sent, whether or not it arrives."""
        rng = Random(seed)
        self.medium = Medium(network, conditions or Conditions(), Random(rng.random()))
        self.flows = Flows(self, self.medium, lambda: self.now)
        self.forwarding = Forwarding(self._on_routes_changed)
        self.route_watchers: list[Callable[[], None]] = []
        """Each is called after every change of a route, a link or an uplink."""
        self.raw_rates = raw_rates
        self._measured = measured
        self._probing = probing
        self._steady: dict[str, Flow] = {}
        self._is_sampling = False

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
                mesh_routes=len(network.nodes) <= MOST_ROUTERS_WITH_MESH_ROUTES,
            )
            self.nodes[node.id] = added = Node(self, node.id, replace(own, **settings), Random(rng.random()))
            added.is_released = node.id in released
            for owned in _prefixes(added.settings):
                self.forwarding.owners.setdefault(owned, set()).add(node.id)
            self.schedule(0.1 * rng.random(), added.boot)
        for name in self.nodes if traffic or measured else ():
            self._carry_demand(name)

    @collecting_seldom()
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

    # Packets.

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
        if self.now < node.paused_until:
            self.schedule_at(node.paused_until, partial(self.deliver, arc, packet, multicast))
        elif node.router:
            node.apply(node.router.receive(packet, arc.source, multicast, node.now))

    def ping(self, node: Node, ping: Ping) -> None:
        def on_echo() -> None:
            if node.router and self.now >= node.paused_until:
                node.apply(node.router.receive_echo(ping.neighbour, node.now, ping.packet_bytes is not None))

        def send(arc: Arc) -> tuple[float, ...]:
            self.medium.segments[arc.sender][arc.hop.interface].sent_bytes += size_bytes + _ETHERNET_BYTES
            return self.medium.delays_s(arc, False)[:1] if size_bytes <= arc.largest_packet_bytes else ()

        arc, size_bytes = self.medium.arc_to(node.name, ping.neighbour), ping.packet_bytes or _PING_BYTES
        if arc and self.nodes[arc.receiver].has_power:
            for there_s in send(arc):
                for back_s in send(self.medium.reverse(arc)):
                    self.schedule(there_s + back_s, on_echo)

    def on_default_changed(self, old: Way | None, new: Way | None) -> None:
        self.parent_changes += bool(old and new and old != new)
        self.last_move_at = self.now

    def _on_routes_changed(self) -> None:
        self.flows.on_routes_changed()
        for watcher in self.route_watchers:
            watcher()

    # Traffic.

    def start_sampling(self) -> None:
        """From now on, the routers read their traffic counters."""
        if not self._is_sampling:
            self._is_sampling = True
            self.repeat(BUSY_SAMPLE_S if self._probing else _UNHURRIED_SAMPLE_S, self._sample)

    def _sample(self) -> None:
        self.flows.update()
        for name, node in self.nodes.items():
            interval_s = self.now - node.sampled_at
            if (
                node.router
                and interval_s > node.router.sample_interval_s - 1e-6
                and self.now >= node.paused_until
            ):
                node.sampled_at = self.now
                node.apply(node.router.observe(self.flows.sample(name, interval_s, self._probing), node.now))

    def _carry_demand(self, name: str) -> None:
        if name in self._steady:
            self.flows.remove(self._steady[name])
        self._steady[name] = Flow(name, demand_mbps=self.demands_mbps[name])
        self.flows.add(self._steady[name])
        self.start_sampling()

    def round_trip(self, name: str, gateway: str | None) -> tuple[Journey, Journey | None]:
        """A packet's way to the Internet, and its answer's if it gets there."""
        out = self.forwarding.trace_connection(name, gateway)
        if out.ending != "uplink" or not self.nodes[out.last].uplink_works:
            return out, None
        return out, self.forwarding.trace(out.last, self.nodes[name].settings.announce[0])

    def uplink_mbps(self, name: str) -> float:
        return self.nodes[name].settings.uplink_mbps or math.inf

    # What a user would see.

    @property
    def loops_seen(self) -> list[Loop]:
        return self.forwarding.loops

    @property
    def control_bytes(self) -> int:
        return sum(node.sent_bytes for node in self.nodes.values())

    @property
    def delivered_mbps(self) -> dict[str, float]:
        return {name: flow.rate_mbps for name, flow in self._steady.items()}

    def count(self, counter: str) -> int:
        return sum(node.count(counter) for node in self.nodes.values())

    def status(self, name: str) -> Status:
        return self.nodes[name].status()

    def path(self, name: str) -> list[str] | None:
        """The way of a router's packets to the Internet, by the kernels' routes; None if they are lost."""
        out = self.forwarding.trace(name, None)
        return out.routers if out.ending == "uplink" and self.nodes[out.last].uplink_works else None

    def reaches(self, name: str, other: str) -> bool:
        """Its packets to each of the other's prefixes arrive: there, or for anycast at any owner."""
        journeys = (self.forwarding.trace(name, prefix) for prefix in self.nodes[other].settings.announce)
        return all(journey.ending == "arrived" for journey in journeys)

    def is_online(self, name: str) -> bool:
        """Its packets reach the Internet, and the answers come back."""
        path = self.path(name)
        return path is not None and self.reaches(path[-1], name)

    def _joined_to(self, names: Iterable[str]) -> set[str]:
        """By working links and running agents."""
        frontier = [name for name in names if self.nodes[name].router]
        reached = set(frontier)
        while frontier:
            for segment in self.nodes[frontier.pop()].segments.values():
                for arc in segment.arcs.values():
                    if arc.receiver in reached or not self.nodes[arc.receiver].router:
                        continue
                    if all(
                        way.passes_unicast and way.unicast_loss < 1 for way in (arc, self.medium.reverse(arc))
                    ):
                        reached.add(arc.receiver)
                        frontier.append(arc.receiver)
        return reached

    def offline(self) -> list[str]:
        """The routers that are not online, although working links join them to an uplink that is up."""
        reached = self._joined_to(
            n for n, node in self.nodes.items() if node.uplink_works and node.uplink == "up"
        )
        return [name for name in self.nodes if name in reached and not self.is_online(name)]

    def unreachable_pairs(self) -> list[tuple[str, str]]:
        """The routers that do not reach another, although working links join them."""
        return [
            (name, other)
            for name in self.nodes
            for other in sorted(self._joined_to([name]))
            if not self.reaches(name, other)
        ]

    def forest(self) -> ForestPlan:
        """The figures of the routes in force, under the true demands."""
        ways = {name: self.forwarding.defaults[name] for name in self.nodes if self.path(name)}
        arcs = {name: way for name, way in ways.items() if isinstance(way, Arc)}
        return assess(
            self.network.with_nodes(
                {name: {"demand_mbps": mbps} for name, mbps in self.demands_mbps.items()}
            ),
            {name: arc.receiver for name, arc in arcs.items()},
            [name for name in ways if name not in arcs],
            {
                name: arc.link.medium
                for name, arc in arcs.items()
                if len(self.medium.links[name, arc.receiver]) > 1
            },
        )

    # What can happen.

    def set_demand(self, name: str, demand_mbps: float) -> None:
        self.demands_mbps[name] = demand_mbps
        if name in self._steady:
            self._carry_demand(name)
        if not self._measured:
            self.configure(name, demand_mbps=demand_mbps)

    def configure(self, name: str, **settings: Any) -> None:
        node = self.nodes[name]
        for prefix in _prefixes(node.settings):
            self.forwarding.owners[prefix].discard(name)
        changed = replace(node.settings, **settings)
        for prefix in _prefixes(changed):
            self.forwarding.owners.setdefault(prefix, set()).add(name)
        node.reconfigure(changed)

    def guide(self, name: str, guidance: Guidance) -> None:
        node = self.nodes[name]
        if node.router:
            node.apply(node.router.guide(guidance, node.now))

    def cut_link(self, a: str, b: str, how: LinkFault = "silent") -> None:
        """`one-way` loses what `a` sends to `b`. `unicast` lets only multicast through."""
        arcs = self.medium.links[a, b] + self.medium.links[b, a]
        for arc in self.medium.links[a, b] if how == "one-way" else arcs:
            arc.passes_unicast, arc.passes_multicast, arc.carrier = False, how == "unicast", how != "carrier"
        self._update_interfaces(arcs)

    def restore_link(self, a: str, b: str) -> None:
        arcs = self.medium.links[a, b] + self.medium.links[b, a]
        for arc in arcs:
            arc.passes_unicast = arc.passes_multicast = arc.carrier = True
        for arc in arcs:
            self.forwarding.check_router(arc.sender, self.now)
        self._update_interfaces(arcs)

    def _update_interfaces(self, arcs: list[Arc]) -> None:
        self._on_routes_changed()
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

    def pause_agent(self, name: str, seconds: float) -> None:
        """The daemon gets no processor, while the kernel goes on forwarding."""
        self.nodes[name].paused_until = self.now + seconds

    def cut_uplink(self, gateway: str) -> None:
        self.set_uplink(gateway, "down")

    def restore_uplink(self, gateway: str) -> None:
        self.set_uplink(gateway, "up")

    def set_uplink(self, gateway: str, uplink: Uplink, lines: Sequence[Line] = DUAL_STACK) -> None:
        node = self.nodes[gateway]
        node.uplink, node.lines = uplink, lines
        self._on_routes_changed()
        if node.router:
            node.apply(node.router.set_uplink(uplink, node.now, lines))


def _prefixes(settings: Settings) -> list[Prefix]:
    return [*settings.announce, address_of(settings.node_id)]
