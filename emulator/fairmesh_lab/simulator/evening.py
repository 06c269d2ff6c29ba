"""An evening in virtual time, from start to result."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from statistics import fmean
from typing import Any, Literal

from fairmesh.network import Network
from fairmesh_lab.evening.journal import Experience, Failure
from fairmesh_lab.evening.schedule import SETTLE_S, Schedule
from fairmesh_lab.scenario import Event
from fairmesh_lab.simulator.mesh import SimulatedMesh
from fairmesh_lab.simulator.run import require_gateway
from fairmesh_lab.simulator.users import Users

LEARNING_S = 300.0
"""The agents take this long to learn the demands, so changes of parent are also counted from then on."""


class SimulatedEvening(Experience):
    format_version: Literal[1] = 1
    seed: int
    routers: int
    duration_s: float
    parent_changes: int
    later_parent_changes: int
    """After the first `LEARNING_S`."""
    mean_control_bytes_per_s: float
    most_control_bytes_per_s: float
    loops_seen: int
    failures: list[Failure]
    seconds: float

    @property
    def later_changes_per_router_hour(self) -> float | None:
        later_s = self.duration_s - LEARNING_S
        return self.later_parent_changes * 3600 / (self.routers * later_s) if later_s > 0 else None

    def summary(self) -> Iterator[tuple[str, str]]:
        yield from self.facts(self.routers * self.duration_s / 3600)
        later = self.later_changes_per_router_hour
        rate = "" if later is None else f"; after {LEARNING_S:g} s, {later:.1f} a router an hour"
        yield "Parent changes", f"{self.parent_changes}{rate}"
        mean, most = self.mean_control_bytes_per_s, self.most_control_bytes_per_s
        yield "Control", f"{mean:,.0f} bytes/s at the mean router, {most:,.0f} at most"
        yield "Loops seen", str(self.loops_seen)


def simulate_evening(
    network: Network,
    schedule: Schedule,
    events: Sequence[Event] = (),
    *,
    seed: int = 0,
    settle_s: float = SETTLE_S,
    on_progress: Callable[[float], None] | None = None,
    **options: Any,
) -> SimulatedEvening:
    """The agents measure their demand. Other keywords are `SimulatedMesh`'s."""
    require_gateway(network)
    started_at, mesh = time.monotonic(), SimulatedMesh(network, seed=seed, demand_mbps=None, **options)
    if on_progress:
        mesh.repeat(1.0, lambda: on_progress(mesh.now))
    mesh.run_for(settle_s)
    for event in events:
        mesh.schedule(event.at_s, partial(event.play, mesh))
    tallies: list[tuple[int, list[int]]] = []

    def tally() -> None:
        tallies.append((mesh.parent_changes, [node.sent_bytes for node in mesh.nodes.values()]))

    for at_s in (0, min(LEARNING_S, schedule.duration_s), schedule.duration_s):
        mesh.schedule(at_s, tally)
    journal = Users(mesh, schedule, seed).play()
    (first, bytes_before), (learned, _), (last, bytes_after) = tallies
    rates = [(b - a) / schedule.duration_s for a, b in zip(bytes_before, bytes_after, strict=True)]
    return SimulatedEvening(
        **dict(journal.experience(mesh.nodes)),
        seed=seed,
        routers=len(mesh.nodes),
        duration_s=schedule.duration_s,
        parent_changes=last - first,
        later_parent_changes=last - learned,
        mean_control_bytes_per_s=fmean(rates),
        most_control_bytes_per_s=max(rates),
        loops_seen=len(mesh.loops_seen),
        failures=journal.failures,
        seconds=round(time.monotonic() - started_at, 3),
    )
