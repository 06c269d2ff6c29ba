"""The tunnel device, and the router's own address, from which it sends.

One VXLAN-GPE device serves for all gateways: it carries IP without Ethernet, and each route names the far
end. Numbers are of linux/if_link.h and linux/if_addr.h.
"""

import socket
import struct
from contextlib import suppress
from ipaddress import IPv6Address

from pyroute2.netlink import NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE, rtnl

from fairmesh_agent.linux import host
from fairmesh_agent.linux.netlink import Netlink, attribute, nested, u32
from fairmesh_agent.protocol.base.effects import ETHERNET_MTU

DEVICE = "fairmesh"
PORT = 6700
OVERHEAD_BYTES = 56
LARGEST_MTU = ETHERNET_MTU - OVERHEAD_BYTES
_SOURCE_PORTS = (61000, 61064)
"""Enough for fair queues to tell flows apart, and few enough not to fill the relays' connection tables."""
_LEARNING, _PORT_RANGE, _PORT, _ZERO_CHECKSUM_RX, _EXTERNAL, _GPE = 7, 10, 15, 20, 25, 27
_AF_SPEC, _ADDRESS_MODE, _NO_ADDRESS = 26, 8, 1
_ADDRESS_HEADER = struct.Struct("=BBBxi")
_LOCAL, _LIFETIMES, _FLAGS = 2, 6, 8
_NO_DAD, _NO_PREFIX_ROUTE = 0x02, 0x200
_LOOPBACK_INDEX = 1
_NAME = attribute(host.IFLA_IFNAME, DEVICE.encode() + b"\0")


def create_device(netlink: Netlink) -> None:
    options = [
        *(attribute(flag, b"\1") for flag in (_EXTERNAL, _ZERO_CHECKSUM_RX)),
        attribute(_LEARNING, b"\0"),
        attribute(_GPE, b""),
        attribute(_PORT, struct.pack("!H", PORT)),
        attribute(_PORT_RANGE, struct.pack("!HH", *_SOURCE_PORTS)),
    ]
    kind = attribute(host.IFLA_INFO_KIND, b"vxlan"), nested(host.IFLA_INFO_DATA, *options)
    body = bytes(host.LINK_HEADER.size) + _NAME + nested(host.IFLA_LINKINFO, *kind)
    netlink.request(rtnl.RTM_NEWLINK, body, NLM_F_CREATE | NLM_F_EXCL)
    silent = nested(_AF_SPEC, nested(socket.AF_INET6, attribute(_ADDRESS_MODE, bytes([_NO_ADDRESS]))))
    netlink.request(rtnl.RTM_NEWLINK, bytes(host.LINK_HEADER.size) + _NAME + silent)


def raise_device(netlink: Netlink) -> None:
    header = host.LINK_HEADER.pack(0, 0, host.IFF_UP, host.IFF_UP)
    netlink.request(rtnl.RTM_NEWLINK, header + _NAME + attribute(host.IFLA_MTU, u32(LARGEST_MTU)))


def delete_device(netlink: Netlink) -> None:
    with suppress(OSError):
        netlink.request(rtnl.RTM_DELLINK, bytes(host.LINK_HEADER.size) + _NAME)


def add_address(netlink: Netlink, address: IPv6Address) -> None:
    """It is deprecated from the start, so that programs send from any other address if they can."""
    lifetimes = attribute(_LIFETIMES, struct.pack("4I", 0, 0xFFFF_FFFF, 0, 0))
    body = _address(address.packed) + lifetimes + attribute(_FLAGS, u32(_NO_DAD | _NO_PREFIX_ROUTE))
    netlink.request(rtnl.RTM_NEWADDR, body, NLM_F_CREATE | NLM_F_REPLACE)


def delete_address(netlink: Netlink, address: host.IPAddress) -> None:
    with suppress(OSError):
        netlink.request(rtnl.RTM_DELADDR, _address(address.packed))


def _address(packed: bytes) -> bytes:
    return _ADDRESS_HEADER.pack(socket.AF_INET6, 128, 0, _LOOPBACK_INDEX) + attribute(_LOCAL, packed)
