"""A whole network, brought up as containers."""

import secrets
import socket
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import ExitStack, closing
from typing import Self, TypeVar

from fairmesh.errors import InputError, did_you_mean
from fairmesh.network import Network
from fairmesh_lab.lab import machine, programs
from fairmesh_lab.lab.clients import Client
from fairmesh_lab.lab.container import Command, Container, add_address
from fairmesh_lab.lab.daemons import Service
from fairmesh_lab.lab.echo import EchoServer, answered
from fairmesh_lab.lab.errors import LabError, LabTimeoutError
from fairmesh_lab.lab.faults import Faults
from fairmesh_lab.lab.forwarding import PortForward
from fairmesh_lab.lab.layout import FAMILIES, INTERNET_ADDRESS, UPLINK_INTERFACE, Family, Layout
from fairmesh_lab.lab.medium import Medium
from fairmesh_lab.lab.reachability import Pair, expired_packets, unreachable
from fairmesh_lab.lab.router import Router
from fairmesh_lab.lab.sandbox import Sandbox
from fairmesh_lab.lab.stream import Stream
from fairmesh_lab.lab.waiting import wait_for

T = TypeVar("T")

_LOG_LINES_SHOWN = 12


class Lab:
    """One container a router, and an Internet host behind the gateways. No daemon runs until `start`.

    Every capacity and demand is divided by `scale`, in the links and in the agents' config alike.
    Without `lossy_unicast`, the links' loss hits only multicast.
    """

    def __init__(
        self,
        network: Network,
        *,
        scale: float = 1.0,
        lossy_unicast: bool = True,
        layout: Layout | None = None,
    ) -> None:
        self.network = network
        self.layout = layout or Layout(network, scale, lossy_unicast)
        self.key = secrets.token_hex(32)
        self.services: dict[str, Service] = {}
        self.clients: dict[str, Client] = {}
        """By the router whose LAN each is on."""
        self._resources = ExitStack()
        try:
            self._build(self._resources.enter_context(closing(Sandbox())))
        except BaseException:
            self.close()
            raise

    def _build(self, sandbox: Sandbox) -> None:
        self._sandbox = sandbox
        self.internet = Container(sandbox, "internet")
        programs.require("ip", "tc", "nft")  # Only now, since without namespaces they would not help.
        machine.allow_many_open_files()
        self.routers = {node.id: Router(sandbox, self.layout, node) for node in self.network.nodes}
        machines: dict[str | None, Container] = {None: self.internet}
        machines.update(self.routers.items())
        self._medium = Medium(sandbox, self.layout, machines)
        links = [ends for (near, far), links in self.layout.links.items() if near < far for ends in links]
        self._medium.wire([*links, *self.layout.uplinks.values()])
        self.faults = Faults(self, self._medium)
        for router in self.routers.values():
            router.boot()
            router.agent.configure(key=self.key)
        self._boot_internet()

    def _boot_internet(self) -> None:
        """It has no route into the mesh, so only masqueraded packets get an answer."""
        lines = [
            "link set lo up",
            *(add_address(address, "lo") for address in INTERNET_ADDRESS.values()),
        ]
        for gateway, (_, port) in self.layout.uplinks.items():
            lines.append(f"link set {port.interface} up")
            for family in FAMILIES:
                address = self.layout.uplink_address(gateway, family, "provider")
                lines.append(add_address(address, port.interface))
        self.internet.batch("ip", lines)
        self._resources.enter_context(EchoServer(self.internet))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._resources.close()

    def __getitem__(self, name: str) -> Router:
        if name not in self.routers:
            raise InputError(f"the lab has no router {name!r}{did_you_mean(name, self.routers)}")
        return self.routers[name]

    def start(self, daemon: str = "fairmesh", *, within_s: float = 0.0) -> None:
        """Start `fairmesh` or `babeld` on every router, at once or at even steps within some time."""
        began_at = time.monotonic()
        for index, router in enumerate(self.routers.values()):
            time.sleep(max(0.0, began_at + within_s * index / len(self.routers) - time.monotonic()))
            router.daemons[daemon].start()

    def add_client(self, name: str) -> Client:
        """Give a router a LAN with one computer. Its daemon announces that from its next start or reload."""
        if name not in self.clients:
            self.clients[name] = Client(self._sandbox, self[name], len(self.clients) + 1)
        return self.clients[name]

    def host(self, at: str | None = None) -> tuple[Container, str]:
        """That router, or else the Internet host, with its IPv4 address."""
        return (self.internet, INTERNET_ADDRESS[4]) if at is None else (self[at], self[at].address[4])

    def serve(
        self, name: str, command: Command, port: int | None = None, *, at: str | None = None
    ) -> Service:
        """Run a program at the Internet host, or at a router. With a TCP port, return once it listens."""
        host, address = self.host(at)

        def listening() -> bool:
            with host.socket(kind=socket.SOCK_STREAM) as knock:
                return knock.connect_ex((address, port)) == 0

        self.services[name] = service = Service(host, name, command)
        service.start()
        if port is not None:
            self.wait_for(listening, f"{name} to listen on {address}:{port}")
        return service

    def forward(self, port: int, local_port: int = 0, *, at: str | None = None) -> int:
        """Offer a TCP port of the same on 127.0.0.1 until the lab ends. Returns the local port."""
        host, address = self.host(at)
        return self._resources.enter_context(PortForward(host, (address, port), local_port)).port

    def parents(self, family: Family = 4) -> dict[str, str]:
        """Each router's next hop to the Internet by its kernel's routes, if that is another router."""
        hops = {name: router.next_hop(INTERNET_ADDRESS[family]) for name, router in self.routers.items()}
        return {name: hop for name, hop in hops.items() if hop is not None}

    def path(self, name: str, family: Family = 4) -> list[str] | None:
        """The routers from this one to its gateway by the kernels' routes. None for a dead end or a loop."""
        path = [name]
        while (hop := self[path[-1]].next_hop(INTERNET_ADDRESS[family])) and hop not in path:
            path.append(hop)
        way_out = self[path[-1]].interface_towards(INTERNET_ADDRESS[family])
        return path if way_out == UPLINK_INTERFACE else None

    def control_bytes(self) -> dict[str, int]:
        """Whole frames that each router has sent on mesh links so far, other than forwarded traffic."""
        return self._medium.control_bytes()

    def online(
        self,
        routers: Iterable[str] | None = None,
        *,
        families: Collection[Family] = FAMILIES,
        timeout_s: float = 2.0,
        on_progress: Callable[[int], None] | None = None,
    ) -> set[str]:
        """Those of the routers that get an echo from the Internet host in time. Returns once all have."""
        asked = [self[name] for name in dict.fromkeys(self.routers if routers is None else routers)]
        deadline = time.monotonic() + timeout_s
        with closing(answered(asked, families)) as rounds:
            while len(online := next(rounds)) < len(asked) and time.monotonic() < deadline:
                self.check_daemons()
                if on_progress:
                    on_progress(len(online))
        return online

    def wait_until_online(
        self,
        routers: Iterable[str] | None = None,
        *,
        families: Collection[Family] = FAMILIES,
        timeout_s: float = 120.0,
    ) -> None:
        wanted = list(self.routers if routers is None else routers)
        online = self.online(wanted, families=families, timeout_s=timeout_s)
        if missing := [name for name in wanted if name not in online]:
            raise LabTimeoutError(
                f"waited {timeout_s:g} s for {', '.join(missing)} to reach the Internet host"
            )

    def wait_until_flowing(self, streams: Iterable[Stream], packets: int = 5) -> None:
        """Until each has had so many packets back in a row, all sent from now on."""
        firsts = {stream: stream.sent + 1 for stream in streams}
        self.wait_for(
            lambda: all(stream.flows_since(first, packets) for stream, first in firsts.items()),
            "the streams to flow",
        )

    def unreachable_pairs(
        self, *, families: Collection[Family] = FAMILIES, timeout_s: float = 2.0
    ) -> set[Pair]:
        """Each source, destination and family with which no packet arrived in time."""
        return unreachable(self.routers.values(), families, timeout_s)

    def looped_packets(self) -> int:
        """How many packets have run out of hops so far.

        A loop shows only if a packet enters it. In IPv4 that must come from outside the loop, since a
        router discards what bears its own address.
        """
        return expired_packets(self.routers.values())

    def wait_for(
        self, condition: Callable[[], T | None], what: str, *, timeout_s: float = 60.0, every_s: float = 0.1
    ) -> T:
        """The first true value of `condition`. Gives up at once if a daemon dies."""

        def checked() -> T | None:
            value = condition()
            if not value:
                self.check_daemons()
            return value

        return wait_for(checked, what, timeout_s=timeout_s, every_s=every_s)

    def check_daemons(self) -> None:
        """Raise, with its last words, if a daemon has ended other than through `stop` or `kill`."""
        daemons = [daemon for router in self.routers.values() for daemon in router.daemons.values()]
        for daemon in (*daemons, *self.services.values()):
            if daemon.crashed:
                last_words = "\n".join(daemon.log().splitlines()[-_LOG_LINES_SHOWN:])
                raise LabError(f"{daemon.name} has ended on {daemon.container.name}:\n{last_words}")
