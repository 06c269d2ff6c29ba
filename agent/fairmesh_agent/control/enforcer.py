"""Keeps the protocol and the kernel in line with a plan's instructions, as neighbours come and go."""

import logging
from collections import defaultdict
from collections.abc import Iterator

from fairmesh_agent.control.messages import Instructions, Pin, Rate
from fairmesh_agent.control.pins import Pins, pin_rules, prefix_pairs
from fairmesh_agent.daemon import Daemon
from fairmesh_agent.linux import shaping
from fairmesh_agent.linux.binding import PinRules
from fairmesh_agent.linux.host import read_link_local_neighbours
from fairmesh_agent.linux.netlink import Netlink
from fairmesh_agent.protocol.base.effects import NextHop
from fairmesh_agent.protocol.base.settings import Guidance
from fairmesh_agent.protocol.status import Status

log = logging.getLogger(__name__)


class Enforcer:
    def __init__(self, daemon: Daemon) -> None:
        self.notes: list[str] = []
        """Where the router departs from its instructions, and why."""
        self.problems: list[str] = []
        """Those of the notes that only the operator can mend."""
        self.reached = True
        self.failure: str | None = None
        """What the kernel refused."""
        self.pins_in_use: list[Pin] = []
        self._daemon = daemon
        self._netlink = Netlink()
        self._guidance = Guidance()
        self._pins: Pins | None = None
        self._macs: dict[NextHop, bytes] = {}
        self._shaped: dict[int, list[shaping.Limit]] = {}
        for link in daemon.site.mesh_links.values():  # an agent that was killed leaves its queues
            shaping.unshape(self._netlink, link.index)

    def close(self) -> None:
        if self._pins:
            self._pins.close()
            self._daemon.datapath.set_pins((), PinRules())
        for link_index in self._shaped:
            shaping.unshape(self._netlink, link_index)
        self._netlink.close()

    def enforce(self, instructions: Instructions, status: Status, now: float) -> None:
        exit_ = next((pin.gateway for pin in instructions.pins if pin.gateway), None)
        if (guidance := Guidance(instructions.parent, instructions.gateway, exit_)) != self._guidance:
            self._guidance = guidance
            self._daemon.guide(guidance)
        usable = sorted((n for n in status.neighbours if n.usable), key=lambda n: n.relation == "parent")
        hops = {neighbour.node_id: NextHop(neighbour.interface, neighbour.address) for neighbour in usable}
        way_up = self._daemon.datapath.ways.up
        routed_to = next((name for name, hop in hops.items() if hop == way_up), None)
        self.notes = list(_departures(instructions, status, routed_to))
        self.reached = not self.notes
        self.failure, self.problems = None, []
        self._pin(instructions.pins, hops, status, now)
        try:
            self._shape(instructions.rates, hops)
        except OSError as error:
            self.failure = f"the kernel refused the HTB queue: {error.strerror}"
        self.notes += self.problems

    def _pin(self, pins: tuple[Pin, ...], hops: dict[str, NextHop], status: Status, now: float) -> None:
        datapath = self._daemon.datapath
        lanes = sorted({pin.via for pin in pins})[: len(datapath.policy.tables.lanes)]
        if not pins:
            if self._pins:
                self._pins.close()
            self._pins, self.pins_in_use = None, []
            datapath.set_pins((), PinRules())
            return
        possible = {
            pin: lanes.index(pin.via)
            for pin in pins
            if pin.via in hops
            and pin.via in lanes
            # Only a serving gateway is a way to and from the Internet.
            and (pin.far_end is None or pin.flow.sources or status.role == "gateway")
        }
        self._pins = self._pins or Pins()
        in_use = self._pins.update(possible, now)
        exits = datapath.ways.exits if datapath.has_tunnels else {}
        broken = [pin for pin in pins if pin not in possible]
        rules = pin_rules(in_use, broken, self._daemon.site.mesh_links, exits)
        datapath.set_pins(tuple(map(hops.get, lanes)), rules)
        self.pins_in_use = list(in_use)
        if not datapath.ruleset.is_present:
            self.failure = f"the kernel refused the pinned flows: {datapath.ruleset.refusal}"
        idle = {pin.via for pin in set(pins).difference(self.pins_in_use)}
        self.notes += [
            f"a pinned path through {via} does not work; the forest serves" for via in sorted(idle)
        ]
        self.reached &= not idle

    def _shape(self, rates: tuple[Rate, ...], hops: dict[str, NextHop]) -> None:
        links = self._daemon.site.mesh_links
        wanted = {hops[rate.neighbour]: rate for rate in rates if rate.neighbour in hops}
        self._macs = {hop: mac for hop, mac in self._macs.items() if hop in wanted}
        if wanted.keys() - self._macs.keys():
            names = {link.index: name for name, link in links.items()}
            for index, address, mac in read_link_local_neighbours(self._netlink):
                self._macs[NextHop(names.get(index, ""), address)] = mac

        queues = shaping.root_queues(self._netlink) if wanted else {}
        limits = defaultdict(list)
        for hop, rate in wanted.items():
            if hop not in self._macs or hop.interface not in links:
                self.notes.append(f"the rate to {rate.neighbour} is not enforced: its MAC address is unknown")
                continue
            handle, kind = queues.get(links[hop.interface].index, (shaping.HANDLE, ""))
            if handle != shaping.HANDLE:
                self.problems.append(
                    f"the rate to {rate.neighbour} is not enforced: {hop.interface} has a {kind} "
                    "queue of its own, which stays until you remove it"
                )
                continue
            shares = (shaping.Guarantee(tuple(prefix_pairs(s.flow)), s.rate_mbps) for s in rate.shares)
            limit = shaping.Limit(self._macs[hop], rate.rate_mbps, tuple(shares))
            limits[links[hop.interface].index].append(limit)
        for link_index in self._shaped.keys() - limits.keys():
            shaping.unshape(self._netlink, link_index)
            del self._shaped[link_index]
        for link_index, held in limits.items():
            if is_lost := bool(self._shaped.get(link_index)) and link_index not in queues:
                log.warning(
                    "another program removed the queue that enforces the plan's rates; it is put back"
                )
            if is_lost or self._shaped.get(link_index) != held:
                self._shaped[link_index] = []  # so that half a queue is removed too
                shaping.shape(self._netlink, link_index, held)
                self._shaped[link_index] = held


def _departures(instructions: Instructions, status: Status, routed_to: str | None) -> Iterator[str]:
    """The default route follows a new parent only later. Until then, a report does not test the plan."""
    if instructions.gateway and status.role != "gateway":
        yield "it is to be a gateway, and has no working uplink, or only a backup"
    elif instructions.gateway is False and status.role == "gateway":
        yield "it still uses its uplink, for want of another way"
    elif instructions.parent not in (None, routed_to):
        planned = next((n for n in status.neighbours if n.node_id == instructions.parent), None)
        why = planned.note or "it has not moved there yet" if planned else "it is not heard"
        yield f"its parent is not {instructions.parent}: {why}"
