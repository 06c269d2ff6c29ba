"""What others have set up on this router: its interfaces, their addresses, and its own default routes."""

import os
import socket
import struct
import sys
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

from pyroute2.netlink import rtnl
from pyroute2.netlink.rtnl.ifaddrmsg import IFA_F_DADFAILED, IFA_F_TENTATIVE, ifaddrmsg
from pyroute2.netlink.rtnl.ndmsg import ndmsg

from fairmesh_agent.linux.fib import FAMILY, Kind, Route, read_routes
from fairmesh_agent.linux.netlink import Netlink, attributes, encode
from fairmesh_agent.protocol.base.effects import Prefix

IPAddress = IPv4Address | IPv6Address

# From linux/if.h and linux/if_link.h. pyroute2's link message would load a plug-in for every kind of link.
LINK_HEADER = struct.Struct("=4xiI4x")
IFF_UP, IFF_LOWER_UP, IFF_DORMANT = 1, 1 << 16, 1 << 17
IFLA_IFNAME, IFLA_MASTER = 3, 10


@dataclass(frozen=True)
class Address:
    ip: IPAddress
    network: Prefix
    peer: IPAddress | None = None
    """The far end of a point-to-point link."""


@dataclass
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


@dataclass(frozen=True)
class Host:
    links: dict[str, Link]
    default_routes: list[Route]
    """Of the main table, the preferred first."""

    def link_at(self, index: int | None) -> Link | None:
        return next((link for link in self.links.values() if link.index == index), None)

    def defaults_through(self, name: str) -> list[Route]:
        link = self.links.get(name)
        return [route for route in self.default_routes if link and route.link_index == link.index]


def read_host(netlink: Netlink) -> Host:
    links = _read_links(netlink)
    _read_addresses(netlink, links)
    defaults = read_routes(netlink, lambda header: header.is_main_default)
    return Host(
        {link.name: link for link in links.values()},
        sorted((route for route in defaults if route.kind == Kind.UNICAST), key=lambda route: route.metric),
    )


def read_link_local_neighbours(netlink: Netlink) -> list[tuple[int, str, bytes]]:
    """Interface index, IPv6 link-local address and MAC address of each neighbour that the kernel knows."""
    neighbours = []
    for reply in netlink.dump(rtnl.RTM_GETNEIGH, encode(ndmsg, family=socket.AF_INET6)):
        message = reply.decode(ndmsg)
        address, mac = message.get_attr("NDA_DST"), message.get_attr("NDA_LLADDR")
        if address.startswith("fe80:") and mac and len(mac) == len("00:00:00:00:00:00"):
            neighbours.append((message["ifindex"], address, bytes.fromhex(mac.replace(":", ""))))
    return neighbours


def _read_links(netlink: Netlink) -> dict[int, Link]:
    links = {}
    for reply in netlink.dump(rtnl.RTM_GETLINK, bytes(LINK_HEADER.size)):
        index, flags = LINK_HEADER.unpack_from(reply.body)
        details = attributes(reply.body[LINK_HEADER.size :])
        links[index] = Link(
            name=os.fsdecode(details[IFLA_IFNAME].rstrip(b"\0")),
            index=index,
            up=bool(flags & IFF_UP),
            carrier=flags & (IFF_UP | IFF_LOWER_UP | IFF_DORMANT) == IFF_UP | IFF_LOWER_UP,
            master_index=int.from_bytes(details.get(IFLA_MASTER, b""), sys.byteorder) or None,
        )
    return links


def _read_addresses(netlink: Netlink, links: dict[int, Link]) -> None:
    for reply in netlink.dump(rtnl.RTM_GETADDR, encode(ifaddrmsg), lambda body: body[0] in FAMILY.values()):
        message = reply.decode(ifaddrmsg)
        link = links.get(message["index"])
        if link is None:
            continue
        far = ip_address(message.get_attr("IFA_ADDRESS") or message.get_attr("IFA_LOCAL"))
        own = ip_address(message.get_attr("IFA_LOCAL") or far)
        if message["flags"] & (IFA_F_TENTATIVE | IFA_F_DADFAILED):
            link.duplicate_address |= bool(message["flags"] & IFA_F_DADFAILED)
        elif own.version == 6 and own.is_link_local:
            link.link_locals.append(str(own))
        elif not own.is_loopback and not own.is_link_local:
            network = ip_network(f"{far}/{message['prefixlen']}", strict=False)
            link.addresses.append(Address(own, network, peer=None if far == own else far))
