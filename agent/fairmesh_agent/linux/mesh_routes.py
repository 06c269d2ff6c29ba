"""The routes to the mesh's prefixes. They are thousands, so they are kept packed and checked in steps."""

from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from typing import Literal, NamedTuple

from fairmesh_agent.linux import fib
from fairmesh_agent.linux.fib import Kind, Route
from fairmesh_agent.linux.policy import Policy
from fairmesh_agent.linux.writer import Writer
from fairmesh_agent.protocol.base.effects import NextHop, Prefix
from fairmesh_agent.protocol.base.prefixes import ROUTER_ADDRESSES, pack_prefix, unpack_prefix


class Way(NamedTuple):
    via: NextHop | Literal["unreachable"]
    downlink: bool = False
    mtu: int | None = None


class MeshRoutes:
    """A downlink route goes into the downlink table, and any other into the mesh table.

    The first of these tables comes first whatever the lengths. So a prefix of the second that lies within a
    downlink prefix also gets a `throw` in the first.
    """

    def __init__(self, writer: Writer, policy: Policy) -> None:
        self._writer = writer
        self.policy = policy
        self._ways: dict[bytes, Way] = {}
        self._by_address: dict[int, list[bytes]] = {4: [], 6: []}
        self._downlink_lengths: dict[int, Counter[int]] = {4: Counter(), 6: Counter()}
        for route in self._read():
            link = policy.site.host.link_at(route.link_index)
            if link and route.gateway:
                way = Way(NextHop(link.name, route.gateway), route.table == policy.tables.downlink, route.mtu)
                self._note(route.prefix, way)
            elif route.kind == Kind.UNREACHABLE and pack_prefix(route.prefix) not in self._ways:
                self._note(route.prefix, Way("unreachable"))
        self._inherited = set(self._ways)

    def inherited(self) -> dict[Prefix, NextHop]:
        """What an earlier agent left. It forwards until the protocol speaks of it, or until it is dropped."""
        ways = ((_unpacked(packed), self._ways[packed].via) for packed in self._inherited)
        return {prefix: via for prefix, via in ways if isinstance(via, NextHop)}

    def drop_inherited(self) -> Iterator[None]:
        while self._inherited:
            self.set(_unpacked(self._inherited.pop()), None)
            yield

    def way_to(self, packed: bytes) -> Way | None:
        return self._ways.get(packed)

    def set(self, prefix: Prefix, way: Way | None) -> None:
        packed = pack_prefix(prefix)
        self._inherited.discard(packed)
        old = self._ways.get(packed)
        if way == old:
            return
        changes_tree = bool(old and old.downlink) != bool(way and way.downlink)
        affected = [*(self._nested_in(prefix) if changes_tree else ()), prefix]
        before = [self._routes(each) for each in affected]
        self._note(prefix, way)
        after = [self._routes(each) for each in affected]
        for old_routes, routes in zip(before, after, strict=True):
            for table, route in routes.items():
                if old_routes.get(table) != route:
                    self._put(route)
        for old_routes, routes in zip(reversed(before), reversed(after), strict=True):
            for table in old_routes.keys() - routes.keys():
                self._writer.attempt(fib.delete_route, old_routes[table])

    def repair(self) -> Iterator[None]:
        """Compare with what the kernel really holds. Routes may be set between the steps."""
        tables = self.policy.tables
        sound: dict[int, set[bytes]] = {tables.downlink: set(), tables.mesh: set()}
        strays = []
        for route in self._read():
            wanted = self._routes(route.prefix).get(route.table)
            if wanted == route:
                sound[route.table].add(pack_prefix(route.prefix))
            elif wanted is None or wanted.key != route.key:
                strays.append(route)
            yield
        for packed in list(self._ways):
            for table, route in self._routes(_unpacked(packed)).items():
                if packed not in sound[table]:
                    self._put(route)
            yield
        for route in strays:
            wanted = self._routes(route.prefix).get(route.table)
            if wanted is None or wanted.key != route.key:
                self._writer.attempt(fib.delete_route, route)
            yield

    def remove_all(self) -> None:
        for route in list(self._read()):
            self._writer.attempt(fib.delete_route, route)

    def _put(self, route: Route) -> None:
        if not self._writer.attempt(fib.put_route, route):
            self._writer.attempt(fib.delete_route, route)  # one that the protocol has given up could loop

    def _routes(self, prefix: Prefix) -> dict[int, Route]:
        """By table."""
        tables, way = self.policy.tables, self._ways.get(pack_prefix(prefix))
        if way is None:
            return {}
        table = tables.downlink if way.downlink else tables.mesh
        route = self.policy.through(way.via, table, prefix, way.mtu) if isinstance(way.via, NextHop) else None
        # Not in the downlink table: another daemon may well know where the prefix has gone.
        route = route or Route(tables.mesh, prefix, Kind.UNREACHABLE)
        if route.table == tables.mesh and self._lies_in_downlink(prefix):
            return {tables.mesh: route, tables.downlink: Route(tables.downlink, prefix, Kind.THROW)}
        return {route.table: route}

    def _lies_in_downlink(self, prefix: Prefix) -> bool:
        lengths = (n for n in self._downlink_lengths[prefix.version] if n < prefix.prefixlen)
        address, bits = int(prefix.network_address), prefix.max_prefixlen
        wider = ((address >> bits - n << bits - n << 8 | n).to_bytes(bits // 8 + 1, "big") for n in lengths)
        return any(way.downlink for way in map(self._ways.get, wider) if way)

    def _nested_in(self, prefix: Prefix) -> list[Prefix]:
        known = self._by_address[prefix.version]
        last = int(prefix.network_address) | (1 << prefix.max_prefixlen - prefix.prefixlen) - 1
        start = bisect_left(known, pack_prefix(prefix) + b"\0")
        end = bisect_left(known, last.to_bytes(prefix.max_prefixlen // 8, "big") + b"\xff")
        return [_unpacked(packed) for packed in known[start:end]]

    def _note(self, prefix: Prefix, way: Way | None) -> None:
        packed, known = pack_prefix(prefix), self._by_address[prefix.version]
        old = self._ways.get(packed)
        if way is not None:
            self._ways[packed] = _shared(way)
            if old is None:
                insort(known, packed)
        elif old is not None:
            del self._ways[packed], known[bisect_left(known, packed)]
        lengths = self._downlink_lengths[prefix.version]
        lengths[prefix.prefixlen] += bool(way and way.downlink) - bool(old and old.downlink)
        if not lengths[prefix.prefixlen]:
            del lengths[prefix.prefixlen]

    def _read(self) -> Iterator[Route]:
        for table in (self.policy.tables.mesh, self.policy.tables.downlink):
            for version in fib.FAMILY:
                routes = fib.read_routes(version, table, self._writer.protocol)
                yield from (route for route in routes if route.prefix != ROUTER_ADDRESSES)


@lru_cache(maxsize=256)
def _shared(way: Way) -> Way:
    """One object for all the routes that are alike."""
    return way


def _unpacked(packed: bytes) -> Prefix:
    prefix = unpack_prefix(packed)
    assert prefix is not None
    return prefix
