"""Checks a plan against the rules, from the network file alone. It shares no code with the search."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from fairmesh.network.geometry import distances_m
from fairmesh.network.model import Network
from fairmesh.network.radio.sinr import SinrTerms
from fairmesh.planners.slots.result import SlotsPlan
from fairmesh.planners.slots.settings import SlotsSettings, fixed_parents

_TOLERANCE = 1e-6
_OPTIMAL_WITHIN = 1e-4


def check(network: Network, settings: SlotsSettings, plan: SlotsPlan) -> list[str]:
    """Every rule that the plan breaks. Radio and service are judged only once the routes make sense."""
    if faults := [*_gateway_faults(network, settings, plan), *_naming_faults(network, settings, plan)]:
        return faults
    if faults := list(_loop_faults(plan)):
        return faults
    audit = Audit(network, settings, plan)
    return [*_link_faults(audit), *_slot_faults(audit), *_figure_faults(audit)]


class Audit:
    """What a plan with sound routes delivers."""

    def __init__(self, network: Network, settings: SlotsSettings, plan: SlotsPlan) -> None:
        self.settings = settings
        self.plan = plan
        self.nodes = network.nodes_by_id()
        self.listed = network.arcs()
        self._index = {name: index for index, name in enumerate(self.nodes)}
        self._terms = terms = SinrTerms(network, settings)
        path_gain = np.power(distances_m(network).clip(min=1), -terms.path_loss_exponent)
        self._heard_mw, self._noise_mw = terms.tx_power_mw[:, None] * path_gain, terms.noise_mw
        self.slot_count = Counter(sender for senders in plan.schedule for sender in senders)
        self.load_mbps = dict.fromkeys(self.nodes, 0.0)
        self.gateway_of = {}
        for name, node in self.nodes.items():
            hop = name
            self.load_mbps[hop] += node.total_demand_mbps
            while hop in plan.parents:
                hop = plan.parents[hop]
                self.load_mbps[hop] += node.total_demand_mbps
            self.gateway_of[name] = hop

    def snr(self, sender: str, receiver: str) -> float:
        """Alone and at full power."""
        source, target = self._index[sender], self._index[receiver]
        return float(self._heard_mw[source, target] / self._noise_mw[target])

    def sinrs(self, senders: list[str]) -> list[float]:
        """At the parent of each of a slot's senders."""
        sources = [self._index[name] for name in senders]
        targets = [self._index[self.plan.parents[name]] for name in senders]
        power = np.array([self.plan.power_fraction[name] for name in senders])
        heard_mw = power[:, None] * self._heard_mw[np.ix_(sources, targets)]
        signal_mw = heard_mw.diagonal().copy()
        np.fill_diagonal(heard_mw, 0.0)
        return list(signal_mw / (self._noise_mw[targets] + heard_mw.sum(axis=0)))

    def capacity_mbps(self, name: str) -> float:
        """What a gateway's uplink, or a router's share of the frame, can carry."""
        if name not in self.plan.parents:
            return self.nodes[name].uplink_limit_mbps
        return self._rate_mbps(name) * self.slot_count[name] / self.settings.slots

    def threshold(self, name: str) -> float:
        """The SINR at which a router's parent must hear it."""
        ends = self._index[name], self._index[self.plan.parents[name]]
        return self._terms.threshold(*ends, self._rate_mbps(name))

    def _rate_mbps(self, name: str) -> float:
        link = self.listed.get((name, self.plan.parents[name]))
        own_mbps = link.properties.capacity_mbps if link else None
        return self.settings.rate_mbps if own_mbps is None else own_mbps

    def service_levels(self) -> dict[str, float]:
        """By node, for those that carry traffic."""
        return {name: self.capacity_mbps(name) / load for name, load in self.load_mbps.items() if load > 0}


def _gateway_faults(network: Network, settings: SlotsSettings, plan: SlotsPlan) -> Iterator[str]:
    wanted = settings.gateways or max(1, len(network.gateways))
    if len(plan.gateways) != wanted:
        yield f"the plan has {len(plan.gateways)} gateways, not {wanted}"
    known = network.nodes_by_id()
    for name, count in Counter(plan.gateways).items():
        if name not in known:
            yield f"gateway {name!r} is not in the network"
        elif not (known[name].gateway or known[name].backhaul_site):
            yield f"{name!r} is a gateway in the plan, but is no backhaul_site"
        if count > 1:
            yield f"gateway {name!r} is listed {count} times"
    for name in network.gateways:
        if name not in plan.gateways:
            yield f"{name!r} is marked as a gateway, but is none in the plan"


def _naming_faults(network: Network, settings: SlotsSettings, plan: SlotsPlan) -> Iterator[str]:
    known = network.nodes_by_id()
    routers = known.keys() - set(plan.gateways)
    for what, named in (("parent", plan.parents), ("power", plan.power_fraction)):
        for name in sorted(routers - named.keys()):
            yield f"router {name!r} has no {what}"
        for name in sorted(named.keys() - routers):
            yield f"{name!r} has a {what}, but is a gateway or not in the network"
    for name, parent in plan.parents.items():
        if parent not in known:
            yield f"the parent of {name!r}, {parent!r}, is not in the network"
    for name, parent in fixed_parents(network, settings).items():
        if plan.parents.get(name) != parent:
            yield f"{name!r} does not send to {parent!r}, as its given route does"
    for name, power in plan.power_fraction.items():
        if not 0 <= power <= 1:
            yield f"the power fraction of {name!r} is {power}, outside 0 to 1"
    if len(plan.schedule) != settings.slots:
        yield f"the schedule has {len(plan.schedule)} slots, not {settings.slots}"
    for slot, senders in enumerate(plan.schedule):
        for name in senders:
            if name not in routers:
                yield f"slot {slot}: {name!r} sends, but is a gateway or not in the network"


def _loop_faults(plan: SlotsPlan) -> Iterator[str]:
    for name in plan.parents:
        hop, seen = name, set()
        while hop in plan.parents and hop not in seen:
            seen.add(hop)
            hop = plan.parents[hop]
        if hop in seen:
            yield f"the route of {name!r} loops at {hop!r} and reaches no gateway"


def _link_faults(audit: Audit) -> Iterator[str]:
    for name, parent in audit.plan.parents.items():
        if audit.listed and (name, parent) not in audit.listed:
            yield f"the network has no link from {name!r} to {parent!r}"
        elif audit.listed and audit.listed[name, parent].properties.is_dead:
            yield f"the link from {name!r} to {parent!r} has a loss of 1"
        if audit.snr(name, parent) < audit.threshold(name) * (1 - _TOLERANCE):
            yield f"{parent!r} is out of the range of {name!r}, even at full power"


def _slot_faults(audit: Audit) -> Iterator[str]:
    for slot, senders in enumerate(audit.plan.schedule):
        ends = Counter(senders) + Counter(audit.plan.parents[name] for name in senders)
        for name, count in ends.items():
            if count > 1:
                yield f"slot {slot}: {name!r} is an end of {count} active links"
        for name, sinr in zip(senders, audit.sinrs(senders), strict=True):
            if sinr < (threshold := audit.threshold(name)) * (1 - _TOLERANCE):
                yield f"slot {slot}: {name!r} is heard with an SINR of {sinr:.7g}, below {threshold:g}"


def _figure_faults(audit: Audit) -> Iterator[str]:
    plan, levels = audit.plan, audit.service_levels()
    for name, level in levels.items():
        if level == 0:
            yield f"{name!r} has traffic to carry, but no slot or no capacity"
    level = min(levels.values(), default=math.inf)
    if plan.objective is None or not math.isclose(plan.objective, level, rel_tol=_TOLERANCE):
        yield f"the plan claims a service level of {plan.objective}, but delivers {level:.7g}"
    if plan.bound is not None and plan.bound < level * (1 - _TOLERANCE):
        yield f"the bound {plan.bound} is below the plan's own service level, {level:.7g}"
    if plan.status == "optimal" and (plan.bound is None or plan.bound > level * (1 + _OPTIMAL_WITHIN)):
        yield f"the plan is called optimal, but its bound is {plan.bound}"
