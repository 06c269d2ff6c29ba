"""Whether routers reach each other, and whether any packet has gone round in a loop. Both by real packets."""

import socket
import time
from collections.abc import Collection, Iterable
from contextlib import ExitStack, suppress
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

from fairmesh_lab.lab.layout import Family
from fairmesh_lab.lab.router import Router

_RETRY_S = 0.3


class Pair(NamedTuple):
    source: str
    destination: str
    family: Family


def unreachable(routers: Collection[Router], families: Collection[Family], timeout_s: float) -> set[Pair]:
    """The ordered pairs between which no datagram arrived in time. Returns as soon as there are none."""
    names = [router.name for router in routers]
    missing = {Pair(*ends, family) for ends in permutations(names, 2) for family in families}
    deadline = time.monotonic() + timeout_s
    with ExitStack() as opened:
        sockets = {
            (router.name, family): opened.enter_context(router.client_socket(family))
            for router in routers
            for family in families
        }

        def collect() -> None:
            for (name, family), receiver in sockets.items():
                missing.difference_update(Pair(names[int(got)], name, family) for got in _waiting(receiver))

        while missing and time.monotonic() < deadline:
            for number, source in enumerate(names):
                for (name, family), receiver in sockets.items():
                    if Pair(source, name, family) in missing:
                        with suppress(OSError):  # There is no route.
                            sockets[source, family].sendto(b"%d" % number, receiver.getsockname())
                collect()
            time.sleep(_RETRY_S)
            collect()
    return missing


def _waiting(receiver: socket.socket) -> list[bytes]:
    datagrams = []
    with suppress(BlockingIOError):
        while True:
            datagrams.append(receiver.recv(16))
    return datagrams


def expired_packets(routers: Iterable[Router]) -> int:
    """The kernels count a packet whose hop limit runs out as a header error, and a lab has no others."""
    count = 0
    for router in routers:
        folder = Path(f"/proc/{router.pid}/net")
        names, values = (line.split() for line in (folder / "snmp").read_text().splitlines()[:2])
        words = (folder / "snmp6").read_text().split()
        count += int(values[names.index("InHdrErrors")]) + int(words[words.index("Ip6InHdrErrors") + 1])
    return count
