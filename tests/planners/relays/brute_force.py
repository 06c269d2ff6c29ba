"""The fewest relays by trying every set of sites, with a model of its own."""

import math
from itertools import combinations, product

import networkx as nx
import numpy as np
from hypothesis import strategies as st
from scipy.optimize import linprog

from fairmesh.network import Network


@st.composite
def small_networks(draw):
    """Listed links of every kind: asymmetric, unlimited, dead, local only, backbone only."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))

    def pick(*values):
        return values[rng.integers(len(values))]

    size, bases, scale = pick(4, 5, 6, 7, 7), pick(1, 1, 2), pick(1, 1, 1e-3, 1e3)

    def rate(*values):
        return None if (value := pick(*values)) is None else value * scale

    nodes = [
        {
            "id": f"n{index}",
            "properties": {
                "gateway": index < bases,
                "uplink_mbps": rate(None, None, None, 8, 20),
                "relay_site": pick(True, True, True, True, False),
                "demand_up_mbps": rate(0, 0.5, 1, 2),
                "demand_down_mbps": rate(0, 1, 2, 3.5),
            },
        }
        for index in range(size)
    ]
    pairs = {(rng.integers(max(0, b - 2), b), b) for b in range(1, size)}
    pairs |= {pair for pair in combinations(range(size), 2) if rng.random() < 0.3}
    pairs |= {(b, a) for a, b in sorted(pairs) if rng.random() < 0.3}
    links = [
        {
            "source": f"n{a}",
            "target": f"n{b}",
            "properties": {
                "capacity_mbps": rate(None, 4, 6, 12, 12),
                "backbone_mbps": rate(None, None, 0, 5, 30, 30),
                "local_mbps": rate(None, None, None, 0, 3),
            },
        }
        for a, b in sorted(pairs)
    ]
    settings = {"relays": {"channels": pick(1, 2, 2, 3, 3, 3)}}
    return Network.model_validate({"nodes": nodes, "links": links, "properties": settings})


def fewest_relays(network):
    """None if no set of sites will do."""
    nodes = network.nodes_by_id()
    sites = [name for name, node in nodes.items() if node.relay_site and not node.gateway]
    for count in range(len(sites) + 1):
        for relays in combinations(sites, count):
            stations = [*network.gateways, *relays]
            if _colourable(network, stations) and _routable(network, stations):
                return count
    return None


def _colourable(network, stations):
    graph = nx.Graph(list(network.arcs())).subgraph(stations)
    for channels in product(range(network.properties["relays"]["channels"]), repeat=len(graph)):
        channel = dict(zip(graph, channels, strict=True))
        if all(channel[a] != channel[b] for a, b in graph.edges):
            return True
    return False


def _routable(network, stations):
    """One variable for each direction on each arc, and on each wire."""
    nodes, arcs = network.nodes_by_id(), network.arcs()
    flows = [(way, a, b) for way in ("up", "down") for a, b in arcs if _rate(arcs, stations, way, a, b) > 0]
    flows += [flow for base in network.gateways for flow in (("up", base, None), ("down", None, base))]

    balances, demands = [], []
    for name, node in nodes.items():
        for way, surplus in (("up", node.demand_up_mbps), ("down", -node.demand_down_mbps)):
            balances.append([(w == way) * ((a == name) - (b == name)) for w, a, b in flows])
            demands.append(surplus)

    rows, limits = [], []
    for station in stations:
        local = [station in (a, b) and None not in (a, b) and not {a, b} <= {*stations} for _, a, b in flows]
        rows.append(
            [
                is_local and 1 / _rate(arcs, stations, *flow)
                for flow, is_local in zip(flows, local, strict=True)
            ]
        )
        limits.append(1)
        rows.append([{a, b} == {station, None} for _, a, b in flows])
        limits.append(nodes[station].uplink_limit_mbps)
    for arc in arcs:
        if {*arc} <= {*stations}:
            rows.append([(a, b) == arc for _, a, b in flows])
            limits.append(_rate(arcs, stations, "up", *arc))
    limits = [limit if math.isfinite(limit) else 1e9 for limit in limits]
    return linprog(np.zeros(len(flows)), np.array(rows, dtype=float), limits, balances, demands).status == 0


def _rate(arcs, stations, way, sender, receiver):
    link = arcs[sender, receiver].properties
    if sender in stations and receiver in stations:
        own = link.backbone_mbps
    elif (receiver if way == "up" else sender) in stations:
        own = link.local_mbps
    else:
        return 0
    return link.capacity_limit_mbps if own is None else own
