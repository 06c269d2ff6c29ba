"""What others have set up on this router: its interfaces, their addresses, and its own default routes."""

import socket
import struct
from collections.abc import Iterable
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from typing import NamedTuple

from pyroute2.netlink import rtnl
from pyroute2.netlink.rtnl.ifaddrmsg import IFA_F_DADFAILED, IFA_F_TENTATIVE, ifaddrmsg

from fairmesh_agent.linux.fib import FAMILY, MAIN_TABLE, Kind, Route, RuleEntry, list_rules
from fairmesh_agent.linux.netlink import Netlink, attributes, encode, number, text
from fairmesh_agent.protocol.base.effects import Prefix
from fairmesh_agent.protocol.base.prefixes import ROUTER_ADDRESSES

IPAddress = IPv4Address | IPv6Address

# From linux/if.h and linux/if_link.h. pyroute2's link message would load a plug-in for every kind of link.
LINK_HEADER = struct.Struct("=2xHiII")
IFF_UP, IFF_LOWER_UP, IFF_DORMANT = 1, 1 << 16, 1 << 17
IFLA_IFNAME, IFLA_MTU, IFLA_LINK, IFLA_QDISC, IFLA_MASTER, IFLA_LINKINFO = 3, 4, 5, 6, 10, 18
IFLA_INFO_KIND, IFLA_INFO_DATA = 1, 2
_IFLA_LINK_NETNSID = 37
_NEIGHBOUR_HEADER = struct.Struct("=B3xi4x")
_NEIGHBOUR_ADDRESS, _NEIGHBOUR_MAC = 1, 2
_BRIDGE_FAMILY = 7
_REMOTE_ATTRIBUTES: dict[str, tuple[int, ...]] = {
    "vxlan": (2, 16),
    "geneve": (2, 7),
    **dict.fromkeys(("gre", "gretap", "ip6gre", "ip6gretap"), (7,)),
    **dict.fromkeys(("ipip", "sit", "ip6tnl"), (3,)),
    **dict.fromkeys(("vti", "vti6"), (5,)),
    **dict.fromkeys(("wireguard", "tun", "ovpn", "ovpn-dco", "xfrm", "l2tpeth"), ()),
}
"""The kinds of tunnel, and where each names its far end."""


class Address(NamedTuple):
    ip: IPAddress
    network: Prefix
    peer: IPAddress | None = None
    """The far end of a point-to-point link."""


@dataclass(eq=False, repr=False)
class Link:
    name: str
    index: int
    up: bool = True
    carrier: bool = True
    master_index: int | None = None
    addresses: list[Address] = field(default_factory=list)
    """Those that are ready for use and can be routed."""
    link_locals: list[str] = field(default_factory=list)
    duplicate_address: bool = False
    mtu: int = 1500
    kind: str = ""
    remote: IPAddress | None = None
    """A tunnel's far end, where the kernel tells it."""
    lower_index: int | None = None
    """What a VLAN is on."""

    @property
    def is_tunnel(self) -> bool:
        return self.kind in _REMOTE_ATTRIBUTES


class Host(NamedTuple):
    links: dict[str, Link]
    default_routes: list[Route]
    """Of any table, the preferred first. A route to half of all addresses counts as one."""
    null_routes: tuple[Prefix, ...] = ()
    router_addresses: tuple[IPAddress, ...] = ()
    """Those that an agent has given this router. They are not among the links' addresses."""
    rules: tuple[RuleEntry, ...] = ()

    def link_at(self, index: int | None) -> Link | None:
        return next((link for link in self.links.values() if link.index == index), None)

    def stack(self, link: Link) -> list[Link]:
        """The interface, and all that its frames may go through: a bridge's ports, or what a VLAN is on."""
        lower = (
            o for o in self.links.values() if link.index == o.master_index or o.index == link.lower_index
        )
        return [link, *(each for other in lower for each in self.stack(other))]

    def defaults_through(self, name: str) -> list[Route]:
        """Those of the main table first. A VPN may keep its own elsewhere."""
        link = self.links.get(name)
        routes = [route for route in self.default_routes if link and route.link_index == link.index]
        return sorted(routes, key=lambda route: route.table != MAIN_TABLE)


def read_host(netlink: Netlink, routes: Iterable[Route]) -> Host:
    """`routes` are the default and null routes."""
    links = _read_links(netlink)
    router_addresses = _read_addresses(netlink, links)
    defaults, nulls = [], []
    for route in routes:
        if route.kind == Kind.UNICAST:
            defaults.append(route)
        elif route.prefix.prefixlen:
            nulls.append(route.prefix)
    by_name = {link.name: link for link in links.values()}
    return Host(
        by_name, list(dict.fromkeys(defaults)), tuple(nulls), router_addresses, tuple(list_rules(netlink))
    )


def read_link_local_neighbours(netlink: Netlink) -> list[tuple[int, str, bytes]]:
    """Interface index, IPv6 link-local address and MAC address of each neighbour that the kernel knows."""
    neighbours = []
    for reply in netlink.dump(rtnl.RTM_GETNEIGH, _NEIGHBOUR_HEADER.pack(socket.AF_INET6, 0)):
        fields = attributes(reply.body, _NEIGHBOUR_HEADER.size)
        address, mac = fields[_NEIGHBOUR_ADDRESS], fields.get(_NEIGHBOUR_MAC, b"")
        if address.startswith(b"\xfe\x80") and len(mac) == 6:
            _, index = _NEIGHBOUR_HEADER.unpack_from(reply.body)
            neighbours.append((index, socket.inet_ntop(socket.AF_INET6, address), mac))
    return neighbours


def read_bridge_ports(netlink: Netlink) -> dict[bytes, int]:
    """The index of the port on which a bridge has last seen each MAC address."""
    ports = {}
    for reply in netlink.dump(rtnl.RTM_GETNEIGH, _NEIGHBOUR_HEADER.pack(_BRIDGE_FAMILY, 0)):
        if mac := attributes(reply.body, _NEIGHBOUR_HEADER.size).get(_NEIGHBOUR_MAC):
            ports[mac] = _NEIGHBOUR_HEADER.unpack_from(reply.body)[1]
    return ports


def _read_links(netlink: Netlink) -> dict[int, Link]:
    links = {}
    for reply in netlink.dump(rtnl.RTM_GETLINK, bytes(LINK_HEADER.size)):
        _, index, flags, _ = LINK_HEADER.unpack_from(reply.body)
        details = attributes(reply.body, LINK_HEADER.size)
        info = attributes(details.get(IFLA_LINKINFO, b""))
        kind = text(info.get(IFLA_INFO_KIND))
        links[index] = Link(
            name=text(details[IFLA_IFNAME]),
            index=index,
            up=bool(flags & IFF_UP),
            carrier=flags & (IFF_UP | IFF_LOWER_UP | IFF_DORMANT) == IFF_UP | IFF_LOWER_UP,
            master_index=number(details.get(IFLA_MASTER)) or None,
            mtu=number(details.get(IFLA_MTU)),
            kind=kind,
            remote=_remote(kind, info.get(IFLA_INFO_DATA, b"")),
            lower_index=number(details.get(IFLA_LINK)) if _is_stacked(kind, details) else None,
        )
    return links


def _is_stacked(kind: str, details: dict[int, bytes]) -> bool:
    return kind in ("vlan", "macvlan") and _IFLA_LINK_NETNSID not in details


def _remote(kind: str, data: bytes) -> IPAddress | None:
    ends = (attributes(data).get(name, b"") for name in _REMOTE_ATTRIBUTES.get(kind, ()))
    addresses = (ip_address(end) for end in ends if len(end) in (4, 16) and any(end))
    return next((address for address in addresses if not address.is_multicast), None)


def _read_addresses(netlink: Netlink, links: dict[int, Link]) -> tuple[IPAddress, ...]:
    router_addresses = []
    for reply in netlink.dump(rtnl.RTM_GETADDR, encode(ifaddrmsg), lambda body: body[0] in FAMILY.values()):
        message = reply.decode(ifaddrmsg)
        link = links.get(message["index"])
        if link is None:
            continue
        far = ip_address(message.get_attr("IFA_ADDRESS") or message.get_attr("IFA_LOCAL"))
        own = ip_address(message.get_attr("IFA_LOCAL") or far)
        if own in ROUTER_ADDRESSES:
            router_addresses.append(own)
        elif message["flags"] & (IFA_F_TENTATIVE | IFA_F_DADFAILED):
            link.duplicate_address |= bool(message["flags"] & IFA_F_DADFAILED)
        elif own.version == 6 and own.is_link_local:
            link.link_locals.append(str(own))
        elif not own.is_loopback and not own.is_link_local:
            network = ip_network(f"{far}/{message['prefixlen']}", strict=False)
            link.addresses.append(Address(own, network, peer=None if far == own else far))
    return tuple(router_addresses)
