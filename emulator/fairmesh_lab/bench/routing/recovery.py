"""How long a 20 Hz stream is lost after each kind of fault."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from itertools import pairwise

import networkx as nx

from fairmesh_lab.bench.routing.schedule import Schedule
from fairmesh_lab.lab import Lab, LabTimeoutError, Stream
from fairmesh_lab.lab.survey import longest_route, route_between, route_in_use
from fairmesh_lab.scenario import LinkFault

SILENT_LINK = "silent link loss"
CARRIER = "carrier loss"
DEAD_UPLINK = "uplink that leads nowhere"
DEAD_UPLINK_OWN = "uplink that leads nowhere, for the gateway's own clients"
DEAD_GATEWAY = "dead gateway"
BETWEEN_ROUTERS = "silent link loss, between two routers"
FAULTS = (SILENT_LINK, BETWEEN_ROUTERS, DEAD_GATEWAY, CARRIER, DEAD_UPLINK, DEAD_UPLINK_OWN)

_RATE_HZ = 20
_STEADY_PACKETS = _RATE_HZ
_ONE_FAULT_AT_A_TIME = threading.Lock()
"""All namespaces share the kernel's lock on links and routes, so one lab's cut delays another's repair."""


def outages_s(lab: Lab, trial: int, schedule: Schedule) -> dict[str, float]:
    """Infinite where the stream did not come back.

    The stream is from the router that is deepest in the forest. Trials take turns at cutting the first, the
    last and the middle link of its route.
    """
    faults = lab.faults
    outages: dict[str, float] = {}

    def rested_route() -> list[str]:
        lab.wait_until_online()
        lab.wait_for(lambda: all(lab.path(name) == [name] for name in lab.network.gateways), "the gateways")
        time.sleep(schedule.rest_s if outages else 0)
        deepest = lab.wait_for(lambda: longest_route(lab), "a route over the mesh")[0]
        return lab.wait_for(lambda: route_in_use(lab, deepest), "its packets to arrive")

    def cut_a_link(how: LinkFault) -> float:
        route = rested_route()
        links = list(pairwise(route))
        a, b = links[(0, -1, len(links) // 2)[trial % 3]]
        (outage,) = _lost_s(lab, [_stream(lab, route[0])], lambda: faults.cut_link(a, b, how), schedule)
        faults.restore_link(a, b)
        return outage

    outages[SILENT_LINK] = cut_a_link("silent")
    outages[BETWEEN_ROUTERS] = _between_routers_s(lab, rested_route()[0], trial, schedule)
    outages[CARRIER] = cut_a_link("carrier")

    source, *_, gateway = rested_route()
    lost = _lost_s(
        lab,
        [_stream(lab, source), _stream(lab, gateway)],
        lambda: faults.cut_uplink(gateway, "nowhere"),
        schedule,
    )
    outages[DEAD_UPLINK], outages[DEAD_UPLINK_OWN] = lost
    faults.restore_uplink(gateway)

    source, *_, gateway = rested_route()
    (outages[DEAD_GATEWAY],) = _lost_s(
        lab, [_stream(lab, source)], lambda: faults.cut_router(gateway), schedule
    )
    faults.restore_router(gateway)
    return outages


def _between_routers_s(lab: Lab, source: str, trial: int, schedule: Schedule) -> float:
    """To the farthest router. The cut falls where no way to a gateway leads, if it can: few watch there."""
    hops = nx.shortest_path_length(nx.Graph(list(lab.network.arcs())), source)
    destination = lab[max(hops, key=hops.get)]
    if not (route := route_between(lab, source, destination.name)):
        return math.inf
    forest = set(map(frozenset, lab.parents().items()))
    links = [link for link in pairwise(route) if frozenset(link) not in forest] or list(pairwise(route))
    a, b = links[trial % len(links)]
    stream = Stream(lab[source], rate_hz=_RATE_HZ, to=destination)
    (outage_s,) = _lost_s(lab, [stream], lambda: lab.faults.cut_link(a, b), schedule)
    lab.faults.restore_link(a, b)
    return outage_s


def _stream(lab: Lab, source: str) -> Stream:
    return Stream(lab[source], rate_hz=_RATE_HZ)


def _lost_s(lab: Lab, streams: list[Stream], cut: Callable[[], None], schedule: Schedule) -> list[float]:
    """Every lost packet counts, so a stream that returns and fails again is not let off."""
    with ExitStack() as running:
        for stream in streams:
            running.enter_context(stream).wait_until_flowing(_STEADY_PACKETS)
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
