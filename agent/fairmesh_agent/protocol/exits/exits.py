"""Binds each new connection to a gateway, and keeps a way open to every gateway that has some.

The kernel does both for every packet. This only decides the shares, and for each gateway whether its
packets follow the default route or take a tunnel.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fairmesh_agent.protocol.base.context import Context, Timer
from fairmesh_agent.protocol.base.effects import ANY_SOURCE, ExitWay, SetExits
from fairmesh_agent.protocol.base.neighbour import RESUME_GRACE_S, Neighbour, NeighbourDown
from fairmesh_agent.protocol.base.prefixes import pack_prefix
from fairmesh_agent.protocol.base.routes import ExitRoutes, GatewayRoute, Home, Lines, Refusals
from fairmesh_agent.protocol.base.settings import Grade, Guidance, Line, Traffic, Uplink
from fairmesh_agent.protocol.exits.prices import Prices
from fairmesh_agent.protocol.exits.selection import NEAREST, Option, Wishes, rule, sources
from fairmesh_agent.protocol.wire.messages import MAX_LINES, Airtime, ExitPrice, ExitPrices, ExitState

MAX_EXITS = 24
"""The kernel has a mark for each."""
_FIRST_PARENT_S = 2.0
"""After a start, the first gateway to be heard of is seldom the best, and clients would stick to it."""
_REPRICE_S = 0.5
_HOLD_ALL_S = 0.08
"""Enough for a seqno request to be answered. Any longer, and a dead gateway would cost more than a second."""
_HOLD_TCP_S = 3.0
"""A TCP connection cannot outlive its address, and loses nothing by waiting for a slow repair."""


class ExitChanged(NamedTuple):
    """What this router does with connections that are tunnelled to it."""

    state: ExitState
    lines: Lines


_PRESUMED_LINES = [tuple((pack_prefix(source), grade) for source in ANY_SOURCE) for grade in Grade]
"""For a gateway that has not said what it carries, by its standing."""


class Exits:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.prices = Prices(context)
        self.routes: dict[str, GatewayRoute] = {}
        self.table = SetExits()
        self.options: list[Option] = []
        self._home = Home()
        self._default_leads_to: str | None = None
        self._uplink: Uplink = "down"
        self._guidance = Guidance()
        self._lines: Lines = ()
        self._own = ExitChanged(ExitState.CLOSED, ())
        self._bound: dict[str, None] = {}
        """The gateways that may have connections of ours, the longest unused first."""
        self._lost_at: dict[str, float] = {}
        self._inherited: dict[str, ExitWay] = {}
        self._price_timer = Timer(context, self._reprice)
        self._hold_timer = Timer(context, self._update)
        self._grace_timer = Timer(context, self._end_grace)
        self._start_timer = Timer(context, self._update)
        self._start_timer.start(_FIRST_PARENT_S)

    @property
    def keeps_connections(self) -> bool:
        """Whether those through the home gateway would survive if the forest led to another."""
        home = self._home
        is_root = home.gateway == self._context.settings.node_id
        return not home.has_legacy and (is_root or self._can_tunnel_to(home.gateway))

    # News.

    def resume(self, ways: Mapping[str, ExitWay]) -> None:
        """The kernel has kept these. Each stays until the protocol knows better."""
        self._inherited, self._bound = dict(ways), dict.fromkeys(ways)
        self._grace_timer.start(RESUME_GRACE_S)

    def _end_grace(self) -> None:
        self._inherited = {}
        self._update()

    def on_home(self, home: Home) -> None:
        self._home = home
        if home.gateway and not home.switching:
            self._default_leads_to = home.gateway
        self._reprice()

    def on_route(self, route: GatewayRoute) -> None:
        old = self.routes.pop(route.gateway, None)
        if route.state != "closed":
            self.routes[route.gateway] = route
        if route.via or route.state == "closed":
            self._lost_at.pop(route.gateway, None)
        elif old and old.via:
            self._lost_at[route.gateway] = self._context.now
        if old is None or (bool(old.via), old.state, old.lines) != (
            bool(route.via),
            route.state,
            route.lines,
        ):
            self._update()
        if old != route:
            self._price_timer.within(_REPRICE_S)

    def on_prices(self, neighbour: Neighbour, prices: ExitPrices) -> None:
        self.prices.on_prices(neighbour, prices)
        self._price_timer.within(0)

    def on_airtime(self, neighbour: Neighbour, airtime: Airtime) -> None:
        self.prices.air.on_airtime(neighbour, airtime)
        self._price_timer.within(_REPRICE_S)

    def on_neighbour_up(self, neighbour: Neighbour) -> None:
        self.prices.on_neighbour_up(neighbour)
        self._price_timer.within(_REPRICE_S)

    def on_neighbour_down(self, event: NeighbourDown) -> None:
        self.prices.on_neighbour_down(event.neighbour)

    def set_child(self, neighbour: Neighbour, is_child: bool) -> None:
        self.prices.set_child(neighbour, is_child)
        self._price_timer.within(_REPRICE_S)

    def observe(self, traffic: Traffic) -> None:
        self.prices.observe(traffic)
        if not self.prices.is_idle:
            self._price_timer.within(_REPRICE_S)

    def set_refusals(self, refusals: Refusals) -> None:
        self.prices.set_refusals(refusals)
        self._price_timer.within(_REPRICE_S)

    def set_lines(self, lines: Sequence[Line]) -> None:
        best_first = sorted(
            set(lines), key=lambda line: (line.grade, line.source.prefixlen, str(line.source))
        )
        self._lines = tuple((pack_prefix(line.source), int(line.grade)) for line in best_first[:MAX_LINES])

    def configure(self, uplink: Uplink, guidance: Guidance) -> None:
        """Call it also when the settings have changed."""
        self._uplink, self._guidance = uplink, guidance
        self._update()

    # Prices.

    def _nearest(self) -> list[GatewayRoute]:
        """The open gateways, those with a good line first."""
        usable = (route for route in self.routes.values() if route.via and route.state == "open")
        return sorted(
            usable, key=lambda route: ([grade for _, grade in route.lines[:1]], route.metric, route.gateway)
        )

    def _reprice(self) -> None:
        self._update()
        # One more than we use: where a neighbour's nearest differ from ours, it is by a tie.
        others, name = self.prices.of_routes(self._nearest()[: NEAREST + 1]), self._context.settings.node_id
        if self._own.state is ExitState.OPEN:
            others[name] = ExitPrice(name, self.prices.uplink)
        if self.prices.tell(self.prices.of_home(self._home), others, self.routes):
            self._price_timer.within(_REPRICE_S)

    # Deciding.

    def _update(self) -> None:
        self._update_state()
        if self._default_leads_to is None and (self._inherited or self._start_timer.running):
            return
        settings, options, home = self._context.settings, self._options(), self._home.gateway
        # A gateway's clients use its own uplink, and a plan's routes are meant for all traffic.
        is_root, is_planned = home == settings.node_id, self._guidance.parent is not None
        must_use_home = is_root or is_planned or settings.exit_choice == "forest"
        pin = self._guidance.exit or (None if is_root else settings.pin_gateway)
        wishes = Wishes(settings.announce, home, pin, must_use_home)
        rules = [rule(source, options, wishes) for source in sources(self._lines, options, settings.announce)]
        for gateway in (gateway for each in rules for gateway in each.shares):
            self._bound.pop(gateway, None)
            self._bound[gateway] = None
        ways = {gateway: way for gateway in list(self._bound)[-MAX_EXITS:] if (way := self._way(gateway))}
        self._bound = dict.fromkeys(ways)

        def bound(gateways: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(sorted(ways.keys() & gateways))

        self.options = options
        self.table = SetExits(
            ways, tuple(r._replace(sticky=bound(r.sticky), keeps=bound(r.keeps)) for r in rules)
        )
        self._context.emit(ExitRoutes(self.table))

    def _options(self) -> list[Option]:
        nearest, home, own_name = self._nearest(), self._home, self._context.settings.node_id
        prices, options = self.prices.of_routes(nearest[: NEAREST + 1]), []
        known = [
            own_name,
            *(route.gateway for route in nearest),
            home.gateway,
            self._default_leads_to,
            *self._bound,
        ]
        for gateway in dict.fromkeys(filter(None, known)):
            if (way := self._way(gateway)) is None:
                continue
            route, priced = self.routes.get(gateway), prices.get(gateway)
            lines = route.lines if route else _PRESUMED_LINES[min(home.standing, Grade.DOUBTFUL)]
            price = priced.price if priced else None
            refusals: Refusals = priced.refusals if priced else ()
            if gateway == own_name:
                lines, price = self._lines, self.prices.uplink
            elif gateway == home.gateway and way is ExitWay.FOREST:
                price, refusals = self.prices.of_home(home), home.refusals
            options.append(Option(gateway, lines, refusals, self._is_open(gateway, way), price))
        return options

    def _is_open(self, gateway: str, way: ExitWay) -> bool:
        if way is ExitWay.UPLINK:
            return self._offers_uplink
        # The default route that a lost home has left behind is no promise.
        if way is ExitWay.FOREST and gateway == self._home.gateway:
            return True
        route = self.routes.get(gateway)
        return way is ExitWay.TUNNEL and route is not None and route.state == "open"

    def _update_state(self) -> None:
        own = ExitChanged(ExitState.CLOSED, ())
        if self._has_uplink and self._context.settings.tunnels:
            own = ExitChanged(ExitState.OPEN if self._offers_uplink else ExitState.DRAINING, self._lines)
        if own != self._own:
            self._own = own
            self._context.emit(own)

    @property
    def _offers_uplink(self) -> bool:
        is_root = self._home.gateway == self._context.settings.node_id
        return self._uplink == "up" and (is_root or self._guidance.gateway is not False)

    @property
    def _has_uplink(self) -> bool:
        return self._uplink != "down" and self._context.settings.uplink_mbps is not None

    def _can_tunnel_to(self, gateway: str | None) -> bool:
        route = self.routes.get(gateway) if gateway else None
        return self._context.settings.tunnels and route is not None and route.via is not None

    def _way(self, gateway: str) -> ExitWay | None:
        settings, home = self._context.settings, self._home
        if gateway == settings.node_id:
            if home.gateway == gateway and not home.switching:
                return ExitWay.FOREST
            return ExitWay.UPLINK if self._has_uplink else None
        if gateway in settings.forbid_gateways:
            return None
        is_home = gateway == home.gateway and not home.switching and home.has_default
        # A pinned path leaves the forest, and what falls off it must still find its gateway.
        if self._can_tunnel_to(gateway) and (not is_home or gateway == self._guidance.exit):
            return ExitWay.TUNNEL
        if is_home:
            return ExitWay.FOREST
        if gateway in self._lost_at and settings.tunnels:
            return self._holding_way(self._context.now - self._lost_at[gateway])
        if gateway == self._default_leads_to:
            return ExitWay.FOREST
        return self._inherited.get(gateway)

    def _holding_way(self, lost_for_s: float) -> ExitWay | None:
        for way, limit_s in ((ExitWay.HOLD, _HOLD_ALL_S), (ExitWay.HOLD_TCP, _HOLD_TCP_S)):
            if lost_for_s < limit_s:
                self._hold_timer.within(limit_s - lost_for_s)
                return way
        return None
