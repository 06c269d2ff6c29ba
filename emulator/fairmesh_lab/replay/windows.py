"""The frame of a `deadlines` plan: which slots are lost to conflicts, and when each flow has its turn."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from fairmesh.network import Network
from fairmesh_lab.replay.documents import FrameSettings, Hop, WindowSchedule, rate_of

_SPARE_SLOTS = 1e-5


@dataclass(frozen=True, order=True)
class Turn:
    """A stretch of the frame in which one hop of a flow gets through."""

    start_ms: float
    end_ms: float
    hop: int
    rate_mbps: float


def arrow(hop: Hop) -> str:
    return " → ".join(hop)


class Frame:
    def __init__(self, network: Network, settings: FrameSettings, plan: WindowSchedule) -> None:
        self._settings, self._plan, self._arcs = settings, plan, network.arcs()
        self._windows = {window.hop: window for window in plan.schedule}
        self._neighbours: defaultdict[str, set[str]] = defaultdict(set)
        for source, target in self._arcs:
            self._neighbours[source].add(target)
        self._lost: dict[Hop, NDArray[np.bool_]] = {
            hop: np.zeros(window.duration_slots, dtype=np.bool_) for hop, window in self._windows.items()
        }
        self.faults = list(self._collide())
        self.turns: dict[str, list[Turn]] = {route.id: [] for route in plan.flows}
        self.faults += self._share_out()

    @property
    def lost_transmissions(self) -> int:
        return sum(int(slots.sum()) for slots in self._lost.values())

    def _collide(self) -> Iterator[str]:
        """Where the windows of conflicting links overlap, neither gets through."""
        listed = {frozenset(pair) for pair in self._settings.conflicts}
        silenced_by = cache(self._silenced_by)
        for one, other in combinations(self._windows.values(), 2):
            first, end = max(one.offset_slots, other.offset_slots), min(one.end_slots, other.end_slots)
            if first < end and (silenced_by(one.hop) & {*other.hop} or {one.hop, other.hop} in listed):
                for window in (one, other):
                    self._lost[window.hop][first - window.offset_slots : end - window.offset_slots] = True
                slots = f"slot {first}" if end == first + 1 else f"slots {first} to {end - 1}"
                yield f"{arrow(one.hop)} and {arrow(other.hop)} collide in {slots}"

    def _silenced_by(self, hop: Hop) -> set[str]:
        nodes = set(hop)
        for _ in range(min(self._settings.interference_hops - 1, len(self._neighbours))):
            nodes = nodes.union(*(self._neighbours[node] for node in nodes))
        return nodes

    def _share_out(self) -> Iterator[str]:
        """The flows take their quotas one after another, in the plan's order, until the window closes."""
        taken_slots: defaultdict[Hop, float] = defaultdict(float)
        for route in self._plan.flows:
            for place, (hop, quota_slots) in enumerate(zip(route.hops, route.quota_slots, strict=True)):
                if hop in self._windows:
                    self.turns[route.id] += self._turns(hop, place, taken_slots[hop], quota_slots)
                taken_slots[hop] += quota_slots
        for hop, slots in taken_slots.items():
            if hop not in self._windows:
                yield f"{arrow(hop)} carries flows, but has no window"
            elif slots > (duration := self._windows[hop].duration_slots) + _SPARE_SLOTS:
                yield f"the quotas on {arrow(hop)} add up to {slots:.7g} slots, but its window has {duration}"

    def _turns(self, hop: Hop, place: int, first_slot: float, quota_slots: float) -> Iterator[Turn]:
        rate_mbps = rate_of(self._arcs[hop], self._settings.rate_mbps)
        slot_ms, offset = self._settings.frame_ms / self._settings.slots, self._windows[hop].offset_slots
        edges = np.flatnonzero(np.diff(self._lost[hop], prepend=True, append=True))
        for clear_from, clear_to in edges.reshape(-1, 2).tolist():
            start, end = max(clear_from, first_slot), min(clear_to, first_slot + quota_slots)
            if start < end and rate_mbps > 0:
                yield Turn((offset + start) * slot_ms, (offset + end) * slot_ms, place, rate_mbps)
