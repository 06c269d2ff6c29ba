"""Shared air in one round: what a router tells those who hear it, and what it makes of their word.

A router first tells its own use, in a `Distance` that has no distance yet. Its real ones add its neighbours'
use. So all that a radio hears is known exactly before its router reports, and the tokens prove that too.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from fairmesh_agent.protocol.airtime import FAR_SHARE, channel_id, heard, with_neighbours
from fairmesh_agent.protocol.base.neighbour import Neighbour
from fairmesh_agent.protocol.forest.rules import radio_key
from fairmesh_agent.protocol.forest.tree import Surroundings, Tree
from fairmesh_agent.protocol.search.prices import Prices
from fairmesh_agent.protocol.wire.messages import MAX_RADIOS, Airtime, Distance, RadioState, RoundAir

_ROUNDED_DOWN = 1 - 1e-6
"""Prices travel in single precision. One that grew on the way would make the bound too tight."""


class AirHeard(NamedTuple):
    live: Surroundings
    shadow: Surroundings


def _radios(neighbours: Collection[Neighbour]) -> dict[int, str]:
    links = (neighbour.link for neighbour in neighbours)
    return {channel_id(link.channel): link.radio for link in links if link.channel and link.radio}


class Air:
    def __init__(self, router_id: int, live: Tree, shadow: Tree, prices: Prices, priced: Airtime) -> None:
        self._router_id = router_id
        self._neighbours = shadow.neighbours
        self._radios = _radios(live.neighbours)
        self._priced = priced
        states = []
        for channel, radio in _radios(shadow.neighbours).items():
            (resource,) = shadow.radio(radio)
            weight = resource.weight if shadow.radio_airtimes.get(radio) else 0.0
            price = prices.of(radio_key(radio)) * _ROUNDED_DOWN
            states.append(RadioState(router_id, channel, resource.level, weight, price))
        self.own = RoundAir(live.airtime(), shadow.airtime(), priced.sent, tuple(states[:MAX_RADIOS]), False)
        self._told: dict[int, RoundAir] = {}
        self.message: RoundAir | None = None
        """With our neighbours' use."""

    @property
    def is_shared(self) -> bool:
        return bool(self._radios)

    def hear(self, distances: Mapping[Neighbour, Distance]) -> bool:
        """Say whether all who share a channel with us have been heard from."""
        if not self.is_shared:
            return True
        if any(n.link.channel and n not in distances for n in self._neighbours):
            return False
        told = {n.router_id: theirs.air for n, theirs in distances.items() if theirs.air and n.link.channel}
        if told != self._told or not self.message:
            self._told = told
            self._relay(told)
        return True

    def _relay(self, told: Mapping[int, RoundAir]) -> None:
        own, radios = self.own, (r for id_, air in told.items() for r in air.radios if r.router_id == id_)
        self.message = RoundAir(
            with_neighbours(own.live, {id_: air.live for id_, air in told.items()}),
            with_neighbours(own.shadow, {id_: air.shadow for id_, air in told.items()}),
            own.priced,
            (*own.radios, *sorted(radios, key=lambda radio: (-radio.level, radio)))[:MAX_RADIOS],
            True,
        )

    # For the bound, each radio counts half of what its neighbours send. That fits even if it is idle, since
    # any of them that sends loses as much: they are all within two hops of each other.

    def price_of_hearers(self, sender: Neighbour, theirs: Distance) -> float:
        if not (theirs.air and sender.link.channel):
            return 0.0
        channel, ends = channel_id(sender.link.channel), (self._router_id, sender.router_id)
        others = (r for r in theirs.air.radios if r.channel_id == channel and r.router_id not in ends)
        return FAR_SHARE * sum(radio.price for radio in others)

    def priced_use(self, radio: str | None) -> float:
        """What neighbours add to a radio in the priced tree. It is a round old, which only slows prices."""
        sent = [entry for air in self._told.values() for entry in air.priced]
        to_all, to_us = (
            sum(entry.airtime for entry in entries if self._radios.get(entry.channel_id) == radio)
            for entries in (sent, self._priced.received)
        )
        return FAR_SHARE * max(0.0, to_all - to_us)

    # For the forests.

    def _heard(self, own: Airtime, neighbours: Mapping[int, Airtime]) -> dict[str, float]:
        lost = heard(self._router_id, own, neighbours)
        return {radio: lost[channel] for channel, radio in self._radios.items() if channel in lost}

    def surroundings(self) -> AirHeard:
        live = self._heard(self.own.live, {id_: air.live for id_, air in self._told.items()})
        shadow = self._heard(self.own.shadow, {id_: air.shadow for id_, air in self._told.items()})
        return AirHeard(Surroundings(live), Surroundings(shadow, self._hearers()))

    def _hearers(self) -> dict[Neighbour, list[RadioState]]:
        found = {}
        for neighbour in self._neighbours:
            if neighbour.link.channel and self.message and (air := self._told.get(neighbour.router_id)):
                channel, ends = channel_id(neighbour.link.channel), (self._router_id, neighbour.router_id)
                radios = {r.router_id: r for r in air.radios + self.message.radios if r.channel_id == channel}
                found[neighbour] = [r for r in radios.values() if r.weight and r.router_id not in ends]
        return found
