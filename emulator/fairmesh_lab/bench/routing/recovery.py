"""How long a 20 Hz stream is lost after each kind of fault."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from itertools import pairwise

from fairmesh_lab.bench.routing.schedule import Schedule
from fairmesh_lab.lab import Lab, LabTimeoutError, Stream
from fairmesh_lab.lab.survey import longest_route
from fairmesh_lab.scenario import LinkFault

SILENT_LINK = "silent link loss"
CARRIER = "carrier loss"
DEAD_UPLINK = "uplink that leads nowhere"
DEAD_UPLINK_OWN = "uplink that leads nowhere, for the gateway's own clients"
DEAD_GATEWAY = "dead gateway"
FAULTS = (SILENT_LINK, DEAD_GATEWAY, CARRIER, DEAD_UPLINK, DEAD_UPLINK_OWN)

_RATE_HZ = 20
_STEADY_PACKETS = _RATE_HZ
_ONE_FAULT_AT_A_TIME = threading.Lock()
"""All namespaces share the kernel's lock on links and routes, so one lab's cut delays another's repair."""


def outages_s(lab: Lab, trial: int, schedule: Schedule) -> dict[str, float]:
    """Infinite where the stream did not come back. The lab is of no use afterwards.

    The stream is from the router that is deepest in the forest. Trials take turns at cutting the first, the
    last and the middle link of its route.
    """
    faults = lab.faults
    outages: dict[str, float] = {}

    def rested_route() -> list[str]:
        lab.wait_until_online()
        lab.wait_for(lambda: all(lab.path(name) == [name] for name in lab.network.gateways), "the gateways")
        time.sleep(schedule.rest_s if outages else 0)
        return lab.wait_for(lambda: longest_route(lab), "a route over the mesh")

    def cut_a_link(how: LinkFault) -> float:
        route = rested_route()
        links = list(pairwise(route))
        a, b = links[(0, -1, len(links) // 2)[trial % 3]]
        (outage,) = _lost_s(lab, route[:1], lambda: faults.cut_link(a, b, how), schedule)
        faults.restore_link(a, b)
        return outage

    outages[SILENT_LINK] = cut_a_link("silent")
    outages[CARRIER] = cut_a_link("carrier")

    source, *_, gateway = rested_route()
    lost = _lost_s(lab, [source, gateway], lambda: faults.cut_uplink(gateway, "nowhere"), schedule)
    outages[DEAD_UPLINK], outages[DEAD_UPLINK_OWN] = lost
    faults.restore_uplink(gateway)

    source, *_, gateway = rested_route()
    (outages[DEAD_GATEWAY],) = _lost_s(lab, [source], lambda: faults.cut_router(gateway), schedule)
    return outages


def _lost_s(lab: Lab, sources: list[str], cut: Callable[[], None], schedule: Schedule) -> list[float]:
    """Every lost packet counts, so a stream that returns and fails again is not let off."""
    with ExitStack() as running:
        streams = [running.enter_context(Stream(lab[name], rate_hz=_RATE_HZ)) for name in sources]
        for stream in streams:
            stream.wait_until_flowing(_STEADY_PACKETS)
        with _ONE_FAULT_AT_A_TIME:
            cut()
            firsts = {stream: stream.sent + 1 for stream in streams}
            time.sleep(schedule.between_faults_s)
        recovered: dict[Stream, float] = {}

        def all_recovered() -> bool:
            for stream, first in firsts.items():
                if stream.flows_since(first, _STEADY_PACKETS):
                    recovered[stream] = stream.lost / _RATE_HZ
            return len(recovered) == len(streams)

        with suppress(LabTimeoutError):
            lab.wait_for(
                all_recovered, "the streams", timeout_s=schedule.patience_s + 1 - schedule.between_faults_s
            )
        return [recovered.get(stream, math.inf) for stream in streams]
