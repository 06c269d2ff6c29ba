"""One round at one router: Bellman-Ford on the prices, then sums up the priced tree and on to the leader.

Nothing here waits for a signal that a phase is over. Each output follows the latest inputs, and is sent
again if it changes; the leader knows from `Checks.distances` when they have all come to rest.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable
from typing import TypeVar

from fairmesh_agent.protocol.airtime import own_airtime
from fairmesh_agent.protocol.base.context import Context, fingerprint
from fairmesh_agent.protocol.base.neighbour import Link, Neighbour, Post, Priority, Publish
from fairmesh_agent.protocol.forest.rules import UPLINK, radio_key
from fairmesh_agent.protocol.search.air import Air
from fairmesh_agent.protocol.search.cuts import cut_shares, first_cut
from fairmesh_agent.protocol.search.prices import Prices, Usage
from fairmesh_agent.protocol.search.snapshot import Snapshot
from fairmesh_agent.protocol.search.sums import combine
from fairmesh_agent.protocol.wire.messages import (
    CUT_LEVELS,
    LARGEST,
    Airtime,
    Distance,
    GatewayReport,
    Report,
    RoundStart,
    Sums,
)

M = TypeVar("M", Distance, Report, GatewayReport)


class Inbox:
    """The latest that each neighbour has sent, for whichever round. It may run ahead of ours."""

    def __init__(self) -> None:
        self.distances: dict[Neighbour, Distance] = {}
        self.reports: dict[Neighbour, Report] = {}
        self.gateway_reports: dict[Neighbour, GatewayReport] = {}

    def put(self, neighbour: Neighbour, message: Distance | Report | GatewayReport) -> None:
        if isinstance(message, Distance):
            self.distances[neighbour] = message
        elif isinstance(message, Report):
            self.reports[neighbour] = message
        else:
            self.gateway_reports[neighbour] = message

    def forget(self, neighbour: Neighbour) -> None:
        self.distances.pop(neighbour, None)
        self.reports.pop(neighbour, None)
        self.gateway_reports.pop(neighbour, None)


def _is_real(distance: Distance) -> bool:
    return distance.air is None or distance.air.has_neighbours


class Round:
    def __init__(
        self,
        context: Context,
        neighbours: Collection[Neighbour],
        inbox: Inbox,
        start: RoundStart,
        prices: Prices,
        snapshot: Snapshot,
        air: Air,
        towards_leader: Neighbour | None,
    ) -> None:
        self._context = context
        self._neighbours = neighbours
        self._inbox = inbox
        self.start = start
        self.key = fingerprint(start.rebalancing, start.leader, start.round)
        self.prices = prices
        self.snapshot = snapshot
        self.air = air
        self._towards_leader = towards_leader
        self.priced_parent: Neighbour | None = None
        self.usage: Usage | None = None
        """Set once we have reported."""
        self.priced_airtime = Airtime()
        self.nearer: list[Neighbour] = []
        """The neighbours that were nearer the Internet than we, when we reported."""
        self.total: Sums | None = None
        """The sums of the gateways that lie beyond us, as seen from the leader."""
        self._own: Distance | None = None
        self._published: object = None
        self._sums: Sums | None = None
        self._inputs: object = None

    def _current(self, inbox: dict[Neighbour, M]) -> dict[Neighbour, M]:
        return {neighbour: message for neighbour, message in inbox.items() if message.round_key == self.key}

    def has_heard(self, neighbour: Neighbour) -> bool:
        theirs = self._inbox.distances.get(neighbour)
        return not neighbour.alive or (
            theirs is not None and theirs.round_key == self.key and _is_real(theirs)
        )

    def towards_gateways(self) -> list[Neighbour]:
        """The neighbours through which other gateways' sums came."""
        return list(self._current(self._inbox.gateway_reports))

    def links_changed(self) -> None:
        self._published = self._inputs = None
        if self._own is None:
            self.open()

    def open(self) -> None:
        """Tell our use of the air at once, since the distances wait for it."""
        for link, audience in self._audiences():
            if link.channel:
                self._publish_to(audience, Distance(self.key, 0, None, 0, None, 0, self.air.own))

    def advance(self) -> None:
        distances = self._current(self._inbox.distances)
        if not self.air.hear(distances):
            return
        own = self._relax(distances)
        if own.distance is not None and sum(map(_is_real, distances.values())) == len(self._neighbours):
            self._report(own, distances)
        parts = [report.sums for report in self._current(self._inbox.gateway_reports).values()]
        if self.snapshot.uplink_per_mbps is not None and self._sums:
            parts.append(self._sums)
        if parts and (total := combine(parts)) != self.total:
            self.total = total
            if self._towards_leader:
                self._post(self._towards_leader, GatewayReport(self.key, total))

    # Bellman-Ford.

    def _radio_price(self, radio: str | None) -> float:
        return self.prices.of(radio_key(radio)) if radio else 0.0

    def _length(self, neighbour: Neighbour, theirs: Distance) -> float:
        if not neighbour.link.per_mbps:
            return float(self.prices.flow)
        price = (
            self.prices.of(neighbour.link_id) + self._radio_price(neighbour.link.radio) + theirs.radio_price
        )
        price += self.air.price_of_hearers(neighbour, theirs)
        return self.prices.flow + price * neighbour.link.per_mbps

    def _relax(self, distances: dict[Neighbour, Distance]) -> Distance:
        distance, hops, self.priced_parent = None, 1, None
        if (uplink_per_mbps := self.snapshot.uplink_per_mbps) is not None:
            distance = self.prices.gateway + (
                self.prices.of(UPLINK) * uplink_per_mbps if uplink_per_mbps else 0.0
            )
            hops = 0
            if self.prices.flow:
                peers = self._neighbours
                self.prices.set_branches(
                    n.router_id
                    for n in peers
                    if n not in self._inbox.distances or self._inbox.distances[n].hops
                )
        else:
            options = [
                (theirs.distance + self._length(n, theirs), theirs.hops + 1, n.node_id, n.hop)
                for n, theirs in distances.items()
                if theirs.distance is not None and theirs.parent != self._context.router_id
            ]
            if options:
                distance, hops, _, hop = min(options)
                distance = max(-LARGEST, min(distance, LARGEST))
                self.priced_parent = next(n for n in distances if n.hop == hop)

        published = distance, hops, self.priced_parent, self.prices.branches, self.air.message
        if self._own is None or published != self._published:
            self._published, self._inputs = published, None
            parent_id = self.priced_parent.router_id if self.priced_parent else None
            self._own = Distance(self.key, self._context.random_bits(4), distance, hops, parent_id, 0)
            self._publish(self._own)
        return self._own

    def _publish(self, own: Distance) -> None:
        def for_link(link: Link) -> Distance:
            air = self.air.message if link.channel else None
            return own._replace(radio_price=self._radio_price(link.radio) or 0, air=air)

        if self.prices.flow and own.distance is not None and not own.hops:
            for n in self._neighbours:
                distance = own.distance + self.prices.branches.get(n.router_id, 0.0)
                self._post(n, for_link(n.link)._replace(distance=distance))
            return
        for link, audience in self._audiences():
            self._publish_to(audience, for_link(link))

    def _audiences(self) -> list[tuple[Link, list[Neighbour]]]:
        audiences = defaultdict(list)
        for n in self._neighbours:
            audiences[n.link.radio, n.link.channel].append(n)
        return [(audience[0].link, audience) for audience in audiences.values()]

    def _publish_to(self, audience: list[Neighbour], distance: Distance) -> None:
        self._context.emit(Publish(audience, Distance.__name__, distance, Priority.BACKGROUND))

    def _post(self, neighbour: Neighbour, message: Distance | Report | GatewayReport) -> None:
        self._context.emit(Post(neighbour, type(message).__name__, message, Priority.BACKGROUND))

    # Sums.

    def _report(self, own: Distance, distances: dict[Neighbour, Distance]) -> None:
        router_id = self._context.router_id
        reports = {
            n: r for n, r in self._current(self._inbox.reports).items() if r.token == distances[n].token
        }
        if {n.router_id for n, theirs in distances.items() if theirs.parent == router_id} != {
            n.router_id for n in reports
        }:
            return
        if (distances, reports) == self._inputs:
            return
        self._inputs = distances, reports
        flow_mbps = math.fsum([self.snapshot.demand_mbps, *(report.flow_mbps for report in reports.values())])
        self.usage = self._usage(flow_mbps, reports)
        rank = own.distance, own.hops
        self.nearer = [
            n
            for n, theirs in distances.items()
            if theirs.distance is not None and (theirs.distance, theirs.hops) < rank
        ]
        self._sums = combine(
            [self._own_sums(own, distances, self.usage), *(r.sums for r in reports.values())]
        )
        received = []
        if parent := self.priced_parent:
            airtime = flow_mbps * parent.link.per_mbps
            received.append((parent, airtime))
            self._post(parent, Report(self.key, own.token, flow_mbps, airtime, self._sums))
        if self.air.message:
            self.priced_airtime = own_airtime(
                router_id, ((n, r.airtime) for n, r in reports.items()), received
            )

    def _usage(self, flow_mbps: float, reports: dict[Neighbour, Report]) -> Usage:
        usage, uplink_per_mbps = Usage(), self.snapshot.uplink_per_mbps

        def use(key: Hashable, utilisation: float, capacity_mbps: float) -> None:
            usage.utilisations[key] = usage.utilisations.get(key, 0.0) + utilisation
            usage.capacities_mbps[key] = max(usage.capacities_mbps.get(key, 0.0), capacity_mbps)

        for n in self._neighbours:
            airtime = flow_mbps * n.link.per_mbps if n is self.priced_parent else 0.0
            if n.link.per_mbps and uplink_per_mbps is None:
                use(n.link_id, airtime, n.link.capacity_mbps)
            if radio := n.link.radio:
                airtime += reports[n].airtime if n in reports else 0.0
                use(radio_key(radio), airtime, n.link.capacity_mbps if n.link.per_mbps else 1.0)
        for radio in {n.link.radio for n in self._neighbours if n.link.channel}:
            usage.utilisations[radio_key(radio)] += self.air.priced_use(radio)
        if uplink_per_mbps is not None:
            if uplink_per_mbps:
                use(UPLINK, flow_mbps * uplink_per_mbps, 1 / uplink_per_mbps)
            usage.gateway_flow_mbps = flow_mbps
            usage.branch_flows_mbps = {n.router_id: report.flow_mbps for n, report in reports.items()}
        return usage

    def _own_sums(self, own: Distance, distances: dict[Neighbour, Distance], usage: Usage) -> Sums:
        assert own.distance is not None
        snapshot, prices = self.snapshot, self.prices
        links = sorted((n.router_id, n.link.per_mbps, n.link.radio or "") for n in distances)
        checks = snapshot.checks._replace(
            distances=len(distances) * own.token - sum(theirs.token for theirs in distances.values()),
            state=fingerprint(self._context.router_id, snapshot.demand_mbps, snapshot.uplink_per_mbps, links),
        )
        totals = snapshot.totals._replace(
            routers=1,
            priced_cost=snapshot.demand_mbps * own.distance,
            prices=sum(map(prices.of, usage.utilisations)),
            priced_resources=len(usage.utilisations),
            squared_subgradient=prices.squared_subgradient(usage),
        )
        if prices.flow and (flow_mbps := usage.gateway_flow_mbps) is not None:
            totals = totals._replace(
                gateway_prices=prices.gateway,
                squared_gateway_prices=prices.gateway**2,
                gateway_prices_by_flow=prices.gateway * flow_mbps,
                squared_gateway_flows=flow_mbps * flow_mbps,
            )
        maxima = snapshot.maxima._replace(distance=own.distance)
        if self.air.message:
            live, shadow = self.air.surroundings()
            maxima = snapshot.with_heard(live.heard, shadow.heard)._replace(distance=own.distance)
        return Sums(
            checks, totals, maxima, *(((), ()) if prices.flow else self._cut_shares(own.distance, distances))
        )

    def _cut_shares(
        self, distance: float, distances: dict[Neighbour, Distance]
    ) -> tuple[tuple[int, ...], ...]:
        exits: list[tuple[Hashable, int, float]]
        if (uplink_per_mbps := self.snapshot.uplink_per_mbps) is not None:
            exits = [(UPLINK, CUT_LEVELS, 1 / uplink_per_mbps if uplink_per_mbps else math.inf)]
        else:
            exits = [
                (
                    n.link.radio or n.link_id,
                    first_cut(theirs.distance, self.start),
                    n.link.capacity_mbps,
                )
                for n, theirs in distances.items()
                if theirs.distance is not None and theirs.distance < distance
            ]
        return cut_shares(first_cut(distance, self.start), self.snapshot.demand_mbps, exits)
