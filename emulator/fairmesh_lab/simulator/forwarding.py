"""The simulated kernels' routes, and the watch for loops that follows every change to them."""

from collections.abc import Callable
from functools import cache
from ipaddress import IPv6Network
from typing import Literal, NamedTuple

from fairmesh_agent.protocol.base.effects import ExitWay, Prefix, SetExits
from fairmesh_agent.protocol.base.prefixes import router_address
from fairmesh_lab.simulator.medium import Arc

Way = Arc | Literal["uplink", "unreachable"]
_NO_EXITS = SetExits()


class Loop(NamedTuple):
    at_s: float
    prefix: Prefix | None
    """None for traffic to the Internet."""
    routers: list[str]


class Journey(NamedTuple):
    start: str
    arcs: list[Arc]
    ending: Way | Literal["arrived", "loop"]
    """An arc, if that is cut."""

    @property
    def routers(self) -> list[str]:
        return [self.start, *(arc.receiver for arc in self.arcs)]

    @property
    def last(self) -> str:
        return self.arcs[-1].receiver if self.arcs else self.start


@cache
def address_of(node_id: str) -> Prefix:
    return IPv6Network(router_address(node_id))


class Forwarding:
    def __init__(self, on_change: Callable[[], None]) -> None:
        self.defaults: dict[str, Way] = {}
        self.routes: dict[Prefix, dict[str, Way]] = {}
        self.exits: dict[str, SetExits] = {}
        self.owners: dict[Prefix, set[str]] = {}
        self.loops: list[Loop] = []
        self.on_change = on_change
        self.tap: Callable[[str, Prefix], None] | None = None
        """Shown the router and prefix of every route that is written."""
        self._turning: dict[Prefix, None] = {}
        """Prefixes that some router sends to one with no route. Only these can loop through a default."""
        self._changed: dict[Prefix, None] = {}

    def trace(self, start: str, prefix: Prefix | None) -> Journey:
        routes, owners = (self.routes.get(prefix, {}), self.owners.get(prefix, ())) if prefix else ({}, ())
        visited, router = {start}, start
        arcs: list[Arc] = []
        while router not in owners:
            way = routes.get(router) or self.defaults.get(router, "unreachable")
            if not (isinstance(way, Arc) and way.passes_unicast):
                return Journey(start, arcs, way)
            router = way.receiver
            if router in visited:
                return Journey(start, arcs, "loop")
            visited.add(router)
            arcs.append(way)
        return Journey(start, arcs, "arrived")

    def trace_connection(self, start: str, gateway: str | None) -> Journey:
        """The way out of a connection that is bound to a gateway's node id, or to none."""
        way = self.exits.get(start, _NO_EXITS).ways.get(gateway) if gateway else None
        if gateway is None or way in (None, ExitWay.FOREST):
            return self.trace(start, None)
        if way is ExitWay.TUNNEL:
            journey = self.trace(start, address_of(gateway))
            return journey._replace(ending="uplink" if journey.ending == "arrived" else "unreachable")
        return Journey(start, [], "uplink" if way is ExitWay.UPLINK else "unreachable")

    def set_default(self, router: str, way: Way | None, now: float) -> None:
        if way is None:
            self.defaults.pop(router, None)
        else:
            self.defaults[router] = way
        self._check(router, [None, *self._turning_prefixes()], now)

    def set_route(self, router: str, prefix: Prefix, way: Way | None, now: float) -> None:
        routes = self.routes.setdefault(prefix, {})
        if way is None:
            routes.pop(router, None)
        else:
            routes[router] = way
        if self.tap:
            self.tap(router, prefix)
        self._changed[prefix] = None
        self._check(router, [prefix], now)

    def set_exits(self, router: str, exits: SetExits) -> None:
        self.exits[router] = exits
        self.on_change()

    def routes_at(self, router: str) -> dict[Prefix, Way]:
        return {prefix: routes[router] for prefix, routes in self.routes.items() if router in routes}

    def check_router(self, router: str, now: float) -> None:
        """After one of its links has come back."""
        self._check(router, [None, *self._turning_prefixes(), *self.routes_at(router)], now)

    def _turning_prefixes(self) -> list[Prefix]:
        for prefix in self._changed:
            routes = self.routes[prefix]
            served = routes.keys() | self.owners.get(prefix, ())
            if any(isinstance(way, Arc) and way.receiver not in served for way in routes.values()):
                self._turning[prefix] = None
            else:
                self._turning.pop(prefix, None)
        self._changed.clear()
        return list(self._turning)

    def _check(self, router: str, prefixes: list[Prefix | None], now: float) -> None:
        for prefix in prefixes:
            if (journey := self.trace(router, prefix)).ending == "loop":
                self.loops.append(Loop(now, prefix, journey.routers))
        self.on_change()
