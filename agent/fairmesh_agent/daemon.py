"""Drives the protocol with real sockets, real time and the kernel's routes."""

import asyncio
import dataclasses
import logging
import math
import random
from collections.abc import Callable
from typing import Any

from fairmesh_agent import __version__
from fairmesh_agent.config import Config
from fairmesh_agent.interfaces import MeshInterfaces
from fairmesh_agent.linux.forwarding import Forwarding
from fairmesh_agent.linux.host import read_host
from fairmesh_agent.linux.netlink import Netlink
from fairmesh_agent.linux.policy import Policy
from fairmesh_agent.linux.sysctls import Sysctls
from fairmesh_agent.linux.traffic import TrafficMeter
from fairmesh_agent.linux.watch import KernelWatch
from fairmesh_agent.protocol.base.effects import Effect, NextHop, Notice, Send, SetDefault, SetRoute
from fairmesh_agent.protocol.base.settings import Guidance, Settings
from fairmesh_agent.protocol.router import Router
from fairmesh_agent.protocol.status import Status
from fairmesh_agent.uplink import UplinkCheck

log = logging.getLogger(__name__)

SAMPLE_EVERY_S = 0.5
HOUSEKEEPING_EVERY_S = 5.0
MOST_FAILURES_SHOWN = 3


class Daemon:
    """What is built on top of routing reads its status, and acts through `guide` and `set_lanes`."""

    def __init__(self, config: Config, tasks: asyncio.TaskGroup) -> None:
        self.config = config
        self._loop = asyncio.get_running_loop()
        self._now = self._loop.time
        self._started_at = self._now()
        self._timers: dict[Callable[[], None], asyncio.TimerHandle] = {}
        self._deadline = math.inf
        self._logged_problems: set[str] = set()

        self._lanes: tuple[NextHop | None, ...] = ()

        self._netlink = Netlink()
        # Before the first reading, so that no change falls between the two.
        self._watch = KernelWatch(self._netlink.port, config.kernel.protocol, self._follow_kernel)
        self._policy = Policy(config, read_host(self._netlink))
        self._forwarding = Forwarding(self._netlink, self._policy)
        self._sysctls = Sysctls()
        self._meter = TrafficMeter(self._now())
        self._interfaces = MeshInterfaces(self._receive)
        self._uplink = UplinkCheck(tasks, self._set_uplink)
        self._settings = self._effective_settings()
        self._router = Router(self._settings, random.SystemRandom(), self._now())

    def start(self) -> None:
        if self._forwarding.has_inherited:
            log.info("taking over the routes of an earlier agent")
            self._carry_out(self._router.resume(self._forwarding.parent_hop, self._now()))
        self._follow_kernel()
        self._call_at(self._now() + self.config.kernel.grace_s, self._forwarding.drop_inherited)
        self._sample_traffic()
        self.every(SAMPLE_EVERY_S, self._sample_traffic)
        self.every(HOUSEKEEPING_EVERY_S, self._keep_house)

    def stop(self, keep_routes: bool) -> None:
        self._watch.close()
        self._uplink.close()
        if not keep_routes:
            self._carry_out(self._router.stop(self._now()))
            self._forwarding.remove_all()
            if not self._forwarding.is_mesh_shared():  # babeld, say, needs the same settings
                self._sysctls.restore()
        for timer in self._timers.values():
            timer.cancel()
        self._interfaces.close()
        self._meter.close()
        self._netlink.close()

    def reconfigure(self, config: Config) -> None:
        self.config = config
        self._follow_kernel()

    def guide(self, guidance: Guidance) -> None:
        self._carry_out(self._router.guide(guidance, self._now()))

    def set_lanes(self, lanes: tuple[NextHop | None, ...]) -> None:
        """The neighbours that pinned flows go to. None stands for one that is not there now."""
        if lanes != self._lanes:
            self._lanes = lanes
            self._follow_kernel()

    @property
    def policy(self) -> Policy:
        return self._policy

    @property
    def has_uplink(self) -> bool:
        return self.config.gateway is not None and self._uplink.healthy

    @property
    def uptime_s(self) -> float:
        return round(self._now() - self._started_at, 1)

    def protocol_status(self) -> Status:
        return self._router.status(self._now())

    def problems(self) -> list[str]:
        """Those that the protocol does not know of."""
        gateway = self.config.gateway
        is_down = gateway is not None and not self._uplink.healthy and gateway.force is None
        return [*self._problems(), *([f"the uplink is down: {self._uplink.note}"] if is_down else [])]

    def every(self, interval_s: float, action: Callable[[], None]) -> None:
        """Call `action` until the daemon stops. It shares the protocol's thread, so it must be quick."""

        def repeat() -> None:
            self._call_at(self._now() + interval_s, repeat)
            action()

        self._call_at(self._now() + interval_s, repeat)

    def status(self) -> dict[str, Any]:
        """The protocol's account and ours, in values that JSON carries."""
        status = dataclasses.asdict(self.protocol_status())
        status["problems"] += self.problems()
        uplink = None
        if gateway := self.config.gateway:
            uplink = {
                "interface": gateway.interface,
                "healthy": self._uplink.healthy,
                "note": self._uplink.note,
            }
        status |= {
            "version": __version__,
            "uptime_s": self.uptime_s,
            "interfaces": self._interfaces.status(),
            "uplink": uplink,
        }
        return {name: _finite(value) for name, value in status.items()}

    def _carry_out(self, effects: list[Effect]) -> None:
        for effect in effects:
            match effect:
                case Send(interface, address, packet):
                    if opened := self._interfaces.open.get(interface):
                        opened.sockets.send(address, packet)
                case SetDefault(via):
                    log.debug("default route: %s", via)
                    self._forwarding.set_default(via)
                case SetRoute(prefix, via):
                    log.debug("route to %s: %s", prefix, via)
                    self._forwarding.set_route(prefix, via)
                case Notice(level, text):
                    log.log(logging.INFO if level == "info" else logging.WARNING, "%s", text)
        deadline = self._router.deadline
        if deadline != self._deadline and deadline < math.inf:
            self._deadline = deadline
            self._call_at(deadline, self._tick)

    def _call_at(self, when: float, action: Callable[[], None]) -> None:
        if action in self._timers:
            self._timers[action].cancel()
        self._timers[action] = self._loop.call_at(when, action)

    def _tick(self) -> None:
        self._deadline = math.inf
        self._carry_out(self._router.tick(self._now()))

    def _receive(self, packet: bytes, source: NextHop, multicast: bool) -> None:
        self._carry_out(self._router.receive(packet, source, multicast, self._now()))

    def _set_uplink(self, healthy: bool) -> None:
        self._carry_out(self._router.set_uplink(healthy, self._now()))

    def _follow_kernel(self) -> None:
        """Bring everything in line with the kernel's present state and the configuration."""
        host = read_host(self._netlink)
        self._policy = policy = Policy(self.config, host, self._lanes)
        for name in self._interfaces.close_lost(policy):  # first, because traffic is waiting for it
            self._carry_out(self._router.interface_down(name, self._now()))
        self._forwarding.repair(policy)
        gateway = self.config.gateway
        others = [name for name in host.links if name not in policy.mesh_links]
        self._sysctls.apply(policy.mesh_links, others, gateway.interface if gateway else None)
        if (settings := self._effective_settings()) != self._settings:
            self._settings = settings
            self._carry_out(self._router.reconfigure(settings, self._now()))
        self._uplink.update(gateway, host)
        for interface in self._interfaces.open_ready(policy, self._sysctls):
            self._carry_out(self._router.interface_up(interface, self._now()))
        self._log_new_problems()

    def _effective_settings(self) -> Settings:
        settings = self.config.settings
        return dataclasses.replace(settings, protect=settings.protect + self._policy.connected_networks())

    def _sample_traffic(self) -> None:
        links, gateway, parent = self._policy.host.links, self.config.gateway, self._router.parent_hop
        outside = [link.index for link in self._policy.mesh_links.values()]
        if gateway is not None and gateway.interface in links:
            outside.append(links[gateway.interface].index)
        parent_index = links[parent.interface].index if parent and parent.interface in links else None
        now = self._now()
        self._carry_out(self._router.observe(self._meter.sample(outside, parent_index, now), now))

    def _keep_house(self) -> None:
        if self._forwarding.failures or self._interfaces.failed_to_open:
            self._follow_kernel()
        for neighbour, rate_mbps in self._interfaces.measure_radios(self._netlink):
            self._carry_out(self._router.set_link_capacity(neighbour, rate_mbps, self._now()))
        for opened in self._interfaces.open.values():
            opened.sockets.forget_silent_neighbours()
        self._log_new_problems()

    def _problems(self) -> list[str]:
        return [
            *self._interfaces.problems(self._now()),
            *self._forwarding.failures[:MOST_FAILURES_SHOWN],
            *dict.fromkeys(self._sysctls.problems),
            *([self._meter.problem] if self._meter.problem else []),
        ]

    def _log_new_problems(self) -> None:
        problems = self._problems()
        for problem in problems:
            if problem not in self._logged_problems:
                log.warning("%s", problem)
        self._logged_problems = set(problems)


def _finite(value: Any) -> Any:
    """JSON has no infinity; None stands for unlimited."""
    if isinstance(value, dict):
        return {name: _finite(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
