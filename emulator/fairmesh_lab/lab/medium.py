"""The medium between the machines: one namespace through which every frame passes.

Each interface of a router is a veth whose peer lies here. nftables hands a frame from one peer to the other,
after loss and faults have had their turn. So a sender is never told of a drop, a router's own queues and
firewall stay free for its user, and the whole mesh is wired by a few calls of ip, tc and nft.
"""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Literal

from fairmesh_lab.lab import shaping
from fairmesh_lab.lab.container import Container
from fairmesh_lab.lab.layout import INTERNET_ADDRESS, INTERNET_PREFIX_V4, Ends, Layout, Port
from fairmesh_lab.lab.radios import Radios
from fairmesh_lab.lab.sandbox import Sandbox

Block = Literal["everything", "unicast", "internet"]

_TABLE = "netdev lab"
_MOST_COMMANDS_WITHOUT_ROOT = 250  # nft cannot then enlarge its socket, which must hold a whole transaction.
_ODDS = 1_000_000
_ETHERNET_HEADER_BYTES = 14
_UNICAST = "meta pkttype other"  # No unicast frame is addressed to the medium itself.
_GROUP = "meta pkttype != other"
_BLOCKED: dict[Block, list[str]] = {
    "everything": [""],
    "unicast": [_UNICAST],
    "internet": [f"ip daddr {INTERNET_PREFIX_V4}", f"ip6 daddr {INTERNET_ADDRESS[6]}"],
}
# Address resolution counts as control traffic: a real radio's fair queues do not starve it either.
_NEIGHBOUR_DISCOVERY = "icmpv6 type 135-136"
_SERVED_FIRST = ("ip6 dscp >= cs6", "ip dscp >= cs6", _NEIGHBOUR_DISCOVERY, "meta protocol arp")


class Medium:
    def __init__(self, sandbox: Sandbox, layout: Layout, machines: Mapping[str | None, Container]) -> None:
        self._container = Container(sandbox, "medium", {"ipv6/conf/default/disable_ipv6": 1})
        self._most_commands = _MOST_COMMANDS_WITHOUT_ROOT if sandbox.rootless else math.inf
        self._layout = layout
        self._machines = machines
        self._radios = Radios(layout)

    def wire(self, links: Iterable[Ends]) -> None:
        """Make the radios and all the links."""
        self._container.batch("ip", self._radios.ip())
        self._container.batch("tc", self._radios.tc())
        counters = ([f"add counter {_TABLE} {port.medium_name}"] for port, _ in self._layout.arcs)
        self._load([[f"add table {_TABLE}"], *counters])
        self.plug(links)
        self._load([line] for device, rules in self._radios.exits().items() for line in _chain(device, rules))

    def plug(self, links: Iterable[Ends]) -> None:
        arcs = [arc for near, far in links for arc in ((near, far), (far, near))]
        self._container.batch("ip", [self._veth(sender) for sender, _ in arcs])
        self._container.batch("tc", [line for arc in arcs for line in self._queue(*arc)])
        self.block(dict.fromkeys(arcs))

    def unplug(self, link: Ends) -> None:
        self._container.batch("nft", [f"delete chain {_TABLE} {port.medium_name}" for port in link])
        self._container.batch("ip", [f"link delete {port.medium_name}" for port in link])

    def set_carrier(self, link: Ends, present: bool) -> None:
        self._container.batch(
            "ip", [f"link set {port.medium_name} {'up' if present else 'down'}" for port in link]
        )

    def block(self, arcs: Mapping[Ends, Block | None]) -> None:
        """Set what each arc, from its sender to its receiver, drops."""
        self._load(_chain(arc[0].medium_name, self._rules(*arc, block)) for arc, block in arcs.items())

    def control_bytes(self) -> dict[str, int]:
        """The whole frames that each router has sent to its neighbours, other than forwarded traffic."""
        listing = self._container.batch("nft", [f"list counters table {_TABLE}"])
        sent = {
            name: int(size) + _ETHERNET_HEADER_BYTES * int(frames)
            for name, frames, size in re.findall(r"counter (\w+) {\s*packets (\d+) bytes (\d+)", listing)
        }
        totals = {machine: 0 for machine in self._machines if machine is not None}
        for (router, _), links in self._layout.links.items():
            totals[router] += sum(sent[port.medium_name] for port, _ in links)
        return totals

    def _load(self, groups: Iterable[list[str]]) -> None:
        """In as few transactions as will do, none of which splits a group of commands."""
        transaction: list[str] = []
        for group in groups:
            if len(transaction) + len(group) > self._most_commands:
                self._container.batch("nft", transaction)
                transaction = []
            transaction += group
        self._container.batch("nft", transaction)

    def _veth(self, port: Port) -> str:
        # Without gso_max_segs, TCP would be queued and lost in lumps of 64 kB.
        peer = f"name {port.interface} gso_max_segs 1 netns {self._machines[port.machine].pid}"
        return f"link add {port.medium_name} index {port.medium_index} up type veth peer {peer}"

    def _queue(self, sender: Port, receiver: Port) -> list[str]:
        if sender.capacity_mbps is None:
            return []
        data_mbps = self._layout.scaled(sender.capacity_mbps)
        control_mbps = self._layout.scaled(sender.capacity_mbps * self._layout.scale)
        return shaping.link_queue(receiver.medium_name, data_mbps, control_mbps)

    def _rules(self, sender: Port, receiver: Port, block: Block | None) -> list[str]:
        rules = []
        if sender.machine is not None and receiver.machine is not None:
            count = f"counter name {sender.medium_name}"
            rules += [
                f"ip6 saddr fe80::/10 {count}",
                f"ip6 saddr != fe80::/10 {_NEIGHBOUR_DISCOVERY} {count}",
            ]
        if block:
            rules += [f"{match} drop" for match in _BLOCKED[block]]
        for frames, loss in ((_GROUP, sender.loss), (_UNICAST, self._layout.unicast_loss(sender))):
            if odds := round(loss * _ODDS):
                rules.append(f"{frames} numgen random mod {_ODDS} <= {odds - 1} drop")
        deliver = f"fwd to {receiver.medium_name}"
        rules += [f"{match} meta priority set {shaping.CONTROL_CLASS} {deliver}" for match in _SERVED_FIRST]
        return rules + (self._radios.entry(sender, receiver) or [deliver])


def _chain(device: str, rules: list[str]) -> list[str]:
    """Replace the rules for frames that arrive on a device."""
    hook = f'type filter hook ingress device "{device}" priority 0; policy drop;'
    return [
        f"add chain {_TABLE} {device} {{ {hook} }}",
        f"flush chain {_TABLE} {device}",
        *(f"add rule {_TABLE} {device} {rule}" for rule in rules),
    ]
