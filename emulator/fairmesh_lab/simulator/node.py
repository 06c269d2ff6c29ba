"""One simulated router: the protocol core, and the little that a daemon would do around it."""

import math
from collections import Counter
from collections.abc import Sequence
from random import Random
from typing import TYPE_CHECKING, cast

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
from fairmesh_agent.protocol.base.settings import DUAL_STACK, Interface, Line, Settings, Uplink
from fairmesh_agent.protocol.describe import describe
from fairmesh_agent.protocol.router import Inherited, Router
from fairmesh_agent.protocol.status import Status
from fairmesh_agent.protocol.wire.envelope import FRAME_OVERHEAD_BYTES
from fairmesh_lab.simulator.medium import Arc, Segment
from fairmesh_lab.simulator.released import ReleasedRouter

if TYPE_CHECKING:
    from fairmesh_lab.simulator.mesh import SimulatedMesh

_KEPT_ROUTES_S = 15.0


class Node:
    def __init__(self, mesh: "SimulatedMesh", name: str, settings: Settings, rng: Random) -> None:
        self._mesh = mesh
        self._rng = rng
        self.name = name
        self.settings = settings
        self.segments = mesh.medium.segments[name]
        self.router: Router | None = None
        self.is_released = False
        """From its next start, it runs the first release's code."""
        self.uplink: Uplink = "up"
        self.lines: Sequence[Line] = DUAL_STACK
        self.has_power = False
        self.paused_until = -math.inf
        self.sampled_at = 0.0
        self.route_mtus: dict[Prefix, int | None] = {}
        self.log: list[tuple[float, str]] = []
        self._clock_offset_s = 0.0
        self._wake_at = math.inf
        self._earlier_counters: Counter[str] = Counter()
        self._inherited: dict[Prefix | None, object] = {}
        """Routes of an earlier run that this one has not confirmed. None is the default."""

    @property
    def now(self) -> float:
        """No two routers' clocks agree, nor one router's before and after a reboot."""
        return self._mesh.now + self._clock_offset_s

    @property
    def uplink_works(self) -> bool:
        return self.has_power and self.uplink != "down" and self.settings.uplink_mbps is not None

    @property
    def sent_bytes(self) -> int:
        return sum(segment.sent_bytes for segment in self.segments.values())

    def count(self, counter: str) -> int:
        """Over all of its lives."""
        return self._earlier_counters[counter] + (self.router.context.counters[counter] if self.router else 0)

    def status(self) -> Status:
        assert self.router, f"{self.name} is off"
        if isinstance(router := cast(object, self.router), ReleasedRouter):
            return cast(Status, router.old.status(self.now))
        return describe(self.router, self.now)

    def boot(self) -> None:
        if self.router:
            return
        forwarding, self.has_power, self.sampled_at = self._mesh.forwarding, True, self._mesh.now
        self._clock_offset_s = self._rng.randrange(10_000) - math.floor(self._mesh.now)
        kind = ReleasedRouter if self.is_released else Router
        self.router = router = cast(Router, kind(self.settings, self._rng, self.now))
        routes, default = forwarding.routes_at(self.name), forwarding.defaults.get(self.name)
        self._inherited = {None: default, **routes} if default or routes else {}  # type: ignore[dict-item]
        if self._inherited:
            inherited = Inherited(
                default.hop if isinstance(default, Arc) else None,
                {prefix: way.hop for prefix, way in routes.items() if isinstance(way, Arc)},
                forwarding.exits.get(self.name, SetExits()).ways,
            )
            self.apply(router.resume(inherited, self.now))
            self._mesh.schedule(_KEPT_ROUTES_S, lambda: self._drop_inherited(router))
        for segment in self.segments.values():
            self.update_interface(segment)
        self.apply(router.set_uplink(self.uplink, self.now, self.lines))

    def _drop_inherited(self, router: Router) -> None:
        if self.router is router:
            self.apply([SetRoute(prefix, None) if prefix else SetDefault(None) for prefix in self._inherited])

    def halt(self, keep_routes: bool) -> None:
        if self.router:
            self._earlier_counters += self.router.context.counters
            self.router, self._wake_at = None, math.inf
        if not keep_routes:
            self.has_power, routes = False, self._mesh.forwarding.routes_at(self.name)
            self.apply([SetDefault(None), SetExits(), *(SetRoute(prefix, None) for prefix in routes)])

    def update_interface(self, segment: Segment) -> None:
        if self.router is None:
            return
        if not any(arc.carrier for arc in segment.arcs.values()):
            self.apply(self.router.interface_down(segment.name, self.now))
            return
        self.apply(
            self.router.interface_up(
                Interface(
                    segment.name,
                    segment.address,
                    discount_loss=self._mesh.raw_rates,
                    radio=segment.radio,
                    mtu=segment.mtu,
                    channel=segment.channel,
                ),
                self.now,
            )
        )
        for arc in segment.arcs.values():
            self.apply(
                self.router.set_link_capacity(arc.hop, arc.link.properties.capacity_limit_mbps, self.now)
            )

    def reconfigure(self, settings: Settings) -> None:
        self.settings = settings
        if self.router:
            self.apply(self.router.reconfigure(settings, self.now))

    def wake(self) -> None:
        if self._mesh.now < self.paused_until:
            self._mesh.schedule_at(self.paused_until, self.wake)
        elif self.router and self._mesh.now >= self._wake_at:
            self._wake_at = math.inf
            self.apply(self.router.tick(self.now + 1e-9))

    def apply(self, effects: list[Effect]) -> None:
        mesh = self._mesh
        for effect in effects:
            if type(effect) is Send:
                segment = self.segments[effect.interface]
                segment.sent_bytes += len(effect.packet) + FRAME_OVERHEAD_BYTES
                mesh.transmit(segment, effect)
            elif isinstance(effect, Notice):
                self.log.append((mesh.now, effect.text))
            elif isinstance(effect, Ping):
                mesh.ping(self, effect)
            elif isinstance(effect, SetExits):
                mesh.forwarding.set_exits(self.name, effect)
            else:
                self._route(effect)
        if self.router and (due_at := self.router.deadline - self._clock_offset_s) < self._wake_at:
            self._wake_at = due_at
            mesh.schedule_at(due_at, self.wake)

    def _route(self, effect: Send | SetDefault | SetRoute) -> None:
        assert not isinstance(effect, Send)
        mesh, via = self._mesh, effect.via
        way = mesh.medium.arc_to(self.name, via) if isinstance(via, NextHop) else via
        if isinstance(effect, SetDefault):
            self._inherited.pop(None, None)
            mesh.on_default_changed(mesh.forwarding.defaults.get(self.name), way)
            mesh.forwarding.set_default(self.name, way, mesh.now)
        else:
            self._inherited.pop(effect.prefix, None)
            self.route_mtus[effect.prefix] = effect.mtu
            mesh.forwarding.set_route(self.name, effect.prefix, way, mesh.now)
