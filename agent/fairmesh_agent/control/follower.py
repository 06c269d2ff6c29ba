"""Takes the controller's orders, carries them out, and says how the router is."""

import asyncio
import logging
import math
import os
from collections import Counter
from ipaddress import ip_address
from typing import Any

from fairmesh_agent import __version__
from fairmesh_agent.config import ControllerConfig
from fairmesh_agent.control import wire
from fairmesh_agent.control.broker import wait_for_event
from fairmesh_agent.control.enforcer import Enforcer
from fairmesh_agent.control.messages import (
    LARGEST_FIGURE,
    LONGEST_TEXT,
    MOST_EXITS,
    MOST_NEIGHBOURS,
    MOST_PROBLEMS,
    Exit,
    Instructions,
    Neighbour,
    Order,
    Progress,
    Radio,
    Report,
)
from fairmesh_agent.control.radio import run_hook
from fairmesh_agent.control.receipts import Receipts
from fairmesh_agent.control.trial import Trial
from fairmesh_agent.daemon import Daemon
from fairmesh_agent.errors import AgentError
from fairmesh_agent.protocol.status import Status

log = logging.getLogger(__name__)

REVIEW_EVERY_S = 1.0
SESSION_BYTES = 16


class Follower:
    def __init__(self, daemon: Daemon, config: ControllerConfig) -> None:
        self.config = config
        self.trial = Trial(os.urandom(SESSION_BYTES))
        self.news = asyncio.Event()
        """Set when the controller should hear from us before the next report is due."""
        self.way_out: object = None
        """When it changes, we connect anew: an old connection keeps its gateway, or breaks behind NAT,
        and either way cannot show that the planned path works."""
        self.connected = False
        self.link_problem: str | None = None
        self.receipts = Receipts(config.report_interval_s)
        self.refused = Counter(dict.fromkeys(wire.REASONS, 0))
        self._daemon = daemon
        self._now = asyncio.get_running_loop().time
        self._enforcer = Enforcer(daemon)
        self._ordered = asyncio.Event()
        self._radio = Radio()
        self._hook: asyncio.Task[None] | None = None
        self._last_news: object = None

    @property
    def node_id(self) -> str:
        return self._daemon.config.settings.node_id

    def problems(self) -> list[str]:
        return [*filter(None, [self.link_problem]), *self._enforcer.problems]

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            while True:
                self._review(tasks)
                await wait_for_event(self._ordered, REVIEW_EVERY_S)
                self._ordered.clear()

    def release(self) -> None:
        """Leave the router to itself."""
        self._enforcer.enforce(Instructions(), self._daemon.protocol_status(), self._now())

    def close(self) -> None:
        self._enforcer.close()

    async def restore_radio(self) -> None:
        if self._radio != self.trial.radio_at_exit:
            await self._set_radio(self.trial.radio_at_exit)

    def receive(self, payload: bytes) -> None:
        trial, before = self.trial, (self.trial.order, self.trial.phase)
        try:
            _, content = wire.unseal(self.config.keys, "order", payload)
            order = wire.build(Order, content)
            if (order.rollout, order.session) == (wire.RECEIPT, trial.session):
                self.receipts.take(order.answers, self._now())
            else:
                trial.take(order, self.config.trial_s, self._now())
        except wire.RefusedError as refusal:
            self.refused[refusal.reason] += 1
            log.debug("an order was dropped: %s", refusal.reason)
            return
        if (trial.order, trial.phase) != before:
            log.info("roll-out %d: %s", order.rollout, trial.phase)
            self._ordered.set()

    def _review(self, tasks: asyncio.TaskGroup) -> None:
        trial, status, now = self.trial, self._daemon.protocol_status(), self._now()
        phase = trial.phase
        trial.review(status.role != "detached", now)
        if trial.phase != phase:
            log.warning("the plan is undone: %s", trial.why_undone)
        try:
            self._enforcer.enforce(trial.in_force, status, now)
            failure = self._enforcer.failure
        except (ValueError, OverflowError) as error:
            failure = f"the instructions make no sense: {error}"
        if self._hook is None or self._hook.done():
            if failure:
                self._fail(failure)
            elif trial.in_force.radio != self._radio:
                if trial.may_set_radio(now):
                    self._hook = tasks.create_task(self._set_radio(trial.in_force.radio))
            else:
                trial.applied()

        entries = frozenset(pin for pin in self._enforcer.pins_in_use if pin.far_end and not pin.flow.targets)
        may_be_elsewhere = any(e.gateway != status.gateway and e.way != "unused" for e in status.exits)
        has_planned_path = bool(trial.in_force.parent or trial.in_force.gateway)
        self.way_out = status.gateway, entries, has_planned_path and may_be_elsewhere
        links = frozenset(neighbour.node_id for neighbour in status.neighbours if neighbour.usable)
        news = self.way_out, status.parent, links, self._daemon.has_uplink, trial.order, trial.phase
        if (news, self._enforcer.reached) != self._last_news:
            self._last_news = news, self._enforcer.reached
            self.news.set()

    async def _set_radio(self, radio: Radio) -> None:
        self._radio, order = radio, self.trial.order
        try:
            if self.config.radio_hook:
                await run_hook(self.config.radio_hook, radio)
        except AgentError as error:
            log.warning("%s", error)
            if self.trial.order is order:
                self._fail(str(error))
        self._ordered.set()

    def _fail(self, why: str) -> None:
        if self.trial.phase in ("applying", "trial"):
            log.warning("the plan is undone: %s", why)
            self.trial.undo(why)
            self._ordered.set()

    def progress(self) -> Progress | None:
        trial = self.trial
        if trial.order is None:
            return None
        notes = [trial.why_undone] if trial.phase == "undone" else []
        notes += filter(None, [*self._enforcer.notes, self._enforcer.failure])
        if trial.in_force.radio != Radio() and not self.config.radio_hook:
            notes.append("no radio_hook is configured, so the radio is left as it is")
        reached = self._enforcer.reached and trial.phase in ("trial", "confirmed")
        late = trial.phase == "trial" and trial.ends_at - self._now() < self.config.trial_s / 2
        return Progress(trial.order.rollout, trial.order.tag, trial.phase, reached, late, _texts(notes))

    def status(self) -> dict[str, Any]:
        progress = self.progress()
        return {
            "broker": str(self.config.broker),
            "connected": self.connected,
            "heard": self.receipts.heard if self.connected else None,
            "rollout": progress and progress.rollout,
            "phase": progress and progress.phase,
            "notes": list(progress.notes) if progress else [],
            "refused": dict(self.refused),
        }

    def report(self, challenge: bytes, connection: int) -> Report:
        daemon = self._daemon
        status, sequence = daemon.protocol_status(), self.trial.next_report()
        is_standby = daemon.has_uplink and status.role != "gateway" and self._uplink_yields()
        return Report(
            session=self.trial.session,
            sequence=sequence,
            challenge=challenge,
            interval_s=self.config.report_interval_s,
            connection=connection,
            role=status.role,
            parent=status.parent,
            gateway=status.gateway,
            hops=status.hops,
            reason=status.reason[:LONGEST_TEXT],
            demand_mbps=status.demand_mbps,
            load_mbps=status.load_mbps,
            has_uplink=daemon.has_uplink and not is_standby,
            uplink_mbps=status.uplink_mbps,
            link_utilisation=_figure(status.link_utilisation),
            path_utilisation=_figure(status.path_utilisation),
            objective="flow" if status.objective == "flow" else "headroom",
            bound=_figure(status.bound),
            branch_fairness=_figure(status.branch_fairness),
            gateway_fairness=_figure(status.gateway_fairness),
            neighbours=_neighbours(status),
            prefixes=tuple(map(str, daemon.config.settings.announce)),
            addresses=daemon.site.own_addresses,
            metrics_target=self._metrics_target(),
            problems=_texts([*status.problems, *daemon.problems()]),
            version=__version__,
            uptime_s=daemon.uptime_s,
            progress=self.progress(),
            wants_receipt=self.receipts.ask(sequence, challenge, self._now()),
            can_retune=bool(self.config.radio_hook),
            standby=is_standby,
            backup=self._is_backup(),
            exits=_exits(status),
            keeps_connections=status.keeps_connections,
            mesh_routes_count=status.mesh_routes_count,
            routers_reachable=status.routers_reachable,
        )

    def _is_backup(self) -> bool:
        gateway = self._daemon.config.gateway
        return gateway is not None and gateway.backup

    def _uplink_yields(self) -> bool:
        """The forest takes a backup, or an uplink without IPv4, only where it has no other."""
        lines = self._daemon.status()["uplink"]["lines"]
        return self._is_backup() or not any(line["healthy"] and line["family"] == 4 for line in lines)

    def _metrics_target(self) -> str | None:
        listen = self._daemon.config.metrics.listen
        if listen is None or (address := ip_address(listen.host)).is_loopback:
            return None
        if not address.is_unspecified:
            return str(listen)
        own = [
            host for host in self._daemon.site.own_addresses if ip_address(host).version == address.version
        ]
        return str(listen._replace(host=own[0])) if own else None


def _neighbours(status: Status) -> tuple[Neighbour, ...]:
    """One link to each: the one in use, or else the fastest."""
    ranked = sorted(status.neighbours, key=lambda n: (n.relation == "peer", -(n.capacity_mbps or math.inf)))
    best: dict[str, Neighbour] = {}
    for n in ranked:
        if n.usable and n.node_id not in best:
            loss = min(max(round(n.loss_out, 3), 0.0), 1.0)
            best[n.node_id] = Neighbour(
                n.node_id, n.capacity_mbps, loss, n.radio, _figure(n.price) or 0.0, n.channel
            )
    return tuple(best.values())[:MOST_NEIGHBOURS]


def _exits(status: Status) -> tuple[Exit, ...]:
    exits = (
        Exit(e.gateway, round(e.share, 3), e.connections, e.traffic_mbps and round(e.traffic_mbps, 4))
        for e in status.exits
    )
    return tuple(e for e in exits if e.share or e.connections or e.traffic_mbps)[:MOST_EXITS]


def _figure(value: float | None) -> float | None:
    return value if value is not None and 0 <= value <= LARGEST_FIGURE else None


def _texts(texts: list[str]) -> tuple[str, ...]:
    return tuple(text[:LONGEST_TEXT] for text in texts[:MOST_PROBLEMS])
