"""One run of a network: bring it up, let it settle under traffic, and measure."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from fairmesh.errors import InputError
from fairmesh.network import Network
from fairmesh.planners.forest import PLANNER
from fairmesh.text import counted
from fairmesh_agent.protocol.settings import MAX_HOPS
from fairmesh_lab.lab import programs
from fairmesh_lab.lab.mesh import Lab
from fairmesh_lab.lab.result import RouterResult, RunResult
from fairmesh_lab.lab.survey import connected, live_forest, route_of, wait_until_settled
from fairmesh_lab.lab.traffic import Traffic, Transport, demands_mbps, fitting_scale

Daemon = Literal["fairmesh", "babeld"]
OnProgress = Callable[[str, str], None]
"""Given the present stage, and how far it has come."""

_ONLINE_TIMEOUT_S = 90.0
_ONLINE_TIMEOUT_PER_ROUTER_S = 1.0
_QUIET_S = 10.0
_QUIET_WHILE_MEASURING_DEMAND_S = 25.0


def silently(stage: str, detail: str) -> None:
    """For those who want no progress."""


@dataclass(frozen=True)
class Setup:
    daemon: Daemon = "fairmesh"
    babeld_settings: tuple[str, ...] = ()
    measured_demand: bool = False
    """The agents are not told the demands."""
    transport: Transport = "udp"
    load: float = 1.0
    """The traffic that is offered, as a multiple of the demands."""
    scale: float | None = None
    """None: the least that a small machine can carry."""


def build(network: Network, setup: Setup, on_progress: OnProgress = silently) -> Lab:
    """A lab that is configured, but whose daemons do not run yet."""
    if not network.gateways:
        raise InputError('the network has no gateway: set "gateway": true on a router, or give --gateway')
    if setup.daemon == "babeld":
        programs.require("babeld")
    forest = PLANNER.settings(network)
    changes = forest.model_dump(include={"objective", "fairness", "max_hops"}, exclude_unset=True)
    if forest.max_hops is not None:
        changes["max_hops"] = min(max(forest.max_hops, 1), MAX_HOPS)

    on_progress(
        "Wiring", f"{counted(len(network.nodes), 'router')}, {counted(len(network.arcs()) // 2, 'link')}"
    )
    lab = Lab(network, scale=setup.scale or fitting_scale(sum(demands_mbps(network, setup.load).values())))
    for router in lab.routers.values():
        router.agent.configure(**changes)
        if setup.measured_demand:
            router.measure_demand()
        router.babeld.configure(*setup.babeld_settings)
    return lab


class Experiment:
    """The stages, to be called in this order."""

    def __init__(self, lab: Lab, setup: Setup, on_progress: OnProgress = silently) -> None:
        self.lab = lab
        self.setup = setup
        self.online: set[str] = set()
        self.online_s: float | None = None
        self.settled_s: float | None = None
        self._on_progress = on_progress
        self._started_at = time.monotonic()

    def start(self, within_s: float = 0.0) -> None:
        """Start the daemons, and wait until every router that could be is online."""
        wanted = connected(self.lab.network)

        def show(count: int) -> None:
            self._on_progress(
                f"Starting {self.setup.daemon}", f"{count} of {len(self.lab.routers)} routers online"
            )

        show(0)
        self._started_at = time.monotonic()
        self.lab.start(self.setup.daemon, within_s=within_s)
        timeout_s = _ONLINE_TIMEOUT_S + _ONLINE_TIMEOUT_PER_ROUTER_S * len(wanted)
        self.online = self.lab.online(wanted, timeout_s=timeout_s, on_progress=show)
        show(len(self.online))
        if len(self.online) == len(wanted):
            self.online_s = time.monotonic() - self._started_at

    def traffic(self) -> Traffic:
        return Traffic(self.lab, demands_mbps(self.lab.network, self.setup.load), self.setup.transport)

    def settle(self, timeout_s: float, quiet_s: float | None = None) -> None:
        changed_at = wait_until_settled(
            self.lab,
            quiet_s=quiet_s or (_QUIET_WHILE_MEASURING_DEMAND_S if self.setup.measured_demand else _QUIET_S),
            timeout_s=timeout_s,
            on_progress=lambda changes: self._on_progress("Settling", counted(changes, "route change")),
        )
        self.settled_s = None if changed_at is None else changed_at - self._started_at

    def measure(self, traffic: Traffic, seconds: float) -> RunResult:
        lab, network = self.lab, self.lab.network
        self._on_progress("Measuring", f"{seconds:g} s of {self.setup.transport.upper()} both ways")
        bytes_before, skipped_before, began_at = lab.control_bytes(), traffic.skipped, time.monotonic()
        period = traffic.next_period()
        time.sleep(seconds)
        skipped = traffic.skipped - skipped_before
        deliveries = traffic.finish_period()
        sent = {name: count - bytes_before[name] for name, count in lab.control_bytes().items()}
        elapsed_s = time.monotonic() - began_at
        lab.check_daemons()

        forest = live_forest(lab)
        routers = {}
        for name, offered_mbps in demands_mbps(network, self.setup.load).items():
            route, delivery = route_of(forest, name), deliveries.get(name)
            routers[name] = RouterResult(
                online=name in self.online,
                gateway=route[-1] if route else None,
                hops=len(route) - 1 if route else None,
                offered_mbps=offered_mbps,
                delivered_up=delivery.up if delivery else None,
                delivered_down=delivery.down if delivery else None,
                control_bytes_per_s=sent[name] / elapsed_s,
            )
        return RunResult(
            **forest.model_dump(include=set(RunResult.model_fields)),
            daemon=self.setup.daemon,
            transport=self.setup.transport,
            measured_demand=self.setup.measured_demand,
            load=self.setup.load,
            scale=lab.layout.scale,
            measured_s=seconds,
            online_s=self.online_s,
            settled_s=self.settled_s,
            skipped_share=skipped / max(1, skipped + traffic.offered(period)),
            routers=routers,
        )
