"""Keeps the kernel's routes and rules equal to what the protocol last asked for."""

import errno
from collections.abc import Callable, Iterable
from typing import TypeVar

from fairmesh_agent.errors import AgentError
from fairmesh_agent.linux import fib
from fairmesh_agent.linux.fib import Kind, Route, RouteKey, Rule
from fairmesh_agent.linux.netlink import Netlink
from fairmesh_agent.linux.policy import WITHDRAWN_METRIC, Policy, WayDown, WayUp
from fairmesh_agent.protocol.base.effects import NextHop, Prefix

Entry = TypeVar("Entry", Route, Rule)


class Forwarding:
    """The new is always added before the old is removed.

    What an earlier agent left in our tables is adopted: it keeps forwarding until the protocol has spoken
    of it, or until `drop_inherited`.
    """

    def __init__(self, netlink: Netlink, policy: Policy) -> None:
        self._netlink = netlink
        self._policy = policy
        self._protocol = policy.config.kernel.protocol
        self._way_up: WayUp = None
        self._ways_down: dict[Prefix, WayDown] = {}
        self._installed = self._read_routes()
        self.failures: list[str] = []
        """What the kernel has refused since the last `repair`."""
        for route in self._installed.values():
            self._adopt(route)
        self._inherited_prefixes = set(self._ways_down)
        self._way_up_is_inherited = self._way_up is not None

    @property
    def has_inherited(self) -> bool:
        return self._way_up_is_inherited or bool(self._inherited_prefixes)

    @property
    def parent_hop(self) -> NextHop | None:
        return self._way_up if isinstance(self._way_up, NextHop) else None

    def set_default(self, way: WayUp) -> None:
        before = list(self._policy.routes_up(self._way_up))
        self._way_up, self._way_up_is_inherited = way, False
        self._change_routes(before, self._policy.routes_up(way))

    def set_route(self, prefix: Prefix, way: WayDown | None) -> None:
        before = self._policy.route_down(prefix, self._ways_down.pop(prefix, None))
        self._inherited_prefixes.discard(prefix)
        if way is not None:
            self._ways_down[prefix] = way
        self._change_routes([before], [self._policy.route_down(prefix, way)])

    def drop_inherited(self) -> None:
        if self._way_up_is_inherited:
            self.set_default(None)
        for prefix in list(self._inherited_prefixes):
            self.set_route(prefix, None)

    def repair(self, policy: Policy) -> None:
        """Compare with what the kernel really holds, after anything but ourselves has changed."""
        self._policy = policy
        down = (policy.route_down(prefix, way) for prefix, way in self._ways_down.items())
        routes = [*down, *policy.routes_up(self._way_up), *policy.lane_routes()]
        self._make_kernel_hold(routes, list(policy.rules()))

    def remove_all(self) -> None:
        self._make_kernel_hold([], [])

    def is_mesh_shared(self) -> bool:
        """Whether anybody else routes through the mesh interfaces."""
        indexes = {link.index for link in self._policy.mesh_links.values()}
        others = fib.read_routes(self._netlink, lambda header: header.protocol != self._protocol)
        return any(route.gateway and route.link_index in indexes for route in others)

    def _make_kernel_hold(self, routes: list[Route | None], rules: list[Rule]) -> None:
        self.failures = []
        self._installed = self._read_routes()
        self._change_routes(list(self._installed.values()), routes)
        present = list(fib.read_rules(self._netlink, self._protocol, self._policy.priorities))
        for rule in dict.fromkeys(rules):
            if rule not in present:
                self._attempt(fib.add_rule, rule)
        for rule in reversed(present):
            if rule not in rules:
                self._attempt(fib.delete_rule, rule)

    def _change_routes(self, before: Iterable[Route | None], after: Iterable[Route | None]) -> None:
        wanted = {route.key: route for route in after if route is not None}
        for key, route in wanted.items():
            if self._installed.get(key) == route:
                continue
            if self._attempt(fib.put_route, route):
                self._installed[key] = route
            else:
                self._delete(key)  # a route that the protocol has given up could close a loop
        for old in before:
            if old is not None and old.key not in wanted:
                self._delete(old.key)

    def _delete(self, key: RouteKey) -> None:
        if key in self._installed:
            self._attempt(fib.delete_route, self._installed.pop(key))

    def _attempt(self, request: Callable[[Netlink, Entry, int], None], entry: Entry) -> bool:
        try:
            request(self._netlink, entry, self._protocol)
        except OSError as error:
            if error.errno == errno.EPERM:
                raise AgentError("may not change routes: run as root, or with CAP_NET_ADMIN") from None
            self.failures.append(f"the kernel refused {entry}: {error.strerror}")
            return False
        return True

    def _read_routes(self) -> dict[RouteKey, Route]:
        tables = self._policy.tables
        ours = fib.read_routes(self._netlink, lambda h: h.protocol == self._protocol and h.table in tables)
        return {route.key: route for route in ours}

    def _adopt(self, route: Route) -> None:
        policy = self._policy
        link = policy.host.link_at(route.link_index)
        if route.kind == Kind.UNREACHABLE and route.metric == WITHDRAWN_METRIC:
            self._ways_down.setdefault(route.prefix, "unreachable")
        elif link is None or route.table in policy.lane_tables:
            return
        elif route.table == policy.exit_table:
            self._way_up = self._way_up or "uplink"
        elif route.table == policy.upward_table and route.gateway:
            self._way_up = NextHop(link.name, route.gateway)
        elif route.gateway:
            self._ways_down[route.prefix] = NextHop(link.name, route.gateway)
