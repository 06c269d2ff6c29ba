"""A relay plan as an operator reads it: the stations, their channels, and how full each one is."""

from collections import Counter, defaultdict
from typing import Literal

from fairmesh.network import Network
from fairmesh.network.names import router_names
from fairmesh.planners.relays import PLANNER, RelaysPlan
from fairmesh.planners.relays.problem import demands_mbps, rates_of
from fairmesh.report.view import Bar, BarChart, MapLink, MapNode, Table, View
from fairmesh.text import counted, figure

_FULL = 0.9995


def describe(network: Network, plan: RelaysPlan) -> View:
    if not plan.found:
        nodes = {name: MapNode("gateway") for name in network.gateways}
        return View("No placement of relays", "relays", absolute_gap=True, nodes=nodes)

    loads = _Loads(network, plan)
    subscribers = sum(sum(demands_mbps(node)) > 0 for node in loads.nodes.values() if not node.gateway)
    channels = len({station.channel for station in plan.stations})
    up_mbps, down_mbps = map(sum, zip(*map(demands_mbps, loads.nodes.values()), strict=True))
    facts = [
        ("Demand", f"{figure(up_mbps)} Mbit/s up, {figure(down_mbps)} Mbit/s down"),
        ("Channels", f"{channels} of {loads.settings.channels}"),
    ]
    if plan.iterations is not None:
        facts.append(("Benders iterations", f"{plan.iterations:,}"))
    relays, bases = counted(plan.objective or 0, "relay"), counted(len(network.gateways), "base station")
    return View(
        headline=f"{relays} and {bases} serve {counted(subscribers, 'subscriber')}",
        objective_name="relays",
        absolute_gap=True,
        facts=facts,
        tables=[table for table in (loads.stations(), loads.backbone(), loads.subscribers()) if table.rows],
        charts=[loads.airtime_chart()],
        nodes=loads.map_nodes(),
        links=loads.map_links(),
    )


class _Loads:
    def __init__(self, network: Network, plan: RelaysPlan) -> None:
        self.nodes, self.settings = network.nodes_by_id(), PLANNER.settings(network, plan.settings)
        self._plan, self._names = plan, router_names(network)
        rates = rates_of(network, self.settings)
        index = {name: place for place, name in enumerate(self.nodes)}
        self._channel = {station.id: f"channel {station.channel}" for station in plan.stations}

        self._airtime = dict.fromkeys(self._channel, 0.0)
        self._served_mbps = {name: sum(demands_mbps(self.nodes[name])) for name in self._channel}
        for access in plan.access:
            there = index[access.subscriber], index[access.station]
            for mbps, pair in ((access.up_mbps, there), (access.down_mbps, there[::-1])):
                self._airtime[access.station] += mbps / float(rates.local_mbps[pair]) if mbps else 0.0
                self._served_mbps[access.station] += mbps
        self._busiest_first = sorted(self._airtime, key=lambda name: -round(self._airtime[name], 6))

        rated = [
            (hop, float(rates.backbone_mbps[index[hop.source], index[hop.target]])) for hop in plan.backbone
        ]
        hops = [(hop, rate_mbps, (hop.up_mbps + hop.down_mbps) / rate_mbps) for hop, rate_mbps in rated]
        self._hops = sorted(hops, key=lambda entry: -entry[2])

    def stations(self) -> Table:
        clients = Counter(access.station for access in self._plan.access)
        rows = [
            [
                self._names[station.id],
                "base station" if self.nodes[station.id].gateway else "relay",
                str(station.channel),
                str(clients[station.id]),
                figure(self._served_mbps[station.id], 3),
                f"{self._airtime[station.id]:.0%}",
            ]
            for station in sorted(self._plan.stations, key=lambda station: self.nodes[station.id].gateway)
        ]
        return Table("Stations", ["Node", "Role", "Channel", "Subscribers", "Mbit/s", "Air time"], rows)

    def backbone(self) -> Table:
        rows = [
            [
                f"{self._names[hop.source]} → {self._names[hop.target]}",
                figure(hop.up_mbps, 3),
                figure(hop.down_mbps, 3),
                _rate(rate),
                f"{used:.0%}",
            ]
            for hop, rate, used in self._hops
        ]
        return Table("Backbone", ["Link", "Up, Mbit/s", "Down, Mbit/s", "Rate, Mbit/s", "Used"], rows)

    def subscribers(self) -> Table:
        rows = [
            [
                self._names[access.subscriber],
                self._names[access.station],
                figure(access.up_mbps, 3),
                figure(access.down_mbps, 3),
            ]
            for access in self._plan.access
        ]
        return Table("Subscribers", ["Subscriber", "Station", "Up, Mbit/s", "Down, Mbit/s"], rows)

    def airtime_chart(self) -> BarChart:
        bars = [
            Bar(self._names[name], 100 * self._airtime[name], 100, self._channel[name])
            for name in self._busiest_first
        ]
        return BarChart("Air time at each station", "%", bars)

    def map_nodes(self) -> dict[str, MapNode]:
        stations_of = defaultdict(list)
        for access in sorted(self._plan.access, key=lambda access: -access.up_mbps - access.down_mbps):
            stations_of[access.subscriber].append(access.station)
        nodes = {
            name: MapNode(
                group=self._channel[stations[0]],
                note=f"served by {', '.join(self._names[at] for at in stations)}",
            )
            for name, stations in stations_of.items()
        }
        for name, channel in self._channel.items():
            role: Literal["gateway", "relay"] = "gateway" if self.nodes[name].gateway else "relay"
            nodes[name] = MapNode(role, channel, f"{self._airtime[name]:.0%} of its air time in use")
        return nodes

    def map_links(self) -> list[MapLink]:
        """Local links dashed; a backbone link once, by its fuller direction."""
        backbone: dict[frozenset[str], MapLink] = {}
        for hop, _, used in self._hops:
            link = MapLink(hop.source, hop.target, used, used >= _FULL, note="backbone")
            backbone.setdefault(frozenset((hop.source, hop.target)), link)
        local = [
            MapLink(
                access.subscriber,
                access.station,
                dashed=True,
                note=f"{figure(access.up_mbps + access.down_mbps, 3)} Mbit/s",
            )
            for access in self._plan.access
        ]
        return [*local, *backbone.values()]


def _rate(mbps: float) -> str:
    return "unlimited" if mbps == float("inf") else figure(mbps)
