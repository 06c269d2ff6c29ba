"""Plays a `slots` plan: every router sends the promised multiple of its demand, up the forest."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from fairmesh.network import Network
from fairmesh.text import counted, some_of
from fairmesh_lab.replay.air import Air
from fairmesh_lab.replay.documents import RadioSettings, SlotSchedule, rate_of, settings_of
from fairmesh_lab.replay.result import TOLERANCE, Replay, Traffic, shortfalls


def play_slots(network: Network, plan: SlotSchedule, frames: int) -> Replay:
    settings = settings_of(RadioSettings, network, plan)
    if misfits := list(_strangers(network, plan)) or list(_misfits(network, settings, plan)):
        return Replay(planner="slots", faults=misfits)

    air = Air(network, settings, plan)
    heard: list[list[str]] = []
    lost: defaultdict[str, list[tuple[int, str]]] = defaultdict(list)
    for slot, senders in enumerate(plan.schedule):
        losses = air.losses(senders)
        heard.append([sender for sender in senders if sender not in losses])
        for sender, cause in losses.items():
            lost[sender].append((slot, cause))

    queues = _Queues(network, settings, plan)
    # A hop may have to wait a frame for its slots, and so may the uplink.
    filling_frames = max(queues.hops.values()) + 2
    queues.play(heard, filling_frames)
    traffic = queues.measure(heard, frames)
    collisions = [
        f"{sender} → {plan.parents[sender]} is lost in {counted(len(slots), 'slot')} a frame; "
        f"in slot {slots[0][0]}, {slots[0][1]}"
        for sender, slots in lost.items()
    ]
    return Replay(
        planner="slots",
        frames=filling_frames + frames,
        lost_transmissions=sum(map(len, lost.values())),
        faults=collisions + shortfalls(traffic),
        traffic=traffic,
    )


class _Queues:
    """Every router keeps a queue for each router behind it, and divides its slots by their demands.

    Traffic is counted in Mbit/s × slots, as a slot has no length.
    """

    def __init__(self, network: Network, settings: RadioSettings, plan: SlotSchedule) -> None:
        nodes, arcs = network.nodes_by_id(), network.arcs()
        self._plan, self._index = plan, {name: place for place, name in enumerate(nodes)}
        self._offered = plan.objective * np.array([node.total_demand_mbps for node in nodes.values()])
        self.hops: dict[str, int] = {}
        shares = np.zeros((len(nodes), len(nodes)))
        gateway_of = []
        for origin, name in enumerate(nodes):
            path = [self._index[router] for router in _path(plan, name)]
            shares[path, origin] = self._offered[origin]
            self.hops[name] = len(path) - 1
            gateway_of.append(path[-1])
        np.divide(shares, shares.sum(axis=1, keepdims=True), out=shares, where=shares > 0)

        def rate_mbps(name: str) -> float:
            if name not in plan.parents:
                return min(nodes[name].uplink_limit_mbps, np.finfo(float).max)
            return rate_of(arcs.get((name, plan.parents[name])), settings.rate_mbps)

        self._allowances = shares * np.array([rate_mbps(name) for name in nodes])[:, None]
        origins = np.arange(len(nodes))
        self._at_source, self._at_gateway = (origins, origins), (np.array(gateway_of), origins)
        self._waiting = np.zeros_like(shares)
        self._in_flight, self._most_in_flight, self._delivered = np.zeros((3, len(nodes)))

    def play(self, heard: list[list[str]], frames: int) -> None:
        links = [
            [(self._index[name], self._index[self._plan.parents[name]]) for name in slot] for slot in heard
        ]
        waiting, uplink_allowances = self._waiting, self._allowances[self._at_gateway]
        for _ in range(frames):
            for slot in links:
                waiting[self._at_source] += self._offered
                for sender, parent in slot:
                    sent = np.minimum(waiting[sender], self._allowances[sender])
                    waiting[sender] -= sent
                    waiting[parent] += sent
                wired = np.minimum(waiting[self._at_gateway], uplink_allowances)
                waiting[self._at_gateway] -= wired
                self._delivered += wired
                self._in_flight += self._offered - wired
                np.maximum(self._most_in_flight, self._in_flight, out=self._most_in_flight)

    def measure(self, heard: list[list[str]], frames: int) -> list[Traffic]:
        self._delivered[:] = 0
        self.play(heard, frames)
        return [
            Traffic(
                id=name,
                hops=self.hops[name],
                promised_mbps=self._offered[origin],
                delivered_mbps=self._delivered[origin] / (frames * len(heard)),
                # From a steady source, the oldest bit in flight is as old as the backlog took to arrive.
                worst_delay_frames=self._most_in_flight[origin] / self._offered[origin] / len(heard),
            )
            for name, origin in self._index.items()
            if self._offered[origin] > 0
        ]


def _path(plan: SlotSchedule, router: str) -> list[str]:
    """From a router to where its parents end, or to where they would come round again."""
    path = {router: None}
    while router in plan.parents and plan.parents[router] not in path:
        router = plan.parents[router]
        path[router] = None
    return list(path)


def _strangers(network: Network, plan: SlotSchedule) -> Iterator[str]:
    named = {*plan.gateways, *plan.parents, *plan.parents.values(), *plan.power_fraction}.union(
        *plan.schedule
    )
    if unknown := sorted(named - network.nodes_by_id().keys()):
        yield f"the plan names routers that are not in the network: {some_of(unknown)}"


def _misfits(network: Network, settings: RadioSettings, plan: SlotSchedule) -> Iterator[str]:
    """What keeps a plan from being played at all."""
    gateways, arcs = set(plan.gateways), network.arcs()
    if len(gateways) != (wanted := settings.gateways or len(network.gateways) or 1):
        yield f"the plan has {counted(len(gateways), 'gateway')}, not {wanted}"
    if dropped := [name for name in network.gateways if name not in gateways]:
        yield f"the plan leaves out gateways that the network has: {some_of(dropped)}"
    if stranded := [node.id for node in network.nodes if _path(plan, node.id)[-1] not in gateways]:
        yield f"no chain of parents leads to a gateway from {some_of(stranded)}"
    for router, parent in plan.parents.items():
        if router in gateways:
            yield f"{router} is a gateway, but has a parent"
        if arcs and (router, parent) not in arcs:
            yield f"{router} has no link to its parent {parent}"
        if not 0 <= plan.power_fraction.get(router, -1) <= 1 + TOLERANCE:
            yield f"{router} needs a power fraction from 0 to 1"
    if len(plan.schedule) != settings.slots:
        yield f"the schedule has {counted(len(plan.schedule), 'slot')}, but a frame has {settings.slots}"
    if orphans := sorted(set().union(*plan.schedule) - plan.parents.keys()):
        yield f"the schedule has senders without a parent: {some_of(orphans)}"
