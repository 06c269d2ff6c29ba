"""Keeps the kernel's rules, and its routes towards the Internet, equal to what was last asked for."""

from collections.abc import Iterable, Iterator, Mapping

from fairmesh_agent.linux import fib, marks
from fairmesh_agent.linux.fib import MAIN_TABLE, Kind, Route, RouteKey, Rule
from fairmesh_agent.linux.policy import Exit, Policy, Ways, WayUp
from fairmesh_agent.linux.writer import Writer
from fairmesh_agent.protocol.base.effects import ExitWay, NextHop
from fairmesh_agent.protocol.base.prefixes import ROUTER_ADDRESSES


class Forwarding:
    """The new is always added before the old is removed."""

    def __init__(self, writer: Writer, policy: Policy) -> None:
        self._writer = writer
        self._policy = policy
        self._routes: dict[RouteKey, Route] = {}
        self._rules: list[Rule] = []
        self._read(policy.tables.all)

    def inherited(self, gateways: Mapping[int, str]) -> Ways:
        """What an earlier agent has left, given the gateway that each slot stood for."""
        tables, site = self._policy.tables, self._policy.site
        defaults = [r for r in self._routes.values() if r.kind == Kind.UNICAST and not r.prefix.prefixlen]
        uplink = [route for route in defaults if route.table in (tables.exit, tables.uplink)]
        up: WayUp = "uplink" if any(route.table == tables.exit for route in uplink) else None
        for route in defaults:
            link = site.host.link_at(route.link_index)
            if not up and route.table == tables.upward and link and route.gateway:
                up = NextHop(link.name, route.gateway)
        targets = {rule.mark: rule.table for rule in self._rules}
        exits = {}
        for slot, gateway in gateways.items():
            mark = marks.slot_mark(slot), marks.MASK
            way = ExitWay.UPLINK if targets.get(mark) in (MAIN_TABLE, tables.uplink) else ExitWay.TUNNEL
            exit_ = Exit(gateway, way if mark in targets else ExitWay.FOREST)
            mtus = [route.mtu for route in defaults if route.table == tables.slots[slot] and route.mtu]
            exits[slot] = exit_._replace(mtu=min(mtus, default=exit_.mtu))
        return Ways(up, tuple(uplink), exits)

    def follow(self, ways: Ways) -> None:
        self._hold(self._policy.routes(ways), self._policy.rules(ways))

    def repair(self, policy: Policy, ways: Ways) -> None:
        """Compare with what the kernel really holds, after anything but ourselves has changed."""
        self._policy = policy
        self._read({key.table for key in self._routes})
        self.follow(ways)

    def remove_all(self) -> None:
        self._read(self._policy.tables.all)
        self._hold((), ())

    def is_mesh_shared(self) -> bool:
        """Whether anybody else routes through the mesh interfaces."""
        return any(
            route.gateway
            for index in self._policy.site.mesh_indexes
            for version in fib.FAMILY
            for body in fib.dump_routes(version, link_index=index)
            if fib.RouteHeader.of(body).protocol != self._writer.protocol
            for route in fib.decode_route(body)
        )

    def _hold(self, routes: Iterable[Route], rules: Iterable[Rule]) -> None:
        attempt = self._writer.attempt
        wanted_routes, wanted_rules = {route.key: route for route in routes}, dict.fromkeys(rules)
        for key, route in list(wanted_routes.items()):
            if self._routes.get(key) == route:
                continue
            if attempt(fib.put_route, route):
                self._routes[key] = route
            else:
                del wanted_routes[key]  # a route that the protocol has given up could close a loop
        present = set(self._rules)
        self._rules += (rule for rule in wanted_rules if rule not in present and attempt(fib.add_rule, rule))
        for rule in reversed([rule for rule in self._rules if rule not in wanted_rules]):
            attempt(fib.delete_rule, rule)
            self._rules.remove(rule)
        for key in [key for key in self._routes if key not in wanted_routes]:
            attempt(fib.delete_route, self._routes.pop(key))

    def _read(self, tables: Iterable[int]) -> None:
        self._routes = {route.key: route for table in tables for route in self._read_table(table)}
        self._rules = fib.read_rules(self._writer.netlink, self._writer.protocol)

    def _read_table(self, table: int) -> Iterator[Route]:
        """The routes to the mesh's prefixes are not ours to keep."""
        tables, protocol = self._policy.tables, self._writer.protocol
        if table == tables.mesh:
            unreachable = fib.read_routes(6, table, protocol, Kind.UNREACHABLE)
            yield from (route for route in unreachable if route.prefix == ROUTER_ADDRESSES)
        elif table != tables.downlink:
            for version in fib.FAMILY:
                yield from fib.read_routes(version, table, protocol)
