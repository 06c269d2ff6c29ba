"""What the configuration makes of this host: which interfaces and networks are the mesh's. No I/O."""

from collections.abc import Collection, Iterator
from ipaddress import ip_address, ip_network

from fairmesh_agent.config import Config
from fairmesh_agent.linux import tunnel
from fairmesh_agent.linux.fib import MAIN_TABLE
from fairmesh_agent.linux.host import Address, Host, IPAddress, Link
from fairmesh_agent.protocol.base.effects import Prefix
from fairmesh_agent.protocol.base.prefixes import router_address

PRIVATE_RANGES: tuple[Prefix, ...] = tuple(
    map(ip_network, ("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "100.64.0.0/10", "fc00::/7"))
)
SITE_PREFIX_LENGTH = {4: 16, 6: 48}


def is_within(inner: Prefix, outer: Prefix) -> bool:
    return outer.prefixlen <= inner.prefixlen and inner.network_address in outer


def is_private(address: IPAddress) -> bool:
    return any(address in private for private in PRIVATE_RANGES)


class Site:
    def __init__(self, config: Config, host: Host, anycast: Collection[Prefix] = ()) -> None:
        self.config = config
        self.host = host
        self.router_address = router_address(config.settings.node_id)
        self.tunnel = link if (link := host.links.get(tunnel.DEVICE)) and link.kind == "vxlan" else None
        others = {name: link for name, link in host.links.items() if link is not self.tunnel}
        self.mesh_links = {name: link for name, link in others.items() if config.mesh_interface(name)}
        self.other_links = {name: link for name, link in others.items() if name not in self.mesh_links}
        self.uplinks = config.gateway.interfaces if config.gateway else ()
        self.mesh_indexes = {link.index for link in self.mesh_links.values()}
        self.own_defaults = [
            route
            for route in host.default_routes
            if route.table == MAIN_TABLE and route.link_index not in self.mesh_indexes
        ]
        self.sources = self._choose_sources(anycast)
        """Left alone, the kernel may send from an address that nobody in the mesh has a route to."""
        self.wider_networks = tuple(dict.fromkeys(self._wider_networks()))
        """Routes of the main table that cover parts of the mesh, and must yield to the mesh's own."""

    @property
    def own_addresses(self) -> tuple[str, ...]:
        """At most one of each family, which the mesh has a route to."""
        return tuple(self.sources[version] for version in sorted(self.sources))

    def connected_networks(self) -> tuple[Prefix, ...]:
        return tuple(dict.fromkeys(address.network for address in self._addresses(self.other_links)))

    def protected_networks(self) -> tuple[Prefix, ...]:
        """Of a network that covers the mesh, only the addresses that this router depends on."""
        hops = [ip_address(route.gateway) for route in self.own_defaults if route.gateway]
        protected: list[Prefix] = []
        for address in self._addresses(self.other_links):
            needed = (ip_network(ip) for ip in (address.ip, *hops) if ip in address.network)
            protected += needed if address.network in self.wider_networks else [address.network]
        return tuple(dict.fromkeys(protected))

    def mesh_ranges(self) -> tuple[Prefix, ...]:
        """As configured, or else the sites around our private prefixes that we use for nothing else."""
        others = [a.network for a in self._addresses(self.other_links) if not self.is_announced(a.ip)]
        sites = (
            prefix.supernet(new_prefix=min(prefix.prefixlen, SITE_PREFIX_LENGTH[prefix.version]))
            for prefix in self.config.settings.announce
        )
        guessed = (
            s for s in sites if any(map(s.overlaps, PRIVATE_RANGES)) and not any(map(s.overlaps, others))
        )
        return self.config.settings.accept or tuple(guessed)

    def own_uplink_sources(self) -> Iterator[Prefix]:
        """Addresses to which only the router's own default routes bring replies."""
        for address in self._addresses(self.other_links):
            routes = [route for route in self.own_defaults if route.prefix.version == address.ip.version]
            if self.is_announced(address.ip):
                continue
            if any(address in self._addresses_at(route.link_index) for route in routes):
                yield ip_network(address.ip)
            elif any(route.only_from and is_within(address.network, route.only_from) for route in routes):
                yield address.network

    def tunnels_in_mesh(self) -> list[Link]:
        """Mesh interfaces that are tunnels, and tunnels that are ports of one."""
        links = (link for link in self.host.links.values() if link.is_tunnel and link is not self.tunnel)
        return [link for link in links if {link.index, link.master_index} & self.mesh_indexes]

    def is_announced(self, address: IPAddress) -> bool:
        return any(address in prefix for prefix in self.config.settings.announce)

    def _choose_sources(self, anycast: Collection[Prefix]) -> dict[int, str]:
        """Replies to an anycast address may go to another router. Most of them are announced alone."""
        ranked = sorted(self.config.settings.announce, key=lambda p: (p in anycast, p.num_addresses == 1))
        own = [address.ip for address in self._addresses(self.host.links)]
        return {ip.version: str(ip) for prefix in reversed(ranked) for ip in reversed(own) if ip in prefix}

    def _wider_networks(self) -> Iterator[Prefix]:
        settings = self.config.settings
        yield from (address.network for address in self._addresses(self.mesh_links))
        yield from self.host.null_routes
        # A VPN's pair of half routes.
        halves = (route for route in self.own_defaults if route.prefix.prefixlen)
        yield from (half for route in halves for half in route.prefix.supernet().subnets())
        for address in self._addresses(self.other_links):
            network = address.network
            covers = any(is_within(mesh, network) for mesh in (*settings.announce, *settings.accept))
            is_vast = network.prefixlen < SITE_PREFIX_LENGTH[network.version] and is_private(address.ip)
            if (covers or is_vast) and not any(is_within(network, own) for own in settings.announce):
                yield network

    def _addresses_at(self, index: int | None) -> list[Address]:
        link = self.host.link_at(index)
        return link.addresses if link else []

    @staticmethod
    def _addresses(links: dict[str, Link]) -> Iterator[Address]:
        for link in links.values():
            yield from link.addresses
