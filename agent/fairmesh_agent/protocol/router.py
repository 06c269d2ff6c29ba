"""One router's whole protocol, behind the few calls that a driver makes. It only hands events on.

Each call takes the time in seconds, on any clock that never steps, and returns effects to carry out in order.
After each, `deadline` says when `tick` is next due.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from fairmesh_agent.protocol.attach.commit import live_rules
from fairmesh_agent.protocol.attach.downlink import Downlink
from fairmesh_agent.protocol.attach.live import LiveAttachment
from fairmesh_agent.protocol.attach.shadow import ShadowAttachment
from fairmesh_agent.protocol.attach.states import State
from fairmesh_agent.protocol.base import neighbour as events
from fairmesh_agent.protocol.base import routes
from fairmesh_agent.protocol.base.context import Context
from fairmesh_agent.protocol.base.effects import Effect, ExitWay, NextHop, Notice, Ping, Prefix, Send
from fairmesh_agent.protocol.base.neighbour import Neighbour
from fairmesh_agent.protocol.base.prefixes import pack_prefix, unpack_prefix
from fairmesh_agent.protocol.base.settings import (
    DUAL_STACK,
    Guidance,
    Interface,
    Line,
    Randomness,
    Rate,
    Settings,
    Traffic,
    Uplink,
)
from fairmesh_agent.protocol.exits.air import ForeignAirtime
from fairmesh_agent.protocol.exits.exits import ExitChanged, Exits
from fairmesh_agent.protocol.forest.demand import DemandMeter
from fairmesh_agent.protocol.forest.rules import Weights
from fairmesh_agent.protocol.forest.tree import Demand
from fairmesh_agent.protocol.mesh.routing import MeshRouting
from fairmesh_agent.protocol.mesh.suspicion import Suspicions
from fairmesh_agent.protocol.rib.rib import Rib
from fairmesh_agent.protocol.search.air import AirHeard
from fairmesh_agent.protocol.search.rebalancing import (
    OfferTurn,
    Rebalancing,
    RebalancingWanted,
    RoundBegan,
    ShadowTurn,
)
from fairmesh_agent.protocol.session.table import NeighbourTable
from fairmesh_agent.protocol.wire import messages as wire

BUSY_SAMPLE_S, IDLE_SAMPLE_S = 0.125, 0.5


class Inherited(NamedTuple):
    """What the kernel has kept of an earlier run."""

    default: NextHop | None = None
    routes: Mapping[Prefix, NextHop] = {}
    exits: Mapping[str, ExitWay] = {}


class Router:
    """Its parts may be read, as `status.py` does. Only its own calls change them."""

    def __init__(self, settings: Settings, rng: Randomness, now: float) -> None:
        self.context = context = Context(settings, rng, now)
        self.neighbours = NeighbourTable(context)
        self.rib = Rib()
        self.downlink = Downlink(context)
        self.live = LiveAttachment(context, self.downlink)
        self.shadow = ShadowAttachment(context)
        self.search = Rebalancing(context, self.live.tree, self.shadow.tree, lambda: self.live.is_restless)
        self.mesh = MeshRouting(context)
        self.exits = Exits(context)
        self._suspicions = Suspicions(context)
        self._meter = DemandMeter(now)
        self._wanted_rebalancing = 0
        self._effects: list[Effect] = []
        self._packets: list[Effect] = []
        self._handlers: dict[type, Callable[[Any], object]] = {
            Send: self._packets.append,
            Ping: self._packets.append,
            Notice: self._effects.append,
            events.Post: self.neighbours.post,
            events.Publish: self.neighbours.publish,
            events.Check: self.neighbours.check,
            events.NeighbourUp: self._on_neighbour_up,
            events.NeighbourDown: self._on_neighbour_down,
            events.FallingSilent: lambda event: self._suspicions.raise_about(event.neighbour),
            events.LinkChanged: self._on_link_changed,
            events.Received: self._on_received,
            events.Acked: self._on_acked,
            routes.DefaultRoute: lambda route: self._effects.extend(self.rib.set_default(route)),
            routes.DownlinkRoute: lambda route: self._effects.extend(self.rib.set_route(route)),
            routes.MeshRoute: lambda route: self._effects.extend(self.rib.set_route(route)),
            routes.ExitRoutes: lambda route: self._effects.extend(self.rib.set_exits(route)),
            routes.HomeChanged: self._on_home,
            routes.GatewayRoute: self._on_gateway_route,
            ExitChanged: lambda event: self.mesh.set_exit(*event),
            routes.RefusalsChanged: self._on_refusals,
            ForeignAirtime: lambda event: self.neighbours.set_foreign_airtime(*event),
            RoundBegan: self._on_round,
            AirHeard: self._on_air_heard,
            OfferTurn: lambda _: self.shadow.renew_offer(),
            ShadowTurn: lambda event: self.shadow.take_turn(event.window_s),
            RebalancingWanted: self._on_rebalancing_wanted,
        }
        self.downlink.reconfigure()
        self.mesh.reconfigure()
        self._update_demand()

    @property
    def deadline(self) -> float:
        return self.context.deadline()

    @property
    def sample_interval_s(self) -> float:
        """Traffic that stops is the first sign of a dead link, so it is sampled often while there is some."""
        return BUSY_SAMPLE_S if self.neighbours.is_busy else IDLE_SAMPLE_S

    @property
    def at_rest(self) -> bool:
        """The forest will not change until something else does."""
        return self.search.at_rest and self.live.state in (State.ATTACHED, State.DETACHED)

    @property
    def anycast(self) -> frozenset[Prefix]:
        """Our own prefixes that another router announces too. Replies to these may reach the other."""
        return frozenset(filter(None, map(unpack_prefix, self.mesh.anycast)))

    # What a driver calls.

    def resume(self, inherited: Inherited, now: float) -> list[Effect]:
        """Call first if the kernel has an earlier run's routes. Neighbours then keep theirs through us."""
        self.context.advance(now)
        self.neighbours.resume()
        self.live.resume(inherited.default)
        kept = {pack_prefix(prefix): via for prefix, via in inherited.routes.items()}
        self.rib.resume(kept)
        self.mesh.resume(kept)
        self.exits.resume(inherited.exits)
        return self._finish()

    def interface_up(self, interface: Interface, now: float) -> list[Effect]:
        self.context.advance(now)
        self.neighbours.open(interface)
        return self._finish()

    def interface_down(self, name: str, now: float) -> list[Effect]:
        self.context.advance(now)
        self.neighbours.close(name)
        return self._finish()

    def receive(self, packet: bytes, source: NextHop, multicast: bool, now: float) -> list[Effect]:
        self.context.advance(now)
        self.neighbours.receive(packet, source, multicast)
        return self._finish()

    def receive_echo(self, source: NextHop, now: float, full_size: bool = False) -> list[Effect]:
        """The answer to a `Ping`."""
        self.context.advance(now)
        self.neighbours.on_echo(source, full_size)
        return self._finish()

    def tick(self, now: float) -> list[Effect]:
        self.context.advance(now)
        while self.context.fire_timer():
            self.context.drain(self._dispatch)
        return self._finish()

    def set_uplink(self, uplink: Uplink, now: float, lines: Sequence[Line] = DUAL_STACK) -> list[Effect]:
        self.context.advance(now)
        self.live.set_uplink(uplink, lines)
        self.exits.set_lines(lines)
        return self._review()

    def set_link_capacity(
        self, neighbour: NextHop, capacity_mbps: float, now: float, allows_for_loss: bool = False
    ) -> list[Effect]:
        self.context.advance(now)
        self.neighbours.set_rate(neighbour, Rate(capacity_mbps, allows_for_loss))
        return self._finish()

    def set_busy_time(self, channel: str, share: float, now: float) -> list[Effect]:
        """The share of the time since the last such call in which a radio has found its channel busy."""
        self.context.advance(now)
        self.exits.prices.air.set_busy(channel, share)
        return self._finish()

    def observe(self, traffic: Traffic, now: float) -> list[Effect]:
        self.context.advance(now)
        self.neighbours.observe(traffic, self.live.tree.parent)
        self.exits.observe(traffic)
        self._meter.sample(traffic.own_mbps if traffic.measured else None, self.search.round is not None, now)
        self._update_demand()
        return self._finish()

    def reconfigure(self, settings: Settings, now: float) -> list[Effect]:
        old = self.context.settings
        self.context.advance(now)
        self.context.reconfigure(settings)
        if old.prefix_settings != settings.prefix_settings:
            self.downlink.reconfigure()
            self.mesh.reconfigure()
        return self.guide(self.live.guidance, now)

    def guide(self, guidance: Guidance, now: float) -> list[Effect]:
        self.context.advance(now)
        self.live.guide(guidance)
        self.shadow.guide(Guidance(guidance.parent))
        return self._review()

    def redistribute(self, prefixes: Iterable[Prefix], now: float) -> list[Effect]:
        """Announce these as well, in place of those given before: another protocol has routes to them."""
        self.context.advance(now)
        self.mesh.redistribute(map(pack_prefix, prefixes))
        return self._finish()

    def stop(self, now: float) -> list[Effect]:
        """Tell the neighbours, so that they reroute at once. The router must not be used afterwards."""
        self.context.advance(now)
        self.neighbours.say_goodbye()
        return self._finish()

    def _review(self) -> list[Effect]:
        self.exits.configure(self.live.uplink, self.live.guidance)
        self._update_demand()
        self.search.on_circumstances(self.live.guidance, self._demand_error_mbps)
        return self._finish()

    def _finish(self) -> list[Effect]:
        self.context.drain(self._dispatch)
        # A packet may tell a neighbour of a route, or acknowledge its loss, so the kernel comes first.
        effects = self._effects + self._packets
        self._effects.clear()
        self._packets.clear()
        return effects

    def _dispatch(self, output: object) -> None:
        self._handlers[type(output)](output)

    # What the sessions report.

    def _on_neighbour_up(self, event: events.NeighbourUp) -> None:
        for part in (self.downlink, self.live, self.mesh, self._suspicions, self.exits):
            part.on_neighbour_up(event.neighbour)
        if not event.neighbour.is_legacy:
            self.shadow.on_neighbour_up(event.neighbour)
            self.search.on_links_changed()

    def _on_neighbour_down(self, event: events.NeighbourDown) -> None:
        for part in (self.downlink, self.live, self.mesh, self._suspicions, self.exits):
            part.on_neighbour_down(event)
        if not event.neighbour.is_legacy:
            self.shadow.on_neighbour_down(event)
            self.search.on_links_changed(lost=event.neighbour)
        self._update_demand()

    def _on_link_changed(self, event: events.LinkChanged) -> None:
        self.live.on_links_changed()
        self.shadow.on_links_changed()
        self.mesh.on_link_changed(event.neighbour)
        self.search.on_links_changed()

    def _on_acked(self, event: events.Acked) -> None:
        self.live.on_acked()
        self.mesh.on_acked(event.neighbour)

    def _on_received(self, event: events.Received) -> None:
        neighbour, urgent = event.neighbour, event.urgent
        for message in event.messages:
            match message:
                case wire.Offer() | wire.Retraction() | wire.Request() | wire.Answer():
                    self.live.on_message(neighbour, message, urgent)
                case wire.Load() | wire.Leave():
                    self._on_load(neighbour, message, urgent)
                case wire.Update():
                    self.downlink.on_update(neighbour, message, urgent)
                case wire.Withdrawal():
                    self.downlink.on_withdrawal(neighbour.hop, message.prefix)
                case wire.RouteProbe():
                    self.downlink.on_route_probe(message.prefix)
                case _ if neighbour.is_legacy:
                    pass  # its rounds are about the live forest, and would mislead ours
                case wire.Shadow():
                    self.shadow.on_message(neighbour, message.message, False)
                case wire.RoundStart() | wire.Distance() | wire.Report() | wire.GatewayReport():
                    self.search.on_message(neighbour, message)
                case wire.MeshUpdate():
                    self.mesh.on_update(neighbour, message, urgent)
                case wire.Suspicion():
                    self._suspicions.on_suspicion(neighbour, message)
                case wire.ExitPrices():
                    self.exits.on_prices(neighbour, message)
                case wire.Airtime():
                    self.exits.on_airtime(neighbour, message)

    def _on_load(self, neighbour: Neighbour, message: wire.Load | wire.Leave, urgent: bool) -> None:
        self.live.on_message(neighbour, message, urgent)
        self.exits.set_child(neighbour, isinstance(message, wire.Load))
        self._update_demand()
        self.search.lead_if_wanted()

    # What the parts tell each other.

    def _on_home(self, event: routes.HomeChanged) -> None:
        self.exits.on_home(event.home)
        self.downlink.on_home(event)
        self.mesh.on_home(event)
        self._update_demand()
        self.search.on_circumstances(self.live.guidance, self._demand_error_mbps)
        self.search.lead_if_wanted()

    def _on_gateway_route(self, route: routes.GatewayRoute) -> None:
        self.exits.on_route(route)
        self._update_demand()

    def _on_refusals(self, event: routes.RefusalsChanged) -> None:
        for part in (self.live, self.shadow, self.exits):
            part.set_refusals(event.refusals)

    def _on_round(self, event: RoundBegan) -> None:
        self.live.steer(live_rules(event.start, event.target), Weights(event.start.flow))
        if event.shadow:
            self.shadow.steer(*event.shadow)
        self.shadow.follow(self.live.tree if event.shadow else None)

    def _on_air_heard(self, event: AirHeard) -> None:
        self.live.set_surroundings(event.live)
        self.shadow.set_surroundings(event.shadow)

    def _on_rebalancing_wanted(self, event: RebalancingWanted) -> None:
        self._wanted_rebalancing = event.number
        self._update_demand()
        self.search.lead_if_wanted()

    @property
    def _demand_error_mbps(self) -> float:
        return self._meter.error_mbps if self.context.settings.demand_mbps is None else 0.0

    def _update_demand(self) -> None:
        told_mbps, in_use = self.context.settings.demand_mbps, self._meter.has_connections(self.context.now)
        demand_mbps = self._meter.demand_mbps if told_mbps is None else told_mbps
        anchored = in_use and not self.exits.keeps_connections
        self.live.set_demand(Demand(demand_mbps, demand_mbps * in_use, anchored, self._wanted_rebalancing))
        if (searched := self.live.tree.demand_with_legacy()) != self.shadow.tree.own:
            self.shadow.set_demand(searched)
            self.search.on_circumstances(self.live.guidance, self._demand_error_mbps)
