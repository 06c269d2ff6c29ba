"""What to show of a forest."""

from typing import Literal

from fairmesh.network.model import Network
from fairmesh.network.names import router_names
from fairmesh.planners.forest import PLANNER, ForestPlan
from fairmesh.planners.forest.result import Bottleneck, Forest
from fairmesh.planners.forest.traffic import Traffic
from fairmesh.planners.forest.verify import SLACK
from fairmesh.report.view import Bar, BarChart, MapLink, MapNode, Table, View
from fairmesh.text import counted, figure, some_of

_MOST_LIMITS_LISTED = 100


def describe(network: Network, plan: ForestPlan) -> View:
    settings = PLANNER.settings(network, plan.settings)
    for_flow = settings.objective == "flow"
    name, unit = ("total flow", "Mbit/s") if for_flow else ("service level", "")
    forest = plan if plan.found else plan.closest
    if forest is None:
        nodes = {router: MapNode("gateway") for router in network.gateways}
        nodes |= {router: MapNode("unreachable") for router in plan.unreachable}
        return View("No forest.", name, unit, nodes=nodes)

    picture = ForestPicture(network, forest)
    if not plan.found:
        headline = "No forest keeps every rule. Shown is the closest that was found."
    elif for_flow:
        headline = _flow_headline(plan, settings.fairness)
    else:
        subject = "The mesh" if plan.status == "optimal" else "On this forest the mesh"
        headline = f"{subject} can carry {carried(plan.service_level)}."
    if forest.unreachable:
        stranded = f"{len(forest.unreachable):,} of {len(network.nodes):,} routers"
        headline = (
            f"No gateway can be reached by {stranded}. Without them: {headline[0].lower()}{headline[1:]}"
        )
    return View(
        headline,
        name,
        unit,
        facts=picture.facts(),
        tables=[picture.limits_table(), picture.routes_table()],
        charts=[picture.gateway_chart(), picture.branch_chart()],
        nodes=picture.map_nodes(),
        links=picture.map_links(),
    )


def carried(level: float | None) -> str:
    """A service level in words, to follow "can carry"."""
    if level is None:
        return "any demand: no capacity limits it"
    if level == 0:
        return "no share of every demand: some traffic has only a line of no capacity"
    return f"{figure(level, 3)} times its demand" if level >= 1 else f"only {percent(level)} of its demand"


def level_text(level: float | None) -> str:
    return "unlimited" if level is None else figure(level)


def percent(share: float) -> str:
    return f"{figure(100 * share, 3)}%"


def gain_text(gain: float | None) -> str:
    return "unlimited" if gain is None else f"+{percent(gain)}"


def _flow_headline(plan: ForestPlan, fairness: float) -> str:
    """Agents route everyone whether or not the rules can be kept, so their forest may break them."""
    flow = f"a total flow of {figure(plan.total_flow_mbps, 5)} Mbit/s"
    if plan.service_level is not None and plan.service_level < 1 - SLACK:
        return f"This forest has {flow}, but can carry {carried(plan.service_level)}."
    indices = (plan.branch_fairness, plan.gateway_fairness)
    if any(index is not None and index < fairness * (1 - SLACK) for index in indices):
        return f"This forest carries the demand with {flow}, but falls short of a fairness of {fairness:g}."
    return f"A fair forest carries the demand with {flow}."


class ForestPicture:
    def __init__(self, network: Network, forest: Forest) -> None:
        self._forest = forest
        self._traffic = Traffic(network, forest.parents, forest.gateways, forest.links)
        self._limits = self._traffic.limits()
        self.name = router_names(network)

    def names(self, routers: list[str]) -> str:
        return some_of([self.name[router] for router in routers])

    def limits_fact(self, title: str, limits: list[Bottleneck]) -> list[tuple[str, str]]:
        return [(title, some_of([limit.name_with(self.name) for limit in limits]))] if limits else []

    def facts(self) -> list[tuple[str, str]]:
        forest, nodes = self._forest, self._traffic.nodes
        served, depth = len(self._traffic.hops), max(self._traffic.hops.values(), default=0)
        facts = [
            ("Service level", level_text(forest.service_level)),
            *self.limits_fact("Bottlenecks", forest.bottlenecks),
        ]
        if new := [gateway for gateway in forest.gateways if not nodes[gateway].gateway]:
            cost = sum(nodes[gateway].install_cost for gateway in new)
            facts.append(("New gateways", f"{self.names(new)}, at a cost of {figure(cost)}"))
        size = f"{counted(served, 'router')} on {counted(len(forest.gateways), 'gateway')}"
        branches, gateways = figure(forest.branch_fairness, 3), figure(forest.gateway_fairness, 3)
        facts += [
            ("Forest", f"{size}, at most {counted(depth, 'hop')} deep"),
            ("Total flow", f"{figure(forest.total_flow_mbps, 5)} Mbit/s"),
            ("Fairness", f"{branches} among the worst gateway's branches, {gateways} among gateways"),
        ]
        return facts + ([("Unreachable", self.names(forest.unreachable))] if forest.unreachable else [])

    def limits_table(self) -> Table:
        rows = [
            [
                limit.name_with(self.name),
                figure(limit.load_mbps),
                figure(limit.capacity_mbps),
                figure(limit.service_level),
            ]
            for limit in self._limits[:_MOST_LIMITS_LISTED]
        ]
        return Table(
            "Fullest links, uplinks and radios", ["what", "load, Mbit/s", "capacity", "can grow by"], rows
        )

    def routes_table(self) -> Table:
        traffic, name = self._traffic, self.name
        routers = sorted(traffic.parents, key=lambda router: -traffic.load_mbps[router])
        rows = [
            [
                name[router],
                name[traffic.parents[router]],
                name[traffic.gateway_of[router]],
                str(traffic.hops[router]),
                figure(traffic.load_mbps[router]),
            ]
            for router in routers
        ]
        columns = ["router", "parent", "gateway", "hops", "load, Mbit/s"]
        if self._forest.links or traffic.air.has_channels:
            columns.append("link")
            for row, router in zip(rows, routers, strict=True):
                row.append(str(traffic.link_of[router].medium))
        return Table("Routes", columns, rows)

    def gateway_chart(self) -> BarChart:
        traffic = self._traffic
        bars = [
            Bar(self.name[gateway], traffic.load_mbps[gateway], traffic.nodes[gateway].uplink_mbps, gateway)
            for gateway in traffic.gateways
        ]
        return BarChart("Load per gateway", "Mbit/s", sorted(bars, key=lambda bar: -bar.value))

    def branch_chart(self) -> BarChart:
        traffic, bars = self._traffic, []
        for gateway, loads in sorted(
            traffic.branches_mbps().items(), key=lambda item: -traffic.load_mbps[item[0]]
        ):
            for router, load in sorted(loads.items(), key=lambda item: -item[1]):
                link = traffic.link_of[router] if load else traffic.arcs[router, gateway]
                capacity = link.properties.capacity_mbps
                bars.append(Bar(f"{self.name[router]} → {self.name[gateway]}", load, capacity, gateway))
        return BarChart("Load per branch", "Mbit/s", bars)

    def map_nodes(self) -> dict[str, MapNode]:
        traffic = self._traffic
        nodes = {router: MapNode("unreachable") for router in self._forest.unreachable}
        for router, hops in traffic.hops.items():
            gateway = traffic.gateway_of[router]
            role: Literal["router", "gateway", "new gateway"] = "router"
            note = f"carries {figure(traffic.load_mbps[router])} Mbit/s"
            if hops:
                note += f", {counted(hops, 'hop')} from {self.name[gateway]}"
            else:
                role = "gateway" if traffic.nodes[router].gateway else "new gateway"
            nodes[router] = MapNode(role, gateway, note)
        return nodes

    def map_links(self) -> list[MapLink]:
        traffic, busy, links = self._traffic, self._traffic.busy(), []
        full = {
            (limit.router, limit.parent, limit.radio)
            for limit in self._forest.bottlenecks
            if limit.kind != "uplink"
        }
        for router, parent in traffic.parents.items():
            load, link = traffic.load_mbps[router], traffic.link_of[router]
            radios = traffic.air.ends(link) if load else []
            uses = {(router, parent, None), *((radio.router, None, radio.name) for radio in radios)}
            capacity = link.properties.capacity_mbps
            note = figure(load) + ("" if capacity is None else f" of {figure(capacity)}") + " Mbit/s"
            used = load / capacity if capacity else None
            if link.medium.channel is not None and radios:
                used = max(busy[radio] for radio in radios)
                note += f" on channel {link.medium.channel}, which is {percent(used)} busy"
            links.append(MapLink(router, parent, used, bool(uses & full), note=note))
        return links
