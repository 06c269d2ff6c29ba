"""Finding the router's own default routes and null routes, among any number of other routes.

The kernel cannot filter a dump by prefix length. So one complete dump finds the tables, protocols and
interfaces that have such routes, notifications add to those, and later dumps are filtered by them.
"""

from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

from fairmesh_agent.linux import fib
from fairmesh_agent.linux.fib import MAIN_TABLE, VERSION, Kind, Route, RouteHeader

LONGEST_DEFAULT = 1
"""OpenVPN overrides a default route with its two halves."""
NULL_KINDS = (Kind.BLACKHOLE, Kind.UNREACHABLE, Kind.PROHIBIT)
BY_HAND_PROTOCOLS = (3, 4)
"""`boot` and `static`, which netifd uses. A routing daemon's null routes come and go with every failure."""


class _Place(NamedTuple):
    version: int
    table: int
    protocol: int
    kind: int
    link_index: int


def is_default_or_null(header: RouteHeader) -> bool:
    if header.kind == Kind.UNICAST:
        return header.prefix_length <= LONGEST_DEFAULT
    return header.kind in NULL_KINDS and header.table == MAIN_TABLE and header.protocol in BY_HAND_PROTOCOLS


class DefaultRoutes:
    def __init__(self, own_protocol: int) -> None:
        self._own_protocol = own_protocol
        self._places: dict[_Place, list[Route] | None] = {}
        """None where they must be read again."""
        self._is_complete = False

    def note(self, body: bytes, deleted: bool = False) -> None:
        """A route has come or gone."""
        header = RouteHeader.of(body)
        if header.family not in VERSION or header.protocol == self._own_protocol:
            return
        if is_default_or_null(header):
            self._places = dict.fromkeys(self._places)  # it may have replaced one of another place
            for route in () if deleted else fib.decode_route(body):
                place = route.prefix.version, route.table, header.protocol, route.kind, route.link_index or 0
                self._places[_Place(*place)] = None

    def forget(self) -> None:
        """Notifications were lost."""
        self._is_complete = False

    def read(self) -> list[Route]:
        """The preferred first."""
        if not self._is_complete:
            for version in fib.FAMILY:
                for body in fib.dump_routes(version):
                    if body[1] <= LONGEST_DEFAULT or body[7] != Kind.UNICAST:
                        self.note(body)
            self._is_complete = True
        for place, known in list(self._places.items()):
            # IPv4 routes go with their address or interface, and without a word.
            if known is None or (place.version == 4 and place.link_index):
                self._places[place] = list(_read_place(place))
            if not self._places[place]:
                del self._places[place]
        routes = dict.fromkeys(route for known in self._places.values() for route in known or ())
        return sorted(routes, key=lambda route: (-route.prefix.prefixlen, route.metric))


def _read_place(place: _Place) -> Iterator[Route]:
    bodies = fib.dump_routes(*place)
    if place.version == 4 and place.kind == Kind.UNICAST:  # they are listed by address, so 0.0.0.0 is first
        bodies = takewhile(lambda body: not int(next(fib.decode_route(body)).prefix.network_address), bodies)
    for body in bodies:
        if is_default_or_null(RouteHeader.of(body)):
            yield from fib.decode_route(body)
