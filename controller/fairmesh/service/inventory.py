"""The routers that report, and the checks that a report must pass."""

import os
from collections import Counter, deque
from dataclasses import dataclass, field
from ipaddress import ip_address, ip_network

from pydantic import TypeAdapter

from fairmesh_agent.config.remote import endpoint
from fairmesh_agent.control import wire
from fairmesh_agent.control.messages import Order, Report, Will
from fairmesh_agent.control.wire import RefusedError
from fairmesh_agent.protocol.base.settings import MAX_OWN_PREFIXES

MISSED_REPORTS_ALLOWED = 3.5
RECONNECT_S = 10.0
"""A connection also breaks when its router changes gateway, so a will is believed only after this long."""
FORGET_AFTER_S = 7 * 86400
SESSIONS_REMEMBERED = 16

_REPORT, _WILL = TypeAdapter(Report), TypeAdapter(Will)


@dataclass(slots=True)
class Router:
    id: str
    key: bytes = field(repr=False)
    report: Report
    heard_at: float
    stale_at: float
    sequences: dict[bytes, int]
    """The last of each recent session."""

    def receipt(self) -> bytes:
        return wire.seal(self.key, "order", Order(self.report.session, self.report.sequence, wire.RECEIPT, 0))


class Inventory:
    """Times are seconds on a clock that never steps."""

    def __init__(self, control_keys: tuple[bytes, ...]) -> None:
        self.routers: dict[str, Router] = {}
        self.accepted = 0
        self.refused = Counter(dict.fromkeys(wire.REASONS, 0))
        self._control_keys = control_keys
        self._challenges = deque([_challenge_after(wire.GIVES_RECEIPTS)], maxlen=2)

    @property
    def challenge(self) -> bytes:
        return self._challenges[-1]

    def renew_challenge(self, ask_for_reports: bool) -> None:
        """A report must repeat this challenge or the one before, so a recorded one soon becomes worthless."""
        kept = wire.GIVES_RECEIPTS if ask_for_reports else self.challenge[: wire.BOOT_BYTES]
        self._challenges.append(_challenge_after(kept))

    def live(self, now: float) -> dict[str, Report]:
        return {id_: router.report for id_, router in self.routers.items() if now < router.stale_at}

    def forget_old(self, now: float) -> None:
        for router in list(self.routers.values()):
            if now > router.heard_at + FORGET_AFTER_S:
                del self.routers[router.id]

    def take_report(self, node_id: str, payload: bytes, now: float) -> Router:
        """Raises `RefusedError`, and counts it."""
        try:
            key, content = wire.unseal(self._keys_of(node_id), "report", payload)
            known = self.routers.get(node_id)
            report = _validated(content, known.report if known else None)
            sequences = known.sequences if known else {}
            if report.challenge not in self._challenges or report.sequence <= sequences.get(
                report.session, -1
            ):
                raise RefusedError("replayed")
        except RefusedError as refusal:
            self.refused[refusal.reason] += 1
            raise
        sequences.pop(report.session, None)
        sequences[report.session] = report.sequence
        if len(sequences) > SESSIONS_REMEMBERED:
            del sequences[next(iter(sequences))]
        self.accepted += 1
        stale_at = now + MISSED_REPORTS_ALLOWED * report.interval_s
        self.routers[node_id] = router = Router(node_id, key, report, now, stale_at, sequences)
        return router

    def take_will(self, node_id: str, payload: bytes, now: float) -> None:
        """It only hastens what age would do."""
        if (router := self.routers.get(node_id)) is None:
            return
        try:
            will = _WILL.validate_python(wire.unseal((router.key,), "will", payload)[1])
        except (RefusedError, ValueError):
            return
        if will == Will(router.report.session, router.report.connection):
            router.stale_at = min(router.stale_at, now + RECONNECT_S)

    def _keys_of(self, node_id: str) -> tuple[bytes, ...]:
        return tuple(wire.router_key(key, node_id) for key in self._control_keys)


def _challenge_after(beginning: bytes) -> bytes:
    return beginning + os.urandom(wire.CHALLENGE_BYTES - len(beginning))


def _validated(content: object, last: Report | None) -> Report:
    try:
        report = _REPORT.validate_python(content)
        # Parsing addresses costs more than all the rest, and they seldom change.
        if last is None or _addressing(report) != _addressing(last):
            _check_addressing(report)
    except ValueError:
        raise RefusedError("malformed") from None
    return report


def _addressing(report: Report) -> object:
    return report.prefixes, report.addresses, report.metrics_target


def _check_addressing(report: Report) -> None:
    prefixes = [ip_network(prefix) for prefix in report.prefixes]
    if len(prefixes) > MAX_OWN_PREFIXES or any(prefix.prefixlen == 0 for prefix in prefixes):
        raise ValueError("no agent announces these prefixes")
    if not all(any(ip_address(address) in prefix for prefix in prefixes) for address in report.addresses):
        raise ValueError("an address lies outside the prefixes")
    if report.metrics_target is not None:
        endpoint(report.metrics_target)
