"""An evening's calls and downloads in virtual time: flows that share the links fairly, with no TCP."""

import math
from dataclasses import dataclass
from functools import partial
from random import Random

from fairmesh_agent.protocol.base.effects import SetExits
from fairmesh_lab.evening.journal import Cause, Journal
from fairmesh_lab.evening.schedule import DRAIN_S, ECHO_INTERVAL_S, PATIENCE_S, Download, Schedule
from fairmesh_lab.simulator.mesh import SimulatedMesh
from fairmesh_lab.simulator.traffic import Flow

_CALL_MBPS = 0.005
_STICKY_S = 120.0


@dataclass(eq=False)
class _Connection:
    flow: Flow
    server: int
    download: Download | None
    """None for a call."""
    heard_at: float
    seen_at: str | None = None
    """The gateway whose address the server knows it by."""


class Users:
    """Stricter than the lab: a connection is reset if for an instant it could leave by another gateway."""

    def __init__(self, mesh: SimulatedMesh, schedule: Schedule, seed: int) -> None:
        self.journal = Journal()
        self._mesh = mesh
        self._schedule = schedule
        self._rng = Random(f"users {seed}")
        self._began_at = mesh.now
        self._open: dict[_Connection, None] = {}
        self._sticky: dict[tuple[str, int | None], tuple[str, float]] = {}
        self._due_at = math.inf
        self._is_over = False

    def play(self) -> Journal:
        mesh = self._mesh
        mesh.route_watchers.append(self._look_for_resets)
        mesh.start_sampling()
        mesh.repeat(ECHO_INTERVAL_S, self._echo)
        for router, server in self._schedule.calls.items():
            self._connect(router, server, None)
        for download in self._schedule.downloads:
            mesh.schedule(download.at_s, partial(self._connect, download.router, download.server, download))
        mesh.run_for(self._schedule.duration_s)
        self._is_over = True
        for call in [connection for connection in self._open if not connection.download]:
            self._close(call)
        mesh.run_until(lambda: not self._open, DRAIN_S, ECHO_INTERVAL_S)
        for connection in list(self._open):
            self._fail(connection, "unfinished")
        mesh.route_watchers.remove(self._look_for_resets)
        return self.journal

    # What conntrack and the agent's rules would do.

    def _sticky_key(self, router: str, server: int) -> tuple[str, int | None]:
        return router, None if self._mesh.nodes[router].settings.exit_choice == "per-client" else server

    def _bind(self, router: str, server: int) -> str | None:
        exits = self._mesh.forwarding.exits.get(router, SetExits()).usual
        gateway, used_at = self._sticky.get(self._sticky_key(router, server), (None, 0.0))
        if gateway in exits.sticky and self._mesh.now < used_at + _STICKY_S:
            return gateway
        return self._rng.choices(list(exits.shares), list(exits.shares.values()))[0] if exits.shares else None

    def _look_for_resets(self) -> None:
        for connection in list(self._open):
            flow, forwarding = connection.flow, self._mesh.forwarding
            out = forwarding.trace_connection(flow.router, flow.gateway)
            if flow.gateway and flow.gateway not in forwarding.exits[flow.router].usual.keeps:
                self._fail(connection, "reset")
            elif out.ending == "uplink" and self._mesh.nodes[out.last].uplink_works:
                if connection.seen_at not in (None, out.last):
                    self._fail(connection, "reset")
                connection.seen_at = out.last

    # Connections.

    def _connect(self, router: str, server: int, download: Download | None) -> None:
        mesh, gateway = self._mesh, self._bind(router, server)
        if self._is_over:
            return
        if mesh.round_trip(router, gateway)[1] is None and not download:
            mesh.schedule(1.0, partial(self._connect, router, server, None))
            return
        flow = (
            Flow(router, gateway, left_mbit=download.size_mbit)
            if download
            else Flow(router, gateway, _CALL_MBPS)
        )
        mesh.flows.add(flow)
        connection = _Connection(flow, server, download, mesh.now, flow.back.start if flow.back else None)
        self._open[connection] = None
        self._note_use(connection)
        self._progress()

    def _note_use(self, connection: _Connection) -> None:
        flow, connection.heard_at = connection.flow, self._mesh.now
        if flow.gateway:
            self._sticky[self._sticky_key(flow.router, connection.server)] = flow.gateway, self._mesh.now

    def _close(self, connection: _Connection) -> None:
        del self._open[connection]
        self._mesh.flows.remove(connection.flow)

    def _fail(self, connection: _Connection, cause: Cause) -> None:
        router, at_s = connection.flow.router, self._mesh.now - self._began_at
        self._close(connection)
        self.journal.fail(at_s, router, "download" if connection.download else "call", cause)
        if not connection.download:
            self._mesh.schedule(ECHO_INTERVAL_S, partial(self._connect, router, connection.server, None))

    def _echo(self) -> None:
        self._progress()
        for connection in list(self._open):
            flow = connection.flow
            if flow.claim and flow.out and flow.back:
                self._note_use(connection)
                if not connection.download:
                    hops = len(flow.out.arcs) + len(flow.back.arcs)
                    self.journal.round_trips_s[flow.router].append(
                        hops * self._mesh.medium.conditions.delay_s
                    )
            elif self._mesh.now > connection.heard_at + PATIENCE_S:
                self._fail(connection, "silent")

    def _progress(self) -> None:
        """End the downloads that are complete, and come back when the next one will be."""
        mesh = self._mesh
        mesh.flows.count()
        for connection in list(self._open):
            if connection.download and connection.flow.left_mbit < 1e-6:
                self._close(connection)
                self.journal.finish(mesh.now - self._began_at, connection.download)
        mesh.flows.update()
        flows = (connection.flow for connection in self._open if connection.flow.rate_mbps)
        due_at = mesh.now + min((flow.left_mbit / flow.rate_mbps for flow in flows), default=math.inf)
        if due_at < mesh.now + ECHO_INTERVAL_S and not mesh.now < self._due_at <= due_at:
            self._due_at = due_at
            mesh.schedule_at(due_at, self._progress)
