"""Binds each new connection to a gateway, and keeps a way open to every gateway that has some.

The kernel does both for every packet. This only decides the shares, and for each gateway whether its
packets follow the default route or take a tunnel.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from fairmesh_agent.protocol.base.context import Context, Timer
from fairmesh_agent.protocol.base.effects import ExitWay, SetExits
from fairmesh_agent.protocol.base.neighbour import RESUME_GRACE_S, Neighbour, NeighbourDown
from fairmesh_agent.protocol.base.routes import ExitRoutes, GatewayRoute, Home
from fairmesh_agent.protocol.base.settings import Guidance, Traffic, Uplink
from fairmesh_agent.protocol.exits.prices import Prices
from fairmesh_agent.protocol.exits.selection import shares
from fairmesh_agent.protocol.wire.messages import ExitPrices, ExitState

MAX_EXITS = 24
"""The kernel has a mark for each."""
_NEAREST = 3
"""Further gateways add little room, and each of their connections loads more links."""
_REPRICE_S = 0.5
_HOLD_ALL_S = 0.08
"""Enough for a seqno request to be answered. Any longer, and a dead gateway would cost more than a second."""
_HOLD_TCP_S = 3.0
"""A TCP connection cannot outlive its address, and loses nothing by waiting for a slow repair."""


class ExitChanged(NamedTuple):
    """What this router does with connections that are tunnelled to it."""

    state: ExitState


class Exits:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.prices = Prices(context)
        self.routes: dict[str, GatewayRoute] = {}
        self.table = SetExits()
        self.offered: dict[str, float] = {}
        """The price of each gateway that new connections may take."""
        self._home = Home()
        self._default_leads_to: str | None = None
        self._uplink: Uplink = "down"
        self._guidance = Guidance()
        self._state = ExitState.CLOSED
        self._bound: dict[str, None] = {}
        """The gateways that may have connections of ours, the longest unused first."""
        self._lost_at: dict[str, float] = {}
        self._inherited: dict[str, ExitWay] = {}
        self._price_timer = Timer(context, self._reprice)
        self._hold_timer = Timer(context, self._update)
        self._grace_timer = Timer(context, self._end_grace)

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
        if old is None or (bool(old.via), old.state) != (bool(route.via), route.state):
            self._update()
        if old != route:
            self._price_timer.within(_REPRICE_S)

    def on_prices(self, neighbour: Neighbour, prices: ExitPrices) -> None:
        self.prices.on_prices(neighbour, prices)
        self._price_timer.within(0)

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

    def configure(self, uplink: Uplink, guidance: Guidance) -> None:
        """Call it also when the settings have changed."""
        self._uplink, self._guidance = uplink, guidance
        self._update()

    # Prices.

    def _nearest(self, count: int) -> list[GatewayRoute]:
        usable = (route for route in self.routes.values() if route.via and route.state == "open")
        return sorted(usable, key=lambda route: (route.metric, route.gateway))[:count]

    def _reprice(self) -> None:
        self._update()
        # One more than we use: where a neighbour's nearest differ from ours, it is by a tie.
        others = self.prices.of_routes(self._nearest(_NEAREST + 1))
        if self._state is ExitState.OPEN:
            others[self._context.settings.node_id] = self.prices.uplink
        if self.prices.tell(self.prices.of_home(self._home), others, self.routes):
            self._price_timer.within(_REPRICE_S)

    # Deciding.

    def _update(self) -> None:
        self._update_state()
        if self._inherited and self._home.gateway is None:
            return
        chosen, free_choice = self._choose()
        for gateway in chosen:
            self._bound.pop(gateway, None)
            self._bound[gateway] = None
        ways = {gateway: way for gateway in list(self._bound)[-MAX_EXITS:] if (way := self._way(gateway))}
        self._bound = dict.fromkeys(ways)
        sticky = filter(self._takes_new_connections, ways) if free_choice else chosen
        self.table = SetExits(ways, chosen, tuple(sorted(sticky)))
        self._context.emit(ExitRoutes(self.table))

    def _update_state(self) -> None:
        settings, state = self._context.settings, ExitState.CLOSED
        if self._has_uplink and settings.tunnels:
            state = ExitState.OPEN if self._home.gateway == settings.node_id else ExitState.DRAINING
        if state != self._state:
            self._state = state
            self._context.emit(ExitChanged(state))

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
        if gateway == home.gateway and not home.switching:
            return ExitWay.FOREST
        if self._can_tunnel_to(gateway):
            return ExitWay.TUNNEL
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

    def _takes_new_connections(self, gateway: str) -> bool:
        way = self._way(gateway)
        if way is ExitWay.TUNNEL:
            return gateway in self.routes and self.routes[gateway].state == "open"
        return way is ExitWay.FOREST or (way is ExitWay.UPLINK and self._state is ExitState.OPEN)

    def _choose(self) -> tuple[dict[str, int], bool]:
        """The shares of new connections, and whether they were ours to choose."""
        settings, home = self._context.settings, self._home.gateway
        self.offered = {}
        is_root = home == settings.node_id
        for ordered in (None if is_root else settings.pin_gateway, home if self._must_use_home else None):
            if ordered and self._takes_new_connections(ordered):
                return {ordered: 1}, False
        near = (
            route for route in self._nearest(len(self.routes)) if self._takes_new_connections(route.gateway)
        )
        routes = [route for route, _ in zip(near, range(_NEAREST), strict=False)]
        self.offered = self.prices.of_routes(routes)
        if home and self._way(home) is ExitWay.FOREST:
            if (price := self.prices.of_home(self._home)) is None:
                return {home: 1}, True
            self.offered[home] = price
        fallbacks = [*(route.gateway for route in routes), self._default_leads_to]
        return shares(self.offered, home) or self._first_usable(fallbacks), True

    @property
    def _must_use_home(self) -> bool:
        """A gateway's clients use its own uplink, and a plan's routes are meant for all traffic."""
        settings = self._context.settings
        is_root = self._home.gateway == settings.node_id
        return is_root or settings.exit_choice == "forest" or self._guidance.parent is not None

    def _first_usable(self, gateways: Iterable[str | None]) -> dict[str, int]:
        return next(({name: 1} for name in gateways if name and self._takes_new_connections(name)), {})
