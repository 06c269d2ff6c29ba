"""Why there is no plan, in the operator's terms."""

import math
from collections.abc import Iterator

import numpy as np

from fairmesh.planners.backhaul.heuristics import assign_clients, route_all
from fairmesh.planners.backhaul.problem import Problem
from fairmesh.planners.backhaul.reach import lone_delays_ms, lone_reach
from fairmesh.planners.backhaul.settings import Client
from fairmesh.planners.backhaul.traffic import Traffic
from fairmesh.planners.common.run import Run
from fairmesh.text import counted

_EXPLAINING_S = 0.7


def plain_obstacle(problem: Problem, run: Run) -> str | None:
    """A proof that there is no plan, if one can be had without a search."""
    for client, offers in zip(problem.settings.clients, problem.offers_to, strict=True):
        if not offers:
            return f"client {client.id!r} cannot be served: {_why_no_offer(problem, client)}"
    for name, node in zip(problem.labels, problem.nodes, strict=True):
        if node.gateway and node.total_demand_mbps > node.uplink_limit_mbps:
            return (
                f"gateway {name!r} cannot be served: its own {node.total_demand_mbps:g} Mbit/s "
                f"are above its uplink_mbps of {node.uplink_mbps:g}"
            )
    reach = lone_reach(problem, run, skip_sites=True)
    if len(stranded := np.flatnonzero(~reach.any(axis=1))):
        others = (
            f" ({counted(len(stranded) - 1, 'other')} cannot be served either)" if stranded[1:].size else ""
        )
        return _why_stranded(problem, int(stranded[0])) + others
    return None


def _why_no_offer(problem: Problem, client: Client) -> str:
    if not client.rates_mbps:
        return "no router is in its range"
    rate_mbps = max(client.rates_mbps.values())
    if rate_mbps <= client.demand_mbps:
        return f"its best rate, {rate_mbps:g} Mbit/s, is not above its demand of {client.demand_mbps:g}"
    hop_ms = problem.queueing_ms(rate_mbps - client.demand_mbps)
    if not problem.is_quick(hop_ms):
        return f"its first hop alone {_too_slow(problem, hop_ms, hop_ms)}"
    return f"its {client.demand_mbps:g} Mbit/s are above the access_mbps of every router that is quick enough"


def _why_stranded(problem: Problem, row: int) -> str:
    if row < problem.size:
        who, router, first_hop_ms, mbps = f"router {problem.labels[row]!r}", row, 0.0, problem.own_mbps[row]
    else:
        offer = problem.offers[problem.offers_to[row - problem.size][0]]
        router, first_hop_ms, mbps = offer.router, offer.hop_ms, problem.own_mbps[offer.router] + offer.mbps
        who = f"client {problem.settings.clients[offer.client].id!r}, at router {problem.labels[router]!r},"

    sites = [
        site
        for site, lines in problem.lines_at.items()
        if mbps + (site != router) * problem.own_mbps[site]
        <= problem.line_mbps[lines[-1]] + problem.slack_mbps
    ]
    arc_ms = lone_delays_ms(problem, mbps)
    delay_ms = first_hop_ms + problem.towards(sites, arc_ms)[0][router]
    jitter_ms = math.sqrt(first_hop_ms**2 + problem.towards(sites, arc_ms**2)[0][router])
    if math.isfinite(delay_ms):
        too_slow = _too_slow(problem, delay_ms, jitter_ms)
        cause = f"with no other traffic, its best path to a possible backhaul {too_slow}"
    elif not any(node.gateway or node.backhaul_site for node in problem.nodes):
        cause = "no router is a gateway or a backhaul_site"
    elif (
        math.isfinite(problem.towards(problem.lines_at, arc_ms)[0][router])
        or problem.nodes[router].backhaul_site
    ):
        cause = f"no line within its reach has the uplink_mbps for its {mbps:g} Mbit/s"
    elif math.isfinite(problem.towards(problem.lines_at, problem.idle_ms)[0][router]):
        cause = (
            f"on every path to a possible backhaul, its {mbps:g} Mbit/s are too much for "
            f"a link's capacity_mbps (within {problem.max_hop_ms:g} ms) or a router's relay_mbps"
        )
    else:
        cause = (
            "it is no backhaul_site, and no links that can pass a packet "
            f"within {problem.max_hop_ms:g} ms lead to a possible backhaul"
        )
    return f"{who} cannot be served: {cause}"


def nearest_miss(problem: Problem) -> str:
    """What goes wrong when every site has its largest line and everyone takes the quickest path."""
    run = Run(_EXPLAINING_S)
    wires = problem.wires(problem.largest_lines(problem.new_sites))
    traffic = Traffic(problem, wires, assign_clients(problem, wires))
    for router in route_all(traffic, range(problem.size), run):
        if not run.expired:
            _force_a_path(traffic, router)
    if (fault := next(_faults(traffic), None)) is None:
        return ""
    return f". With the largest line at every site and the quickest paths, {fault}"


def _force_a_path(traffic: Traffic, router: int) -> None:
    problem, mbps = traffic.problem, traffic.sent_mbps[router]
    last_resort_ms = 1e3 * problem.max_delay_ms
    spare_mbps = np.maximum(np.array(traffic.spare_mbps) - mbps, problem.packet_kbit / last_resort_ms)
    next_arc = problem.towards(traffic.wires, problem.packet_kbit / spare_mbps)[1]
    path, here = [], router
    while next_arc[here] >= 0:
        path.append(int(next_arc[here]))
        here = traffic.head[path[-1]]
    if here in traffic.wires:
        traffic.lay(router, path)


def _faults(traffic: Traffic) -> Iterator[str]:
    """Limits on capacity come first, because delay follows from them. The last to be routed is blamed."""
    problem, names = traffic.problem, traffic.problem.labels
    for router, path in reversed(traffic.paths.items()):
        blocked = f"router {names[router]!r} cannot be served:"
        access_mbps = traffic.sent_mbps[router] - problem.own_mbps[router]
        if access_mbps > problem.access_mbps[router] + problem.slack_mbps:
            limit_mbps = problem.access_mbps[router]
            yield f"{blocked} clients send {access_mbps:g} Mbit/s, above its access_mbps of {limit_mbps:g}"
        for arc in path:
            head = traffic.head[arc]
            if (spare_mbps := traffic.spare_mbps[arc]) <= 0:
                capacity_mbps = problem.capacity_mbps[arc]
                yield (
                    f"{blocked} the link from {names[problem.tail[arc]]!r} to {names[head]!r} would carry "
                    f"{capacity_mbps - spare_mbps:g} Mbit/s, and capacity_mbps allows it {capacity_mbps:g}"
                )
            for radio in traffic.air.overloaded(arc, 0.0) if traffic.air else ():
                assert traffic.air
                owner, name = problem.air.radios[radio]
                yield (
                    f"{blocked} the radio {name!r} of {names[problem.names.index(owner)]!r} would need "
                    f"{traffic.air.busy[radio]:.0%} of its air time"
                )
            if (spare_mbps := traffic.relay_spare_mbps[head]) < -problem.slack_mbps:
                limit_mbps = problem.relay_mbps[head]
                yield (
                    f"{blocked} {names[head]!r} would take in {limit_mbps - spare_mbps:g} Mbit/s, "
                    f"above its relay_mbps of {limit_mbps:g}"
                )
        if not traffic.wire_has_room(site := traffic.backhaul_of(router), 0.0):
            yield (
                f"{blocked} the line at {names[site]!r} would carry {traffic.wire_mbps[site]:g} Mbit/s, "
                f"and uplink_mbps allows it {traffic.wires[site]:g}"
            )
    for router in sorted(traffic.paths, key=traffic.delay_and_jitter_ms, reverse=True):
        if not problem.is_quick(*(figures := traffic.delay_and_jitter_ms(router))):
            yield f"router {names[router]!r} cannot be served: its path {_too_slow(problem, *figures)}"


def _too_slow(problem: Problem, delay_ms: float, jitter_ms: float) -> str:
    if delay_ms > problem.max_delay_ms:
        return f"takes {delay_ms:.4g} ms, above the max_delay_ms of {problem.max_delay_ms:g}"
    return f"has a jitter of {jitter_ms:.4g} ms, above the max_jitter_ms of {problem.max_jitter_ms:g}"
