"""All that the agent keeps in the kernel, behind the calls that the daemon makes."""

from collections.abc import Callable, Iterator, Mapping

from fairmesh_agent.linux import binding, foreign_rules, traffic, tunnel
from fairmesh_agent.linux.binding import Choice, PinRules
from fairmesh_agent.linux.connections import Connections
from fairmesh_agent.linux.fib import Route
from fairmesh_agent.linux.firewall import FirewallCheck, strict_chains
from fairmesh_agent.linux.forwarding import Forwarding
from fairmesh_agent.linux.mesh_routes import MeshRoutes, Way
from fairmesh_agent.linux.netlink import Netlink
from fairmesh_agent.linux.nft.table import Content
from fairmesh_agent.linux.policy import Exit, Policy, Ways, WayUp
from fairmesh_agent.linux.ruleset import Ruleset
from fairmesh_agent.linux.site import Site
from fairmesh_agent.linux.traffic import Neighbours, TrafficMeter
from fairmesh_agent.linux.writer import Writer, check_privileges
from fairmesh_agent.protocol.base.effects import ANY_SOURCE, ExitRule, ExitWay, NextHop, Prefix, SetExits
from fairmesh_agent.protocol.base.prefixes import router_prefix
from fairmesh_agent.protocol.router import Inherited
from fairmesh_agent.steps import Job

_REPAIRING_CPU_SHARE = 0.2


class DataPath:
    """What an earlier agent left is kept until the protocol speaks of it, or until `drop_inherited`."""

    def __init__(
        self, netlink: Netlink, site: Site, on_firewall_change: Callable[[], None], now: float
    ) -> None:
        self.policy = Policy(site)
        self._netlink = netlink
        self._writer = Writer(netlink, site.config.kernel.protocol)
        self.forwarding = Forwarding(self._writer, self.policy)
        self._mesh = MeshRoutes(self._writer, self.policy)
        self.ruleset = Ruleset(self._describe, self._follow_firewall, now)
        self._on_firewall_change = on_firewall_change
        self._foreign_problems: list[str] = []
        self.is_offloading = False
        gateways, chosen = binding.inherited_slots(self.ruleset.comments())
        self.ways = self.forwarding.inherited(gateways)
        self.connections = Connections(netlink, gateways, now)
        ways = {exit_.gateway: exit_.way for exit_ in self.ways.exits.values()}
        shares = dict.fromkeys(chosen & ways.keys(), 1)
        self._exits = SetExits(ways, tuple(ExitRule(s, shares, tuple(ways), tuple(ways)) for s in ANY_SOURCE))
        self._way_up_is_inherited = self.ways.up is not None
        self._firewall = FirewallCheck()
        self._pins = PinRules()
        self._neighbours: Neighbours = {}
        self._counts_replies = False
        self._tunnel_refusal: str | None = None
        self.meter = TrafficMeter(site, {}, True, False)
        self._host_chains: dict[bool, Content] = {}
        """Those that change seldom, with and without tracking."""
        self._repairing = Job(self._mesh.repair, rest_factor=1 / _REPAIRING_CPU_SHARE)
        self._dropping = Job(self._mesh.drop_inherited)

    @property
    def inherited(self) -> Inherited | None:
        up, routes = self.ways.up, self._mesh.inherited()
        found = Inherited(up if isinstance(up, NextHop) else None, routes, self._exits.ways)
        return found if up or routes else None

    @property
    def has_tunnels(self) -> bool:
        return self.ruleset.tracks_connections and not (self._tunnel_refusal or self._firewall.tunnel_problem)

    @property
    def has_failures(self) -> bool:
        return bool(self._writer.failures)

    def close(self, keep: bool) -> None:
        self._repairing.cancel()
        self._dropping.cancel()
        self.connections.close()
        if not keep:
            self.forwarding.remove_all()
            self._mesh.remove_all()
            if self.policy.site.tunnel:
                tunnel.delete_device(self._netlink)
            tunnel.delete_address(self._netlink, self.policy.site.router_address)
        self.ruleset.close(keep)

    # What the protocol wishes.

    def set_default(self, way: WayUp) -> None:
        self._way_up_is_inherited = False
        self._follow(self.ways._replace(up=way))

    def set_route(self, prefix: Prefix, way: Way | None) -> None:
        self._mesh.set(prefix, way)
        exits = self.ways.exits.values() if prefix.prefixlen == 128 else ()
        if any(self._tunnel_mtu(exit_.gateway, exit_.mtu) != exit_.mtu for exit_ in exits):
            self.set_exits(self._exits)

    def set_exits(self, exits: SetExits) -> None:
        self._exits, slots = exits, self.connections.slots
        slots.assign(exits.ways)
        mtus = {exit_.gateway: exit_.mtu for exit_ in self.ways.exits.values()}
        by_slot = {
            slots.of[name]: Exit(name, exits.ways[name], self._tunnel_mtu(name, mtus.get(name)))
            for name in sorted(slots.of, key=lambda name: (name not in exits.usual.shares, name))
        }
        self._follow(self.ways._replace(exits=by_slot))
        self.ruleset.update()
        self.connections.follow(exits.rules)

    def set_uplink(self, routes: tuple[Route, ...]) -> None:
        self._follow(self.ways._replace(uplink=routes))

    def set_pins(self, lanes: tuple[NextHop | None, ...], rules: PinRules) -> None:
        self._follow(self.ways._replace(lanes=lanes))
        if rules != self._pins:
            self._pins, self._host_chains = rules, {}
            self.ruleset.update()

    def count(self, neighbours: Neighbours, replies: bool) -> None:
        """Say whose traffic is to be told apart, and whether replies on the uplinks are."""
        if (neighbours, replies) != (self._neighbours, self._counts_replies):
            self._neighbours, self._counts_replies, self._host_chains = neighbours, replies, {}
            self.ruleset.update()

    def drop_inherited(self) -> None:
        if self._way_up_is_inherited:
            self.set_default(None)
        self._dropping.start()

    # Following the host.

    def provide(self, site: Site) -> bool:
        """Make the router's address and the tunnel, where they are missing. Say whether any was."""
        addresses, is_changed = site.host.router_addresses, False
        for stale in set(addresses) - {site.router_address}:
            tunnel.delete_address(self._netlink, stale)
        try:
            if site.router_address not in addresses:
                tunnel.add_address(self._netlink, site.router_address)
                is_changed = True
            if not self.ruleset.tracks_connections:  # nothing would guard it
                if site.tunnel:
                    tunnel.delete_device(self._netlink)
                return is_changed or site.tunnel is not None
            if site.tunnel is None:
                tunnel.create_device(self._netlink)
            if site.tunnel is None or not site.tunnel.up:
                is_changed = True
                tunnel.raise_device(self._netlink)
        except OSError as error:
            check_privileges(error)
            self._tunnel_refusal = error.strerror
        else:
            self._tunnel_refusal = None
        return is_changed

    def repair(self, site: Site) -> None:
        """Compare with what the kernel really holds, after anything but ourselves has changed."""
        self._writer.failures = []
        self.policy = self._mesh.policy = Policy(site)
        indexes = {link.index for link in site.host.links.values() if link.up}
        self.ways = self.ways._replace(uplink=tuple(r for r in self.ways.uplink if r.link_index in indexes))
        self.forwarding.repair(self.policy, self.ways)
        self._repairing.start()
        self._host_chains = {}
        self.ruleset.update(retry=True)
        self._foreign_problems = list(dict.fromkeys(foreign_rules.problems(site)))
        offloading = self.ruleset.offloading_tables()
        self.is_offloading = bool(offloading)
        self._foreign_problems += (
            f"flow offloading in table {name} hides traffic from our counters and marks, so it is not "
            "balanced and may not keep its gateway: turn it off"
            for name in offloading
        )

    def sample(self, now: float) -> Mapping[str, float] | None:
        """The counters' rates since the last call, in Mbit/s."""
        rates_mbps = self.ruleset.sample(now)
        if rates_mbps is not None and self.ruleset.tracks_connections:
            self.connections.observe(rates_mbps, now)
            if traffic.STALE in rates_mbps:
                self.connections.flushing.start()
            if self._firewall.observe(rates_mbps, now):
                self.ruleset.update()
        return rates_mbps

    def problems(self) -> Iterator[str]:
        yield from self._writer.failures
        ruleset, gateway = self.ruleset, self.policy.site.config.gateway
        if not ruleset.is_present:
            yield (
                f"traffic cannot be measured ({ruleset.refusal}): that takes nftables and Linux 5.12; "
                "set demand_mbps instead"
            )
            if gateway and gateway.strict:
                yield "without nftables, strict does not keep the mesh out of the local networks"
        yield from self._firewall.other_problems()
        yield from self._foreign_problems
        cause = self._firewall.tunnel_problem
        if not ruleset.tracks_connections:
            cause = f"connections cannot be marked ({ruleset.refusal}): that takes nftables with conntrack"
        elif self._tunnel_refusal:
            cause = f"the tunnel cannot be made ({self._tunnel_refusal}): that takes VXLAN"
        if cause:
            yield f"{cause}. Until then, traffic changes gateway only on a failure or an order"
        yield from filter(None, [self.connections.problem])

    def _follow_firewall(self) -> None:
        self._firewall.start_again()
        self._on_firewall_change()

    def _follow(self, ways: Ways) -> None:
        if ways != self.ways:
            self.ways = ways
            self.forwarding.follow(ways)

    def _tunnel_mtu(self, gateway: str, last: int | None) -> int:
        way = self._mesh.way_to(router_prefix(gateway))
        link = (
            self.policy.site.mesh_links.get(way.via.interface) if way and way.via != "unreachable" else None
        )
        if way is None or link is None:
            return last or tunnel.LARGEST_MTU
        return min(min(link.mtu, way.mtu or link.mtu) - tunnel.OVERHEAD_BYTES, tunnel.LARGEST_MTU)

    def _describe(self, tracking: bool) -> Content:
        site, exits = self.policy.site, self.ways.exits
        if tracking not in self._host_chains:
            self.meter = TrafficMeter(site, self._neighbours, tracking, self._counts_replies)
            marking = binding.entrance(site, self._pins) if tracking else binding.pins_alone(self._pins)
            self._host_chains[tracking] = {**self.meter.content, **marking, **strict_chains(site)}
        if not tracking:
            return self._host_chains[tracking]
        settings, slot_of = site.config.settings, self.connections.slots.of
        choices = [
            Choice(
                rule.source,
                {slot_of[name]: share for name, share in rule.shares.items() if name in slot_of},
                [slot_of[name] for name in rule.sticky if name in slot_of],
            )
            for rule in self._exits.rules
        ]
        sends = any(exit_.way is ExitWay.TUNNEL for exit_ in exits.values())
        return {
            **self._host_chains[tracking],
            **binding.exit_chains(exits, settings.exit_choice, settings.node_id),
            **binding.choice_chains(exits, choices, settings.exit_choice),
            **self._firewall.content(site, sends, relays=len(self._neighbours) > 1),
        }
