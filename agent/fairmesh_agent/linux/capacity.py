"""What ethtool says of a port's rate."""

import array
import fcntl
import socket
import struct

# From linux/sockios.h and linux/ethtool.h.
SIOCETHTOOL = 0x8946
ETHTOOL_GSET = 1
ETHTOOL_CMD = struct.Struct("=I8xH14xH14x")
SPEED_UNKNOWN = (0, 0xFFFF, 0xFFFFFFFF)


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
