"""The air-time model, which planners, verifiers and the emulator share.

Sending on a link takes load / capacity of each second. The radios on its channel within one hop of either
end lose all of that time, since they hear the frames or the acknowledgements. Those two hops from the sender
lose half: they cannot decode it, but often sense it. At each radio in use, the losses must add up to at
most 1. A radio that carries nothing limits nothing, however much it hears.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from fairmesh.network.model import Channel, Link, Medium, Network
from fairmesh_agent.protocol.airtime import FAR_SHARE as FAR_SHARE


class Radio(NamedTuple):
    router: str
    name: str


def radios_of(link: Link) -> tuple[Radio | None, Radio | None]:
    """At the link's source and at its target. One that the file does not name is called after its channel."""
    medium = link.medium
    unnamed = None if medium.channel is None else f"ch{medium.channel}"
    near, far = medium.source_radio or unnamed, medium.target_radio or unnamed
    return Radio(link.source, near) if near else None, Radio(link.target, far) if far else None


def shared_channel(link: Link) -> Channel | None:
    """The one on which other routers hear the link. They do not hear a directional one."""
    return None if link.properties.directional else link.medium.channel


def _is_marked(link: Link) -> bool:
    return link.medium != Medium() or _kind(link) == "radio"


def _kind(link: Link) -> object:
    """As the importers write it."""
    return (link.properties.model_extra or {}).get("medium")


def marks_radios(network: Network) -> bool:
    """Some link has a channel, a named radio, or the `medium` "radio"."""
    return any(map(_is_marked, network.links))


def radio_links(network: Network) -> Callable[[Link], bool]:
    """The test for a radio link. Where none is marked as one, all are that have no other `medium`."""
    return _is_marked if marks_radios(network) else lambda link: _kind(link) is None


def lacks_channel(link: Link) -> bool:
    """It is marked as a radio link that others could hear, but not on which channel."""
    return _is_marked(link) and link.medium.channel is None and not link.properties.directional


def on_one_channel(network: Network, channel: Channel) -> Network:
    """With this channel on the radio links that have none. Directional ones stay apart."""
    is_radio, listed = (
        radio_links(network),
        {(link.source, link.target, link.medium) for link in network.links},
    )
    links = []
    for link in network.links:
        if is_radio(link) and link.medium.channel is None and not link.properties.directional:
            tuned = link.model_copy(
                update={"properties": link.properties.model_copy(update={"channel": channel})}
            )
            link = link if (link.source, link.target, tuned.medium) in listed else tuned
        links.append(link)
    return network.model_copy(update={"links": links})


class AirTime:
    """Who hears whom. A link is always taken in the direction of its traffic: its `source` sends."""

    def __init__(self, network: Network) -> None:
        self._tuned: dict[Channel, dict[str, dict[Radio, None]]] = {}
        self._channels: dict[Radio, set[Channel]] = defaultdict(set)
        self._in_range: dict[str, dict[str, None]] = {node.id: {node.id: None} for node in network.nodes}
        self._heard: dict[tuple[str, Channel, int], list[Radio]] = {}
        for link in network.links:
            if (channel := link.medium.channel) is not None:
                for radio in [] if link.properties.is_dead else self.ends(link):
                    self._tuned.setdefault(channel, {}).setdefault(radio.router, {})[radio] = None
                    self._channels[radio].add(channel)
                if not link.properties.directional:
                    self._in_range[link.source][link.target] = self._in_range[link.target][link.source] = None

    @property
    def has_channels(self) -> bool:
        return bool(self._tuned)

    def ends(self, link: Link) -> list[Radio]:
        """The radios that are in use while the link carries traffic."""
        return [radio for radio in radios_of(link) if radio]

    def shares(self, link: Link) -> dict[Radio, float]:
        """The part of the link's time that each radio loses: above 0, at most 1, and 1 at its own ends."""
        channel, near = link.medium.channel, self.ends(link)
        if channel is None:
            return dict.fromkeys(near, 1.0)
        far, hops = ([], 0) if link.properties.directional else (self._within(link.source, channel, 2), 1)
        near += self._within(link.source, channel, hops) + self._within(link.target, channel, hops)
        return dict.fromkeys(far, FAR_SHARE) | dict.fromkeys(near, 1.0)

    def least_shares(self, link: Link) -> dict[Radio, float]:
        """For bounds: shares whose sums are at most 1 at every radio, be it in use or not.

        An idle radio's neighbours lie within two hops of each other, so if one of them sends, it loses at
        least `FAR_SHARE` of all that they send on that channel.
        """
        channel = link.medium.channel
        near = [] if channel is None or link.properties.directional else self._within(link.source, channel, 1)
        shares = {radio: FAR_SHARE for radio in near if len(self._channels[radio]) == 1}
        return shares | dict.fromkeys(self.ends(link), 1.0)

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

    def _within(self, router: str, channel: Channel, hops: int) -> list[Radio]:
        if (key := (router, channel, hops)) not in self._heard:
            routers = {router: None}
            for _ in range(hops):
                routers = {far: None for near in routers for far in self._in_range[near]}
            tuned = self._tuned.get(channel, {})
            self._heard[key] = [radio for near in routers for radio in tuned.get(near, ())]
        return self._heard[key]
