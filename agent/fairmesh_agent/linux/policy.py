"""Which rules and routes make the kernel forward along the forest. No I/O; docs/kernel.md has the reasons.

A packet takes the first route that it finds in:

1. the downlink table: the prefixes behind our children;
2. the main table, except its default: connected networks, static routes and other daemons' routes;
3. the main table whole, if it is sent from an address that belongs to one of the router's own uplinks;
4. the upward table: what must not go up, and the default route through our parent;
5. the exit table, if it came from the mesh: a serving gateway's uplink, and otherwise a refusal;
6. the main table whole, as without us.

A packet of a pinned flow is marked for a lane, a table that leads to one neighbour. That comes before step 1,
or before step 4 if the flow goes to the Internet.
"""

from collections.abc import Iterator
from ipaddress import ip_network
from typing import Literal

from fairmesh_agent.config import Config
from fairmesh_agent.linux.fib import EVERYWHERE, MAIN_TABLE, Kind, Route, Rule
from fairmesh_agent.linux.host import Address, Host
from fairmesh_agent.protocol.base.effects import NextHop, Prefix

WayUp = NextHop | Literal["uplink"] | None
WayDown = NextHop | Literal["unreachable"]

PRIVATE_RANGES: tuple[Prefix, ...] = tuple(
    map(ip_network, ("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "100.64.0.0/10", "fc00::/7"))
)
SITE_PREFIX_LENGTH = {4: 16, 6: 48}
WITHDRAWN_METRIC = 2
LAST_RESORT_METRIC = 65535
MOST_LANES = 16
FIRST_RESERVED_TABLE = 253
LANE_MARK_MASK = 0x3F00_0000


def lane_mark(lane: int, to_internet: bool) -> int:
    return (1 + lane + MOST_LANES * to_internet) << 24


class Policy:
    def __init__(self, config: Config, host: Host, lanes: tuple[NextHop | None, ...] = ()) -> None:
        self.config = config
        self.host = host
        self.lanes = lanes
        self.tables = range(config.kernel.table, FIRST_RESERVED_TABLE)[: 3 + MOST_LANES]
        self.downlink_table, self.upward_table, self.exit_table, *self.lane_tables = self.tables
        self.priorities = range(config.kernel.priority, config.kernel.priority + 10)
        self.mesh_links = {name: link for name, link in host.links.items() if config.mesh_interface(name)}
        mesh_indexes = {link.index for link in self.mesh_links.values()}
        self._own_defaults = [route for route in host.default_routes if route.link_index not in mesh_indexes]
        # Left alone, the kernel may send from an address that nobody in the mesh has a route to.
        announced = [a.ip for link in host.links.values() for a in link.addresses if self._is_announced(a)]
        self._source = {ip.version: str(ip) for ip in reversed(announced)}

    @property
    def own_addresses(self) -> tuple[str, ...]:
        """At most one of each family, which the mesh has a route to."""
        return tuple(self._source[version] for version in sorted(self._source))

    def connected_networks(self) -> tuple[Prefix, ...]:
        return tuple(dict.fromkeys(address.network for address in self._addresses_outside_mesh()))

    def rules(self) -> Iterator[Rule]:
        downlink, specific, own_uplink, upward, leaving = self.priorities[1::2]
        for version in EVERYWHERE:
            yield Rule(version, downlink, self.downlink_table)
            yield Rule(version, specific, MAIN_TABLE, skip_default=True)
            for address in self._own_uplink_addresses(version):
                yield Rule(version, own_uplink, MAIN_TABLE, only_from=ip_network(address.ip))
            yield Rule(version, upward, self.upward_table)
            for name in self.mesh_links:
                yield Rule(version, leaving, self.exit_table, arrives_on=name)
            for lane, table in enumerate(self.lane_tables[: len(self.lanes)]):
                yield Rule(version, downlink - 1, table, mark=(lane_mark(lane, False), LANE_MARK_MASK))
                yield Rule(version, upward - 1, table, mark=(lane_mark(lane, True), LANE_MARK_MASK))

    def lane_routes(self) -> Iterator[Route | None]:
        for table, hop in zip(self.lane_tables, self.lanes, strict=False):
            if hop is not None:
                yield from (self._through(hop, table, everywhere) for everywhere in EVERYWHERE.values())

    def route_down(self, prefix: Prefix, way: WayDown | None) -> Route | None:
        if way is None:
            return None
        route = self._through(way, self.downlink_table, prefix) if isinstance(way, NextHop) else None
        # Not in the downlink table: another daemon may well know where the prefix has gone.
        return route or Route(self.upward_table, prefix, Kind.UNREACHABLE, metric=WITHDRAWN_METRIC)

    def routes_up(self, way: WayUp) -> Iterator[Route]:
        """All routes but those down the tree, in an order in which it is safe to add them."""
        for prefix in self.config.settings.announce:
            # An unused part of it would bounce between us and our parent.
            if prefix.num_addresses > 1 or self._source.get(prefix.version) != str(prefix[0]):
                yield Route(self.upward_table, prefix, Kind.UNREACHABLE)
        for everywhere in EVERYWHERE.values():
            yield Route(self.exit_table, everywhere, Kind.UNREACHABLE, metric=LAST_RESORT_METRIC)
            if isinstance(way, NextHop) and (route := self._through(way, self.upward_table, everywhere)):
                yield route
        if way == "uplink":
            yield from self._gateway_routes()

    def _through(self, hop: NextHop, table: int, prefix: Prefix) -> Route | None:
        link = self.mesh_links.get(hop.interface)
        if link is None or not link.up:
            return None
        return Route(table, prefix, Kind.UNICAST, link.index, hop.address, self._source.get(prefix.version))

    def _gateway_routes(self) -> Iterator[Route]:
        gateway = self.config.gateway
        if gateway is None:
            return
        mesh_ranges = self.config.settings.accept or tuple(self._guess_mesh_ranges())
        yield from (Route(self.upward_table, prefix, Kind.UNREACHABLE) for prefix in mesh_ranges)
        yield from (Route(self.exit_table, prefix, Kind.UNREACHABLE) for prefix in PRIVATE_RANGES)
        exits = self._exits(gateway.interface)
        yield from exits
        for prefix in (*gateway.upstream, *(ip_network(probe.address) for probe in gateway.probe)):
            if any(prefix.overlaps(closed) for closed in (*mesh_ranges, *PRIVATE_RANGES)):
                yield Route(self.upward_table, prefix, Kind.THROW)
                yield from (r._replace(prefix=prefix) for r in exits if r.prefix.version == prefix.version)

    def _exits(self, uplink: str) -> list[Route]:
        """Copies of the uplink's default routes: main's best may be another daemon's, back into the mesh."""
        routes = self.host.defaults_through(uplink)
        versions = {route.prefix.version for route in routes}
        if versions:  # the other family may have an interface of its own, such as a tunnel
            routes += [route for route in self._own_defaults if route.prefix.version not in versions]
        copies = (route._replace(table=self.exit_table, metric=1) for route in reversed(routes))
        return list({route.key: route for route in copies}.values())

    def _guess_mesh_ranges(self) -> Iterator[Prefix]:
        """The sites around our private prefixes, unless some other network of ours shares them."""
        others = [a.network for a in self._addresses_outside_mesh() if not self._is_announced(a)]
        for prefix in self.config.settings.announce:
            site = prefix.supernet(new_prefix=min(prefix.prefixlen, SITE_PREFIX_LENGTH[prefix.version]))
            if any(map(site.overlaps, PRIVATE_RANGES)) and not any(map(site.overlaps, others)):
                yield site

    def _own_uplink_addresses(self, version: int) -> Iterator[Address]:
        indexes = {route.link_index for route in self._own_defaults if route.prefix.version == version}
        for link in self.host.links.values():
            if link.index in indexes:
                yield from (
                    a for a in link.addresses if a.ip.version == version and not self._is_announced(a)
                )

    def _addresses_outside_mesh(self) -> Iterator[Address]:
        for name, link in self.host.links.items():
            if name not in self.mesh_links:
                yield from link.addresses

    def _is_announced(self, address: Address) -> bool:
        return any(address.ip in prefix for prefix in self.config.settings.announce)
