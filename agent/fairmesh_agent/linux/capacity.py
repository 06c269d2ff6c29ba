"""What the hardware says of a link's rate: nl80211 for a radio, ethtool for a port."""

import array
import fcntl
import socket
import struct
from collections.abc import Iterable
from contextlib import closing

from pyroute2.netlink import NETLINK_GENERIC

from fairmesh_agent.linux.netlink import Netlink, attribute, attributes, number

# From linux/sockios.h and linux/ethtool.h.
SIOCETHTOOL = 0x8946
ETHTOOL_GSET = 1
ETHTOOL_CMD = struct.Struct("=I8xH14xH14x")
SPEED_UNKNOWN = (0, 0xFFFF, 0xFFFFFFFF)

# From linux/genetlink.h and linux/nl80211.h.
GENERIC_HEADER = struct.Struct("BB2x")
CONTROLLER, GET_FAMILY, FAMILY_ID, FAMILY_NAME = 16, 3, 1, 2
GET_INTERFACE, GET_STATION = 5, 17
ATTR_WIPHY, ATTR_IFINDEX, ATTR_MAC, ATTR_STA_INFO = 1, 3, 6, 21
STA_TX_BITRATE, STA_EXPECTED_THROUGHPUT = 8, 27
RATE_BITRATE32 = 5

USABLE_SHARE_OF_BITRATE = 0.5
"""What is left of a radio's bit rate after preambles, contention and acknowledgements, roughly."""


def port_speed_mbps(interface: str) -> float | None:
    command = array.array("B", ETHTOOL_CMD.pack(ETHTOOL_GSET, 0, 0))
    request = struct.pack("16sP", interface.encode(), command.buffer_info()[0]).ljust(40, b"\0")
    try:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
            fcntl.ioctl(handle, SIOCETHTOOL, request)
    except OSError:
        return None
    _, low, high = ETHTOOL_CMD.unpack(command)
    speed = high << 16 | low
    return None if speed in SPEED_UNKNOWN else float(speed)


def radio_of(link_index: int) -> str | None:
    """The radio that an interface is on, such as phy0, or None if it is not wireless."""
    replies = _ask_nl80211(GET_INTERFACE, link_index)
    return f"phy{number(attributes(replies[0])[ATTR_WIPHY])}" if replies else None


def station_rates_mbps(link_index: int) -> dict[bytes, float]:
    """The usable rate to each station of a wireless interface, by its MAC address."""
    return parse_stations(_ask_nl80211(GET_STATION, link_index))


def parse_stations(stations: Iterable[bytes]) -> dict[bytes, float]:
    rates_mbps = {}
    for station in map(attributes, stations):
        info = attributes(station.get(ATTR_STA_INFO, b""))
        expected_mbps = number(info.get(STA_EXPECTED_THROUGHPUT, b"")) / 1000
        bitrate_mbps = number(attributes(info.get(STA_TX_BITRATE, b"")).get(RATE_BITRATE32, b"")) / 10
        # Drivers whose firmware chooses the rate often report no expected throughput.
        if rate_mbps := expected_mbps or bitrate_mbps * USABLE_SHARE_OF_BITRATE:
            rates_mbps[station[ATTR_MAC]] = rate_mbps
    return rates_mbps


def _ask_nl80211(command: int, link_index: int) -> list[bytes]:
    """The attributes of each reply; none where there is no nl80211, or no such wireless interface."""
    try:
        with closing(Netlink(NETLINK_GENERIC)) as netlink:
            # The family's number changes whenever the module is loaded.
            lookup = GENERIC_HEADER.pack(GET_FAMILY, 1) + attribute(FAMILY_NAME, b"nl80211\0")
            found = netlink.request(CONTROLLER, lookup)[0].body[GENERIC_HEADER.size :]
            family = number(attributes(found)[FAMILY_ID])
            body = GENERIC_HEADER.pack(command, 1) + attribute(ATTR_IFINDEX, struct.pack("I", link_index))
            replies = netlink.dump(family, body) if command == GET_STATION else netlink.request(family, body)
    except OSError:
        return []
    return [reply.body[GENERIC_HEADER.size :] for reply in replies]
