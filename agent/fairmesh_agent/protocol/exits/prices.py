"""The price of each near gateway: how congested the path there and back is, at this moment.

A link that is shared fairly among its connections takes 1 / (capacity · (1 − utilisation)) to carry a bit for
a new one. A price is the sum of that over the links, radios and uplink on the way. Each router adds its own
hop, and passes the sums on to the neighbours whose paths lead through it.
"""

import math
from collections.abc import Hashable, Iterable, Mapping

from fairmesh_agent.protocol.base.context import Context
from fairmesh_agent.protocol.base.effects import NextHop
from fairmesh_agent.protocol.base.neighbour import Neighbour, Post, per_mbps
from fairmesh_agent.protocol.base.routes import GatewayRoute, Home, Refusals
from fairmesh_agent.protocol.base.settings import Traffic
from fairmesh_agent.protocol.exits.air import AirMeter
from fairmesh_agent.protocol.wire.messages import LARGEST, MAX_REFUSALS, ExitPrice, ExitPrices, Refusal

_SMOOTHING_S = 1.5
"""About as long as a download lasts. A shorter memory chases bursts that are over when the news arrives."""
_FULLEST = 0.95
"""Counters cannot tell a full link from one that is wanted ten times over, nor is a capacity that exact."""
_LEAST_CEILING = 0.5
"""A capacity may be overstated, or count both directions while traffic fills one. So the most that has lately
been carried counts as full, if it is at least this share of the capacity."""
_CEILING_MEMORY_S = 600.0
_FASTEST_MBPS = 1000.0
"""No hop is free, even one of unknown capacity."""
_MATERIAL_SHARE = 0.15
_MESSAGES_PER_S = 5.0
"""To all neighbours together, and at most one to each."""


def _medium(neighbour: Neighbour) -> Hashable:
    return neighbour.link.radio or neighbour.hop


def _smoothed(
    old: Mapping[NextHop | None, float], samples: Iterable[tuple[NextHop | None, float]], kept: float
) -> dict[NextHop | None, float]:
    new = {key: load * kept for key, load in old.items() if load > 1e-3}
    for key, sample in samples:
        if sample:
            new[key] = new.get(key, 0.0) + (1 - kept) * sample
    return new


class Prices:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.neighbours: dict[NextHop, Neighbour] = {}
        self._refusals: tuple[Refusal, ...] = ()
        self._children: set[Neighbour] = set()
        self._heard: dict[NextHop, ExitPrices] = {}
        self._told: dict[NextHop, tuple[float, ExitPrices]] = {}
        self._loads_mbps: dict[NextHop | None, float] = {}
        """None stands for the uplink."""
        self._received_mbps: dict[NextHop | None, float] = {}
        self._ceilings: dict[Hashable, float] = {}
        """The greatest recent utilisation of each link, radio and uplink, where it is above the least."""
        self._sampled_at = context.now
        self.air = AirMeter(context)

    def on_neighbour_up(self, neighbour: Neighbour) -> None:
        if not neighbour.is_legacy:
            self.neighbours[neighbour.hop] = neighbour
            self.air.on_neighbour_up(neighbour)

    def on_neighbour_down(self, neighbour: Neighbour) -> None:
        self._children.discard(neighbour)
        self.air.on_neighbour_down(neighbour)
        for table in (self.neighbours, self._heard, self._told):
            table.pop(neighbour.hop, None)

    def set_child(self, neighbour: Neighbour, is_child: bool) -> None:
        (self._children.add if is_child else self._children.discard)(neighbour)

    def set_refusals(self, refusals: Refusals) -> None:
        self._refusals = tuple(map(Refusal._make, refusals))

    def on_prices(self, neighbour: Neighbour, prices: ExitPrices) -> None:
        self._heard[neighbour.hop] = prices

    def observe(self, traffic: Traffic) -> None:
        elapsed_s, self._sampled_at = self._context.now - self._sampled_at, self._context.now
        links, kept = traffic.links.items(), math.exp(-elapsed_s / _SMOOTHING_S)
        loads = [(hop, link.received_mbps + link.sent_mbps) for hop, link in links]
        self._loads_mbps = _smoothed(self._loads_mbps, [*loads, (None, traffic.uplink_mbps)], kept)
        if on_air := [neighbour for neighbour in self.neighbours.values() if neighbour.link.channel]:
            received = [(hop, link.received_mbps) for hop, link in links]
            self._received_mbps = _smoothed(self._received_mbps, received, kept)
            inwards = {n: self._received_mbps.get(n.hop, 0.0) * n.link.per_mbps for n in on_air}
            self.air.set_own({n: max(0.0, self._utilisation([n]) - inwards[n]) for n in on_air}, inwards)
            self.air.count_time(elapsed_s)
        self._follow_ceilings(math.exp(-elapsed_s / _CEILING_MEMORY_S))

    def _follow_ceilings(self, kept: float) -> None:
        ceilings = {
            key: ceiling * kept for key, ceiling in self._ceilings.items() if ceiling > _LEAST_CEILING
        }
        loaded = {_medium(n): n for hop in self._loads_mbps if hop and (n := self.neighbours.get(hop))}
        levels = {key: self._medium_utilisation(neighbour) for key, neighbour in loaded.items()}
        for key, utilisation in (*levels.items(), (None, self._uplink_utilisation)):
            if utilisation > ceilings.get(key, _LEAST_CEILING):
                ceilings[key] = min(utilisation, 1.0)
        self._ceilings = ceilings

    @property
    def is_idle(self) -> bool:
        return not self._loads_mbps

    # Our own hop.

    def _utilisation(self, neighbours: Iterable[Neighbour]) -> float:
        return sum(self._loads_mbps.get(n.hop, 0.0) * n.link.per_mbps for n in neighbours)

    def _medium_utilisation(self, neighbour: Neighbour) -> float:
        radio = neighbour.link.radio
        sharing = (n for n in self.neighbours.values() if n.link.radio == radio) if radio else [neighbour]
        return self._utilisation(sharing) + self.air.heard_on(neighbour.link.channel)

    def _delay(self, medium: Hashable, rate: float, utilisation: float) -> float:
        fullness = utilisation / self._ceilings.get(medium, _LEAST_CEILING)
        return max(rate, 1 / _FASTEST_MBPS) / (1 - min(fullness, _FULLEST))

    def _hop_price(self, neighbour: Neighbour) -> float:
        return self._delay(_medium(neighbour), neighbour.link.per_mbps, self._medium_utilisation(neighbour))

    def _radio_surcharge(self, neighbour: Neighbour) -> float:
        """What other links that our radio hears add to this neighbour's hop. It may not hear them."""
        if not neighbour.link.radio:
            return 0.0
        alone = self._delay(_medium(neighbour), neighbour.link.per_mbps, self._utilisation([neighbour]))
        return self._hop_price(neighbour) - alone

    @property
    def _uplink_per_mbps(self) -> float:
        return per_mbps(self._context.settings.uplink_mbps or 0.0)

    @property
    def _uplink_utilisation(self) -> float:
        return self._uplink_per_mbps * self._loads_mbps.get(None, 0.0)

    @property
    def uplink(self) -> float:
        return self._delay(None, self._uplink_per_mbps, self._uplink_utilisation)

    # Whole paths.

    def of_home(self, home: Home) -> float | None:
        if home.parent is None:
            return self.uplink if home.gateway else None
        above = self._heard.get(home.parent.hop)
        return None if above is None or above.home is None else above.home + self._hop_price(home.parent)

    def of_routes(self, routes: Iterable[GatewayRoute]) -> dict[str, ExitPrice]:
        prices = {}
        for route in routes:
            if route.via and (heard := self._heard.get(route.via)):
                for gateway, price, refusals in heard.others:
                    if gateway == route.gateway:
                        price += self._hop_price(self.neighbours[route.via])
                        prices[gateway] = ExitPrice(gateway, price, refusals)
        return prices

    def tell(
        self, home: float | None, others: Mapping[str, ExitPrice], routes: Mapping[str, GatewayRoute]
    ) -> bool:
        """Post what has changed much, and say whether some of it has to wait."""
        now, interval_s = self._context.now, max(1.0, len(self._told) / _MESSAGES_PER_S)
        postponed = False
        for hop, neighbour in self.neighbours.items():
            extra = self._radio_surcharge(neighbour)
            prices = ExitPrices(
                min(home + extra, LARGEST / 2) if home is not None and neighbour in self._children else None,
                tuple(
                    ExitPrice(
                        gateway, min(price + extra, LARGEST / 2), (self._refusals + refusals)[:MAX_REFUSALS]
                    )
                    for gateway, price, refusals in sorted(others.values())
                    if gateway not in routes or hop not in routes[gateway].providers
                ),
            )
            told_at, told = self._told.get(hop, (-math.inf, ExitPrices(None, ())))
            if _differ(told, prices):
                if now < told_at + interval_s:
                    postponed = True
                else:
                    self._told[hop] = now, prices
                    self._context.emit(Post(neighbour, "exit prices", prices))
        return postponed


def _differ(old: ExitPrices, new: ExitPrices) -> bool:
    before, after = (
        {None: prices.home} | {(g, refusals): price for g, price, refusals in prices.others}
        for prices in (old, new)
    )
    return before.keys() != after.keys() or any(
        not math.isclose(before[key] or 0.0, after[key] or 0.0, rel_tol=_MATERIAL_SHARE) for key in after
    )
