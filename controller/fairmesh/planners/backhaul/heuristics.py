"""Section 4 of the paper: assign the clients, route the routers, add a backhaul, and start again."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from fairmesh.planners.backhaul.problem import Problem, Routing
from fairmesh.planners.backhaul.reach import Mask, within_limits
from fairmesh.planners.backhaul.traffic import Traffic
from fairmesh.planners.common.run import Run

RoutingOrder = Callable[[Traffic], Iterable[int]]
SiteChooser = Callable[[Traffic, Iterator[int]], list[int]]
"""Given a routing that failed and its unserved routers, the sites to add; none to give up."""


def deploy(
    problem: Problem,
    sites: Iterable[int],
    order: RoutingOrder,
    choose: SiteChooser,
    run: Run,
    offer_prices: Sequence[float] | None = None,
) -> Routing | None:
    """§4.1: add to these sites until every router is served. The lines are sized afterwards."""
    chosen = list(sites)
    while not run.expired:
        wires = problem.wires(problem.largest_lines(chosen))
        traffic = Traffic(problem, wires, assign_clients(problem, wires, offer_prices))
        added = choose(traffic, route_all(traffic, order(traffic), run))
        if len(traffic.paths) == problem.size:
            return traffic.routing()
        if not added:
            break
        chosen += added
    return None


def assign_clients(
    problem: Problem, wires: Mapping[int, float], offer_prices: Sequence[float] | None = None
) -> list[int]:
    """§4.2: take each client's cheapest offer, relieve overloaded routers, then fill the backhauls."""
    offers = problem.offers
    prices = offer_prices or [offer.hop_ms for offer in offers]
    taken = [min(choices, key=prices.__getitem__) for choices in problem.offers_to]
    room_mbps = problem.access_mbps + problem.slack_mbps
    for site, wire_mbps in wires.items():
        room_mbps[site] = min(room_mbps[site], wire_mbps - problem.own_mbps[site] + problem.slack_mbps)
    for offer in taken:
        room_mbps[offers[offer].router] -= offers[offer].mbps

    def fits(offer: int) -> bool:
        return bool(offers[offer].mbps <= room_mbps[offers[offer].router])

    def switch_to(offer: int) -> None:
        client, router, mbps, _ = offers[offer]
        room_mbps[offers[taken[client]].router] += mbps
        room_mbps[router] -= mbps
        taken[client] = offer

    # No offer is tried twice, so this ends.
    tried = set(taken)
    while room_mbps[fullest := int(room_mbps.argmin())] < 0:
        clients = (offers[offer].client for offer in problem.offers_at[fullest])
        present = (client for client in clients if offers[taken[client]].router == fullest)
        ways_out = [offer for client in present for offer in problem.offers_to[client] if offer not in tried]
        if not ways_out:
            break
        switch_to(way_out := min(ways_out, key=lambda offer: (not fits(offer), prices[offer])))
        tried.add(way_out)

    for site in wires:
        for offer in sorted(problem.offers_at[site], key=prices.__getitem__):
            if fits(offer) and offers[taken[offers[offer].client]].router not in wires:
                switch_to(offer)
    return taken


def route_all(traffic: Traffic, order: Iterable[int], run: Run) -> Iterator[int]:
    """Route the backhauls, then the others in order, and yield those that cannot be served."""
    yield from (site for site in traffic.wires if not traffic.try_path(site, []))
    for router in order:
        if router not in traffic.wires and (run.expired or not traffic.try_routing(router)):
            yield router


def tightest_first(traffic: Traffic) -> Iterator[int]:
    """§4.3: next is whoever comes nearest to a limit on its best path, under the loads so far."""
    problem = traffic.problem
    waiting = np.ones(problem.size, dtype=bool)
    first_hop_ms = np.array(traffic.first_hop_ms)
    for _ in range(problem.size):
        tightness = (first_hop_ms + problem.towards(traffic.wires, traffic.arc_ms)[0]) / problem.max_delay_ms
        if np.isfinite(problem.max_jitter_ms):
            variance = first_hop_ms**2 + problem.towards(traffic.wires, traffic.arc_ms**2)[0]
            tightness = np.maximum(tightness, np.sqrt(variance) / problem.max_jitter_ms)
        router = int(np.where(waiting, tightness, -1).argmax())
        waiting[router] = False
        yield router


def reachability(traffic: Traffic, unserved: Iterable[int], run: Run) -> Mask:
    """§4.4: for each unserved router, the free sites that it could reach within the limits."""
    problem, routers = traffic.problem, list(unserved)
    free = np.zeros(problem.size, dtype=bool)
    free[[site for site in problem.new_sites if site not in traffic.wires]] = True
    relay_spare_mbps = np.array(traffic.relay_spare_mbps)[problem.head] + problem.slack_mbps
    leaves_backhaul = np.isin(problem.tail, list(traffic.wires))
    link_spare_mbps = np.where(leaves_backhaul, 0.0, traffic.spare_mbps)

    reached = np.zeros((len(routers), problem.size), dtype=bool)
    for row, router in enumerate(routers):
        if run.expired:
            break
        mbps = traffic.sent_mbps[router]
        fits = (mbps < link_spare_mbps) & (mbps <= relay_spare_mbps)
        arc_ms = np.where(fits, problem.packet_kbit / np.where(fits, link_spare_mbps - mbps, 1), np.inf)
        reached[row] = free & within_limits(problem, arc_ms, [router], [traffic.first_hop_ms[router]])[0]
    return reached


def most_reachable(run: Run, *, until_all_reach_one: bool = False) -> SiteChooser:
    """Add the site that most unserved routers can reach, the cheapest of equals."""

    def choose(traffic: Traffic, unserved: Iterator[int]) -> list[int]:
        reached = reachability(traffic, unserved, run)
        free = [site for site in cheapest_sites(traffic.problem) if site not in traffic.wires]
        added = []
        while free and len(reached) and not run.expired:
            added.append(free.pop(int(reached.sum(axis=0)[free].argmax())))
            reached = reached[reached.any(axis=1) & ~reached[:, added[-1]]]
            if not until_all_reach_one:
                break
        return added

    return choose


def next_of(sites: Iterable[int]) -> SiteChooser:
    """Add sites in a fixed order. One unserved router is enough to know that another is needed."""
    waiting = list(sites)[::-1]
    return lambda _, unserved: [waiting.pop()] if next(unserved, None) is not None and waiting else []


def cheapest_sites(problem: Problem) -> list[int]:
    return sorted(problem.new_sites, key=lambda site: problem.lines[problem.lines_at[site][0]].cost)
