"""The mesh interfaces: which of them can be used now, their sockets, and their capacities."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

from fairmesh_agent.config import InterfaceConfig
from fairmesh_agent.linux import capacity
from fairmesh_agent.linux.host import Link, read_bridge_ports, read_link_local_neighbours
from fairmesh_agent.linux.netlink import Netlink
from fairmesh_agent.linux.site import Site
from fairmesh_agent.linux.sockets import Deliver, MeshSockets
from fairmesh_agent.linux.sysctls import Sysctls
from fairmesh_agent.protocol.base.effects import NextHop
from fairmesh_agent.protocol.base.settings import Interface, Rate
from fairmesh_agent.radios import Radios

log = logging.getLogger(__name__)

UNMEASURED_RADIO_MBPS = 10.0
FLOOD_REPORTED_FOR_S = 60.0
MACS_TRUSTED_FOR_S, MACS_SOUGHT_EVERY_S = 30.0, 2.0


@dataclass(eq=False, repr=False)
class OpenInterface:
    interface: Interface
    entry: InterfaceConfig
    capacity_source: str
    index: int
    sockets: MeshSockets
    stack: list[int]
    """The indexes of the interface, and of those inside it."""
    radios: Radios


class MeshInterfaces:
    def __init__(self, deliver: Deliver) -> None:
        self.open: dict[str, OpenInterface] = {}
        self.failed_to_open = False
        self._deliver = deliver
        self._waiting: dict[str, str] = {}
        """Why each of the others cannot be used."""
        self._macs: dict[NextHop, bytes | None] = {}
        self._macs_due_at = 0.0

    def close_lost(self, site: Site) -> list[str]:
        """Close those that are no longer what was opened, and name them."""
        lost = []
        for name, opened in list(self.open.items()):
            link = site.mesh_links.get(name)
            is_same = link and link.index == opened.index and opened.interface.address in link.link_locals
            if not (link and is_same and link.carrier and link.master_index is None):
                log.info("%s is down", name)
                self.open.pop(name).sockets.close()
                lost.append(name)
        return lost

    def open_ready(self, site: Site, sysctls: Sysctls) -> Iterator[Interface]:
        """Open all that can be used, and give those that are new or have changed."""
        self.failed_to_open = False
        self._waiting = {
            entry.name: "absent"
            for entry in site.config.interfaces
            if not any(fnmatchcase(name, entry.name) for name in site.mesh_links)
        }
        for name, link in site.mesh_links.items():
            entry = site.config.mesh_interface(name)
            assert entry is not None
            if obstacle := _obstacle(link, site, sysctls):
                self._waiting[name] = obstacle
                continue
            try:
                changed = self._open(link, entry, site.host.stack(link))
            except OSError as error:
                self._waiting[name] = f"unusable: its socket cannot be opened ({error.strerror})"
                self.failed_to_open = True
                continue
            if changed:
                yield self.open[name].interface

    def close(self) -> None:
        while self.open:
            self.open.popitem()[1].sockets.close()

    def retuned(self) -> Iterator[Interface]:
        """Those whose radio has changed its channel."""
        for opened in self.open.values():
            if opened.radios.has_retuned():
                opened.interface = opened.interface._replace(channel=_channel(opened.entry, opened.radios))
                yield opened.interface

    def _measured(self) -> list[OpenInterface]:
        """A configured capacity is the operator's word on the rate, and on other networks too."""
        return [opened for opened in self.open.values() if opened.capacity_source == "radio"]

    def measure_rates(self, netlink: Netlink) -> Iterator[tuple[NextHop, Rate]]:
        measured = self._measured()
        neighbours = read_link_local_neighbours(netlink) if measured else []
        for opened in measured:
            macs = {address: mac for index, address, mac in neighbours if index == opened.index}
            rates = opened.radios.rates(macs.values(), read_bridge_ports(netlink) if opened.stack[1:] else {})
            yield from (
                (NextHop(opened.interface.name, a), rates[mac]) for a, mac in macs.items() if mac in rates
            )

    def measure_busy_time(self) -> dict[str, float]:
        """By channel, the share of the time since the last call."""
        shares = ((opened.interface.channel, opened.radios.busy_share()) for opened in self._measured())
        return {channel: share for channel, share in shares if channel and share is not None}

    def mac_addresses(self, hops: list[NextHop], netlink: Netlink, now: float) -> dict[NextHop, bytes | None]:
        """None on a link without them, and while the kernel does not know one."""
        if now >= self._macs_due_at or hops != list(self._macs):
            known = {(index, address): mac for index, address, mac in read_link_local_neighbours(netlink)}
            self._macs = {
                hop: known.get((self.open[hop.interface].index, hop.address)) or self._macs.get(hop)
                for hop in hops
            }
            self._macs_due_at = now + (
                MACS_TRUSTED_FOR_S if all(self._macs.values()) else MACS_SOUGHT_EVERY_S
            )
        return self._macs

    def problems(self, now: float) -> Iterator[str]:
        for name, state in self._waiting.items():
            if state == "absent":
                yield f"no interface is called {name}; it will be used when it appears"
            elif state.startswith("unusable"):
                yield f"{name} is {state}"
        for name, opened in self.open.items():
            throttled_at = opened.sockets.throttled_at
            if throttled_at is not None and now - throttled_at < FLOOD_REPORTED_FOR_S:
                yield f"{name} is flooded with packets: known neighbours are heard, new ones may not be"

    def status(self) -> list[dict[str, Any]]:
        unknown = dict.fromkeys(("address", "capacity_mbps", "capacity_source", "radio", "channel"))
        rows = {name: {"state": state} | unknown for name, state in self._waiting.items()}
        for name, opened in self.open.items():
            rows[name] = {
                "state": "up",
                "address": opened.interface.address,
                "capacity_mbps": opened.interface.capacity_mbps,
                "capacity_source": opened.capacity_source,
                "radio": opened.interface.radio,
                "channel": opened.interface.channel,
            }
        return [{"name": name} | rows[name] for name in sorted(rows)]

    def _open(self, link: Link, entry: InterfaceConfig, stack: list[Link]) -> bool:
        opened, indexes = self.open.get(link.name), [each.index for each in stack]
        if opened is None:
            address = link.link_locals[0]
            sockets = MeshSockets(link.name, link.index, address, self._deliver)
            log.info("%s is up, as %s", link.name, address)
        elif (opened.entry, opened.interface.mtu, opened.stack) != (entry, link.mtu, indexes):
            address, sockets = opened.interface.address, opened.sockets
        else:
            return False
        radios = Radios(stack)
        capacity_mbps, source = _capacity(link, entry, is_wireless=bool(radios))
        radio = entry.radio or (radios.only.name if radios.only else None)
        interface = Interface(
            link.name,
            address,
            capacity_mbps,
            source != "configured",
            radio,
            link.mtu,
            _channel(entry, radios),
        )
        self.open[link.name] = OpenInterface(interface, entry, source, link.index, sockets, indexes, radios)
        return True


def _obstacle(link: Link, site: Site, sysctls: Sysctls) -> str | None:
    if link.master_index is not None:
        master = site.host.link_at(link.master_index)
        return f"unusable: it is a port of {master.name if master else 'another interface'}"
    if not link.carrier:
        return "no carrier" if link.up else "switched off"
    if link.link_locals:
        return None
    if sysctls.is_ipv6_disabled(link.name):
        return "unusable: IPv6 is disabled on it, and the protocol runs on IPv6 link-local addresses"
    if link.duplicate_address:
        return "unusable: a neighbour has the same link-local address, probably from a cloned MAC address"
    return "waiting for an IPv6 link-local address"


def _channel(entry: InterfaceConfig, radios: Radios) -> str | None:
    return entry.channel or (radios.only.channel if radios.only else None)


def _capacity(link: Link, entry: InterfaceConfig, is_wireless: bool) -> tuple[float, str]:
    if entry.capacity_mbps is not None:
        return entry.capacity_mbps, "configured"
    if is_wireless:
        return UNMEASURED_RADIO_MBPS, "radio"
    speed_mbps = capacity.port_speed_mbps(link.name)
    return (math.inf, "unknown") if speed_mbps is None else (speed_mbps, "port speed")
