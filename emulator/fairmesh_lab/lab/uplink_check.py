"""What an operator runs beside babeld, which announces a default route for as long as the kernel has one.

    uplink_check.py INTERFACE ECHO_HOST NEXT_HOP_V4 NEXT_HOP_V6

It asks for an echo once a second, and takes the default routes away after three misses, until one returns.
It is run as a script, and needs the standard library alone.
"""

import socket
import subprocess
import sys
import time

_INTERVAL_S = 1.0
_MISSES = 3
_TABLE = 100
_ECHO_PORT = 7


def _ip(*commands: str) -> None:
    """A failure means that somebody else has done it, as a DHCP client does when the carrier goes."""
    subprocess.run(
        ["ip", "-force", "-batch", "-"], input="\n".join(commands).encode(), stderr=subprocess.DEVNULL
    )


def _answers(interface: str, host: str) -> bool:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
        probe.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, 0xC0)  # CS6, or a full uplink would seem dead.
        probe.settimeout(_INTERVAL_S)
        try:
            probe.sendto(b"up?", (host, _ECHO_PORT))
            return bool(probe.recv(16))
        except OSError:
            return False


def main(interface: str, host: str, *next_hops: str) -> None:
    # The probes need a way out of their own, for the time when the default routes are gone.
    _ip(f"route replace default via {next_hops[0]} dev {interface} table {_TABLE}")
    _ip(f"rule add priority {_TABLE} oif {interface} table {_TABLE}")
    misses, last_verb = 0, ""
    while True:
        asked_at = time.monotonic()
        misses = 0 if _answers(interface, host) else misses + 1
        if (verb := "replace" if misses < _MISSES else "delete") != last_verb:
            # At once, and IPv4 first: if babeld 1.12 sees one default go alone, it misses the other.
            _ip(*(f"route {verb} default via {hop} dev {interface} proto static" for hop in next_hops))
            last_verb = verb
        time.sleep(max(0.0, asked_at + _INTERVAL_S - time.monotonic()))


if __name__ == "__main__":
    main(*sys.argv[1:])
