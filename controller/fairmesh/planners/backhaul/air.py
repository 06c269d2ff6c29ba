"""The air-time model by arc and radio. A file without channels has no radios here."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fairmesh.network.airtime import AirTime, Radio, radios_of
from fairmesh.network.model import Link, Network
from fairmesh.planners.common.solver import Vector

FULL = 1 + 1e-7
"""A radio's whole second, and room for rounding."""


class Air:
    """Arc a has the entries from `first[a]` up to `first[a + 1]`: one for each radio that loses time to it.

    Arcs lead toward a backhaul. On the air the traffic counts as downloads, as in a forest, so heads send.
    """

    def __init__(self, network: Network, arcs: Sequence[Link]) -> None:
        model = AirTime(network)
        ends = [model.ends(link) if model.has_channels else [] for link in arcs]
        self.radios: list[Radio] = list(dict.fromkeys(radio for own in ends for radio in own))
        index = {radio: place for place, radio in enumerate(self.radios)}
        entries = [
            (arc, index[radio], share / link.properties.capacity_limit_mbps, radio in own)
            for arc, (link, own) in enumerate(zip(arcs, ends, strict=True))
            for radio, share in (model.shares(link.reversed()).items() if own else ())
            if radio in index
        ]
        arc, radio, per_mbps, is_end = np.array(entries, dtype=np.float64).reshape(-1, 4).T
        self.arc, self.radio = arc.astype(np.int64), radio.astype(np.int64)
        self.per_mbps: Vector = per_mbps.copy()
        """The part of a second that the radio loses to 1 Mbit/s on the arc."""
        self.is_end: NDArray[np.bool_] = is_end > 0
        self.first = np.searchsorted(self.arc, np.arange(len(arcs) + 1))
        self._receiver = [radios_of(link)[1] if own else None for link, own in zip(arcs, ends, strict=True)]
        self._capacity_mbps = [link.properties.capacity_limit_mbps for link in arcs]

    def entries(self, arc: int) -> slice:
        return slice(self.first[arc], self.first[arc + 1])

    def shared_out(self, most_mbps: Vector) -> Vector:
        """Loads by arc, scaled so that those into one radio add up to no more than its fastest link."""
        arcs_into: dict[Radio, list[int]] = {}
        for arc, radio in enumerate(self._receiver):
            if radio:
                arcs_into.setdefault(radio, []).append(arc)
        scaled_mbps = most_mbps.copy()
        for arcs in arcs_into.values():
            fastest_mbps = FULL * max(self._capacity_mbps[arc] for arc in arcs)
            if (total_mbps := most_mbps[arcs].sum()) > fastest_mbps:
                scaled_mbps[arcs] *= fastest_mbps / total_mbps
        return scaled_mbps


class AirLoad:
    """How busy each radio is under a routing that is being built."""

    def __init__(self, air: Air) -> None:
        self._air = air
        self.busy = np.zeros(len(air.radios))
        self._paths_through = np.zeros(len(air.radios), dtype=np.int64)

    def carry(self, arc: int, mbps: float) -> None:
        """Add one router's traffic, or with a negative rate take it off."""
        air, entries = self._air, self._air.entries(arc)
        self.busy[air.radio[entries]] += mbps * air.per_mbps[entries]
        self._paths_through[air.radio[entries]] += int(np.sign(mbps)) * air.is_end[entries]

    def overloaded(self, arc: int, extra_mbps: float) -> NDArray[np.int64]:
        """The radios in use that hear the arc, and would have no time left with this much more on it."""
        air, entries = self._air, self._air.entries(arc)
        radios = air.radio[entries]
        in_use = (self._paths_through[radios] > 0) | (air.is_end[entries] & (extra_mbps > 0))
        return np.asarray(radios[in_use & (self.busy[radios] + extra_mbps * air.per_mbps[entries] > FULL)])
