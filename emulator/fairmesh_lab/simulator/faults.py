"""Random meshes under random faults: no loop after any event, and everyone served again afterwards."""

from collections.abc import Callable
from functools import partial
from ipaddress import ip_network
from random import Random
from typing import Literal, NamedTuple

from fairmesh.network.generators import generate_mesh
from fairmesh_agent.protocol.base.effects import ANY_SOURCE
from fairmesh_agent.protocol.base.settings import Grade, Guidance, Line
from fairmesh_lab.simulator.medium import Conditions
from fairmesh_lab.simulator.mesh import SimulatedMesh

MOST_ROUTERS = 40
_FEWEST_ROUTERS = 4
_FAULTS = 8
_RECOVERY_S = 180.0
"""A silent neighbour on an idle, lossy link is the slowest thing to be noticed."""
_TOPOLOGIES: tuple[Literal["grid", "hexagonal", "random"], ...] = "grid", "hexagonal", "random"
_ANYCAST = ip_network("10.53.0.1/32")


class Verdict(NamedTuple):
    seed: int
    routers: int
    failure: str | None


class Faults:
    """Each fault is undone after a random time, from at once to longer than it takes to be noticed."""

    def __init__(self, mesh: SimulatedMesh, rng: Random, mixed: bool = False) -> None:
        self._mesh = mesh
        self._rng = rng
        self._links = [(link.source, link.target) for link in mesh.network.links]
        self._undone_at = mesh.now
        # Neighbours that lose their state together, one keeping its kernel routes, are a stated limit.
        restart = self._restart if rng.random() < 0.3 else self._reboot
        self._kinds: list[Callable[[], None]] = [
            *(self._cut_link, self._cut_link_for_good, self._partition, restart, restart, self._pause),
            *(self._cut_uplink, self._change_demand, self._contradict),
            *(() if mixed else (self._anycast,)),
        ]
        self._mixed = mixed

    def play(self, count: int) -> None:
        for _ in range(count):
            self._rng.choice(self._kinds)()
            self._mesh.run_for(self._rng.choice([0, 0.01, 0.05, 0.3, 1.5]))
        self._mesh.run_for(max(0.0, self._undone_at - self._mesh.now))

    def _later(self, *actions: Callable[[], None]) -> None:
        delay_s = self._rng.choices([0, 0.05, 0.5, 2, 12], [8, 8, 8, 6, 1])[0]
        self._undone_at = max(self._undone_at, self._mesh.now + delay_s)
        for action in actions:
            self._mesh.schedule(delay_s, action)

    def _router(self) -> str:
        return self._rng.choice(list(self._mesh.nodes))

    def _cut_link(self) -> None:
        link = self._rng.choice(self._links)
        self._mesh.cut_link(*link, self._rng.choice(("silent", "carrier", "one-way", "unicast")))
        self._later(partial(self._mesh.restore_link, *link))

    def _cut_link_for_good(self) -> None:
        self._mesh.cut_link(*self._rng.choice(self._links), self._rng.choice(("silent", "carrier")))

    def _partition(self) -> None:
        side = set(self._rng.sample(list(self._mesh.nodes), len(self._mesh.nodes) // 2))
        between = [(a, b) for a, b in self._links if (a in side) != (b in side)]
        for link in between:
            self._mesh.cut_link(*link)
        self._later(*(partial(self._mesh.restore_link, *link) for link in between))

    def _reboot(self) -> None:
        self._mesh.cut_router(name := self._router())
        self._change_release(name)
        self._later(partial(self._mesh.restore_router, name))

    def _restart(self) -> None:
        downtime_s = self._rng.choice([0, 0.05, 0.3, 2])
        self._undone_at = max(self._undone_at, self._mesh.now + downtime_s)
        self._mesh.restart_agent(name := self._router(), downtime_s)
        self._change_release(name)

    def _change_release(self, name: str) -> None:
        if self._mixed and self._rng.random() < 0.5:
            self._mesh.nodes[name].is_released = False

    def _pause(self) -> None:
        self._mesh.pause_agent(self._router(), self._rng.choice([0.1, 0.7, 3]))

    def _cut_uplink(self) -> None:
        gateway = self._rng.choice(self._mesh.network.gateways)
        lines = [Line(source, self._rng.choice(list(Grade))) for source in ANY_SOURCE]
        self._mesh.set_uplink(gateway, self._rng.choice(("down", "down", "draining", "up")), lines)
        self._later(partial(self._mesh.restore_uplink, gateway))

    def _change_demand(self) -> None:
        self._mesh.set_demand(self._router(), self._rng.choice([0, 1, 20]))

    def _contradict(self) -> None:
        """Plans that contradict each other, as half-applied ones do."""
        link = self._rng.choice(self._links)
        for a, b in (link, link[::-1]):
            self._mesh.guide(a, Guidance(parent=b, gateway=self._rng.choice([None, False])))
        self._later(*(partial(self._mesh.guide, name, Guidance()) for name in link))

    def _anycast(self) -> None:
        for name in (self._router(), self._router()):
            own = self._mesh.nodes[name].settings.announce[:1]
            self._mesh.configure(name, announce=(*own, _ANYCAST))


def survive(seed: int, most_routers: int = MOST_ROUTERS, mixed: bool = False) -> Verdict:
    """`mixed`: some routers run the first release, and may be upgraded when they restart."""
    rng = Random(f"faults {seed}")
    # Mostly small meshes: there the faults fall close together, and a run costs a twentieth as much.
    count = round(_FEWEST_ROUTERS * (most_routers / _FEWEST_ROUTERS) ** (rng.random() ** 3))
    network = generate_mesh(
        rng.choice(_TOPOLOGIES), count, gateways=rng.randint(1, 3), seed=seed, uplink_mbps=30
    )
    conditions = Conditions(
        loss=rng.choice([0, 0, 0.05, 0.2]),
        delay_s=rng.choice([0.001, 0.02]),
        jitter_s=rng.choice([0, 0.005, 0.1]),
        duplication=rng.choice([0, 0.2]),
    )
    share = rng.random() if mixed else 0.0
    released = [node.id for node in network.nodes if rng.random() < share]
    mesh = SimulatedMesh(
        network, seed=seed, conditions=conditions, traffic=rng.random() < 0.5, released=released
    )
    mesh.run_for(rng.choice([0.7, 2, 4]))
    Faults(mesh, rng, mixed).play(_FAULTS)

    def unserved() -> list[object]:
        return [*mesh.offline()] or ([] if mixed else [*mesh.unreachable_pairs()])

    mesh.run_until(lambda: mesh.loops_seen or not unserved(), _RECOVERY_S, step_s=0.5)
    if mesh.loops_seen:
        at_s, prefix, routers = mesh.loops_seen[0]
        return Verdict(
            seed, count, f"a loop to {prefix or 'the Internet'} at {at_s:.3f} s: {' '.join(routers)}"
        )
    return Verdict(seed, count, f"still not served: {left[0]}" if (left := unserved()) else None)
