"""Every router's demand, offered in both directions, and what arrives of it."""

import heapq
import itertools
import selectors
import socket
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from random import Random
from typing import Literal, cast

from fairmesh.network import Network
from fairmesh_lab.lab.errors import LabTimeoutError
from fairmesh_lab.lab.flows import Flow, TcpFlow, UdpFlow
from fairmesh_lab.lab.mesh import Lab
from fairmesh_lab.lab.servers import take_all_addresses
from fairmesh_lab.lab.waiting import wait_for
from fairmesh_lab.lab.worker import POLL_S, Worker

Transport = Literal["udp", "tcp"]

CARRIED_MBPS = 20.0
"""What one thread generates each way with ease, and two cores forward."""
_MOST_LAG_S = 0.05
_DRAIN_S = 1.0


def fitting_scale(total_mbps: float) -> float:
    """The least of 1, 2, 5, 10, 20 and so on that brings so much traffic within a small machine's reach."""
    scales = (step * 10.0**power for power in itertools.count() for step in (1, 2, 5))
    return next(scale for scale in scales if total_mbps / scale <= CARRIED_MBPS)


def demands_mbps(network: Network, load: float = 1.0) -> dict[str, float]:
    return {node.id: node.properties.demand_mbps * load for node in network.nodes}


@dataclass(frozen=True)
class Delivery:
    """The shares of a router's packets that arrived."""

    up: float
    down: float

    @property
    def share(self) -> float:
        """In the worse direction."""
        return min(self.up, self.down)


class Traffic(Worker):
    """Rates are the network's own, in whole frames: the lab's scale is applied here."""

    def __init__(self, lab: Lab, rates_mbps: Mapping[str, float], transport: Transport = "udp") -> None:
        super().__init__()
        self._lab = lab
        take_all_addresses(lab.internet)
        self._selector = selectors.DefaultSelector()
        self._flow_type = UdpFlow if transport == "udp" else TcpFlow
        self._flows: dict[str, Flow] = {
            name: self._flow_type(router, lab.internet, self._selector)
            for name, router in lab.routers.items()
        }
        self._rates_mbps = dict(rates_mbps)
        self._period = 0
        self._random = Random(0)
        self.skipped = 0
        """Packets that were never offered, because the machine was too busy to send them on time."""

    def set_rates(self, rates_mbps: Mapping[str, float]) -> None:
        self._rates_mbps = self._rates_mbps | dict(rates_mbps)

    def next_period(self) -> int:
        """Count from now on under a new number, which is returned."""
        self._period += 1
        for flow in self._flows.values():
            flow.period = self._period
        return self._period

    def deliveries(self, period: int) -> dict[str, Delivery]:
        """For the routers that offered anything in that period."""
        return {
            name: Delivery(min(1.0, flow.up[period] / offered), min(1.0, flow.down[period] / offered))
            for name, flow in self._flows.items()
            if (offered := flow.offered[period])
        }

    def offered(self, period: int) -> int:
        return sum(flow.offered[period] for flow in self._flows.values())

    def finish_period(self) -> dict[str, Delivery]:
        """End the present period, and give its last packets time to arrive."""
        period = self.next_period() - 1
        with suppress(LabTimeoutError):
            wait_for(
                lambda: all(delivery.share == 1 for delivery in self.deliveries(period).values()),
                "the last packets",
                timeout_s=_DRAIN_S,
            )
        return self.deliveries(period)

    def measure(self, seconds: float) -> dict[str, Delivery]:
        self.next_period()
        time.sleep(seconds)
        return self.finish_period()

    def work(self) -> None:
        try:
            while not self.stopping.is_set():
                self._offer(self._rates_mbps)
        finally:
            for key in self._selector.get_map().values():
                cast(socket.socket, key.fileobj).close()
            self._selector.close()

    def _offer(self, rates_mbps: dict[str, float]) -> None:
        """Until the rates change."""
        frame_mbit = self._flow_type.FRAME_BYTES * 8 / 1e6 * self._lab.layout.scale
        gaps_s = {name: frame_mbit / rate for name, rate in rates_mbps.items() if rate > 0}
        due = sorted((time.monotonic() + gap * self._random.random(), name) for name, gap in gaps_s.items())
        while rates_mbps is self._rates_mbps and not self.stopping.is_set():
            for key, _ in self._selector.select(min(due[0][0] - time.monotonic(), POLL_S) if due else POLL_S):
                opened = cast(socket.socket, key.fileobj)
                if opened.fileno() >= 0:  # An earlier event of this batch may have closed it.
                    with suppress(BlockingIOError):
                        key.data(opened)
            now = time.monotonic()
            offered = set()
            while (
                due and due[0][0] <= now and due[0][1] not in offered
            ):  # One each, so that reading keeps up.
                due_at, name = due[0]
                if now - due_at > _MOST_LAG_S:  # Catching up in a burst would overflow queues.
                    self.skipped += 1
                else:
                    self._flows[name].offer(now)
                    offered.add(name)
                # With even gaps, a full queue would lock some flows out and never others.
                heapq.heapreplace(due, (due_at + gaps_s[name] * self._random.uniform(0.5, 1.5), name))
