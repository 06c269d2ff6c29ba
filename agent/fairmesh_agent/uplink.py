"""Which of a gateway's uplinks lead anywhere, for IPv4 and IPv6 apart, and which of them are used."""

import asyncio
import logging
import math
from collections.abc import Callable, Collection, Iterator
from ipaddress import ip_address
from itertools import cycle
from typing import Any, NamedTuple

from fairmesh_agent.config import GatewayConfig, Probe
from fairmesh_agent.linux.fib import EVERYWHERE, Route
from fairmesh_agent.linux.probes import Path, reach
from fairmesh_agent.linux.site import Site
from fairmesh_agent.protocol.base.effects import Prefix
from fairmesh_agent.protocol.base.settings import DUAL_STACK, Grade, Line, Uplink

log = logging.getLogger(__name__)

CHECK_EVERY_S = 1.0
RETRY_EVERY_S = 0.25
LONGEST_HOLD_S = 300.0
FORGIVEN_AFTER_S = 600.0
REPLIES_COUNT_FOR_S = 1.0
REPLIES_WATCHED_FOR_S = 2.0


class Damping:
    """One failed check takes an uplink out of use. To return it must pass every check for a hold time.

    The hold doubles with each relapse. There is none before the first failure, so a gateway starts at once.
    """

    def __init__(self, healthy: bool = False) -> None:
        self.healthy = healthy
        self._hold_s = 0.0
        self._passing_since: float | None = None

    def passed(self, now: float) -> None:
        if self._passing_since is None:
            self._passing_since = now
        self.healthy = self.healthy or self.remaining_hold_s(now) <= 0

    def failed(self, first_hold_s: float, now: float) -> None:
        if self.healthy:
            is_relapse = -self.remaining_hold_s(now) < FORGIVEN_AFTER_S
            self._hold_s = max(first_hold_s, min(2 * self._hold_s, LONGEST_HOLD_S) if is_relapse else 0)
        self.healthy, self._passing_since = False, None

    def remaining_hold_s(self, now: float) -> float:
        return self._hold_s - (0 if self._passing_since is None else now - self._passing_since)


class _Situation(NamedTuple):
    """All that a line's checks depend on. They start again when it changes."""

    config: GatewayConfig
    carrier: bool
    fault: str | None
    targets: tuple[Probe, ...] = ()
    through: str = ""
    """The interface that the routes take."""


class LineCheck:
    """One uplink interface, in one family."""

    def __init__(self, interface: str, version: int, healthy: bool, on_verdict: Callable[[], None]) -> None:
        self.interface = interface
        self.version = version
        self.routes: list[Route] = []
        self.note = "not checked yet"
        self.is_checked = False
        self.has_worked = False
        self.is_unanswered = False
        """It is taken to work only because it carries replies."""
        self.replied_at = -math.inf
        self.fails_at = math.inf
        """When it fails its check, unless a target answers."""
        self._last_routes: list[Route] = []
        self._damping = Damping(healthy)
        self._on_verdict = on_verdict
        self._situation: _Situation | None = None
        self._checking: asyncio.Task[None] | None = None
        self._now = asyncio.get_running_loop().time

    @property
    def passes(self) -> bool:
        return self._damping.healthy

    @property
    def sources(self) -> list[Prefix]:
        """What it carries. While a lease is renewed, the routes may be missing for a moment."""
        routes = self.routes or (self._last_routes if self.passes else [])
        return [route.only_from or EVERYWHERE[self.version] for route in routes]

    @property
    def is_borrowed(self) -> bool:
        return bool(self.routes and self._situation and self._situation.through != self.interface)

    def update(self, routes: list[Route], situation: _Situation, tasks: asyncio.TaskGroup) -> None:
        self.routes, self._last_routes = routes, routes or self._last_routes
        before, self._situation = self._situation, situation
        if situation == before:
            return
        self.close()
        config, self.fails_at = situation.config, math.inf
        if before is not None and config != before.config:
            # An operator who has changed the settings should not wait out the hold that the old ones earned.
            self._damping, self.is_checked = Damping(self.passes), False
        if config.force is not None:
            self._damping = Damping(config.force == "up")
            self._conclude(f"forced {config.force} by the configuration")
        elif situation.fault and not (situation.carrier and self.passes):
            self._failed(config, situation.fault)
        else:
            self._checking = tasks.create_task(self._keep_checking(situation))

    def close(self) -> None:
        if self._checking is not None:
            self._checking.cancel()

    async def _keep_checking(self, situation: _Situation) -> None:
        config, _, fault, targets, through = situation
        if fault is not None:
            await asyncio.sleep(config.timeout_s)  # DHCP may be renewing the route
            self._failed(config, fault)
            return
        self.fails_at = self._now() + config.timeout_s if targets else math.inf
        while True:
            if not targets:
                self._passed("it has a default route, but no next hop to check: set probe")
            elif isinstance(outcome := await _first_to_answer(targets, through, config), Probe):
                targets = tuple(sorted(targets, key=lambda target: target != outcome))
                self.fails_at = self._now() + CHECK_EVERY_S + config.timeout_s
                self._passed(f"{outcome} answers")
            elif self._now() < self.replied_at + REPLIES_COUNT_FOR_S:
                self._passed(f"no answer from {outcome}, but it carries replies", is_unanswered=True)
                continue
            else:
                advice = "" if targets[0] in config.probe else "; set probe if the next hop ignores ping"
                self._failed(config, f"no answer from {outcome}{advice}")
                continue
            await asyncio.sleep(CHECK_EVERY_S)

    def _passed(self, note: str, is_unanswered: bool = False) -> None:
        self._damping.passed(self._now())
        if not self.passes:
            note += f", and must do so for {math.ceil(self._damping.remaining_hold_s(self._now()))} s more"
        self._conclude(note, is_unanswered)

    def _failed(self, config: GatewayConfig, note: str) -> None:
        self._damping.failed(config.hold_s, self._now())
        self._conclude(note)

    def _conclude(self, note: str, is_unanswered: bool = False) -> None:
        self.note, self.is_checked, self.is_unanswered = note, True, is_unanswered
        self.has_worked |= self.passes and bool(self.routes)
        self._on_verdict()


class UplinkState(NamedTuple):
    routes: tuple[Route, ...] = ()
    """For each family, those of the first uplink that works, or else of the first that might."""
    uplink: Uplink = "down"
    lines: tuple[Line, ...] = ()
    """What those routes carry."""


class UplinkCheck:
    def __init__(
        self, tasks: asyncio.TaskGroup, on_change: Callable[[], None], inherited: Collection[Route]
    ) -> None:
        self.state = UplinkState()
        self._tasks = tasks
        self._on_change = on_change
        self._inherited = {(route.link_index, route.prefix.version) for route in inherited}
        """What the last agent was using is trusted until it fails a check."""
        self._config: GatewayConfig | None = None
        self._lines: dict[tuple[str, int], LineCheck] = {}
        self._logged: dict[LineCheck, bool] = {}
        self._is_updating = False

    @property
    def healthy(self) -> bool:
        return any(map(self._works, self._lines.values()))

    def update(self, site: Site) -> None:
        self._config = config = site.config.gateway
        old, self._lines, self._is_updating = self._lines, {}, True
        for name in site.uplinks:
            for version in EVERYWHERE:
                assert config is not None
                routes, situation = _examine(config, site, name, version)
                is_trusted = any((route.link_index, version) in self._inherited for route in routes)
                line = old.pop((name, version), None) or LineCheck(name, version, is_trusted, self._review)
                self._lines[name, version] = line
                line.update(routes, situation, self._tasks)
        for line in old.values():
            line.close()
            self._logged.pop(line, None)
        self._inherited, self._is_updating = set(), False
        self._review()

    def may_fail_soon(self, now: float) -> bool:
        """Then it matters whether replies still come."""
        return any(line.fails_at < now + REPLIES_WATCHED_FOR_S for line in self._lines.values())

    def saw_replies(self, interface: str, version: int, now: float) -> None:
        self._lines[interface, version].replied_at = now

    def close(self) -> None:
        for line in self._lines.values():
            line.close()

    def status(self) -> dict[str, Any] | None:
        if not self._lines:
            return None
        lines = self._lines.values()
        shown = min(lines, key=lambda line: (not self._works(line), not line.routes))
        return {
            "interface": shown.interface,
            "healthy": self.healthy,
            "note": self._note(shown),
            "lines": [
                {
                    "interface": line.interface,
                    "family": line.version,
                    "healthy": self._works(line),
                    "in_use": any(route in self.state.routes for route in line.routes),
                    "sources": [str(route.only_from) for route in line.routes if route.only_from],
                    "note": self._note(line),
                }
                for line in lines
            ],
        }

    def problems(self) -> Iterator[str]:
        if self._config is None or self._config.force is not None:
            return
        if not self.healthy:
            yield f"the uplink is down: {'; '.join(dict.fromkeys(map(self._note, self._expected_lines())))}"
            return
        for line in self._expected_lines():
            if self._is_judged(line) and not self._works(line):
                yield f"the uplink is down for IPv{line.version} on {line.interface}: {self._note(line)}"
            elif line.is_unanswered:
                yield f"the check of {line.interface} needs another probe target: {line.note}"

    def _expected_lines(self) -> list[LineCheck]:
        """A family that an uplink has never had is not missed, unless it has neither."""
        lines = self._lines.values()
        known = {line.interface for line in lines if line.routes or line.has_worked}
        return [x for x in lines if x.routes or x.has_worked or (x.interface not in known and x.version == 4)]

    def _overruled_by(self, line: LineCheck) -> LineCheck | None:
        """A family with probe targets, or a route through the uplink itself, speaks for one without."""
        probed = {probe.address.version for probe in self._config.probe} if self._config else set()
        other = next(x for x in self._lines.values() if x.interface == line.interface and x is not line)
        knows_better = probed == {other.version} or line.is_borrowed
        return other if knows_better and other.routes and not other.passes else None

    def _works(self, line: LineCheck) -> bool:
        return line.passes and not self._overruled_by(line)

    def _is_judged(self, line: LineCheck) -> bool:
        return (self._overruled_by(line) or line).is_checked

    def _note(self, line: LineCheck) -> str:
        return ((line.routes and self._overruled_by(line)) or line).note

    def _review(self) -> None:
        if self._is_updating:
            return
        self._log_changes()
        routes: list[Route] = []
        lines: list[Line] = []
        config = self._config
        for version in EVERYWHERE if config else ():
            checks = (line for line in self._lines.values() if line.version == version and line.sources)
            if config and (best := min(checks, key=lambda line: not self._works(line), default=None)):
                routes += best.routes
                grade = Grade.BACKUP if config.backup else Grade.GOOD
                if self._works(best) or config.force:
                    lines += (Line(source, grade) for source in best.sources)
                elif self._is_judged(best):
                    lines += (Line(source, Grade.DOUBTFUL) for source in best.sources)
                else:  # a doubt, even for a moment, would cost its connections
                    lines += (line for line in self.state.lines if line.source.version == version)
        force = config and config.force
        has_news = any(self._is_judged(line) for line in self._lines.values() if line.routes)
        drains = force == "down" or (self.state.uplink == "draining" and not has_news)
        uplink: Uplink = "down" if not lines else "draining" if drains else "up"
        present = UplinkState(tuple(routes), uplink, tuple(lines))
        if force == "up" and not lines:
            present = UplinkState((), "up", DUAL_STACK)
        if present != self.state:
            self.state = present
            self._on_change()

    def _log_changes(self) -> None:
        for line in self._expected_lines():
            if self._is_judged(line) and self._logged.get(line) != (works := self._works(line)):
                self._logged[line] = works
                level, state = (logging.INFO, "up") if works else (logging.WARNING, "down")
                where = f"IPv{line.version} on {line.interface}"
                log.log(level, "the uplink is %s for %s: %s", state, where, self._note(line))


def uplink_routes(site: Site, name: str, version: int) -> list[Route]:
    """The best default route for each source."""
    gateway, own = site.config.gateway, site.host.defaults_through(name)
    routes = [route for route in own if route.prefix.version == version]
    if own and not routes and gateway and not gateway.strict:
        # The other family may have an interface of its own, such as a tunnel.
        listed = {link.index for link in map(site.host.links.get, site.uplinks) if link}
        routes = [r for r in site.own_defaults if r.prefix.version == version and r.link_index not in listed]
    return list({route.only_from: route for route in reversed(routes)}.values())


def _examine(config: GatewayConfig, site: Site, name: str, version: int) -> tuple[list[Route], _Situation]:
    link, routes = site.host.links.get(name), uplink_routes(site, name, version)
    if link is None or not link.carrier:
        state = "does not exist" if link is None else "has no carrier" if link.up else "is switched off"
        return [], _Situation(config, False, f"{name} {state}")
    if not routes:
        return [], _Situation(config, True, f"there is no IPv{version} default route through {name}")
    link = site.host.link_at(routes[0].link_index) or link
    next_hops = [ip_address(route.gateway) for route in routes if route.gateway]
    next_hops = next_hops or [a.peer for a in link.addresses if a.peer and a.peer.version == version]
    targets = tuple(probe for probe in config.probe if probe.address.version == version)
    pings = tuple(Probe("ping", address) for address in dict.fromkeys(next_hops))
    return routes, _Situation(config, True, None, targets or pings, link.name)


async def _first_to_answer(targets: tuple[Probe, ...], interface: str, config: GatewayConfig) -> Probe | str:
    """Try the targets in turn, again and again. Gives the one that answered, or what became of each.

    Earlier attempts stay open, so neither loss nor a long queue is taken for a dead uplink.
    """
    answer: asyncio.Future[Probe] = asyncio.get_running_loop().create_future()
    outcomes = {target: str(target) for target in targets}

    async def attempt(target: Probe) -> None:
        try:
            await reach(target, Path(interface))
        except OSError as error:
            outcomes[target] = f"{target} ({error.strerror})"
        else:
            if not answer.done():
                answer.set_result(target)

    count = max(len(targets), round(config.timeout_s / RETRY_EVERY_S))
    attempts = []
    try:
        for _, target in zip(range(count), cycle(targets)):
            attempts.append(asyncio.create_task(attempt(target)))
            await asyncio.wait([answer], timeout=config.timeout_s / count)
            if answer.done():
                return answer.result()
    finally:
        for task in attempts:
            task.cancel()
    return ", ".join(outcomes.values())
