"""The radios of one mesh interface: their channel, how busy it is, and the rate to each neighbour."""

from collections.abc import Iterable, Mapping

from fairmesh_agent.linux import capacity, nl80211
from fairmesh_agent.linux.host import Link
from fairmesh_agent.protocol.base.settings import Rate

_USABLE_SHARE_OF_BITRATE = 0.5
"""What is left of a radio's bit rate after preambles, contention and acknowledgements, roughly."""
_BASIC_BITRATES_MBPS = (0.0, 1.0, 6.0)
"""Drivers whose firmware chooses the rate may report one of these for ever."""
_RATE_SMOOTHING = 0.3


class Radios:
    """An interface may be a radio's own, or a bridge or VLAN that has radios and cables inside."""

    def __init__(self, links: Iterable[Link]) -> None:
        found = {link: nl80211.read_radio(link.index) for link in links}
        self._radios = {link.index: radio for link, radio in found.items() if radio}
        self._cables = {link.index: link.name for link, radio in found.items() if radio is None}
        self._rates: dict[bytes, Rate] = {}
        self._truthful: set[int] = set()
        """The radios that have been seen to report other than a basic rate."""
        self._survey: nl80211.Survey | None = None

    def __bool__(self) -> bool:
        return bool(self._radios)

    @property
    def only(self) -> nl80211.Radio | None:
        """With several, the agent cannot tell which of them a neighbour takes airtime from."""
        return next(iter(self._radios.values())) if len(self._radios) == 1 else None

    def has_retuned(self) -> bool:
        before = self._radios
        self._radios = {index: nl80211.read_radio(index) or radio for index, radio in before.items()}
        if self._radios != before:
            self._survey = None
        return self._radios != before

    def busy_share(self) -> float | None:
        """Since the last call."""
        if not (radio := self.only):
            return None
        before, self._survey = self._survey, nl80211.read_survey(next(iter(self._radios)), radio.channel)
        if not (before and self._survey):
            return None
        # A scan, or a change of channel, may have started the counters again.
        time_ms, busy_ms = self._survey.time_ms - before.time_ms, self._survey.busy_ms - before.busy_ms
        return busy_ms / time_ms if time_ms > 0 and 0 <= busy_ms <= time_ms else None

    def rates(self, macs: Iterable[bytes], bridge_ports: Mapping[bytes, int]) -> dict[bytes, Rate]:
        """To the neighbours with these addresses, as far as anything is known."""
        self._measure_stations()
        rates = {}
        for mac in macs:
            cable = self._cables.get(bridge_ports.get(mac, 0))
            if cable and (speed_mbps := capacity.port_speed_mbps(cable)):
                rates[mac] = Rate(speed_mbps)
            elif mac in self._rates:
                rates[mac] = self._rates[mac]
            elif self._cables and self._rates:
                # The far end's bridge has an address of its own, which names no station. Take a middling one.
                rates[mac] = sorted(self._rates.values())[(len(self._rates) - 1) // 2]
        return rates

    def _measure_stations(self) -> None:
        before, self._rates = self._rates, {}
        for index in self._radios:
            stations = nl80211.read_stations(index)
            if any(station.tx_bitrate_mbps not in _BASIC_BITRATES_MBPS for station in stations.values()):
                self._truthful.add(index)
            for mac, station in stations.items():
                if (rate := _rate(station, index in self._truthful)).mbps:
                    old_mbps = before.get(mac, rate).mbps
                    self._rates[mac] = rate._replace(mbps=old_mbps + _RATE_SMOOTHING * (rate.mbps - old_mbps))


def _rate(station: nl80211.Station, is_truthful: bool) -> Rate:
    if station.expected_mbps:
        return Rate(station.expected_mbps, allows_for_loss=True)
    if is_truthful:
        return Rate(station.tx_bitrate_mbps * _USABLE_SHARE_OF_BITRATE)
    # The rate at which the neighbour sends is read off its frames, and is the next best guess.
    is_basic = station.rx_bitrate_mbps in _BASIC_BITRATES_MBPS
    return Rate(0.0 if is_basic else station.rx_bitrate_mbps * _USABLE_SHARE_OF_BITRATE)
