"""Traffic as fluid flows over the routes in force, and the counters that the routers read it from."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from fairmesh_agent.protocol.base.settings import LinkTraffic, Traffic
from fairmesh_lab.simulator.forwarding import Journey
from fairmesh_lab.simulator.medium import Arc, Medium
from fairmesh_lab.simulator.sharing import Claim, claim, fair_rates_mbps

_ACK_SHARE = 0.025
"""Of a download, the bytes that go the other way."""
_RETRIES_MBPS = 0.01
"""What both ends of a stalled flow go on sending."""
_FASTEST_MBPS = 10_000.0


class Routes(Protocol):
    def round_trip(self, name: str, gateway: str | None) -> tuple[Journey, Journey | None]: ...
    def uplink_mbps(self, name: str) -> float: ...


@dataclass(eq=False)
class Flow:
    """From the Internet to a router."""

    router: str
    gateway: str | None = None
    """The node id that it is bound to. None follows the default route."""
    demand_mbps: float = math.inf
    left_mbit: float = math.inf
    rate_mbps: float = 0.0
    out: Journey | None = None
    back: Journey | None = None
    claim: Claim | None = None
    """None while it is stalled."""


class _Meter:
    """Megabits, and the rates at which they grow."""

    def __init__(self) -> None:
        self.rates_mbps: dict[object, float] = {}
        self.megabits: dict[object, float] = defaultdict(float)

    def take(self, key: object, interval_s: float) -> float:
        return self.megabits.pop(key, 0.0) / interval_s


class Flows:
    def __init__(self, routes: Routes, medium: Medium, clock: Callable[[], float]) -> None:
        self.flows: dict[Flow, None] = {}
        self._routes = routes
        self._medium = medium
        self._clock = clock
        self._counted_at = 0.0
        self._routes_changed = self._flows_changed = False
        self._meter = _Meter()

    def add(self, flow: Flow) -> None:
        self.count()
        self.flows[flow] = None
        self._route(flow)

    def remove(self, flow: Flow) -> None:
        self.count()
        del self.flows[flow]
        self._flows_changed = True

    def on_routes_changed(self) -> None:
        self._routes_changed = True

    def count(self) -> None:
        now, megabits = self._clock(), self._meter.megabits
        elapsed_s, self._counted_at = now - self._counted_at, now
        if elapsed_s:
            for key, rate_mbps in self._meter.rates_mbps.items():
                megabits[key] += rate_mbps * elapsed_s
            for flow in self.flows:
                flow.left_mbit -= flow.rate_mbps * elapsed_s

    def update(self) -> bool:
        """Bring the counters up to date, and then the rates. Says whether these may have changed."""
        self.count()
        if self._routes_changed:
            self._routes_changed = False
            for flow in self.flows:
                self._route(flow)
        changed, self._flows_changed = self._flows_changed, False
        if changed:
            self._share()
        return changed

    def _route(self, flow: Flow) -> None:
        self._flows_changed = True
        flow.out, flow.back = self._routes.round_trip(flow.router, flow.gateway)
        flow.claim = None
        if (back := flow.back) and back.ending == "arrived" and back.last == flow.router:
            flow.claim = claim(back.arcs, back.start, self._routes.uplink_mbps(back.start), flow.demand_mbps)

    def _share(self) -> None:
        fair_mbps = iter(fair_rates_mbps([flow.claim for flow in self.flows if flow.claim]))
        rates: dict[object, float] = defaultdict(float)
        for flow in self.flows:
            flow.rate_mbps = min(next(fair_mbps), _FASTEST_MBPS) if flow.claim else 0.0
            down_mbps = flow.rate_mbps if flow.claim else min(_RETRIES_MBPS, flow.demand_mbps)
            rates["own", flow.router] += flow.rate_mbps
            if flow.back:
                rates["uplink", flow.back.start] += flow.rate_mbps
            for journey, share in ((flow.out, _ACK_SHARE), (flow.back, 1 - _ACK_SHARE)):
                for arc in journey.arcs if journey else ():
                    rates["sent", arc] += share * down_mbps
                    rates["received", arc] += share * down_mbps
                if journey and isinstance(journey.ending, Arc):
                    rates["sent", journey.ending] += share * down_mbps
        self._meter.rates_mbps = rates

    def sample(self, name: str, interval_s: float, with_links: bool) -> Traffic:
        """What a router's counters have seen since its last sample."""
        meter, links = self._meter, {}
        for segment in self._medium.segments[name].values() if with_links else ():
            sent_mbps = {arc: meter.take(("sent", arc), interval_s) for arc in segment.arcs.values()}
            total_mbps, shared = sum(sent_mbps.values()), len(sent_mbps) > 1
            for arc in sent_mbps:
                received_mbps = meter.take(("received", self._medium.reverse(arc)), interval_s)
                if received_mbps or total_mbps:
                    links[arc.hop] = LinkTraffic(received_mbps, total_mbps / len(sent_mbps), shared)
        return Traffic(meter.take(("own", name), interval_s), links, meter.take(("uplink", name), interval_s))
