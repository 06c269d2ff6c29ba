"""One simulated router: the protocol core, and the little that a daemon would do around it."""

import math
from collections import Counter
from random import Random
from typing import TYPE_CHECKING

from fairmesh_agent.protocol.base.effects import Effect, Notice, Prefix, Send, SetDefault, SetRoute
from fairmesh_agent.protocol.base.settings import Interface, Settings
from fairmesh_agent.protocol.router import Router
from fairmesh_agent.protocol.status import Status
from fairmesh_agent.protocol.wire.envelope import FRAME_OVERHEAD_BYTES
from fairmesh_lab.simulator.medium import Arc, Segment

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
        self.uplink_works = True
        self.log: list[tuple[float, str]] = []
        self._clock_offset_s = 0.0
        self._wake_at = math.inf
        self._earlier_counters: Counter[str] = Counter()
        self._inherited: set[Prefix] = set()

    @property
    def now(self) -> float:
        """No two routers' clocks agree, nor one router's before and after a reboot."""
        return self._mesh.now + self._clock_offset_s

    def count(self, counter: str) -> int:
        """Over all of its lives."""
        return self._earlier_counters[counter] + (self.router.context.counters[counter] if self.router else 0)

    def status(self) -> Status:
        assert self.router, f"{self.name} is off"
        return self.router.status(self.now)

    def boot(self) -> None:
        if self.router:
            return
        forwarding = self._mesh.forwarding
        self._clock_offset_s = self._rng.randrange(10_000) - math.floor(self._mesh.now)
        self.router = router = Router(self.settings, self._rng, self.now)
        self._inherited = set(forwarding.prefixes_at(self.name))
        if default := forwarding.defaults.get(self.name):
            self.apply(router.resume(default.hop if isinstance(default, Arc) else None, self.now))
            self._mesh.schedule(_KEPT_ROUTES_S, lambda: self._drop_inherited(router))
        for segment in self.segments.values():
            self.update_interface(segment)
        self.apply(router.set_uplink(self.uplink_works, self.now))

    def _drop_inherited(self, router: Router) -> None:
        if self.router is router:
            for prefix in sorted(self._inherited, key=str):
                self._mesh.forwarding.set_route(self.name, prefix, None, self._mesh.now)
            if router.attachment.default is None:
                self._mesh.forwarding.set_default(self.name, None, self._mesh.now)

    def halt(self, keep_routes: bool) -> None:
        if self.router:
            self._earlier_counters += self.router.context.counters
            self.router, self._wake_at = None, math.inf
        if not keep_routes:
            forwarding = self._mesh.forwarding
            forwarding.set_default(self.name, None, self._mesh.now)
            for prefix in forwarding.prefixes_at(self.name):
                forwarding.set_route(self.name, prefix, None, self._mesh.now)

    def update_interface(self, segment: Segment) -> None:
        if self.router is None:
            return
        if not any(arc.carrier for arc in segment.arcs.values()):
            self.apply(self.router.interface_down(segment.name, self.now))
            return
        self.apply(
            self.router.interface_up(
                Interface(
                    segment.name, segment.address, discount_loss=self._mesh.raw_rates, radio=segment.radio
                ),
                self.now,
            )
        )
        for arc in segment.arcs.values():
            self.apply(self.router.set_link_capacity(arc.hop, arc.capacity_mbps, self.now))

    def reconfigure(self, settings: Settings) -> None:
        self.settings = settings
        if self.router:
            self.apply(self.router.reconfigure(settings, self.now))

    def wake(self) -> None:
        if self.router and self._mesh.now >= self._wake_at:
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
            else:
                self._route(effect)
        if self.router and (due_at := self.router.deadline - self._clock_offset_s) < self._wake_at:
            self._wake_at = due_at
            mesh.schedule_at(due_at, self.wake)

    def _route(self, effect: Send | SetDefault | SetRoute) -> None:
        assert not isinstance(effect, Send)
        mesh, via = self._mesh, effect.via
        way = via if via is None or isinstance(via, str) else mesh.medium.arc_to(self.name, via)
        if isinstance(effect, SetDefault):
            mesh.forwarding.set_default(self.name, way, mesh.now)
            mesh.on_default_changed()
        else:
            self._inherited.discard(effect.prefix)
            mesh.forwarding.set_route(self.name, effect.prefix, way, mesh.now)
