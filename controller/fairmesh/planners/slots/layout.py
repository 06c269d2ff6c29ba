"""A plan as arrays, and what follows from its routes and slots: loads, powers and the service level."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph, csr_array

from fairmesh.planners.slots.mesh import NO_PARENT, Flags, Floats, Indexes, Mesh

_BALANCING_ROUNDS = 300
_BALANCING_WORK = 50_000_000
_SETTLED = 1e-9
_POWER_TOLERANCE = 5e-8


@dataclass(frozen=True, eq=False)
class Layout:
    parent: Indexes
    sends: Flags
    """[node, slot]"""
    power: Floats
    level: float


def lay_out(mesh: Mesh, parent: Indexes, sends: Flags, power: Floats) -> Layout:
    routers, links = parent_links(mesh, parent)
    capacity_mbps = mesh.uplink_mbps.copy()
    capacity_mbps[routers] = mesh.rate_mbps[links] * sends[routers].sum(axis=1) / mesh.slots
    load_mbps = loads(parent, mesh.demand_mbps)
    level = np.min(capacity_mbps[load_mbps > 0] / load_mbps[load_mbps > 0])
    return Layout(parent.copy(), sends.copy(), power.copy(), float(level))


def parent_links(mesh: Mesh, parent: Indexes) -> tuple[Indexes, Indexes]:
    """The nodes that are not gateways, and the link of each."""
    routers = np.flatnonzero(parent != NO_PARENT)
    return routers, mesh.links_between(routers, parent[routers])


def loads(parent: Indexes, demand: Floats) -> Floats:
    """By node, its own demand and that of all nodes behind it."""
    load, hop = np.zeros_like(demand), np.arange(len(parent))
    while len(hop):
        np.add.at(load, hop, demand)
        onward = parent[hop] != NO_PARENT
        hop, demand = parent[hop[onward]], demand[onward]
    return load


def balanced_powers(mesh: Mesh, parent: Indexes, sends: Flags, start: Floats) -> Floats | None:
    """The powers that give the worst reception the widest margin; none if that is below the threshold.

    Each sender moves towards the power that its worst slot asks for, and each circle of senders that share
    slots is then scaled so that its loudest is at full power. No round narrows a circle's margin, so powers
    that work at the start still do.
    """
    routers, links = parent_links(mesh, parent)
    least = np.zeros(mesh.size)
    least[routers] = mesh.least_power[links]
    # Slots with the same senders ask the same.
    groups = [np.flatnonzero(senders) for senders in {slot.tobytes(): slot for slot in sends.T}.values()]
    seated = np.concatenate(groups)
    if not len(seated):
        return least
    others = np.concatenate([np.tile(group, len(group)) for group in groups])
    sizes = [len(group) for group in groups]
    seat = np.repeat(np.arange(len(seated)), np.repeat(sizes, sizes))
    victims = seated[seat]
    coupling = np.where(others == victims, 0.0, least[victims] * mesh.snr[parent[victims], others])
    interference = csr_array((coupling, (seat, others)), shape=(len(seated), mesh.size))

    def asked(power: Floats) -> Floats:
        worst = np.zeros(mesh.size)
        np.maximum.at(worst, seated, interference @ power)
        return least + worst

    shares = csr_array((np.ones(len(others)), (victims, others)), shape=(mesh.size, mesh.size))
    circle_count, circle = csgraph.connected_components(shares, directed=False)
    active = sends.any(axis=1)
    power = np.where(active, np.maximum(start, least), 0.0)
    for _ in range(min(_BALANCING_ROUNDS, _BALANCING_WORK // len(others))):
        # The geometric mean keeps two rivals from trading places for ever.
        before, power = power, np.sqrt(power * asked(power))
        loudest = np.zeros(circle_count)
        np.maximum.at(loudest, circle, power)
        power[active] /= loudest[circle[active]]
        if (abs(power - before) <= _SETTLED * before).all():
            break
    if np.any((asked(power) > power * (1 + _POWER_TOLERANCE)) & active):
        return None
    return np.where(active, power, least)
