"""Checks a plan against the network file, one rule at a time. It shares no code with the search."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import combinations

from fairmesh.network import Network, NodeProperties
from fairmesh.network.geometry import distances_m
from fairmesh.network.names import Labelled
from fairmesh.network.parts import unplaced
from fairmesh.network.radio.coverage import coverage
from fairmesh.network.radio.description import radio_of
from fairmesh.planners.relays.result import RelaysPlan
from fairmesh.planners.relays.settings import GEOMETRY_INTERFERENCE_M, Radio, RelaysSettings

TOLERANCE = 1e-5


def check(network: Network, settings: RelaysSettings, plan: RelaysPlan) -> list[str]:
    pairs = _Pairs(network, settings)
    if faults := [*_check_stations(pairs, plan), *_check_flow_ends(pairs, plan)]:
        return faults
    rules = (_check_figures, _check_channels, _check_demands, _check_airtime, _check_balance, _check_backbone)
    return [fault for rule in rules for fault in rule(pairs, plan)]


class _Pairs:
    """What the file says of each pair of nodes."""

    def __init__(self, network: Network, settings: RelaysSettings) -> None:
        self.settings = settings
        self.nodes = network.nodes_by_id()
        self.names = Labelled(network)
        self._links = network.arcs()
        self._by_geometry = settings.rates == "geometry" or (settings.rates is None and not network.links)
        self._zone_m = settings.interference_m
        if self._zone_m is None and self._by_geometry:
            self._zone_m = GEOMETRY_INTERFERENCE_M
        self._row = {name: row for row, name in enumerate(self.nodes)}
        self._hears = None
        if self._zone_m is not None:
            self._distances_m = distances_m(network)
        elif (radio := radio_of(network)) and not unplaced(network):
            self._hears = coverage(network, radio).hears

    def interfere(self, one: str, other: str) -> bool:
        if self._zone_m is None:
            heard = self._hears is not None and self._hears[self._row[one], self._row[other]]
            return bool(heard) or (one, other) in self._links
        return self._distance_m(one, other) <= self._zone_m

    def local_mbps(self, sender: str, receiver: str) -> float:
        if self._by_geometry:
            return self._radio_mbps(self.settings.local, sender, receiver) / self.settings.channels
        return self._listed_mbps("local_mbps", sender, receiver)

    def backbone_mbps(self, sender: str, receiver: str) -> float:
        if self._by_geometry:
            return self._radio_mbps(self.settings.backbone, sender, receiver)
        return self._listed_mbps("backbone_mbps", sender, receiver)

    def _distance_m(self, one: str, other: str) -> float:
        return float(self._distances_m[self._row[one], self._row[other]])

    def _radio_mbps(self, radio: Radio, sender: str, receiver: str) -> float:
        loss_db = 10 * radio.exponent * math.log10(max(self._distance_m(sender, receiver), 1))
        signal_dbm = radio.power_dbm - loss_db + 1e-9
        return max((mbps for dbm, mbps in radio.steps_dbm_mbps if signal_dbm >= dbm), default=0.0)

    def _listed_mbps(self, key: str, sender: str, receiver: str) -> float:
        if (link := self._links.get((sender, receiver))) is None or link.properties.is_dead:
            return 0.0
        own_mbps: float | None = getattr(link.properties, key)
        return link.properties.capacity_limit_mbps if own_mbps is None else own_mbps


def _demand_mbps(node: NodeProperties) -> dict[str, float]:
    if node.demand_up_mbps is None and node.demand_down_mbps is None:
        return {"up": node.demand_mbps / 3, "down": node.demand_mbps * 2 / 3}
    return {"up": node.demand_up_mbps or 0.0, "down": node.demand_down_mbps or 0.0}


def _exceeds(value: float, limit: float) -> bool:
    return value > limit + TOLERANCE and not math.isclose(value, limit, rel_tol=1e-9)


def _differs(one: float, other: float) -> bool:
    return _exceeds(one, other) or _exceeds(other, one)


def _check_stations(pairs: _Pairs, plan: RelaysPlan) -> Iterator[str]:
    names = pairs.names
    listed = Counter(station.id for station in plan.stations)
    for name, times in listed.items():
        if (node := pairs.nodes.get(name)) is None:
            yield f"station {names[name]} is not in the network"
        elif not (node.gateway or node.relay_site):
            yield f"{names[name]} has a relay but is not a relay site"
        if times > 1:
            yield f"station {names[name]} is listed {times} times"
    for name, node in pairs.nodes.items():
        if node.gateway and name not in listed:
            yield f"base station {names[name]} is missing from the stations"


def _check_flow_ends(pairs: _Pairs, plan: RelaysPlan) -> Iterator[str]:
    names = pairs.names
    stations = {station.id for station in plan.stations}
    for access in plan.access:
        subscriber, station = names[access.subscriber], names[access.station]
        if access.subscriber not in pairs.nodes:
            yield f"subscriber {subscriber} is not in the network"
        if access.subscriber in stations:
            yield f"{subscriber} has a station of its own, so it cannot use {station}"
        if access.station not in stations:
            yield f"{subscriber} uses {station}, which has no station"
        if min(access.up_mbps, access.down_mbps) < -TOLERANCE:
            yield f"the traffic of {subscriber} at {station} is negative"
    for hop in plan.backbone:
        if hop.source == hop.target or not {hop.source, hop.target} <= stations:
            yield f"backbone link {names[hop.source]} → {names[hop.target]} does not join two stations"
        if min(hop.up_mbps, hop.down_mbps) < -TOLERANCE:
            yield f"the traffic on backbone link {names[hop.source]} → {names[hop.target]} is negative"


def _check_figures(pairs: _Pairs, plan: RelaysPlan) -> Iterator[str]:
    relays = sum(not pairs.nodes[station.id].gateway for station in plan.stations)
    if plan.objective != relays:
        yield f"the objective is {plan.objective}, but the plan has {relays} relays"
    if plan.bound is not None and plan.bound > relays:
        yield f"the bound of {plan.bound} is above the plan's own {relays} relays"
    if plan.status == "optimal" and plan.bound != relays:
        yield f"the plan is called optimal, but its bound is {plan.bound} and it has {relays} relays"


def _check_channels(pairs: _Pairs, plan: RelaysPlan) -> Iterator[str]:
    names = pairs.names
    for station in plan.stations:
        if not 1 <= station.channel <= (last := pairs.settings.channels):
            yield f"{names[station.id]} is on channel {station.channel}, outside 1 to {last}"
    for one, other in combinations(plan.stations, 2):
        if one.channel == other.channel and pairs.interfere(one.id, other.id):
            yield f"{names[one.id]} and {names[other.id]} interfere, and both are on channel {one.channel}"


def _check_demands(pairs: _Pairs, plan: RelaysPlan) -> Iterator[str]:
    names = pairs.names
    served: defaultdict[tuple[str, str], float] = defaultdict(float)
    for access in plan.access:
        served[access.subscriber, "up"] += access.up_mbps
        served[access.subscriber, "down"] += access.down_mbps
    stations = {station.id for station in plan.stations}
    for name, node in pairs.nodes.items():
        for way, wanted in _demand_mbps(node).items():
            if name not in stations and _differs(served[name, way], wanted):
                yield f"{names[name]} gets {served[name, way]:g} Mbit/s {way}, but its demand is {wanted:g}"


def _check_airtime(pairs: _Pairs, plan: RelaysPlan) -> Iterator[str]:
    names = pairs.names
    airtime: defaultdict[str, float] = defaultdict(float)
    for access in plan.access:
        for sender, receiver, mbps in (
            (access.subscriber, access.station, access.up_mbps),
            (access.station, access.subscriber, access.down_mbps),
        ):
            if (rate_mbps := pairs.local_mbps(sender, receiver)) > 0:
                airtime[access.station] += mbps / rate_mbps
            elif mbps > TOLERANCE:
                yield f"{names[sender]} sends to {names[receiver]}, which is out of its local range"
    for station, used in airtime.items():
        if _exceeds(used, 1):
            yield f"{names[station]} needs {used:.3%} of its air time"


def _check_balance(pairs: _Pairs, plan: RelaysPlan) -> Iterator[str]:
    """What a station collects must leave it: by the backbone, or at a base station by the wire."""
    collected = {station.id: _demand_mbps(pairs.nodes[station.id]) for station in plan.stations}
    passed_on = {name: {"up": 0.0, "down": 0.0} for name in collected}
    for access in plan.access:
        collected[access.station]["up"] += access.up_mbps
        collected[access.station]["down"] += access.down_mbps
    for hop in plan.backbone:
        passed_on[hop.source]["up"] += hop.up_mbps
        collected[hop.target]["up"] += hop.up_mbps
        collected[hop.source]["down"] += hop.down_mbps
        passed_on[hop.target]["down"] += hop.down_mbps
    for name in collected:
        node, label = pairs.nodes[name], pairs.names[name]
        for way in ("up", "down"):
            owed, moved = collected[name][way], passed_on[name][way]
            if _exceeds(moved, owed) if node.gateway else _differs(moved, owed):
                yield f"{label} handles {owed:g} Mbit/s {way}, but its backbone links carry {moved:g} of it"
        wire_mbps = sum(collected[name].values()) - sum(passed_on[name].values())
        if node.gateway and _exceeds(wire_mbps, node.uplink_limit_mbps):
            yield f"the uplink of {label} carries {wire_mbps:g} Mbit/s, above its {node.uplink_limit_mbps:g}"


def _check_backbone(pairs: _Pairs, plan: RelaysPlan) -> Iterator[str]:
    names = pairs.names
    load_mbps: defaultdict[tuple[str, str], float] = defaultdict(float)
    for hop in plan.backbone:
        load_mbps[hop.source, hop.target] += hop.up_mbps + hop.down_mbps
    for (source, target), mbps in load_mbps.items():
        if _exceeds(mbps, rate_mbps := pairs.backbone_mbps(source, target)):
            link = f"backbone link {names[source]} → {names[target]}"
            yield f"{link} carries {mbps:g} Mbit/s, above its {rate_mbps:g}"
