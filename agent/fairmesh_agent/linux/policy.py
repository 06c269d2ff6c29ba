"""Which rules and routes make the kernel forward as the protocol wishes. docs/kernel.md has the reasons.

A packet takes the first route that it finds in:

1. the downlink table: the prefixes behind our children;
2. the main table, except its default: connected networks, static routes and other daemons' routes;
3. the mesh table: all other prefixes of the mesh;
4. the main table whole, if it is sent from an address that belongs to one of the router's own uplinks;
5. the table of its connection's gateway, by its mark, unless the forest leads there;
6. the upward table: what must not go up, and the default route through our parent;
7. the exit table, if it came from the mesh: a serving gateway's uplink, and otherwise a refusal;
8. the main table whole, as without us.

A packet of a pinned flow is marked for a lane, a table that leads to one neighbour. That comes before step 1,
or with step 5 if the flow goes to the Internet. So does the uplink table, for what comes out of the tunnel.
"""

from collections.abc import Iterable, Iterator, Mapping
from ipaddress import ip_network
from typing import Literal, NamedTuple

from fairmesh_agent.config import KernelConfig
from fairmesh_agent.linux import foreign_rules, marks, tunnel
from fairmesh_agent.linux.fib import EVERYWHERE, MAIN_TABLE, Kind, Route, Rule
from fairmesh_agent.linux.site import PRIVATE_RANGES, Site, is_private
from fairmesh_agent.protocol.base.effects import ExitWay, NextHop, Prefix
from fairmesh_agent.protocol.base.prefixes import ROUTER_ADDRESSES, router_address

WayUp = NextHop | Literal["uplink"] | None

LAST_RESORT_METRIC = 65535
FIRST_RESERVED_TABLE = 253
SMALLEST_MTU = {4: 576, 6: 1280}


class Exit(NamedTuple):
    gateway: str
    way: ExitWay
    mtu: int = tunnel.LARGEST_MTU
    """Within the tunnel."""


class Ways(NamedTuple):
    """The ways to the Internet."""

    up: WayUp = None
    uplink: tuple[Route, ...] = ()
    """The router's own default routes that may carry the mesh's traffic."""
    exits: Mapping[int, Exit] = {}
    """By slot. Those that take new connections come first."""
    lanes: tuple[NextHop | None, ...] = ()


class Tables:
    def __init__(self, kernel: KernelConfig) -> None:
        first = range(kernel.table, FIRST_RESERVED_TABLE)[: 3 + marks.MOST_LANES]
        self.downlink, self.upward, self.exit, *self.lanes = first
        self.mesh = 100 * kernel.table
        self.slots = {slot: self.mesh + slot for slot in marks.SLOTS}
        self.uplink = self.mesh + 30
        self.all = frozenset((*first, self.mesh, *self.slots.values(), self.uplink))


class Priorities(NamedTuple):
    lane: int
    downlink: int
    before_main: int
    specific: int
    mesh: int
    own_uplink: int
    marked: int
    upward: int
    own_traffic: int
    leaving: int

    @classmethod
    def of(cls, kernel: KernelConfig) -> "Priorities":
        return cls(*range(kernel.priority, kernel.priority + len(cls._fields)))


class Policy:
    def __init__(self, site: Site) -> None:
        self.site = site
        self.tables = Tables(site.config.kernel)
        self.priorities = Priorities.of(site.config.kernel)
        self._fixed_rules = [rule for version in EVERYWHERE for rule in self._rules_of(version)]

    # Rules.

    def rules(self, ways: Ways) -> Iterator[Rule]:
        yield from self._fixed_rules
        at = self.priorities
        tunnelled = [slot for slot, exit_ in ways.exits.items() if exit_.way is ExitWay.TUNNEL]
        failed_over = {route.prefix.version for route in self._failed_over(ways)}
        for version in EVERYWHERE:
            for lane, table in enumerate(self.tables.lanes[: len(ways.lanes)]):
                yield Rule(version, at.lane, table, mark=(marks.lane_mark(lane, False), marks.MASK))
                yield Rule(version, at.marked, table, mark=(marks.lane_mark(lane, True), marks.MASK))
            own = self.tables.uplink if version in failed_over else MAIN_TABLE
            for slot, exit_ in ways.exits.items():
                if exit_.way is not ExitWay.FOREST:
                    target = {ExitWay.TUNNEL: self.tables.slots[slot], ExitWay.UPLINK: own}.get(exit_.way)
                    yield Rule(version, at.marked, target, mark=(marks.slot_mark(slot), marks.MASK))
            if ways.up is None and tunnelled:  # a socket needs a route before its packets can be marked
                yield Rule(version, at.own_traffic, self.tables.slots[tunnelled[0]], arrives_on="lo")

    def _rules_of(self, version: int) -> Iterator[Rule]:
        site, tables, at = self.site, self.tables, self.priorities
        rivals = [
            entry.rule.priority for entry in foreign_rules.rivals(site) if entry.rule.version == version
        ]
        if rivals and 1 < rivals[0] <= at.mesh:  # or its default route would take what is for the mesh
            yield from (Rule(version, rivals[0] - 1, table) for table in (tables.downlink, tables.mesh))
        yield Rule(version, at.downlink, tables.downlink)
        for source in site.config.redistribute:
            if source.table != MAIN_TABLE:
                yield Rule(version, at.before_main, source.table, longer_than=0)
        for wide in site.wider_networks:
            if wide.version == version and wide.num_addresses > 1:
                yield Rule(version, at.before_main, tables.mesh, only_to=wide, longer_than=wide.prefixlen)
        uplinks = (route for name in site.uplinks for route in site.host.defaults_through(name))
        halves = any(route.prefix.prefixlen for route in uplinks if route.prefix.version == version)
        yield Rule(version, at.specific, MAIN_TABLE, longer_than=int(halves))
        yield Rule(version, at.mesh, tables.mesh)
        yield from self._own_uplink_rules(version)
        if site.uplinks and site.tunnel:
            yield Rule(version, at.marked, tables.uplink, arrives_on=tunnel.DEVICE)
        yield Rule(version, at.upward, tables.upward)
        for name in site.mesh_links:
            yield Rule(version, at.leaving, tables.exit, arrives_on=name)

    def _own_uplink_rules(self, version: int) -> Iterator[Rule]:
        """They also keep the outer packets of a tunnel that is a mesh link out of that tunnel."""
        site, at = self.site, self.priorities
        has_default = any(route.prefix.version == version for route in site.own_defaults)
        remotes = [link.remote for link in site.tunnels_in_mesh() if has_default]
        for remote in remotes:
            if remote and remote.version == version:
                in_mesh = is_private(remote) or any(
                    remote in prefix for prefix in site.config.settings.accept
                )
                priority = at.own_uplink if in_mesh else at.lane
                yield Rule(version, priority, MAIN_TABLE, arrives_on="lo", only_to=ip_network(remote))
        # Where the far end is unknown, it is any that a socket without an address sends to.
        is_unknown = None in remotes
        if is_unknown and version == 4:
            yield Rule(
                version, at.own_uplink, MAIN_TABLE, arrives_on="lo", only_from=ip_network("0.0.0.0/32")
            )
        for source in site.own_uplink_sources():
            if source.version == version:
                finds_source = is_unknown and version == 6
                yield Rule(version, at.own_uplink, MAIN_TABLE, only_from=source, finds_source=finds_source)

    # Routes.

    def routes(self, ways: Ways) -> Iterator[Route]:
        """All but those to the mesh's prefixes, in an order in which it is safe to add them."""
        site, tables = self.site, self.tables
        for prefix in site.config.settings.announce:
            # An unused part of it would bounce between us and our parent.
            if prefix.num_addresses > 1 or site.sources.get(prefix.version) != str(prefix[0]):
                yield Route(tables.upward, prefix, Kind.UNREACHABLE)
        yield Route(tables.mesh, ROUTER_ADDRESSES, Kind.UNREACHABLE)
        for table in (tables.exit, tables.uplink) if site.uplinks else (tables.exit,):
            yield from (
                Route(table, p, Kind.UNREACHABLE, metric=LAST_RESORT_METRIC) for p in EVERYWHERE.values()
            )
        if ways.uplink:
            yield from self._out_by_uplink(tables.uplink, ways.uplink)
        for slot, exit_ in ways.exits.items():
            yield from self._tunnel_routes(slot, exit_)
        for table, hop in ((tables.upward, ways.up), *zip(tables.lanes, ways.lanes, strict=False)):
            if isinstance(hop, NextHop):
                yield from filter(None, (self.through(hop, table, p) for p in EVERYWHERE.values()))
        if ways.up == "uplink":
            yield from (Route(tables.upward, prefix, Kind.UNREACHABLE) for prefix in site.mesh_ranges())
            yield from (Route(tables.upward, prefix, Kind.THROW) for prefix in self._upstream())
            yield from _copies(self._failed_over(ways), tables.upward)
            yield from self._out_by_uplink(tables.exit, ways.uplink)

    def through(self, hop: NextHop, table: int, prefix: Prefix, mtu: int | None = None) -> Route | None:
        link, source = self.site.mesh_links.get(hop.interface), self.site.sources.get(prefix.version)
        if link is None or not link.up:
            return None
        is_in_mesh = prefix.version == 6 and prefix.prefixlen and self.site.host.router_addresses
        if is_in_mesh and (source is None or prefix.network_address in ROUTER_ADDRESSES):
            source = str(self.site.router_address)
        return Route(table, prefix, Kind.UNICAST, link.index, hop.address, source, mtu=mtu)

    def _tunnel_routes(self, slot: int, exit_: Exit) -> Iterator[Route]:
        """They are there for every gateway, so that one rule is all that changes with its way."""
        site = self.site
        if site.tunnel and site.tunnel.up and exit_.gateway != site.config.settings.node_id:
            ends = str(site.router_address), str(router_address(exit_.gateway))
            for version, everywhere in EVERYWHERE.items():
                yield Route(
                    self.tables.slots[slot],
                    everywhere,
                    link_index=site.tunnel.index,
                    preferred_source=site.sources.get(version),
                    mtu=max(exit_.mtu, SMALLEST_MTU[version]),
                    tunnel=ends,
                )

    def _out_by_uplink(self, table: int, originals: Iterable[Route]) -> Iterator[Route]:
        """Copies, because main's best default may be another daemon's, back into the mesh."""
        closed = (*PRIVATE_RANGES, *self.site.mesh_ranges())
        yield from (Route(table, prefix, Kind.UNREACHABLE) for prefix in closed)
        copies = _copies(originals, table)
        yield from copies
        for prefix in self._upstream():
            yield from (r._replace(prefix=prefix) for r in copies if r.prefix.version == prefix.version)

    def _upstream(self) -> Iterator[Prefix]:
        """What stays reachable by the uplink, although it is private."""
        if gateway := self.site.config.gateway:
            closed = (*PRIVATE_RANGES, *self.site.mesh_ranges())
            for prefix in (*gateway.upstream, *(ip_network(probe.address) for probe in gateway.probe)):
                if any(map(prefix.overlaps, closed)):
                    yield prefix

    def _failed_over(self, ways: Ways) -> Iterator[Route]:
        """The routes in use, where the main table would take another of the gateway's uplinks."""
        for route in ways.uplink:
            rivals = (r for r in self.site.own_defaults if r.prefix.version == route.prefix.version)
            best = next((r for r in rivals if r.only_from == route.only_from), route)
            link = self.site.host.link_at(best.link_index)
            if best.link_index != route.link_index and link and link.name in self.site.uplinks:
                yield route


def _copies(originals: Iterable[Route], table: int) -> list[Route]:
    return [r._replace(table=table, prefix=EVERYWHERE[r.prefix.version], metric=1) for r in originals]
