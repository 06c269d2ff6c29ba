"""A router of the lab: a container with addresses, two daemons to choose from, and routes to read."""

import fcntl
import json
import socket
import struct
import sys
import threading
from functools import cached_property
from ipaddress import IPv6Address
from pathlib import Path
from typing import Any

from pyroute2.netlink import NLM_F_REQUEST
from pyroute2.netlink.rtnl import RTM_GETROUTE, RTM_NEWROUTE
from pyroute2.netlink.rtnl.ifaddrmsg import IFA_F_TENTATIVE
from pyroute2.netlink.rtnl.rtmsg import rtmsg

from fairmesh.network import Node
from fairmesh_lab.lab.container import Command, Container, add_address
from fairmesh_lab.lab.daemons import Agent, Babeld, Config, Service
from fairmesh_lab.lab.layout import (
    FAMILIES,
    INTERNET_ADDRESS,
    UPLINK_INTERFACE,
    Ends,
    Family,
    Layout,
    name_for_agent,
)
from fairmesh_lab.lab.sandbox import Sandbox
from fairmesh_lab.lab.waiting import wait_for

SOCKET_FAMILY = {4: socket.AF_INET, 6: socket.AF_INET6}
UPLINK_CHECK = "uplink-check"
_HOST_BITS = {4: 32, 6: 128}
_MAX_NETLINK_BYTES = 8192
_SIOCGIFNAME = 0x8910

_MASQUERADE = [
    "add table inet gateway",
    "add chain inet gateway out { type nat hook postrouting priority srcnat; }",
    f"add rule inet gateway out oifname {UPLINK_INTERFACE} masquerade",
]


class Router(Container):
    def __init__(self, sandbox: Sandbox, layout: Layout, node: Node) -> None:
        super().__init__(sandbox, node.id)
        self._layout = layout
        self._node = node.properties
        self._lookup_lock = threading.Lock()
        self._links = {ends[0].interface: ends for ends in layout.arcs if ends[0].machine == node.id}
        self.is_gateway = node.properties.gateway
        self.address = {family: layout.address(node.id, family) for family in FAMILIES}
        self.interfaces = {
            far: to[0][0].interface for (near, far), to in layout.links.items() if near == node.id
        }
        """The name of the fastest interface that leads to each neighbour."""
        self.agent = Agent(self, self._agent_config())
        self.babeld = Babeld(self, self._links)
        self.daemons: dict[str, Service] = {daemon.name: daemon for daemon in (self.agent, self.babeld)}
        if self.is_gateway:
            self.daemons[UPLINK_CHECK] = Service(self, UPLINK_CHECK, self._uplink_check())

    def _uplink_check(self) -> Command:
        script = Path(__file__).with_name("uplink_check.py")
        return [sys.executable, "-I", "-S", script, UPLINK_INTERFACE, INTERNET_ADDRESS[4], *self._providers()]

    def _providers(self) -> list[str]:
        addresses = (self._layout.uplink_address(self.name, family, "provider") for family in FAMILIES)
        return [address.partition("/")[0] for address in addresses]

    def _agent_config(self) -> Config:
        return {
            "node_id": name_for_agent(self.name),
            "announce": [f"{self.address[family]}/{_HOST_BITS[family]}" for family in FAMILIES],
            "demand_mbps": self._node.demand_mbps / self._layout.scale,
            **self._capacities(directions=1),
        }

    def _capacities(self, directions: int) -> Config:
        def scaled(rate_mbps: float | None) -> float | None:
            return None if rate_mbps is None else directions * self._layout.scaled(rate_mbps)

        interfaces = [
            {
                "name": port.interface,
                "capacity_mbps": scaled(port.capacity_mbps),
                "radio": port.radio and name_for_agent(port.radio),
                "channel": None if port.channel is None else name_for_agent(str(port.channel)),
            }
            for port, _ in self._links.values()
        ]
        uplink = {
            "interface": UPLINK_INTERFACE,
            "uplink_mbps": scaled(self._node.uplink_mbps),
            "probe": [INTERNET_ADDRESS[4]],
        }
        # The agent wants an interface, even on a router that stands alone.
        return {"interface": interfaces or [{"name": "m0"}], "gateway": uplink if self.is_gateway else None}

    def measure_demand(self) -> None:
        """Have the agent measure it. It adds both directions up, so it is told what links carry in both."""
        self.agent.configure(demand_mbps=None, **self._capacities(directions=2))

    def boot(self) -> None:
        """Set the router up as its operator would have, short of starting a daemon."""
        lines = [add_address(address, "lo") for address in self.address.values()]
        lines += [f"link set {name} up" for name in ("lo", *self._links)]
        if self.is_gateway:
            lines.append(f"link set {UPLINK_INTERFACE} up")
            for family in FAMILIES:
                address = self._layout.uplink_address(self.name, family, "gateway")
                lines.append(add_address(address, UPLINK_INTERFACE))
            lines += self.default_routes("add")
            self.batch("nft", _MASQUERADE)
        self.batch("ip", lines)

    def default_routes(self, verb: str) -> list[str]:
        """The ip commands for the routes that a gateway gets from its provider."""
        return [
            f"route {verb} default via {hop} dev {UPLINK_INTERFACE} proto static" for hop in self._providers()
        ]

    def client_socket(self, family: Family = 4, kind: int = socket.SOCK_DGRAM) -> socket.socket:
        """Non-blocking, and bound to the router's mesh address, which even a gateway has to masquerade."""
        opened = self.socket(SOCKET_FAMILY[family], kind)
        opened.bind((self.address[family], 0))
        opened.setblocking(False)
        return opened

    def link_local_address(self, neighbour: str) -> str:
        """Ours, on the interface that leads there."""

        def usable() -> int | None:
            for line in Path(f"/proc/{self.pid}/net/if_inet6").read_text().splitlines():
                address, *_, flags, interface = line.split()
                ready = not int(flags, 16) & IFA_F_TENTATIVE
                if interface == self.interfaces[neighbour] and address.startswith("fe80") and ready:
                    return int(address, 16)
            return None

        return str(IPv6Address(wait_for(usable, f"{self.name} to have a link-local address")))

    def routes(self, family: Family = 4) -> list[dict[str, Any]]:
        """The kernel's routes in all tables but `local`, as `ip -json` gives them."""
        listing = self.run(["ip", "-json", f"-{family}", "route", "show", "table", "all"]).stdout
        return [route for route in json.loads(listing) if route.get("table") != "local"]

    def next_hop(self, destination: str = INTERNET_ADDRESS[4]) -> str | None:
        """The neighbour that the kernel would send to. None when it has no route, or uses the uplink."""
        link = self.link_towards(destination)
        return link[1].machine if link else None

    def link_towards(self, destination: str = INTERNET_ADDRESS[4]) -> Ends | None:
        return self._links.get(self.interface_towards(destination) or "")

    def interface_towards(self, destination: str = INTERNET_ADDRESS[4]) -> str | None:
        """The kernel's own answer, after all its rules and tables. None when it has no route."""
        family: Family = 6 if ":" in destination else 4
        request = rtmsg()
        request["header"].update(type=RTM_GETROUTE, flags=NLM_F_REQUEST)
        request.update(family=SOCKET_FAMILY[family], dst_len=_HOST_BITS[family], src_len=_HOST_BITS[family])
        request["attrs"] = [("RTA_DST", destination), ("RTA_SRC", self.address[family])]
        request.encode()
        with self._lookup_lock:
            self._netlink.send(request.data)
            answer = self._netlink.recv(_MAX_NETLINK_BYTES)
        if memoryview(answer)[4:6].cast("H")[0] != RTM_NEWROUTE:
            return None
        route = rtmsg(answer)
        route.decode()
        return self._interface_name(route.get_attr("RTA_OIF"))

    def _interface_name(self, index: int) -> str | None:
        try:
            name = fcntl.ioctl(self._netlink, _SIOCGIFNAME, struct.pack("16si20x", b"", index))
        except OSError:  # It was deleted just now.
            return None
        return name[:16].partition(b"\0")[0].decode()

    @cached_property
    def _netlink(self) -> socket.socket:
        return self.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
