"""Which radios a network has, which channels each may take, and the links that a choice of channels gives."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count, islice
from typing import Any, NamedTuple

from fairmesh.errors import InputError, did_you_mean
from fairmesh.network.airtime import radio_links
from fairmesh.network.model import Channel, Link, Medium, Network
from fairmesh.network.radio.description import radio_of
from fairmesh.planners.channels.result import Tuning
from fairmesh.planners.channels.settings import MOST_CHANNELS, ChannelsSettings

TUNED_LOSS = "tuned_loss"
"""On a link whose ends share no channel, and whose `loss` is therefore 1: its loss when they do."""


@dataclass(eq=False)
class Pool:
    """Radios of one router that can stand in for each other: those of one band, or a single dish."""

    router: str
    channels: tuple[Channel, ...]
    is_dish: bool
    today: dict[str, Channel | None] = field(default_factory=dict)
    """Each radio's name and present channel."""

    @property
    def size(self) -> int:
        return min(len(self.today), len(self.channels))


class Span(NamedTuple):
    """Two pools in range of each other: a link on each channel that both have a radio on."""

    there: Link
    back: Link
    near: Pool
    far: Pool

    @property
    def is_dead(self) -> bool:
        return self.there.properties.is_dead or self.back.properties.is_dead

    def reversed(self) -> "Span":
        return Span(self.back, self.there, self.far, self.near)

    def on(self, channel: Channel, near: str | None, far: str | None, **more: Any) -> list[Link]:
        """Its entries in a network file, between the radios of these names."""
        entries = [_with(self.there, channel=channel, source_radio=near, target_radio=far, **more)]
        if _figures(self.there) != _figures(self.back):
            entries.append(_with(self.back, channel=channel, source_radio=far, target_radio=near, **more))
        return entries


class Radios:
    def __init__(self, network: Network, settings: ChannelsSettings) -> None:
        self.network = network
        is_radio = radio_links(network)
        self.allowed = _allowed(network, settings)
        self.cables = [link for link in network.links if not is_radio(link)]
        self.spans: list[Span] = []
        self._pools: dict[tuple[Any, ...], Pool] = {}
        self._pool_of: dict[tuple[str, str], Pool] = {}
        self._unnamed: dict[Pool, dict[Channel | None, None]] = defaultdict(dict)
        links = [link for link in network.links if is_radio(link)]
        if not links:
            raise InputError("the network has no radio links, so there are no channels to choose")
        bands = {band_of(link.medium.channel) for link in links if not link.properties.directional}
        self._by_band = len(bands - {None}) > 1

        arcs, done = network.model_copy(update={"links": links}).all_arcs(), set()
        for (source, target), parallel in arcs.items():
            if (target, source) not in done:
                done.add((source, target))
                self._add_spans(parallel, arcs[target, source])
        self.pools = list(self._pools.values())
        self._name_radios(settings)

    def retuned(self, tuning: Tuning, parents: dict[str, str], links_used: dict[str, Medium]) -> Network:
        """The network on these channels. The link that a forest uses comes first, and from the parent."""
        radios = {pool: tuned_radios(pool, tuning) for pool in self.pools}
        links = list(self.cables)
        for span in self.spans:
            if parents.get(span.near.router) == span.far.router:
                span = span.reversed()
            near, far = radios[span.near], radios[span.far]
            common = [] if span.is_dead else [channel for channel in near if channel in far]
            used = links_used.get(span.far.router, Medium()).channel
            for channel in sorted(common, key=lambda channel: channel != used):
                links += span.on(channel, near[channel], far[channel])
            if not common:
                names = next(iter(span.near.today)), next(iter(span.far.today))
                entries = span.on(next(iter(near), span.near.channels[0]), *names)
                links += entries if span.is_dead else map(_untuned, entries)
        return self.network.model_copy(update={"links": links})

    def _add_spans(self, theres: list[Link], backs: list[Link]) -> None:
        """Of the links between two pools, the fastest stands for all."""
        spans: dict[tuple[Pool, Pool], Span] = {}
        for there, back in zip(theres, backs, strict=True):
            medium, channels = there.medium, self._channels_for(there)
            near = self._pool(there, there.source, medium.source_radio, channels)
            far = self._pool(there, there.target, medium.target_radio, channels)
            spans.setdefault((near, far), Span(_tuned(there), _tuned(back), near, far))
        self.spans += spans.values()

    def _channels_for(self, link: Link) -> tuple[Channel, ...]:
        """Range and rate are known only for a link's own band."""
        today, is_dish = link.medium.channel, link.properties.directional
        if today is None or not (is_dish or self._by_band):
            return self.allowed
        if is_dish and today not in self.allowed:
            return (today,)
        return tuple(channel for channel in self.allowed if band_of(channel) == band_of(today)) or (today,)

    def _pool(self, link: Link, router: str, name: str | None, channels: tuple[Channel, ...]) -> Pool:
        is_dish, today = link.properties.directional, link.medium.channel
        key = router, channels, is_dish and (name or (link.source, link.target, today))
        if not (pool := self._pools.get(key)):
            pool = self._pools[key] = Pool(router, channels, is_dish)
        if name and self._pool_of.setdefault((router, name), pool) is not pool:
            raise InputError(
                f"the radio {name!r} of {router!r} has links of different bands, or both directional ones "
                f"and others, such as that from {link.source!r} to {link.target!r}: name the radios apart"
            )
        is_live = not link.properties.is_dead
        if name and pool.today.get(name) is None:
            pool.today[name] = today if is_live else None
        elif not name and is_live:
            self._unnamed[pool][today] = None
        return pool

    def _name_radios(self, settings: ChannelsSettings) -> None:
        """Add those that the file does not name, and those that the settings ask for."""
        ids = self.network.nodes_by_id()
        given = settings.radios
        counts = given if isinstance(given, dict) else dict.fromkeys(ids, given) if given else {}
        for router in counts.keys() - ids:
            raise InputError(f"radios: unknown router {router!r}{did_you_mean(router, ids)}")
        fresh = {router: self._free_names(router) for router in ids}
        for pool in self.pools:
            unnamed = [channel for channel in self._unnamed[pool] if channel not in pool.today.values()]
            for channel in sorted((channel for channel in unnamed if channel is not None), key=str):
                pool.today[next(fresh[pool.router])] = channel
            is_fixed = pool.is_dish or pool.channels[0] not in self.allowed
            size = (not is_fixed and counts.get(pool.router)) or len(pool.today) or 1
            added = islice(fresh[pool.router], max(0, size - len(pool.today)))
            pool.today = dict(sorted(pool.today.items())[:size]) | dict.fromkeys(added)

    def _free_names(self, router: str) -> Iterator[str]:
        return (f"radio{number}" for number in count() if (router, f"radio{number}") not in self._pool_of)


def tuned_radios(pool: Pool, tuning: Tuning) -> dict[Channel, str]:
    channels = tuning.get(pool.router, {})
    return {channels[name]: name for name in pool.today if name in channels}


def band_of(channel: Channel | None) -> str | None:
    if isinstance(channel, int):
        return "2.4 GHz" if 1 <= channel <= 14 else "5 GHz" if 32 <= channel <= 177 else "other"
    return channel and "other"


def _allowed(network: Network, settings: ChannelsSettings) -> tuple[Channel, ...]:
    if settings.allowed:
        return tuple(settings.allowed)
    if radio := radio_of(network):
        return tuple(radio.channels)
    in_use = {channel for link in network.links if (channel := link.medium.channel) is not None}
    if not 0 < len(in_use) <= MOST_CHANNELS:
        raise InputError("say which channels are allowed, as in --allowed 36,40,44")
    return tuple(sorted(in_use, key=lambda channel: (isinstance(channel, str), channel)))


def _with(link: Link, **properties: Any) -> Link:
    return link.model_copy(update={"properties": link.properties.model_copy(update=properties)})


def _figures(link: Link) -> tuple[float, dict[str, Any]]:
    given = vars(link.properties) | (link.properties.model_extra or {})
    return link.cost, given | dict.fromkeys(("source_radio", "target_radio", "channel"))


def _untuned(link: Link) -> Link:
    return _with(link, loss=1.0, **{TUNED_LOSS: link.properties.loss})


def _tuned(link: Link) -> Link:
    loss = (link.properties.model_extra or {}).get(TUNED_LOSS)
    if link.properties.is_dead and isinstance(loss, int | float) and 0 <= loss < 1:
        return _with(link, loss=float(loss), **{TUNED_LOSS: None})
    return link
