"""Looks after the connections that are bound to gateways: their slots, their count, and their end."""

import math
import random
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from functools import partial

from pyroute2.netlink import NETLINK_NETFILTER

from fairmesh_agent.linux import conntrack, marks, resets
from fairmesh_agent.linux.binding import exit_counter
from fairmesh_agent.linux.host import IPAddress
from fairmesh_agent.linux.netlink import Netlink
from fairmesh_agent.linux.slots import Slots
from fairmesh_agent.protocol.base.effects import ExitRule, Prefix
from fairmesh_agent.steps import Job

_COUNTING_CPU_SHARE = 0.003
_FLUSHING_CPU_SHARE = 0.05
_COUNT_EVERY_S = 5.0, 15.0
"""At random, since a count walks the kernel's whole table, which containers on one host share."""
_SMOOTHING_S = 3.0


class Connections:
    def __init__(self, routing: Netlink, inherited: Mapping[int, str], now: float) -> None:
        self.slots = Slots(inherited)
        self.problem: str | None = None
        self._routing = routing
        self._counts: Counter[int] | None = None
        self._rates_mbps: dict[str, float] = {}
        self._sampled_at, self._count_at = now, now + random.uniform(*_COUNT_EVERY_S)
        self._is_idle = False
        self._rules: Sequence[ExitRule] = ()
        self._barred: set[tuple[str, Prefix]] = set()
        """Gateways that are still there, each with the sources whose connections it may not keep."""
        self._to_review: set[str] = set()
        self.counting = Job(self._count, rest_factor=1 / _COUNTING_CPU_SHARE)
        self.clearing = Job(self._clear)
        self.flushing = Job(self._flush_stale, rest_factor=1 / _FLUSHING_CPU_SHARE)

    def close(self) -> None:
        for job in (self.counting, self.clearing, self.flushing):
            job.cancel()

    def follow(self, rules: Sequence[ExitRule]) -> None:
        """Call it when the slots have been assigned."""
        barred = {
            (g, rule.source) for rule in rules if rule.shares for g in self.slots.of if g not in rule.keeps
        }
        self._to_review |= {gateway for gateway, _ in barred - self._barred}
        self._rules, self._barred = rules, barred
        if self.slots.lost or self._to_review:
            self.clearing.start()

    def observe(self, rates_mbps: Mapping[str, float], now: float) -> None:
        kept, self._sampled_at = math.exp((self._sampled_at - now) / _SMOOTHING_S), now
        latest = {gateway: rates_mbps.get(exit_counter(slot), 0.0) for gateway, slot in self.slots.of.items()}
        self._rates_mbps = {
            g: kept * self._rates_mbps.get(g, 0.0) + (1 - kept) * r for g, r in latest.items()
        }
        self._is_idle &= not any(latest.values())
        if not self._is_idle and now >= self._count_at:
            self._count_at = now + random.uniform(*_COUNT_EVERY_S)
            self.counting.start()

    def use_of(self, gateway: str) -> tuple[int | None, float]:
        """Its open connections, if they can be counted, and their traffic in Mbit/s."""
        slot = self.slots.of.get(gateway)
        count = None if self._counts is None else self._counts[marks.slot_mark(slot)] if slot else 0
        return count, round(self._rates_mbps.get(gateway, 0.0), 6)

    def _count(self) -> Iterator[None]:
        counts: Counter[int] = Counter()
        try:
            for connection in conntrack.read_connections(marks.SLOT_BIT, marks.SLOT_BIT):
                counts[connection.mark] += connection.is_open
                yield
        except OSError as error:
            self.problem = (
                f"connections cannot be listed ({error.strerror}), so those of a lost gateway may hang: "
                "that takes nf_conntrack_netlink"
            )
            return
        self._counts, self.problem = counts, None
        self._is_idle = not any(counts[marks.slot_mark(slot)] for slot in self.slots.of.values())

    def _clear(self) -> Iterator[None]:
        """Not while there is no other gateway: they could go nowhere else, and theirs may return."""
        while any(rule.shares for rule in self._rules) and (slot := self.slots.start_clearing()):
            with suppress(OSError):
                yield from resets.clear(slot, self._routing, lambda _: True)
            self.slots.clearing.discard(slot)
        while self._to_review:
            gateway = self._to_review.pop()
            if slot := self.slots.of.get(gateway):
                with suppress(OSError):
                    yield from resets.clear(slot, self._routing, partial(self._must_leave, gateway))

    def _must_leave(self, gateway: str, source: IPAddress) -> bool:
        rule = next((rule for rule in self._rules if source in rule.source), None)
        return rule is not None and (gateway, rule.source) in self._barred

    def _flush_stale(self) -> Iterator[None]:
        with suppress(OSError), closing(Netlink(NETLINK_NETFILTER)) as netlink:
            conntrack.delete_marked(netlink, marks.STALE)
        yield
