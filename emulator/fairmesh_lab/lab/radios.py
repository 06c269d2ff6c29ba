"""Shared airtime: the data on all links of one radio passes through one queue in the medium.

The queue runs at the rate of the radio's fastest link. A frame on a link k times slower takes k times the
airtime, so as it leaves the queue it puts k - 1 copies of itself back in, as ballast that leads nowhere.
It also puts ballast into the queue of every other radio that hears it, by the share that this loses.
That keeps each radio in use within the air-time model, and lets an idle one hold nothing back. Like a link,
a radio has its budget once for traffic to the Internet and once for traffic from it.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass

from fairmesh_lab.lab import shaping
from fairmesh_lab.lab.layout import INTERNET_ADDRESS, INTERNET_PREFIX_V4, Ends, Layout, Port

_DIRECTIONS = ("up", "down")
_MOST_BALLAST = 300
_BALLAST_MARK = 0

_Name = tuple[str | None, str | None]
"""A router, and its radio."""


@dataclass(frozen=True)
class _Radio:
    number: int
    fastest_mbps: float

    def queue(self, direction: str) -> str:
        return f"air{self.number}{direction}"


class Radios:
    """Each method gives the commands for one program."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._arcs = layout.arcs
        rates: defaultdict[_Name, list[float]] = defaultdict(list)
        for sender, receiver in self._arcs:
            for end in (sender, receiver):
                if end.radio is not None and sender.capacity_mbps:
                    rates[end.machine, end.radio].append(sender.capacity_mbps)
        # A radio that hears a single link, which is two arcs, shares nothing.
        heard: Counter[_Name] = Counter(
            r for port, at in layout.shares.items() if port.capacity_mbps for r in at
        )
        shared = [(name, max(arcs)) for name, arcs in rates.items() if heard[name] > 2]
        self._radios = {name: _Radio(number, fastest) for number, (name, fastest) in enumerate(shared)}
        self._queues = [(radio, radio.queue(way)) for radio in self._radios.values() for way in _DIRECTIONS]

    def _crossed(self, arc: Ends) -> list[_Radio]:
        found = (self._radios.get((end.machine, end.radio)) for end in arc)
        return [radio for radio in found if radio] if arc[0].capacity_mbps else []

    def ip(self) -> list[str]:
        lines = []
        for _, queue in self._queues:
            lines += [f"link add {queue} up type veth peer name {queue}-out", f"link set {queue}-out up"]
        return lines

    def tc(self) -> list[str]:
        most: defaultdict[_Radio, float] = defaultdict(float)
        for arc in self._arcs:
            for radio, copies in self._copies(arc).items():
                most[radio] = max(most[radio], copies)
        return [
            line
            for radio, queue in self._queues
            for line in shaping.airtime_queue(queue, self._layout.scaled(radio.fastest_mbps), most[radio])
        ]

    def _copies(self, arc: Ends) -> dict[_Radio, float]:
        """How many copies of one of the arc's frames each radio gets as ballast."""
        sender, crossed, copies = arc[0], self._crossed(arc), {}
        for name, share in self._layout.shares[sender].items():
            if sender.capacity_mbps and (radio := self._radios.get(name)):
                frames = share * radio.fastest_mbps / sender.capacity_mbps - (radio in crossed)
                copies[radio] = min(frames, _MOST_BALLAST)
        return copies

    def exits(self) -> dict[str, list[str]]:
        """The nftables rules for frames that leave each queue, by the device where they come out."""
        rules: defaultdict[str, list[str]] = defaultdict(list)
        for sender, receiver in self._arcs:
            if not (radios := self._crossed((sender, receiver))):
                continue
            for way in _DIRECTIONS:
                # Others hear a frame once it has left its sender's queue.
                for radio, copies in self._copies((sender, receiver)).items():
                    left = radio if radio in radios else radios[0]
                    rules[f"{left.queue(way)}-out"] += self._ballast(sender, radio.queue(way), copies)
                onward = [*(radio.queue(way) for radio in radios), receiver.medium_name][1:]
                for radio, following in zip(radios, onward, strict=True):
                    pass_on = f"meta priority set {shaping.DATA_CLASS} fwd to {following}"
                    rules[f"{radio.queue(way)}-out"].append(f"meta mark {sender.number} {pass_on}")
        return rules

    @staticmethod
    def _ballast(sender: Port, queue: str, copies: float) -> list[str]:
        whole, fraction = divmod(copies, 1)
        copy = (
            f"meta mark set {_BALLAST_MARK} meta priority set {shaping.BALLAST_CLASS} "
            f"dup to {queue} meta mark set {sender.number}"
        )
        chances = [""] * int(whole) + [f"numgen random mod 1000 < {round(fraction * 1000)}"] * (fraction > 0)
        return [f"meta mark {sender.number} {chance} {copy}" for chance in chances]

    def entry(self, sender: Port, receiver: Port) -> list[str]:
        """The nftables rules that send an arc's data through its radios, if it has any."""
        if not (radios := self._crossed((sender, receiver))):
            return []
        up, down = (radios[0].queue(way) for way in _DIRECTIONS)
        return [
            f"meta mark set {sender.number}",
            f"ip saddr {INTERNET_PREFIX_V4} fwd to {down}",
            f"ip6 saddr {INTERNET_ADDRESS[6]} fwd to {down}",
            f"fwd to {up}",
        ]
