"""Small networks for the tests, and their optimum by brute force."""

import math
from itertools import combinations, pairwise, product
from random import Random

import networkx as nx
import numpy as np
from scipy.optimize import linprog

from fairmesh.network import Network


def mesh(*chains, flows=None, nodes=None, links=None, **settings):
    """Chains such as "a-b-g". Names that start with g are gateways; `nodes` and `links` add properties."""
    pairs = dict.fromkeys(pair for chain in chains for pair in pairwise(chain.split("-")))
    names = dict.fromkeys(name for chain in chains for name in chain.split("-"))
    return Network(
        nodes=[
            {"id": name, "properties": {"gateway": name[0] == "g", **(nodes or {}).get(name, {})}}
            for name in names
        ],
        links=[{"source": a, "target": b, "properties": (links or {}).get(f"{a}-{b}", {})} for a, b in pairs],
        properties={"deadlines": settings | ({} if flows is None else {"flows": flows})},
    )


def random_mesh(seed):
    """Five routers and a few slots, with unequal and dead links, small uplinks and flows of every kind."""
    rng = Random(seed)
    names = ["a", "b", "c", "g1", "g2"]
    ring = rng.sample(names, 5)
    pairs = [*pairwise(ring), *rng.sample([(ring[0], ring[4]), (ring[0], ring[2]), (ring[1], ring[3])], 2)]
    arcs = pairs + [pair[::-1] for pair in pairs]
    flows = [
        {
            "id": f"f{index}",
            **rng.choice([{"source": one}, {"target": one}, {"source": one, "target": other}]),
            "rate_mbps": rng.choice([0.01, 0.5, 1, 2]),
            "burst_kbit": rng.choice([0, 1, 8]),
            "deadline_ms": rng.uniform(4, 10),
        }
        for index, (one, other) in enumerate(rng.sample("abc", 2) for _ in range(rng.randint(1, 3)))
    ]
    return Network(
        nodes=[
            {"id": name, "properties": {"gateway": name[0] == "g", "uplink_mbps": rng.choice([None, 1, 2])}}
            for name in names
        ],
        links=[
            {"source": a, "target": b, "properties": {"capacity_mbps": rng.choice([0, 2.5, 6, 9.6, 9.6, 54])}}
            for a, b in arcs
        ],
        properties={
            "deadlines": {
                "slots": rng.randint(3, 5),
                "interference_hops": rng.choice([1, 1, 2]),
                "conflicts": [rng.sample(arcs, 2) for _ in range(rng.choice([0, 6]))],
                "flows": flows,
            }
        },
    )


def optimum_ms(network):
    """The least lateness over all paths and all windows, to 0.001 ms; infinite if there is no plan."""
    settings, graph = network.properties["deadlines"], network.graph()
    flows, slots = settings["flows"], settings["slots"]
    hops_apart = dict(nx.all_pairs_shortest_path_length(graph))
    listed = {frozenset(map(tuple, pair)) for pair in settings["conflicts"]}

    def conflict(one, other):
        nearest = min(hops_apart[a][b] for a in one for b in other)
        return nearest < settings["interference_hops"] or frozenset((one, other)) in listed

    best_ms = math.inf
    for paths in product(*(_paths(graph, network.gateways, flow) for flow in flows)):
        if not _uplinks_suffice(network, flows, paths):
            continue
        routes = [list(pairwise(path)) for path in paths]
        rates = {hop: graph.edges[hop]["capacity_mbps"] for route in routes for hop in route}
        carried = {hop: [f for f, route in zip(flows, routes, strict=True) if hop in route] for hop in rates}
        least = {hop: slots * sum(flow["rate_mbps"] for flow in carried[hop]) / rates[hop] for hop in rates}
        for durations in _longest_windows(least, slots, conflict):
            shares = {hop: duration / slots for hop, duration in zip(rates, durations, strict=True)}
            alone_ms = max(_alone_ms(*each, rates, shares) for each in zip(flows, routes, strict=True))
            if alone_ms < best_ms:
                shared = any(len(each) > 1 for each in carried.values())
                best_ms = min(best_ms, _together_ms(flows, routes, rates, shares) if shared else alone_ms)
    return best_ms


def _paths(graph, gateways, flow):
    usable = nx.restricted_view(
        graph, [], [hop for hop in graph.edges if not graph.edges[hop]["capacity_mbps"]]
    )
    sources, targets = ([flow[end]] if end in flow else gateways for end in ("source", "target"))
    return [path for ends in product(sources, targets) for path in nx.all_simple_paths(usable, *ends)]


def _uplinks_suffice(network, flows, paths):
    left = {name: node.uplink_limit_mbps for name, node in network.nodes_by_id().items()}
    for flow, path in zip(flows, paths, strict=True):
        for end, gateway in ("source", path[0]), ("target", path[-1]):
            left[gateway] -= 0 if end in flow else flow["rate_mbps"]
    return min(left.values()) >= 0


def _longest_windows(least, slots, conflict):
    """The durations of every placing of the windows that no other betters on all links."""
    placings, hops = [()], list(least)
    for index, hop in enumerate(hops):
        rivals = [earlier for earlier in range(index) if conflict(hops[earlier], hop)]
        windows = [(a, b) for a, b in combinations(range(slots + 1), 2) if b - a >= least[hop] - 1e-9]
        placings = [
            (*placed, (start, end))
            for placed in placings
            for start, end in windows
            if all(placed[rival][1] <= start or end <= placed[rival][0] for rival in rivals)
        ]
    found = {tuple(end - start for start, end in placed) for placed in placings}
    return [
        each
        for each in found
        if not any((*each[:i], d + 1, *each[i + 1 :]) in found for i, d in enumerate(each))
    ]


def _alone_ms(flow, route, rates, shares):
    burst_ms = flow["burst_kbit"] / min(rates[hop] * shares[hop] for hop in route)
    return 5 * sum(1 - shares[hop] for hop in route) + burst_ms - flow["deadline_ms"]


def _together_ms(flows, routes, rates, shares):
    """The best division of shared windows, with σ/R replaced by a thousand tangents."""
    names = ["V", *((index, key) for index, route in enumerate(routes) for key in ("R", "burst", *route))]
    rows, limits = [], []

    def at_most(terms, limit):
        rows.append([terms.get(name, 0) for name in names])
        limits.append(limit)

    for hop, share in shares.items():
        at_most({(index, hop): 1 for index in range(len(flows))}, share)
    for index, (flow, route) in enumerate(zip(flows, routes, strict=True)):
        waits = {(index, hop): -5 for hop in route}
        at_most(waits | {(index, "burst"): 1, "V": -1}, flow["deadline_ms"] - 5 * len(route))
        at_most({(index, "R"): -1}, -flow["rate_mbps"])
        for hop in route:
            at_most({(index, "R"): 1, (index, hop): -rates[hop]}, 0)
        for mbps in np.geomspace(flow["rate_mbps"], min(rates[hop] * shares[hop] for hop in route), 1000):
            delay_ms = flow["burst_kbit"] / mbps
            at_most({(index, "burst"): -1, (index, "R"): -delay_ms / mbps}, -2 * delay_ms)
    costs = [name == "V" for name in names]
    return linprog(costs, rows, limits, bounds=(None, None)).fun
