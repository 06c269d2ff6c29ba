"""What a Wi-Fi driver says of its radio, its channel and its stations."""

import struct
from collections.abc import Iterable
from contextlib import closing
from typing import NamedTuple

from pyroute2.netlink import NETLINK_GENERIC

from fairmesh_agent.linux.netlink import Netlink, attribute, attributes, number

# From linux/genetlink.h and linux/nl80211.h.
GENERIC_HEADER = struct.Struct("BB2x")
_CONTROLLER, _GET_FAMILY, _FAMILY_ID, _FAMILY_NAME = 16, 3, 1, 2
_GET_INTERFACE, _GET_STATION, _GET_SURVEY = 5, 17, 50
_WIPHY, _IFINDEX, _MAC, _STA_INFO, _WIPHY_FREQ, _SURVEY_INFO = 1, 3, 6, 21, 38, 84
_TX_BITRATE, _RX_BITRATE, _EXPECTED_THROUGHPUT = 8, 14, 27
_BITRATE32 = 5
_SURVEY_FREQUENCY, _SURVEY_TIME, _SURVEY_TIME_BUSY = 1, 4, 5


class Radio(NamedTuple):
    name: str
    """Such as phy0."""
    channel: str | None


class Station(NamedTuple):
    """0 is not reported."""

    expected_mbps: float
    tx_bitrate_mbps: float
    rx_bitrate_mbps: float


class Survey(NamedTuple):
    """Counters of one channel."""

    time_ms: int
    busy_ms: int


def read_radio(link_index: int) -> Radio | None:
    """None if the interface is not wireless."""
    if not (replies := _ask(_GET_INTERFACE, link_index)):
        return None
    found = attributes(replies[0])
    return Radio(f"phy{number(found[_WIPHY])}", channel_at(number(found.get(_WIPHY_FREQ))))


def channel_at(frequency_mhz: int) -> str | None:
    """Its usual number. Other bands use the same numbers again, so their channels go by frequency."""
    if 2412 <= frequency_mhz <= 2484:
        return str(min(14, (frequency_mhz - 2407) // 5))
    if 5150 <= frequency_mhz < 5925:
        return str((frequency_mhz - 5000) // 5)
    return str(frequency_mhz) if frequency_mhz else None


def read_stations(link_index: int) -> dict[bytes, Station]:
    """By MAC address."""
    return parse_stations(_ask(_GET_STATION, link_index))


def parse_stations(replies: Iterable[bytes]) -> dict[bytes, Station]:
    stations = {}
    for reply in map(attributes, replies):
        info = attributes(reply.get(_STA_INFO, b""))
        bitrates = (attributes(info.get(way, b"")).get(_BITRATE32) for way in (_TX_BITRATE, _RX_BITRATE))
        expected_mbps = number(info.get(_EXPECTED_THROUGHPUT)) / 1000
        stations[reply[_MAC]] = Station(expected_mbps, *(number(bitrate) / 10 for bitrate in bitrates))
    return stations


def read_survey(link_index: int, channel: str | None) -> Survey | None:
    """None if the driver does not count busy time."""
    for reply in _ask(_GET_SURVEY, link_index):
        info = attributes(attributes(reply).get(_SURVEY_INFO, b""))
        if _SURVEY_TIME_BUSY in info and channel_at(number(info.get(_SURVEY_FREQUENCY))) == channel:
            return Survey(number(info.get(_SURVEY_TIME)), number(info[_SURVEY_TIME_BUSY]))
    return None


def _ask(command: int, link_index: int) -> list[bytes]:
    """The attributes of each reply; none where there is no nl80211, or no such wireless interface."""
    try:
        with closing(Netlink(NETLINK_GENERIC)) as netlink:
            # The family's number changes whenever the module is loaded.
            lookup = GENERIC_HEADER.pack(_GET_FAMILY, 1) + attribute(_FAMILY_NAME, b"nl80211\0")
            found = netlink.request(_CONTROLLER, lookup)[0].body[GENERIC_HEADER.size :]
            family = number(attributes(found)[_FAMILY_ID])
            body = GENERIC_HEADER.pack(command, 1) + attribute(_IFINDEX, struct.pack("I", link_index))
            replies = (netlink.request if command == _GET_INTERFACE else netlink.dump)(family, body)
    except OSError:
        return []
    return [reply.body[GENERIC_HEADER.size :] for reply in replies]
