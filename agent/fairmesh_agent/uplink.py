"""Whether a gateway's uplink leads anywhere."""

import asyncio
import logging
import math
from collections.abc import Callable
from ipaddress import ip_address
from itertools import cycle
from typing import NamedTuple

from fairmesh_agent.config import GatewayConfig, Probe
from fairmesh_agent.linux.host import Host
from fairmesh_agent.linux.probes import reach

log = logging.getLogger(__name__)

CHECK_EVERY_S = 1.0
RETRY_EVERY_S = 0.25
LONGEST_HOLD_S = 300.0
FORGIVEN_AFTER_S = 600.0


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
    """All that the checks depend on. They start again when it changes."""

    config: GatewayConfig
    carrier: bool
    fault: str | None
    targets: tuple[Probe, ...]


class UplinkCheck:
    def __init__(self, tasks: asyncio.TaskGroup, on_change: Callable[[bool], None]) -> None:
        self.healthy = False
        self.note = "not checked yet"
        self._tasks = tasks
        self._on_change = on_change
        self._damping = Damping()
        self._situation: _Situation | None = None
        self._checking: asyncio.Task[None] | None = None

    def update(self, config: GatewayConfig | None, host: Host) -> None:
        before, self._situation = self._situation, None if config is None else _situation(config, host)
        present = self._situation
        if present == before:
            return
        self.close()
        if present is None or before is None or present.config != before.config:
            # An operator who has changed the settings should not wait out the hold that the old ones earned.
            self._damping = Damping(self.healthy)
        if present is None:
            self._conclude(False, "no longer configured")
        elif present.config.force is not None:
            self._conclude(
                present.config.force == "up", f"forced {present.config.force} by the configuration"
            )
        elif not present.carrier:
            self._failed(present.config, str(present.fault))
        else:
            self._checking = self._tasks.create_task(self._keep_checking(present))

    def close(self) -> None:
        if self._checking is not None:
            self._checking.cancel()

    async def _keep_checking(self, situation: _Situation) -> None:
        config, _, fault, targets = situation
        if fault is not None:
            await asyncio.sleep(config.timeout_s if self.healthy else 0)  # DHCP may be renewing the route
            self._failed(config, fault)
            return
        while True:
            if not targets:
                self._passed("it has a default route, but no next hop to check: set probe")
            elif isinstance(outcome := await _first_to_answer(targets, config), Probe):
                targets = tuple(sorted(targets, key=lambda target: target != outcome))
                self._passed(f"{outcome} answers")
            else:
                advice = "" if config.probe else "; set probe if the next hop ignores ping"
                self._failed(config, f"no answer from {outcome}{advice}")
                continue
            await asyncio.sleep(CHECK_EVERY_S)

    def _passed(self, note: str) -> None:
        now = asyncio.get_running_loop().time()
        self._damping.passed(now)
        if not self._damping.healthy:
            note += f", and must do so for {math.ceil(self._damping.remaining_hold_s(now))} s more"
        self._conclude(self._damping.healthy, note)

    def _failed(self, config: GatewayConfig, note: str) -> None:
        self._damping.failed(config.hold_s, asyncio.get_running_loop().time())
        self._conclude(False, note)

    def _conclude(self, healthy: bool, note: str) -> None:
        is_first, self.note = self.note == "not checked yet", note
        if healthy != self.healthy or is_first:
            state, level = ("up", logging.INFO) if healthy else ("down", logging.WARNING)
            log.log(level, "the uplink is %s: %s", state, note)
        if healthy != self.healthy:
            self.healthy = healthy
            self._on_change(healthy)


def _situation(config: GatewayConfig, host: Host) -> _Situation:
    link = host.links.get(config.interface)
    if link is None or not link.carrier:
        state = "does not exist" if link is None else "has no carrier" if link.up else "is switched off"
        return _Situation(config, False, f"{config.interface} {state}", ())
    defaults = host.defaults_through(config.interface)
    if not defaults:
        return _Situation(config, True, f"the main table has no default route through {config.interface}", ())
    next_hops = [ip_address(route.gateway) for route in defaults if route.gateway]
    next_hops = next_hops or [address.peer for address in link.addresses if address.peer]
    pings = (Probe("ping", address) for address in dict.fromkeys(next_hops))
    return _Situation(config, True, None, config.probe or tuple(pings))


async def _first_to_answer(targets: tuple[Probe, ...], config: GatewayConfig) -> Probe | str:
    """Try the targets in turn, again and again. Gives the one that answered, or what became of each.

    Earlier attempts stay open, so neither loss nor a long queue is taken for a dead uplink.
    """
    answer: asyncio.Future[Probe] = asyncio.get_running_loop().create_future()
    outcomes = {target: str(target) for target in targets}

    async def attempt(target: Probe) -> None:
        try:
            await reach(target, config.interface)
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
