"""The names, addresses and rates that a network gets in the lab."""

import zlib
from collections import Counter, defaultdict
from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network
from typing import Literal

from fairmesh.network import Link, Network
from fairmesh.network.airtime import AirTime, Radio, radios_of, shared_channel
from fairmesh.network.model import Channel, Medium
from fairmesh_agent.protocol.wire.limits import MAX_NODE_ID_BYTES

Family = Literal[4, 6]
FAMILIES: tuple[Family, ...] = (4, 6)

# Ranges set aside for documentation, benchmarks and private use. No packet can leave the lab anyway.
INTERNET_ADDRESS: dict[Family, str] = {4: "192.0.2.1", 6: "2001:db8::1"}
INTERNET_PREFIX_V4 = IPv4Network("192.0.2.0/24")
"""Where the Internet host takes more addresses, to stand for many servers."""
MESH_PREFIX: dict[Family, IPv4Network | IPv6Network] = {
    4: IPv4Network("10.99.0.0/16"),
    6: IPv6Network("fd99::/64"),
}
LAN_PREFIX: dict[Family, IPv4Network | IPv6Network] = {
    4: IPv4Network("10.98.0.0/16"),
    6: IPv6Network("fd98::/48"),
}
_UPLINKS_V4 = IPv4Network("198.18.0.0/15")
UPLINK_INTERFACE = "wan"

_SLOWEST_MBPS = 0.001
_FASTEST_MBPS = 100_000.0
_FIRST_PORT_INDEX = 100_000
_RADIO_TRIES = 4


@dataclass(frozen=True)
class Port:
    """One end of a link: an interface of a machine, whose veth peer lies in the medium."""

    machine: str | None
    """A router's id, or None for the Internet host."""
    interface: str
    number: int
    capacity_mbps: float | None
    """Of what this end sends, before scaling."""
    loss: float = 0.0
    radio: str | None = None
    channel: Channel | None = None
    """On which other routers hear it."""

    @property
    def medium_name(self) -> str:
        return f"port{self.number}"

    @property
    def medium_index(self) -> int:
        """Unlike any index in a machine: when a veth's ends share one, carrier events come a second late."""
        return _FIRST_PORT_INDEX + self.number


Ends = tuple[Port, Port]


def name_for_agent(name: str) -> str:
    """A network file takes any text as a name, and the agent only what is short and printable."""
    if name.isprintable() and name == name.strip() and len(name.encode()) <= MAX_NODE_ID_BYTES:
        return name
    return f"id-{zlib.crc32(name.encode(errors='replace')):08x}"


class Layout:
    def __init__(self, network: Network, scale: float, lossy_unicast: bool = True) -> None:
        self.scale = scale
        self._lossy_unicast = lossy_unicast
        self._numbers = {node.id: number for number, node in enumerate(network.nodes, start=1)}
        self.media: dict[Port, Medium] = {}
        """What tells a port's link from others between the same routers."""
        self.uplinks: dict[str, Ends] = {}
        """By gateway: its own end, then the Internet host's."""

        self.shares: dict[Port, dict[Radio, float]] = {}
        """The part of the time that each radio loses while a port sends."""

        interfaces: Counter[str] = Counter()
        air, ports = AirTime(network), defaultdict(list)
        for (router, neighbour), links in network.all_arcs().items():
            for link in links:
                port = self._mesh_port(interfaces[router], link)
                ports[router, neighbour].append(port)
                self.shares[port], self.media[port] = air.shares(link), link.medium
                interfaces[router] += 1
        self.links = {(a, b): list(zip(ports[a, b], ports[b, a], strict=True)) for a, b in ports}
        """From each router to each neighbour, the fastest first."""
        self.arcs = [ends for links in self.links.values() for ends in links]
        """Every mesh link, in both directions."""
        nodes = network.nodes_by_id()
        for index, gateway in enumerate(network.gateways):
            number, rate_mbps = len(self.media) + 2 * index + 1, nodes[gateway].uplink_mbps
            self.uplinks[gateway] = (
                Port(gateway, UPLINK_INTERFACE, number, rate_mbps),
                Port(None, f"isp{index}", number + 1, rate_mbps),
            )

    def _mesh_port(self, index: int, link: Link) -> Port:
        radio, rates = radios_of(link)[0], (link.properties.capacity_mbps, link.properties.loss)
        number = len(self.media) + 1
        return Port(
            link.source, f"m{index}", number, *rates, radio.name if radio else None, shared_channel(link)
        )

    def scaled(self, rate_mbps: float) -> float:
        """A capacity as the lab shapes it. tc takes neither a rate of zero nor a boundless one."""
        return min(max(rate_mbps / self.scale, _SLOWEST_MBPS), _FASTEST_MBPS)

    def unicast_loss(self, sender: Port) -> float:
        """What is left of a link's loss after a radio's retries."""
        return sender.loss**_RADIO_TRIES if self._lossy_unicast or sender.loss == 1 else 0.0

    def address(self, router: str, family: Family) -> str:
        return str(MESH_PREFIX[family][self._numbers[router]])

    def uplink_address(self, gateway: str, family: Family, end: Literal["gateway", "provider"]) -> str:
        """With the length of the uplink's subnet."""
        number, host = self._numbers[gateway], 2 if end == "gateway" else 1
        return f"{_UPLINKS_V4[4 * number + host]}/30" if family == 4 else f"2001:db8:{number:x}::{host}/64"
