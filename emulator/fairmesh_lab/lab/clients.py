"""A computer on a router's LAN, whose packets the router forwards rather than sends."""

import socket
from ipaddress import ip_network

from fairmesh_lab.lab.container import Container, add_address
from fairmesh_lab.lab.layout import FAMILIES, LAN_PREFIX, Family
from fairmesh_lab.lab.router import SOCKET_FAMILY, Router
from fairmesh_lab.lab.sandbox import Sandbox

_LAN_BITS = {4: 24, 6: 64}
_HOST_BITS = {4: 8, 6: 64}


def cable(one: Container, one_interface: str, other: Container, other_interface: str) -> None:
    """Straight, and not through the medium. Without offload, whose large packets would slip past an MTU."""
    peer = f"name {other_interface} gso_max_segs 1 netns {other.pid}"
    one.batch("ip", [f"link add {one_interface} up gso_max_segs 1 type veth peer {peer}"])
    other.batch("ip", [f"link set {other_interface} up"])


class Client(Container):
    """Make it before the router's daemon starts, or reload that, for it to announce the LAN."""

    def __init__(self, sandbox: Sandbox, router: Router, number: int) -> None:
        super().__init__(sandbox, f"{router.name}-client")
        self.lan = {
            family: ip_network((LAN_PREFIX[family][number << _HOST_BITS[family]], _LAN_BITS[family]))
            for family in FAMILIES
        }
        self.address = {family: str(lan[2]) for family, lan in self.lan.items()}
        interface = f"lan{number}"
        cable(router, interface, self, "eth0")
        router.batch("ip", [add_address(f"{lan[1]}/{lan.prefixlen}", interface) for lan in self.lan.values()])
        for lan in self.lan.values():
            self.batch(
                "ip", [add_address(f"{lan[2]}/{lan.prefixlen}", "eth0"), f"route add default via {lan[1]}"]
            )
        router.agent.configure(announce=[*router.agent.config["announce"], *map(str, self.lan.values())])

    def client_socket(self, family: Family = 4, kind: int = socket.SOCK_DGRAM) -> socket.socket:
        opened = self.socket(SOCKET_FAMILY[family], kind)
        opened.bind((self.address[family], 0))
        opened.setblocking(False)
        return opened
