"""The air-time model, which planners, verifiers and the emulator share.

Sending on a link takes load / capacity of each second. That time is lost to the radios at the link's two
ends, and to every radio that hears the sender on the link's channel. At each radio in use, the times must
add up to at most 1. A radio that carries nothing limits nothing, however much it hears.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from fairmesh.network.model import Channel, Link, Network


class Radio(NamedTuple):
    router: str
    name: str


def radios_of(link: Link) -> tuple[Radio | None, Radio | None]:
    """At the link's source and at its target. One that the file does not name is called after its channel."""
    medium = link.medium
    unnamed = None if medium.channel is None else f"ch{medium.channel}"
    near, far = medium.source_radio or unnamed, medium.target_radio or unnamed
    return Radio(link.source, near) if near else None, Radio(link.target, far) if far else None


class AirTime:
    """Who hears whom. A link is always taken in the direction of its traffic: its `source` sends."""

    def __init__(self, network: Network) -> None:
        self._tuned: dict[tuple[str, Channel], dict[Radio, None]] = defaultdict(dict)
        self._in_range: dict[str, dict[str, None]] = {}
        for link in network.links:
            if (channel := link.medium.channel) is not None:
                for radio, far in zip(radios_of(link), (link.target, link.source), strict=True):
                    assert radio
                    self._tuned[radio.router, channel][radio] = None
                    self._in_range.setdefault(radio.router, {radio.router: None})[far] = None

    @property
    def has_channels(self) -> bool:
        return bool(self._tuned)

    def ends(self, link: Link) -> list[Radio]:
        """The radios that are in use while the link carries traffic."""
        return [radio for radio in radios_of(link) if radio]

    def shares(self, link: Link) -> dict[Radio, float]:
        """The part of the link's time that each radio loses: above 0, at most 1, and 1 at its own ends."""
        shares = dict.fromkeys(self.ends(link), 1.0)
        if (channel := link.medium.channel) is not None:
            for router in self._in_range[link.source]:
                shares |= dict.fromkeys(self._tuned.get((router, channel), ()), 1.0)
        return shares

    def busy(self, loads_mbps: Iterable[tuple[Link, float]]) -> dict[Radio, float]:
        """The part of each second that is taken at each radio in use.

        A link of no capacity takes none: any load overloads the link itself, which is the caller's to check.
        """
        taken: dict[Radio, float] = defaultdict(float)
        in_use: list[Radio] = []
        for link, load_mbps in loads_mbps:
            if load_mbps:
                in_use += self.ends(link)
                if capacity_mbps := link.properties.capacity_mbps:
                    for radio, share in self.shares(link).items():
                        taken[radio] += share * load_mbps / capacity_mbps
        return {radio: taken[radio] for radio in in_use}
