"""How busy each channel is at this moment: with our neighbours' traffic, and with other networks'."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from fairmesh_agent.protocol.airtime import channel_id, heard, own_airtime, with_neighbours
from fairmesh_agent.protocol.base.context import Context, Timer
from fairmesh_agent.protocol.base.neighbour import Neighbour, Priority, Publish
from fairmesh_agent.protocol.wire.messages import Airtime

_INTERVAL_S = 1.5
"""No oftener than loads are smoothed, since the message takes air itself."""
_MATERIAL_AIRTIME = 0.05
_FOREIGN_MEMORY_S = 300.0
"""Foreign use is taken off the links' capacities, which the forest follows, so it must change slowly."""
_FOREIGN_STEP = 0.1
_MOST_FOREIGN = 0.8
"""Contention leaves a radio some turns, however busy the channel is."""


class ForeignAirtime(NamedTuple):
    """The share of a channel that other networks take."""

    channel: str
    share: float


class _Foreign(NamedTuple):
    mean: float = 0.0
    published: float = 0.0
    mesh_s: float = 0.0
    """The airtime of the mesh's own traffic since the driver's last report."""
    elapsed_s: float = 0.0


class AirMeter:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._neighbours: dict[Neighbour, Airtime] = {}
        self._own = self._published = Airtime()
        self._heard: dict[int, float] = {}
        self._foreign: dict[str, _Foreign] = {}
        self._timer = Timer(context, self._publish)

    def heard_on(self, channel: str | None) -> float:
        return self._heard.get(channel_id(channel), 0.0) if channel else 0.0

    def on_neighbour_up(self, neighbour: Neighbour) -> None:
        self._neighbours[neighbour] = Airtime()
        if neighbour.link.channel and any(self._published):
            self._context.emit(Publish([neighbour], "airtime", self._published, Priority.BACKGROUND))

    def on_neighbour_down(self, neighbour: Neighbour) -> None:
        if self._neighbours.pop(neighbour, None):
            self._update()

    def on_airtime(self, neighbour: Neighbour, airtime: Airtime) -> None:
        self._neighbours[neighbour] = airtime
        self._update()

    def set_own(self, sent: Mapping[Neighbour, float], received: Mapping[Neighbour, float]) -> None:
        own = own_airtime(self._context.router_id, sent.items(), received.items())
        if own != self._own:
            self._own = own
            self._update()

    def _told(self) -> dict[int, Airtime]:
        return {n.router_id: airtime for n, airtime in self._neighbours.items() if n.link.channel}

    def _update(self) -> None:
        self._heard = heard(self._context.router_id, self._own, self._told())
        self._timer.within(_INTERVAL_S)

    def _publish(self) -> None:
        airtime = with_neighbours(self._own, self._told())
        if _differ(self._published, airtime):
            self._published = airtime
            audience = [neighbour for neighbour in self._neighbours if neighbour.link.channel]
            self._context.emit(Publish(audience, "airtime", airtime, Priority.BACKGROUND))

    # Other networks.

    def count_time(self, elapsed_s: float) -> None:
        for channel, foreign in self._foreign.items():
            own = (
                sent.airtime for part in self._own for sent in part if sent.channel_id == channel_id(channel)
            )
            # Those airtimes are on capacities from which the foreign share has been taken.
            airtime = (sum(own) + self.heard_on(channel)) * (1 - foreign.published)
            self._foreign[channel] = foreign._replace(
                mesh_s=foreign.mesh_s + airtime * elapsed_s, elapsed_s=foreign.elapsed_s + elapsed_s
            )

    def set_busy(self, channel: str, share: float) -> None:
        """As the driver has measured it since its last report. What the mesh does not explain is foreign."""
        mean, published, mesh_s, elapsed_s = self._foreign.get(channel, _Foreign())
        if elapsed_s:
            mean += (share - mesh_s / elapsed_s - mean) * -math.expm1(-elapsed_s / _FOREIGN_MEMORY_S)
        # A step is taken only well past the halfway mark, so that it is not taken back at once.
        if abs((bounded := max(0.0, min(mean, _MOST_FOREIGN))) - published) > 0.75 * _FOREIGN_STEP:
            published = round(bounded / _FOREIGN_STEP) * _FOREIGN_STEP
            self._context.emit(ForeignAirtime(channel, published))
        self._foreign[channel] = _Foreign(mean, published)


def _differ(old: Airtime, new: Airtime) -> bool:
    for parts in zip(old, new, strict=True):
        before, after = ({sent[:2]: sent.airtime for sent in part} for part in parts)
        changes = (abs(before.get(key, 0.0) - after.get(key, 0.0)) for key in before | after)
        if sum(changes) > _MATERIAL_AIRTIME:
            return True
    return False
