"""One round at one router: Bellman-Ford on the prices, then sums up the priced tree and on to the leader.

Nothing here waits for a signal that a phase is over. Each output follows the latest inputs, and is sent
again if it changes; the leader knows from `Checks.labels` when they have all come to rest.
"""

import math
from collections.abc import Hashable
from typing import NamedTuple, TypeVar

from fairmesh_agent.protocol.context import Context, fingerprint
from fairmesh_agent.protocol.cuts import cut_shares, first_cut
from fairmesh_agent.protocol.links import Links
from fairmesh_agent.protocol.neighbour import Neighbour
from fairmesh_agent.protocol.prices import Prices, Usage
from fairmesh_agent.protocol.steering import UPLINK
from fairmesh_agent.protocol.sums import Checks, Maxima, Totals, combine
from fairmesh_agent.protocol.wire.messages import CUT_LEVELS, LARGEST, Label, Report, Sums, Tally, Verdict

M = TypeVar("M", Label, Report, Tally)


class Census(NamedTuple):
    """A router's part of the live forest when a round reaches it."""

    demand_mbps: float
    uplink_per_mbps: float | None
    parent: Neighbour | None
    load_check: int
    totals: Totals
    maxima: Maxima


class Mail:
    """The latest that each neighbour has sent, for whichever round. It may run ahead of ours."""

    def __init__(self) -> None:
        self.labels: dict[Neighbour, Label] = {}
        self.reports: dict[Neighbour, Report] = {}
        self.tallies: dict[Neighbour, Tally] = {}

    def forget(self, neighbour: Neighbour) -> None:
        self.labels.pop(neighbour, None)
        self.reports.pop(neighbour, None)
        self.tallies.pop(neighbour, None)


def _radio_key(radio: str) -> Hashable:
    return "radio", radio


class Round:
    def __init__(
        self,
        context: Context,
        links: Links,
        mail: Mail,
        verdict: Verdict,
        prices: Prices,
        census: Census,
        towards_leader: Neighbour | None,
    ) -> None:
        self._context = context
        self._links = links
        self._mail = mail
        self.verdict = verdict
        self.key = fingerprint(verdict.episode, verdict.leader, verdict.round)
        self.prices = prices
        self.census = census
        self._towards_leader = towards_leader
        self.priced_parent: Neighbour | None = None
        self.usage: Usage | None = None
        """Set once we have reported."""
        self.nearer: list[Neighbour] = []
        """The neighbours that were nearer the Internet than we, when we reported."""
        self.tally: Sums | None = None
        """The sums of the gateways that lie beyond us, as seen from the leader."""
        self._label: Label | None = None
        self._published: object = None
        self._sums: Sums | None = None
        self._inputs: object = None

    def _current(self, mail: dict[Neighbour, M]) -> dict[Neighbour, M]:
        return {neighbour: message for neighbour, message in mail.items() if message.round_key == self.key}

    def has_heard(self, neighbour: Neighbour) -> bool:
        label = self._mail.labels.get(neighbour)
        return not neighbour.alive or (label is not None and label.round_key == self.key)

    def towards_gateways(self) -> list[Neighbour]:
        """The neighbours through which other gateways' sums came."""
        return list(self._current(self._mail.tallies))

    def links_changed(self) -> None:
        self._published = self._inputs = None

    def advance(self) -> None:
        labels = self._current(self._mail.labels)
        label = self._relabel(labels)
        if label.distance is not None and len(labels) == len(self._links.neighbours):
            self._report(label, labels)
        parts = [tally.sums for tally in self._current(self._mail.tallies).values()]
        if self.census.uplink_per_mbps is not None and self._sums:
            parts.append(self._sums)
        if parts and (tally := combine(parts)) != self.tally:
            self.tally = tally
            if self._towards_leader:
                self._towards_leader.post("tally", Tally(self.key, tally))

    # Bellman-Ford.

    def _radio_price(self, radio: str | None) -> float:
        return self.prices.of(_radio_key(radio)) if radio else 0.0

    def _length(self, neighbour: Neighbour, label: Label) -> float:
        if not neighbour.per_mbps:
            return float(self.prices.flow)
        price = (
            self.prices.of(neighbour.link_tag) + self._radio_price(neighbour.port.radio) + label.radio_price
        )
        return self.prices.flow + price * neighbour.per_mbps

    def _relabel(self, labels: dict[Neighbour, Label]) -> Label:
        distance, hops, self.priced_parent = None, 1, None
        if (uplink_per_mbps := self.census.uplink_per_mbps) is not None:
            distance = self.prices.gateway + (
                self.prices.of(UPLINK) * uplink_per_mbps if uplink_per_mbps else 0.0
            )
            hops = 0
            if self.prices.flow:
                peers = self._links.neighbours.values()
                self.prices.set_branches(
                    n.tag for n in peers if n not in self._mail.labels or self._mail.labels[n].hops
                )
        else:
            options = [
                (label.distance + self._length(n, label), label.hops + 1, n.node_id, n.hop)
                for n, label in labels.items()
                if label.distance is not None and label.parent != self._context.tag
            ]
            if options:
                distance, hops, _, hop = min(options)
                distance, self.priced_parent = (
                    max(-LARGEST, min(distance, LARGEST)),
                    self._links.neighbours[hop],
                )

        published = distance, hops, self.priced_parent, self.prices.branches
        if self._label is None or published != self._published:
            self._published, self._inputs = published, None
            parent_tag = self.priced_parent.tag if self.priced_parent else None
            self._label = Label(self.key, self._context.random_bits(4), distance, hops, parent_tag, 0)
            self._publish(self._label)
        return self._label

    def _publish(self, label: Label) -> None:
        if self.prices.flow and label.distance is not None and not label.hops:
            for n in self._links.neighbours.values():
                distance = label.distance + self.prices.branches.get(n.tag, 0.0)
                n.post(
                    "label", label._replace(distance=distance, radio_price=self._radio_price(n.port.radio))
                )
        else:
            self._links.publish(
                "label", lambda radio: label._replace(radio_price=self._radio_price(radio) or 0)
            )

    # Sums.

    def _report(self, label: Label, labels: dict[Neighbour, Label]) -> None:
        tag = self._context.tag
        reports = {n: r for n, r in self._current(self._mail.reports).items() if r.token == labels[n].token}
        if {n.tag for n, theirs in labels.items() if theirs.parent == tag} != {n.tag for n in reports}:
            return
        if (labels, reports) == self._inputs:
            return
        self._inputs = labels, reports
        flow_mbps = math.fsum([self.census.demand_mbps, *(report.flow_mbps for report in reports.values())])
        self.usage = self._usage(flow_mbps, reports)
        rank = label.distance, label.hops
        self.nearer = [
            n
            for n, theirs in labels.items()
            if theirs.distance is not None and (theirs.distance, theirs.hops) < rank
        ]
        self._sums = combine([self._own_sums(label, labels, self.usage), *(r.sums for r in reports.values())])
        if parent := self.priced_parent:
            parent.post(
                "report", Report(self.key, label.token, flow_mbps, flow_mbps * parent.per_mbps, self._sums)
            )

    def _usage(self, flow_mbps: float, reports: dict[Neighbour, Report]) -> Usage:
        usage, uplink_per_mbps = Usage(), self.census.uplink_per_mbps

        def use(key: Hashable, utilisation: float, capacity_mbps: float) -> None:
            usage.utilisations[key] = usage.utilisations.get(key, 0.0) + utilisation
            usage.capacities_mbps[key] = max(usage.capacities_mbps.get(key, 0.0), capacity_mbps)

        for n in self._links.neighbours.values():
            airtime = flow_mbps * n.per_mbps if n is self.priced_parent else 0.0
            if n.per_mbps and uplink_per_mbps is None:
                use(n.link_tag, airtime, n.capacity_mbps)
            if radio := n.port.radio:
                airtime += reports[n].airtime if n in reports else 0.0
                use(_radio_key(radio), airtime, n.capacity_mbps if n.per_mbps else 1.0)
        if uplink_per_mbps is not None:
            if uplink_per_mbps:
                use(UPLINK, flow_mbps * uplink_per_mbps, 1 / uplink_per_mbps)
            usage.gateway_flow_mbps = flow_mbps
            usage.branch_flows_mbps = {n.tag: report.flow_mbps for n, report in reports.items()}
        return usage

    def _own_sums(self, label: Label, labels: dict[Neighbour, Label], usage: Usage) -> Sums:
        assert label.distance is not None
        census, prices = self.census, self.prices
        links = sorted((n.tag, n.per_mbps, n.port.radio or "") for n in labels)
        checks = Checks(
            labels=len(labels) * label.token - sum(theirs.token for theirs in labels.values()),
            loads=census.load_check,
            state=fingerprint(self._context.tag, census.demand_mbps, census.uplink_per_mbps, links),
        )
        totals = census.totals._replace(
            routers=1,
            priced_cost=census.demand_mbps * label.distance,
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
        maxima = census.maxima._replace(distance=label.distance)
        return Sums(
            checks, totals, maxima, *(((), ()) if prices.flow else self._cut_shares(label.distance, labels))
        )

    def _cut_shares(self, distance: float, labels: dict[Neighbour, Label]) -> tuple[tuple[int, ...], ...]:
        exits: list[tuple[Hashable, int, float]]
        if (uplink_per_mbps := self.census.uplink_per_mbps) is not None:
            exits = [(UPLINK, CUT_LEVELS, 1 / uplink_per_mbps if uplink_per_mbps else math.inf)]
        else:
            exits = [
                (
                    n.port.radio or n.link_tag,
                    first_cut(label.distance, self.verdict),
                    n.capacity_mbps,
                )
                for n, label in labels.items()
                if label.distance is not None and label.distance < distance
            ]
        return cut_shares(first_cut(distance, self.verdict), self.census.demand_mbps, exits)
