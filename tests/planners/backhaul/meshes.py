"""Small meshes for the tests, and a brute force that knows nothing of the planner."""

import math
from collections import Counter
from functools import cache
from itertools import combinations, pairwise, product
from random import Random

import networkx as nx

from fairmesh.network import Network
from fairmesh.network.airtime import AirTime
from fairmesh.planners.backhaul import PLANNER
from fairmesh.planners.backhaul.problem import Problem


def mesh(nodes, links=(), **settings):
    """Nodes as {id: properties}; links as (source, target, Mbit/s) and perhaps a loss and a channel."""
    return Network.model_validate(
        {
            "nodes": [{"id": name, "properties": properties} for name, properties in nodes.items()],
            "links": [
                {
                    "source": a,
                    "target": b,
                    "properties": dict(zip(("capacity_mbps", "loss", "channel"), rest, strict=False)),
                }
                for a, b, *rest in links
            ],
            "properties": {"backhaul": settings},
        }
    )


def problem_of(network):
    return Problem(network, PLANNER.settings(network))


@cache
def random_mesh(seed):
    """Up to five routers and three clients, with every kind of limit, often tight and sometimes absent.

    From seed 1000 on, most links have a channel, and some routers are linked twice.
    """
    rng = Random(seed)
    names = "abcde"[: rng.choice((3, 4, 5, 5, 5) if seed < 1000 else (4, 4, 5))]
    nodes = {
        name: {
            "demand_mbps": rng.choice((0, 1, 2, 2.5, 3, math.e)),
            "install_cost": rng.choice((0, 2, 3, 5, 7, 8, 9.5, 11) if seed % 5 else (math.pi, 4, 20 / 3)),
            "gateway": rng.random() < 0.08,
            "backhaul_site": rng.random() < 0.85,
            "uplink_mbps": rng.choice((None, None, None, 4, 7, 10)),
            "relay_mbps": rng.choice((None, None, None, 0, 3, 6)),
        }
        for name in names
    }
    links = []
    for a, b in combinations(names, 2):
        if rng.random() < 0.6:
            mbps, loss = rng.choice((None, 4, 7, 9, 9, 12, 12)), rng.choice((0, 0, 0.2))
            links.append((a, b, mbps * (1 - loss) if mbps and seed < 1000 else mbps, loss))
            if seed >= 1000:
                links[-1] += (rng.choice((1, 1, 1, 1, 6, None)),)
                links += [(a, b, 7, 0, 11)] * (rng.random() < 0.15)
                continue
            if rng.random() < 0.2:
                links.append((b, a, rng.choice((0, 5, 15))))
    clients = [
        {
            "id": f"c{index}",
            "demand_mbps": rng.choice((0, 0.7, 1.5, 2)),
            "rates_mbps": {name: rng.choice((6, 12, 24)) for name in rng.sample(names, 2)},
        }
        for index in range(rng.choice((0, 1, 2, 3)))
    ]
    configs = [
        {"name": "small", "uplink_mbps": rng.choice((3, 5))},
        {"name": "large", "cost": rng.choice((1, 4))},
    ]
    return mesh(
        nodes,
        links,
        max_delay_ms=rng.choice((3, 4, 5, 8, 50) if seed < 1000 else (8, 50)),
        max_jitter_ms=rng.choice((None, None, 2.2, 3.5)) if seed < 1000 else None,
        access_mbps=rng.choice((None, 2, 3)),
        configs=configs,
        clients=clients,
    )


@cache
def valid_loads(seed):
    """For every valid routing of `random_mesh(seed)`, each backhaul's load, as sorted (id, Mbit/s) pairs."""
    network = random_mesh(seed)
    nodes, settings, graph = network.nodes_by_id(), PLANNER.settings(network), network.graph()
    optional = [name for name, node in nodes.items() if node.backhaul_site and not node.gateway]
    found, arcs, air = set(), network.all_arcs(), AirTime(network)
    for picks in product((False, True), repeat=len(optional)):
        wired = {*network.gateways, *(name for name, pick in zip(optional, picks, strict=True) if pick)}
        open_roads = nx.subgraph_view(graph, filter_edge=lambda source, _, wired=wired: source not in wired)
        paths = [[[n]] if n in wired else list(nx.all_simple_paths(open_roads, n, wired)) for n in nodes]
        ways = [
            [(n, hops) for path in some for hops in product(*map(arcs.get, pairwise(path)))]
            for n, some in zip(nodes, paths, strict=True)
        ]
        for homes in product(*(client.rates_mbps for client in settings.clients)):
            found.update(_loads(nodes, air, settings, homes, routes) for routes in product(*ways))
    return found - {None}


def _loads(nodes, air, settings, homes, routes):
    def limit(*values):
        return next((value for value in values if value is not None), math.inf) + 1e-9

    def queue_ms(spare_mbps):
        return 12 / spare_mbps if spare_mbps > 0 else math.inf

    access, first_hop_ms, flow, relayed, wire = (Counter() for _ in range(5))
    for client, home in zip(settings.clients, homes, strict=True):
        access[home] += client.demand_mbps
        first_hop_ms[home] = max(first_hop_ms[home], queue_ms(client.rates_mbps[home] - client.demand_mbps))
    for name, links in routes:
        mbps = nodes[name].demand_mbps + access[name]
        wire[links[-1].target if links else name] += mbps
        for link in links:
            flow[id(link)] += mbps
            relayed[link.target] += mbps
    for name, links in routes:
        delays_ms = [first_hop_ms[name]]
        delays_ms += [queue_ms(link.properties.capacity_limit_mbps - flow[id(link)]) for link in links]
        if (
            sum(delays_ms) > limit(settings.max_delay_ms)
            or math.hypot(*delays_ms) > limit(settings.max_jitter_ms)
            or access[name] > limit(nodes[name].access_mbps, settings.access_mbps)
            or relayed[name] > limit(nodes[name].relay_mbps, settings.relay_mbps)
            or wire[name] > limit(nodes[name].uplink_mbps)
        ):
            return None
    used = {id(link): link for _, links in routes for link in links} if air.has_channels else {}
    busy = air.busy((link.reversed(), flow[key]) for key, link in used.items())
    if max(busy.values(), default=0) > limit(1):
        return None
    return tuple(sorted((name, wire[name]) for name, links in routes if not links))


def optimum(seed):
    """The least cost of `random_mesh(seed)`; infinite if it has no plan."""
    network = random_mesh(seed)
    nodes, configs = network.nodes_by_id(), PLANNER.settings(network).configs

    def cost(name, mbps):
        fitting = (config.cost for config in configs if mbps <= (config.uplink_mbps or math.inf) + 1e-9)
        return 0 if nodes[name].gateway else nodes[name].install_cost + min(fitting)

    return min((sum(cost(*wire) for wire in loads) for loads in valid_loads(seed)), default=math.inf)


def valid_deployments(seed, problem):
    """Every choice of the problem's lines that some valid routing fits."""
    found = set()
    for loads in valid_loads(seed):
        fitting = [
            [
                line
                for line in problem.lines_at[problem.names.index(name)]
                if problem.line_mbps[line] >= mbps - 1e-9
            ]
            for name, mbps in loads
        ]
        assert all(fitting), "a line was cut down to less than a valid routing puts on it"
        found.update(product(*fitting))
    return found
