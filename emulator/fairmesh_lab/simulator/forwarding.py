"""The simulated kernels' routes, and the watch for loops that follows every change to them."""

from typing import Literal, NamedTuple

from fairmesh_agent.protocol.base.effects import Prefix
from fairmesh_lab.simulator.medium import Arc

Way = Arc | Literal["uplink", "unreachable"]


class Loop(NamedTuple):
    at_s: float
    prefix: Prefix | None
    """None for traffic to the Internet."""
    routers: list[str]


class Forwarding:
    def __init__(self) -> None:
        self.defaults: dict[str, Way] = {}
        self.routes: dict[Prefix, dict[str, Way]] = {}
        self.owners: dict[Prefix, set[str]] = {}
        self.loops: list[Loop] = []
        self._turning: set[Prefix] = set()
        """Prefixes that some router sends to one with no route. Only these can loop through a default."""

    def trace(self, start: str, prefix: Prefix | None) -> tuple[list[str], Way | Literal["arrived", "loop"]]:
        """The routers that a packet visits, and what ends its journey: an arc, if that is cut."""
        routes, owners = (self.routes.get(prefix, {}), self.owners.get(prefix, ())) if prefix else ({}, ())
        visited = {start: None}
        router = start
        while router not in owners:
            way = routes.get(router) or self.defaults.get(router, "unreachable")
            if not (isinstance(way, Arc) and way.passes_unicast):
                return list(visited), way
            router = way.receiver
            if router in visited:
                return list(visited), "loop"
            visited[router] = None
        return list(visited), "arrived"

    def set_default(self, router: str, way: Way | None, now: float) -> None:
        if way is None:
            self.defaults.pop(router, None)
        else:
            self.defaults[router] = way
        for prefix in (None, *self._turning):
            self._check(router, prefix, now)

    def set_route(self, router: str, prefix: Prefix, way: Way | None, now: float) -> None:
        routes = self.routes.setdefault(prefix, {})
        if way is None:
            routes.pop(router, None)
        else:
            routes[router] = way
        served = routes.keys() | self.owners.get(prefix, ())
        if any(isinstance(way, Arc) and way.receiver not in served for way in routes.values()):
            self._turning.add(prefix)
        else:
            self._turning.discard(prefix)
        self._check(router, prefix, now)

    def prefixes_at(self, router: str) -> list[Prefix]:
        return [prefix for prefix, routes in self.routes.items() if router in routes]

    def check_router(self, router: str, now: float) -> None:
        """After one of its links has come back."""
        for prefix in (None, *self._turning, *self.prefixes_at(router)):
            self._check(router, prefix, now)

    def _check(self, router: str, prefix: Prefix | None, now: float) -> None:
        routers, ending = self.trace(router, prefix)
        if ending == "loop":
            self.loops.append(Loop(now, prefix, routers))
