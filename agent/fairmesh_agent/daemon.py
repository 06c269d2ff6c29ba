"""Drives the protocol with real sockets, real time and the kernel's routes."""

import asyncio
import dataclasses
import logging
import math
import random
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from fairmesh_agent import __version__
from fairmesh_agent.config import Config
from fairmesh_agent.interfaces import MeshInterfaces
from fairmesh_agent.linux import redistribution, tunnel
from fairmesh_agent.linux.datapath import DataPath
from fairmesh_agent.linux.echo import Echoes
from fairmesh_agent.linux.mesh_routes import Way
from fairmesh_agent.linux.monitor import HostMonitor
from fairmesh_agent.linux.netlink import Netlink
from fairmesh_agent.linux.site import Site
from fairmesh_agent.linux.solicitation import Solicitations
from fairmesh_agent.linux.sysctls import Sysctls
from fairmesh_agent.protocol.base.effects import (
    Effect,
    NextHop,
    Notice,
    Ping,
    Prefix,
    Send,
    SetDefault,
    SetExits,
    SetRoute,
)
from fairmesh_agent.protocol.base.settings import Guidance, Settings, Traffic
from fairmesh_agent.protocol.router import Router
from fairmesh_agent.steps import Job
from fairmesh_agent.uplink import UplinkCheck

if TYPE_CHECKING:
    from fairmesh_agent.protocol.status import MeshRouteStatus, Status

log = logging.getLogger(__name__)

HOUSEKEEPING_EVERY_S = 5.0
REDISTRIBUTING_CPU_SHARE = 0.05


class Daemon:
    """What is built on top of routing reads its status, and acts through `guide` and the data path's pins."""

    def __init__(self, config: Config, tasks: asyncio.TaskGroup) -> None:
        self.config = config
        self._loop = asyncio.get_running_loop()
        self._now = self._loop.time
        self._started_at = self._now()
        self._timers: dict[Callable[[], None], asyncio.TimerHandle] = {}
        self._deadline = math.inf
        self._logged_problems: set[str] = set()
        self._redistributed: list[Prefix] = []
        self._redistributing = Job(
            lambda: redistribution.collect(self.config, self._redistribute), 1 / REDISTRIBUTING_CPU_SHARE
        )

        self._netlink = Netlink()
        self._monitor = HostMonitor(self._netlink, config, self._follow_kernel, self._redistributing.start)
        self.site = Site(config, self._monitor.read())
        self.datapath = DataPath(self._netlink, self.site, self._follow_kernel, self._now())
        self._sysctls = Sysctls()
        self._solicitations = Solicitations()
        self._interfaces = MeshInterfaces(self._receive)
        self._echoes = Echoes(self._receive_echo)
        self._anycast: frozenset[Prefix] = frozenset()
        self._uplink = UplinkCheck(tasks, self._follow_uplink, self.datapath.ways.uplink)
        self._settings = self._effective_settings()
        self._router = Router(self._settings, random.SystemRandom(), self._now())

    def start(self) -> None:
        if inherited := self.datapath.inherited:
            log.info("taking over the routes of an earlier agent")
            self._carry_out(self._router.resume(inherited, self._now()))
        self._follow_kernel()
        self._follow_uplink()
        self._call_at(self._now() + self.config.kernel.grace_s, self.datapath.drop_inherited)
        self._sample_traffic()
        self.every(HOUSEKEEPING_EVERY_S, self._keep_house)

    def stop(self, keep_routes: bool) -> None:
        self._monitor.close()
        self._uplink.close()
        self._redistributing.cancel()
        if not keep_routes:
            self._carry_out(self._router.stop(self._now()))
        self.datapath.close(keep_routes)
        if not (keep_routes or self.datapath.forwarding.is_mesh_shared()):  # babeld needs the same settings
            self._sysctls.restore([name for name, link in self.site.other_links.items() if link.addresses])
        for timer in self._timers.values():
            timer.cancel()
        self._interfaces.close()
        self._echoes.close()
        self._netlink.close()

    def reconfigure(self, config: Config) -> None:
        self.config = config
        self._monitor.configure(config)
        self._sysctls.acknowledge()
        self._follow_kernel()
        self._follow_uplink()

    def guide(self, guidance: Guidance) -> None:
        self._carry_out(self._router.guide(guidance, self._now()))

    def every(self, interval_s: float, action: Callable[[], None]) -> None:
        """Call `action` until the daemon stops. It shares the protocol's thread, so it must be quick."""

        def repeat() -> None:
            self._call_at(self._now() + interval_s, repeat)
            action()

        self._call_at(self._now() + interval_s, repeat)

    # Its account of itself.

    @property
    def has_uplink(self) -> bool:
        return self._uplink.healthy

    @property
    def uptime_s(self) -> float:
        return round(self._now() - self._started_at, 1)

    def protocol_status(self) -> "Status":
        from fairmesh_agent.protocol.describe import (
            describe,
        )  # not before it is needed: routing starts sooner

        status = describe(self._router, self._now())
        if not self.datapath.ruleset.tracks_connections:
            return status
        uses = ((each, *self.datapath.connections.use_of(each.gateway)) for each in status.exits)
        exits = [
            dataclasses.replace(each, connections=count, traffic_mbps=mbps) for each, count, mbps in uses
        ]
        return dataclasses.replace(status, exits=exits)

    def mesh_routes(self) -> "list[MeshRouteStatus]":
        from fairmesh_agent.protocol.describe import mesh_routes

        return mesh_routes(self._router)

    def problems(self) -> list[str]:
        """Those that the protocol does not know of."""
        return [*self._problems(), *self._uplink.problems()]

    def status(self) -> dict[str, Any]:
        """The protocol's account and ours, in values that JSON carries."""
        status = dataclasses.asdict(self.protocol_status())
        status["problems"] += self.problems()
        kernel = self.config.kernel
        status |= {
            "version": __version__,
            "uptime_s": self.uptime_s,
            "interfaces": self._interfaces.status(),
            "uplink": self._uplink.status(),
            "exit_choice": self._settings.exit_choice,
            "tunnels": self._settings.tunnels,
            "kernel": {"table": kernel.table, "protocol": kernel.protocol, "priority": kernel.priority},
        }
        for each in status["exits"]:
            each["slot"] = self.datapath.connections.slots.of.get(each["gateway"])
        return {name: _finite(value) for name, value in status.items()}

    def _problems(self) -> list[str]:
        problems = [*self._interfaces.problems(self._now()), *self.datapath.problems()]
        if len(self._redistributed) > redistribution.MOST_PREFIXES:
            problems.append(
                f"only {redistribution.MOST_PREFIXES} routes are redistributed: narrow their prefixes"
            )
        return [*problems, *self._sysctls.problems]

    def _log_new_problems(self) -> None:
        problems = self._problems()
        for problem in problems:
            if problem not in self._logged_problems:
                log.warning("%s", problem)
        self._logged_problems = set(problems)

    # From the protocol.

    def _carry_out(self, effects: list[Effect]) -> None:
        for effect in effects:
            match effect:
                case Send(interface, address, packet):
                    if opened := self._interfaces.open.get(interface):
                        opened.sockets.send(address, packet)
                case Ping(neighbour, packet_bytes):
                    if opened := self._interfaces.open.get(neighbour.interface):
                        self._echoes.ping(neighbour, opened.index, packet_bytes)
                case SetDefault(via):
                    log.debug("default route: %s", via)
                    self.datapath.set_default(via)
                case SetRoute(prefix, via, downlink, mtu):
                    log.debug("route to %s: %s", prefix, via)
                    self.datapath.set_route(prefix, via and Way(via, downlink, mtu))
                case SetExits():
                    log.debug("exits: %s", effect)
                    self.datapath.set_exits(effect)
                case Notice(level, text):
                    log.log(logging.INFO if level == "info" else logging.WARNING, "%s", text)
        deadline = self._router.deadline
        if deadline != self._deadline and deadline < math.inf:
            self._deadline = deadline
            self._call_at(deadline, self._tick)

    # To the protocol.

    def _call_at(self, when: float, action: Callable[[], None]) -> None:
        if action in self._timers:
            self._timers[action].cancel()
        self._timers[action] = self._loop.call_at(when, action)

    def _tick(self) -> None:
        self._deadline = math.inf
        self._carry_out(self._router.tick(self._now()))

    def _receive(self, packet: bytes, source: NextHop, multicast: bool) -> None:
        self._carry_out(self._router.receive(packet, source, multicast, self._now()))

    def _receive_echo(self, source: NextHop, full_size: bool) -> None:
        self._carry_out(self._router.receive_echo(source, self._now(), full_size))

    def _redistribute(self, prefixes: list[Prefix]) -> None:
        if prefixes != self._redistributed:
            self._redistributed = prefixes
            self._carry_out(self._router.redistribute(prefixes[: redistribution.MOST_PREFIXES], self._now()))

    def _follow_uplink(self) -> None:
        state = self._uplink.state
        self.datapath.set_uplink(state.routes)
        self._carry_out(self._router.set_uplink(state.uplink, self._now(), state.lines))

    def _follow_kernel(self) -> None:
        """Bring everything in line with the kernel's present state and the configuration."""
        self.site = site = Site(self.config, self._monitor.read(), self._anycast)
        for name in self._interfaces.close_lost(site):  # first, because traffic is waiting for it
            self._carry_out(self._router.interface_down(name, self._now()))
        if self.datapath.provide(site):
            self.site = site = Site(self.config, self._monitor.read(), self._anycast)
        carriers = [*site.mesh_links, *([tunnel.DEVICE] if site.tunnel else [])]
        self._solicitations.add(self._sysctls.apply(carriers, site.other_links, site.uplinks))
        self._solicitations.send(site.host)
        if site.tunnel:
            self._sysctls.enable_ipv6(tunnel.DEVICE)
        self.datapath.repair(site)
        self._follow_settings()
        self._uplink.update(site)
        for interface in self._interfaces.open_ready(site, self._sysctls):
            self._carry_out(self._router.interface_up(interface, self._now()))
        self._redistributing.start()
        self._log_new_problems()

    def _follow_settings(self) -> None:
        if (settings := self._effective_settings()) != self._settings:
            self._settings = settings
            self._carry_out(self._router.reconfigure(settings, self._now()))

    def _effective_settings(self) -> Settings:
        settings, tunnels = self.config.settings, self.datapath.has_tunnels
        return dataclasses.replace(
            settings, protect=settings.protect + self.site.protected_networks(), tunnels=tunnels
        )

    def _sample_traffic(self) -> None:
        datapath, now = self.datapath, self._now()
        rates_mbps = datapath.sample(now)
        traffic = Traffic(measured=False)
        if rates_mbps is not None and not datapath.is_offloading:
            traffic = datapath.meter.traffic(rates_mbps, self._router.rib.default)
            for interface, version in datapath.meter.replying_uplinks(rates_mbps):
                self._uplink.saw_replies(interface, version, now)
        self._carry_out(self._router.observe(traffic, now))
        if datapath.has_tunnels != self._settings.tunnels:
            self._follow_settings()
            self._log_new_problems()
        if self._router.anycast != self._anycast:
            self._anycast = self._router.anycast
            self._follow_kernel()
        hops = [session.hop for session in self._router.neighbours.sessions()]
        datapath.count(
            self._interfaces.mac_addresses(hops, self._netlink, now), self._uplink.may_fail_soon(now)
        )
        self._call_at(now + self._router.sample_interval_s, self._sample_traffic)

    def _keep_house(self) -> None:
        if self.datapath.has_failures or self._interfaces.failed_to_open:
            self._follow_kernel()
        self._solicitations.send(self.site.host)
        self._follow_radios()
        for session in self._router.neighbours.sessions():
            self._interfaces.open[session.hop.interface].sockets.confirm(session.hop.address)
        for opened in self._interfaces.open.values():
            opened.sockets.forget_silent_neighbours()
        self._log_new_problems()

    def _follow_radios(self) -> None:
        router, now = self._router, self._now()
        for interface in self._interfaces.retuned():
            self._carry_out(router.interface_up(interface, now))
        for neighbour, rate in self._interfaces.measure_rates(self._netlink):
            self._carry_out(router.set_link_capacity(neighbour, rate.mbps, now, rate.allows_for_loss))
        for channel, share in self._interfaces.measure_busy_time().items():
            self._carry_out(router.set_busy_time(channel, share, now))


def _finite(value: Any) -> Any:
    """JSON has no infinity; None stands for unlimited."""
    if isinstance(value, dict):
        return {name: _finite(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
