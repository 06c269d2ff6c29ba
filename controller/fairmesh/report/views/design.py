"""A design, for those who will pay for it and those who will climb the roofs."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

from fairmesh.design.result import Design, Hop
from fairmesh.design.schedules import Frame
from fairmesh.design.settings import DesignSettings, design_settings
from fairmesh.network.model import NodeProperties
from fairmesh.network.names import router_names
from fairmesh.network.radio.description import Radio, radio_of
from fairmesh.network.radio.elevation import read_terrain
from fairmesh.network.radio.links import LOCAL_RADIO
from fairmesh.planners.forest.advice.result import Failure
from fairmesh.report.profiles import side_views
from fairmesh.report.summary import capitalised
from fairmesh.report.view import (
    Bar,
    BarChart,
    CloseUp,
    MapLink,
    MapNode,
    Role,
    SideView,
    Table,
    Timeline,
    View,
    Window,
)
from fairmesh.text import counted, figure, some_of


def describe(design: Design, frames: Sequence[Frame] = (), terrain_file: Path | None = None) -> View:
    scene = _Scene(design)
    return View(
        headline=scene.headline(),
        objective_name="cost",
        facts=[*scene.facts(), *_schedule_facts(frames)],
        notices=[*design.warnings, *(frame.warning for frame in frames if frame.warning)],
        tables=[scene.bill(), scene.roofs(), scene.failures(), _steps(design)],
        charts=[scene.air_chart(), scene.line_chart()],
        nodes={id_: scene.map_node(id_) for id_ in scene.nodes},
        links=[scene.map_link(hop) for hop in design.hops],
        dashed_meaning="pair of dishes",
        timeline=_timeline(frames, scene.names),
        side_views=scene.side_views(terrain_file) if terrain_file else [],
        close_ups=list(scene.close_ups()),
    )


class _Scene:
    def __init__(self, design: Design) -> None:
        self.design, self.nodes, self.names = (
            design,
            design.network.nodes_by_id(),
            router_names(design.network),
        )
        radio = radio_of(design.network)
        assert radio
        self.radio, self.settings = radio, design_settings(design.network, {})
        self.dish = self.settings.dish_beside(radio)
        self.new_lines = {item.site for item in design.bill if item.site}
        self.relays = set(design.relays)
        self.feed = {hop.site: hop for hop in design.hops}
        self.fed: dict[str, list[Hop]] = defaultdict(list)
        for hop in design.hops:
            self.fed[hop.parent].append(hop)
        self.channel = {
            end: link.medium.channel
            for link in design.network.links
            if not link.properties.directional
            for end in (link.source, link.target)
        }

    def headline(self) -> str:
        design, sites = self.design, counted(len(self.nodes), "site")
        if design.reason:
            return f"This design falls short: {design.reason}."
        lines = counted(len(self.new_lines), "new line") if self.new_lines else "no new line"
        relays = counted(len(self.relays), "relay") if self.relays else "no relay"
        return f"{sites} can be served for {figure(design.cost)}, with {relays} and {lines}."

    def facts(self) -> Iterator[tuple[str, str]]:
        design, budget, level = self.design, self.settings.budget, self.design.forest.service_level
        yield "Cost", figure(design.cost) + ("" if budget is None else f" of {figure(budget)}")
        yield "Demand", f"{figure(sum(node.total_demand_mbps for node in self.nodes.values()))} Mbit/s"
        if level is None:
            yield "Headroom", "unlimited"
        else:
            yield "Headroom", _headroom(level)
            yield "First to fill", self._first_to_fill()
        if design.failures:
            worst = design.failures[0]
            yield "Worst failure", f"{self._failed(worst)} cuts off {counted(len(worst.cut_off), 'site')}"
        yield from self._assumptions()

    def _first_to_fill(self) -> str:
        limit = self.design.forest.bottlenecks[0]
        if limit.radio == LOCAL_RADIO:
            return f"the air around {self.names[self._station(limit.router)]}"
        if limit.kind == "uplink":
            return f"the line at {self.names[limit.router]}"
        return f"the {limit.name_with(self.names)}"

    def _station(self, site: str) -> str:
        """The gateway or relay whose radio serves the site, be it through a neighbour."""
        while site in self.feed and not self.feed[site].directional:
            site = self.feed[site].parent
        return site

    def _assumptions(self) -> Iterator[tuple[str, str]]:
        plain = DesignSettings()
        demands = {"demand_mbps", "demand_up_mbps", "demand_down_mbps"}
        unknown = sum(not demands & node.model_fields_set for node in self.nodes.values())
        assumed = {
            f"1 Mbit/s for {counted(unknown, 'site')} (--demand-mbps)": unknown > 0,
            "that lines are never full (--uplink-mbps)": any(
                node.gateway and node.uplink_mbps is None for node in self.nodes.values()
            ),
            "a clear path for every link (--terrain checks it)": any(
                hop.clearance is None for hop in self.design.hops
            ),
            "generic radios (--radio)": isinstance(self.design.network.properties["radio"], str),
            "placeholder prices (--router-cost and others)": all(
                getattr(self.settings, price) == getattr(plain, price)
                for price in ("router_cost", "radio_cost", "dish_cost")
            ),
        }
        if words := [text for text, applies in assumed.items() if applies]:
            yield "Assumed", "; ".join(words)

    def role(self, id_: str) -> Role:
        if self.nodes[id_].gateway:
            return "new gateway" if id_ in self.new_lines else "gateway"
        return "relay" if id_ in self.relays else "router"

    def map_node(self, id_: str) -> MapNode:
        group = f"channel {self.channel[id_]}" if id_ in self.channel else None
        return MapNode(self.role(id_), group, group or "")

    def map_link(self, hop: Hop) -> MapLink:
        kind = "dishes" if hop.directional else "radio"
        load = f"{figure(hop.load_mbps, 3)} of {figure(hop.capacity_mbps, 3)} Mbit/s"
        note = f"{kind} on channel {hop.channel}, {hop.distance_m:,.0f} m: {load}"
        return MapLink(
            hop.site, hop.parent, hop.load_mbps / hop.capacity_mbps, dashed=hop.directional, note=note
        )

    def bill(self) -> Table:
        what = {
            "router": "Router, with mast and cables",
            "radio": f"Radio: {_specification(self.radio)}",
            "dish": f"Dish: {_specification(self.dish)}",
        }
        rows = []
        for item in self.design.bill:
            name = self._line(item.site) if item.site else what[item.name]
            rows.append([name, str(item.count), figure(item.unit_cost), figure(item.cost)])
        return Table(
            "What to buy",
            ["Item", "Count", "Each", "Cost"],
            [*rows, ["In all", "", "", figure(self.design.cost)]],
        )

    def _line(self, site: str) -> str:
        size_mbps = self.nodes[site].uplink_mbps
        size = f"at least {figure(self.taken_mbps(site))}" if size_mbps is None else figure(size_mbps)
        return f"Line at {self.names[site]}: {size} Mbit/s"

    def taken_mbps(self, gateway: str) -> float:
        return self.nodes[gateway].total_demand_mbps + sum(hop.load_mbps for hop in self.fed[gateway])

    def roofs(self) -> Table:
        """One row an antenna. Gateways and relays come first, since they must be built first."""
        order = ("gateway", "new gateway", "relay", "router")
        rows = []
        for id_ in sorted(self.nodes, key=lambda id_: order.index(self.role(id_))):
            site = [self.names[id_], self.role(id_), _position(self.nodes[id_])]
            for antenna in list(self._antennas(id_)) or [["none", *[""] * 6]]:
                rows.append([*site, *antenna])
                site = [""] * len(site)
        columns = [
            "Site",
            "Role",
            "Position",
            "Antenna",
            "Mast, m",
            "Channel",
            "Talks to",
            "Aim, °",
            "Distance, m",
        ]
        return Table("What goes on each roof", [*columns, "Signal, dBm"], rows, unrolled=True)

    def _antennas(self, id_: str) -> Iterator[list[str]]:
        def mast(radio: Radio) -> str:
            return figure(radio.mast_m if self.nodes[id_].mast_m is None else self.nodes[id_].mast_m)

        def measures(hop: Hop) -> list[str]:
            return [f"{hop.distance_m:,.0f}", f"{hop.signal_dbm:.0f}"]

        feed = self.feed.get(id_)
        ends = [(hop.parent_radio, hop.site, hop.back_bearing_deg, hop) for hop in self.fed[id_]]
        ends += [(feed.radio, feed.parent, feed.bearing_deg, feed)] if feed else []
        for name, far, bearing_deg, hop in sorted(
            (end for end in ends if end[3].directional), key=lambda end: end[0]
        ):
            aim = f"{round(bearing_deg) % 360}"
            yield [name, mast(self.dish), str(hop.channel), self.names[far], aim, *measures(hop)]
        if id_ in self.channel:
            served = sum(not hop.directional for hop in self.fed[id_])
            radio = [LOCAL_RADIO, mast(self.radio), str(self.channel[id_])]
            if feed and not feed.directional:
                also = f", and serves {served}" if served else ""
                yield [*radio, self.names[feed.parent] + also, "", *measures(feed)]
            else:
                yield [*radio, f"serves {counted(served, 'site')}", "", "", ""]

    def _failed(self, failure: Failure) -> str:
        name = self.names[failure.router]
        if failure.neighbour:
            return f"the link from {name} to {self.names[failure.neighbour]}"
        return f"the {'line' if failure.kind == 'uplink' else 'router'} at {name}"

    def failures(self) -> Table:
        rows = [
            [
                capitalised(self._failed(failure)),
                str(len(failure.cut_off)),
                figure(failure.demand_mbps),
                some_of([self.names[id_] for id_ in failure.cut_off]),
            ]
            for failure in self.design.failures
        ]
        return Table("What one failure would cut off", ["Failure", "Sites", "Demand, Mbit/s", "Who"], rows)

    def air_chart(self) -> BarChart:
        busy: Counter[tuple[str, str | None]] = Counter()
        for hop in self.design.hops:
            site, parent = self.names[hop.site], self.names[hop.parent]
            key = (
                (f"dish {parent} → {site}", "dishes")
                if hop.directional
                else (f"around {self.names[self._station(hop.site)]}", f"channel {hop.channel}")
            )
            busy[key] = max(busy[key], round(100 * hop.busy))
        return BarChart(
            "Air time in use",
            "%",
            [Bar(name, share, 100, group) for (name, group), share in busy.most_common()],
        )

    def line_chart(self) -> BarChart:
        bars = [
            Bar(self.names[id_], self.taken_mbps(id_), self.nodes[id_].uplink_mbps)
            for id_ in self.design.forest.gateways
        ]
        return BarChart("Traffic on each line", "Mbit/s", sorted(bars, key=lambda bar: -bar.value))

    def side_views(self, terrain_file: Path) -> list[SideView]:
        network = self.design.network
        links = (
            (hop.site, hop.parent, self.dish if hop.directional else self.radio) for hop in self.design.hops
        )
        return side_views(network, read_terrain(terrain_file, network)[0], links)

    def close_ups(self) -> Iterator[CloseUp]:
        """One for each station with the sites that its radio serves, which the whole map shows as a blot."""
        cells: dict[str, list[str]] = defaultdict(list)
        for site in self.feed:
            if (station := self._station(site)) != site:
                cells[station].append(site)
        if len(cells) > 1 or any(hop.directional for hop in self.design.hops):
            for station, served in cells.items():
                title = f"Around {self.names[station]}: {counted(len(served), 'site')}"
                yield CloseUp(f"{title} on channel {self.channel[station]}", [station, *served])


def _headroom(level: float) -> str:
    if level < 1:
        return f"{level:.0%} of demand fits"
    return f"demand can grow by {level - 1:.0%}" if level < 2 else f"{figure(level, 2)} times the demand fits"


def _specification(radio: Radio) -> str:
    top = max(radio.rates, key=lambda rate: rate.mbps)
    return (
        f"{radio.frequency_mhz / 1000:.2g} GHz, {radio.channel_width_mhz:g} MHz wide, "
        f"{radio.antenna_gain_dbi:g} dBi, sending at {radio.tx_power_dbm:g} dBm, "
        f"{top.mbps:g} Mbit/s at {top.sensitivity_dbm:g} dBm"
    )


def _position(node: NodeProperties) -> str:
    if node.location:
        return f"{node.location.lat:.5f}, {node.location.lng:.5f}"
    return f"{node.x_m:.0f} E, {node.y_m:.0f} N"


def _steps(design: Design) -> Table:
    rows = [[capitalised(step.name), step.outcome, f"{step.seconds:.1f}"] for step in design.steps]
    return Table("How the design was found", ["Step", "Outcome", "Time, s"], rows)


def _schedule_facts(frames: Sequence[Frame]) -> Iterator[tuple[str, str]]:
    if frames:
        level = min(frame.plan.objective or 0 for frame in frames)
        yield "Slot schedules", f"carry {figure(level, 3)} times the demand"


def _timeline(frames: Sequence[Frame], names: dict[str, str]) -> Timeline | None:
    windows = []
    for frame in frames:
        for sender in frame.plan.parents:
            first = 0
            for sends, run in groupby(sender in senders for senders in frame.plan.schedule):
                length = len(list(run))
                if sends:
                    windows.append(Window(names[sender], first, length, f"channel {frame.channel}"))
                first += length
    slots = max((len(frame.plan.schedule) for frame in frames), default=0)
    return Timeline("Who sends in which slot", slots, windows) if windows else None
