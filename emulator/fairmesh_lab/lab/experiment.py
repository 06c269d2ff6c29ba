"""One run of a network: bring it up, let it settle under traffic, and measure."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import fairmesh_agent
from fairmesh.errors import InputError, did_you_mean
from fairmesh.network import Network
from fairmesh.planners.forest import PLANNER
from fairmesh.text import counted, printable
from fairmesh_agent.protocol.wire.messages import MAX_HOPS
from fairmesh_lab.lab import machine, programs
from fairmesh_lab.lab.daemons import babeld_version
from fairmesh_lab.lab.installation import InstalledLayout
from fairmesh_lab.lab.mesh import Lab
from fairmesh_lab.lab.recorder import Recorder
from fairmesh_lab.lab.releases import find_release
from fairmesh_lab.lab.result import RouterResult, Routing, RunResult
from fairmesh_lab.lab.router import UPLINK_CHECK
from fairmesh_lab.lab.survey import connected, live_forest, route_of
from fairmesh_lab.lab.traffic import Traffic, Transport, demands_mbps, fitting_scale
from fairmesh_lab.scenario import Scenario, Stage

Daemon = Literal["fairmesh", "babeld"]
OnProgress = Callable[[str, str], None]
"""Given the present stage, and how far it has come."""

_ONLINE_TIMEOUT_S = 90.0
_ONLINE_TIMEOUT_PER_ROUTER_S = 1.0
_LOOK_EVERY_S = 0.5
_MOST_SAMPLES = 2000
_QUIET_S = 10.0
_QUIET_WHILE_MEASURING_DEMAND_S = 25.0


def silently(stage: str, detail: str) -> None:
    """For those who want no progress."""


@dataclass(frozen=True)
class Setup:
    daemon: Daemon = "fairmesh"
    babeld_settings: tuple[str, ...] = ()
    release: str | None = None
    """A git revision whose agent runs in place of the lab's own."""
    release_on: tuple[str, ...] = ()
    """The routers that run it. Empty means all."""
    measured_demand: bool = False
    """The agents are not told the demands."""
    transport: Transport = "udp"
    load: float = 1.0
    """The traffic that is offered, as a multiple of the demands."""
    scale: float | None = None
    """None: the least that a small machine can carry."""
    lossy_unicast: bool = True
    configs: Path | None = None
    """A folder of agent configurations from `fairmesh design`, which replace the lab's own."""

    def routing(self) -> Routing:
        version = babeld_version() if self.daemon == "babeld" else fairmesh_agent.__version__
        return Routing(daemon=self.daemon, version=version, release=self.release, release_on=self.release_on)


def scale_for(network: Network, load: float, scenario: Scenario | None = None) -> float:
    """The least at which a small machine can carry the traffic, even at a scenario's peak."""
    demands = demands_mbps(network)
    peak_mbps = sum(demands.values())
    for event in scenario.in_order() if scenario else []:
        if event.router and event.demand_mbps is not None:
            demands[event.router] = event.demand_mbps
            peak_mbps = max(peak_mbps, sum(demands.values()))
    return fitting_scale(peak_mbps * load)


def build(network: Network, setup: Setup, on_progress: OnProgress = silently) -> Lab:
    """A lab that is configured, but whose daemons do not run yet."""
    if not network.gateways:
        raise InputError('the network has no gateway: set "gateway": true on a router, or give --gateway')
    if setup.daemon == "babeld":
        programs.require("babeld")
    else:
        machine.require_memory(agents=len(network.nodes))
    if setup.release is not None:
        find_release(setup.release)
    nodes = network.nodes_by_id()
    for name in setup.release_on:
        if name not in nodes:
            raise InputError(f"--release-on: the network has no router {name!r}{did_you_mean(name, nodes)}")
    forest = PLANNER.settings(network)
    changes = forest.model_dump(include={"objective", "fairness", "max_hops"}, exclude_unset=True)
    if forest.max_hops is not None:
        changes["max_hops"] = min(max(forest.max_hops, 1), MAX_HOPS)
    scale = setup.scale or scale_for(network, setup.load)
    installed = InstalledLayout(network, scale, setup.lossy_unicast, setup.configs) if setup.configs else None

    on_progress(
        "Wiring", f"{counted(len(network.nodes), 'router')}, {counted(len(network.arcs()) // 2, 'link')}"
    )
    lab = Lab(network, scale=scale, lossy_unicast=setup.lossy_unicast, layout=installed)
    for router in lab.routers.values():
        router.agent.configure(**changes)
        if router.name in (setup.release_on or nodes):
            router.agent.use(setup.release)
        if setup.measured_demand:
            router.measure_demand()
        router.babeld.configure(*setup.babeld_settings)
    if installed:
        installed.install(lab)
    return lab


class Experiment:
    """The stages, to be called in this order."""

    def __init__(self, lab: Lab, setup: Setup, on_progress: OnProgress = silently) -> None:
        self.lab = lab
        self.setup = setup
        self.network = lab.network
        """With the demands of the moment."""
        self.online: set[str] = set()
        self.online_s: float | None = None
        self.settled_s: float | None = None
        self._on_progress = on_progress
        self.started_at = time.monotonic()
        self._quiet_s = _QUIET_WHILE_MEASURING_DEMAND_S if setup.measured_demand else _QUIET_S
        self._recorder = Recorder(lab, setup.load if setup.measured_demand else None)

    def switch_on(self, within_s: float = 0.0) -> None:
        self.started_at = time.monotonic()
        self.lab.start(self.setup.daemon, within_s=within_s)
        if self.setup.daemon == "babeld":
            for gateway in self.lab.network.gateways:
                self.lab[gateway].daemons[UPLINK_CHECK].start()

    def start(self, within_s: float = 0.0) -> None:
        """Start the daemons, and wait until every router that could be is online."""
        wanted = connected(self.lab.network)

        def show(count: int) -> None:
            self._on_progress(
                f"Starting {self.setup.daemon}", f"{count} of {len(self.lab.routers)} routers online"
            )

        show(0)
        self.switch_on(within_s)
        timeout_s = _ONLINE_TIMEOUT_S + _ONLINE_TIMEOUT_PER_ROUTER_S * len(wanted)
        self.online = self.lab.online(wanted, timeout_s=timeout_s, on_progress=show)
        show(len(self.online))
        self._recorder.begin()
        if len(self.online) == len(wanted):
            self.online_s = time.monotonic() - self.started_at

    def traffic(self) -> Traffic:
        return Traffic(self.lab, demands_mbps(self.lab.network, self.setup.load), self.setup.transport)

    def settle(self, timeout_s: float) -> None:
        """Until no route has changed for a while, and no multiplier rounds are running."""
        began_at, moves_before = time.monotonic(), self._recorder.moves
        while True:
            self._look()
            self._on_progress("Settling", counted(self._recorder.moves - moves_before, "move"))
            waited_s = time.monotonic() - began_at
            if waited_s >= timeout_s or (waited_s >= self._quiet_s and self.settled_s is not None):
                return
            time.sleep(_LOOK_EVERY_S)

    def play(self, scenario: Scenario, traffic: Traffic) -> None:
        """Its clock starts when the routers are online, which in the simulator takes next to no time."""
        stage = self.stage(traffic)
        events = deque(scenario.in_order())
        look_every_s = max(_LOOK_EVERY_S, scenario.duration_s / _MOST_SAMPLES)
        while (now_s := time.monotonic() - self._recorder.began_at) < scenario.duration_s or events:
            while events and events[0].at_s <= now_s:
                self._on_progress(f"At {events[0].at_s:g} s", printable(events[0].title))
                events.popleft().play(stage)
            if len(events) == len(scenario.events):
                self._on_progress("Playing", f"{counted(len(events), 'event')} in {scenario.duration_s:g} s")
            self._look()
            next_s = events[0].at_s if events else scenario.duration_s
            time.sleep(max(0.0, min(look_every_s, self._recorder.began_at + next_s - time.monotonic())))

    def stage(self, traffic: Traffic | None = None) -> Stage:
        return _Stage(self, traffic)

    def _look(self) -> None:
        self._recorder.sample(self.network)
        statuses = (self.lab[name].agent.status() for name in self.network.gateways)
        quiet = time.monotonic() - self._recorder.changed_at >= self._quiet_s
        settled = quiet and not any(status and status["rounds_running"] for status in statuses)
        self.settled_s = self._recorder.changed_at - self.started_at if settled else None

    def measure(self, traffic: Traffic, seconds: float) -> RunResult:
        lab, network = self.lab, self.network
        self._on_progress("Measuring", f"{seconds:g} s of {self.setup.transport.upper()} both ways")
        bytes_before, skipped_before, began_at = lab.control_bytes(), traffic.skipped, time.monotonic()
        period = traffic.next_period()
        time.sleep(seconds)
        skipped = traffic.skipped - skipped_before
        deliveries = traffic.finish_period()
        sent = {name: count - bytes_before[name] for name, count in lab.control_bytes().items()}
        elapsed_s = time.monotonic() - began_at
        lab.check_daemons()

        forest = live_forest(lab, network)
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
            **self.setup.routing().model_dump(),
            transport=self.setup.transport,
            measured_demand=self.setup.measured_demand,
            load=self.setup.load,
            scale=lab.layout.scale,
            measured_s=seconds,
            online_s=self.online_s,
            settled_s=self.settled_s,
            skipped_share=skipped / max(1, skipped + traffic.offered(period)),
            routers=routers,
            samples=self._recorder.samples,
        )


class _Stage:
    """What a scenario's events act on."""

    def __init__(self, experiment: Experiment, traffic: Traffic | None) -> None:
        self._experiment = experiment
        self._traffic = traffic
        faults = experiment.lab.faults
        self.cut_link, self.restore_link = faults.cut_link, faults.restore_link
        self.cut_router, self.restore_router = faults.cut_router, faults.restore_router
        self.cut_uplink, self.restore_uplink = faults.cut_uplink, faults.restore_uplink

    def set_demand(self, name: str, demand_mbps: float) -> None:
        experiment, lab = self._experiment, self._experiment.lab
        experiment.network = experiment.network.with_nodes({name: {"demand_mbps": demand_mbps}})
        if self._traffic:
            self._traffic.set_rates({name: demand_mbps * experiment.setup.load})
        if not experiment.setup.measured_demand:
            lab[name].agent.reload(demand_mbps=demand_mbps / lab.layout.scale)
