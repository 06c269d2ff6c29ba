"""Small meshes for the tests, and their optimum by trying every forest."""

import math
from collections import Counter
from itertools import combinations, product
from random import Random

from fairmesh.network import Network
from fairmesh.network.airtime import AirTime


def mesh(links, nodes=None, **settings):
    """`links` maps "a-b" or "a-b-2" to a capacity or properties. Names that begin with g are gateways."""
    nodes = nodes or {}
    ends = [name.split("-")[:2] for name in links]
    names = dict.fromkeys([*(end for pair in ends for end in pair), *nodes])
    return Network.model_validate(
        {
            "nodes": [
                {"id": name, "properties": {"gateway": name.startswith("g"), **nodes.get(name, {})}}
                for name in names
            ],
            "links": [
                {
                    "source": a,
                    "target": b,
                    "properties": given if isinstance(given, dict) else {"capacity_mbps": given},
                }
                for (a, b), given in zip(ends, links.values(), strict=True)
            ],
            "properties": {"forest": settings},
        }
    )


def random_mesh(seed, routers=(3, 6), extra_links=3, channels=()):
    """Connected, with a random mix of all that the model allows."""
    rng = Random(seed)
    count = rng.randint(*routers)
    budget = rng.choice([0, 0, 0, 1, 2.2])
    wired = rng.randint(0 if budget else 1, 2)
    names = [f"g{index}" if index < wired else f"n{index}" for index in range(count)]
    scale = rng.choice([1, 1, 1, 1e-4, 1e5])
    whole, has_radios, has_zeros = rng.random() < 0.6, rng.random() < 0.35, rng.random() < 0.25

    def rate(choices):
        if has_zeros and rng.random() < 0.15:
            return 0
        choice = rng.choice(choices)
        return choice and choice * scale * (1 if whole else rng.uniform(0.7, 1.3))

    def link():
        radios = {end: rng.choice("xxy") for end in ("source_radio", "target_radio") if has_radios}
        return {"capacity_mbps": rate([count, 2 * count, 2 * count, 4 * count, None]), **radios}

    rng.shuffle(names)
    pairs = {(rng.randrange(index), index) for index in range(1, count)}
    pairs |= {tuple(rng.sample(range(count), 2)) for _ in range(rng.randint(1, extra_links))}
    nodes = {
        name: {
            "demand_mbps": rate([0.5, 1, 1, 2, 3]),
            "uplink_mbps": rate([2 * count, 5 * count, None]),
            "install_cost": 1 if name == names[0] else rng.choice([0, 1, 1, 1.2, 1.2, 3]),
        }
        for name in names
    }
    links = {f"{names[a]}-{names[b]}": link() for a, b in sorted(pairs)}
    for name in list(links) if channels else ():
        links[name]["channel"], other = rng.sample(channels, 2)
        if rng.random() < 0.3 and other != links[name]["channel"]:
            links[f"{name}-2"] = link() | {"channel": other, "directional": rng.random() < 0.2}
    return mesh(
        links,
        nodes,
        objective=rng.choice(["headroom", "flow"]),
        fairness=rng.choice([0, 0.4, 0.5, 0.6, 0.75, 0.9, 1]),
        budget=budget,
        max_hops=rng.choice([None, None, None, 1, 2, 3]),
    )


def brute_force(network):
    """The service level and total flow of the best forest, or None if none is valid."""
    settings, nodes, arcs = network.properties["forest"], network.nodes_by_id(), network.all_arcs()
    air = AirTime(network)
    sites = [name for name in nodes if not nodes[name].gateway and settings["budget"]]
    valid = []
    for new in (new for count in range(len(sites) + 1) for new in combinations(sites, count)):
        gateways = [*network.gateways, *new]
        if not gateways or sum(nodes[name].install_cost for name in new) > settings["budget"] + 1e-9:
            continue
        routers = [name for name in nodes if name not in gateways]
        ways = (
            [link for (a, _), links in arcs.items() if a == router for link in links] for router in routers
        )
        for links in product(*ways):
            valid += _if_valid(settings, nodes, arcs, air, gateways, links)
    if not valid:
        return None
    if settings["objective"] == "headroom":
        top = max(level for level, _ in valid)
        valid = [(level, flow) for level, flow in valid if math.isclose(level, top)]
    return min(valid, key=lambda figures: figures[1])


def _if_valid(settings, nodes, arcs, air, gateways, links):
    parents = {link.source: link.target for link in links}
    load = Counter()
    for name, node in nodes.items():
        path = [name]
        while path[-1] in parents and len(path) <= len(nodes):
            path.append(parents[path[-1]])
        if path[-1] in parents or len(path) - 1 > (settings["max_hops"] or math.inf):
            return []
        load.update(dict.fromkeys(path, node.demand_mbps))

    def share(mbps, capacity):
        return mbps / capacity if capacity else math.inf if mbps else 0

    usage = Counter({name: share(load[name], nodes[name].uplink_limit_mbps) for name in gateways})
    usage.update(
        {link.source: share(load[link.source], link.properties.capacity_limit_mbps) for link in links}
    )
    usage.update(air.busy((link.reversed(), load[link.source]) for link in links))
    peak = max(usage.values())

    if settings["objective"] == "flow":
        groups = [[load[a] * (parents[a] == g) for a in parents if (a, g) in arcs] for g in gateways]
        for loads in [*groups, [load[name] for name in gateways]]:
            if sum(loads) ** 2 < settings["fairness"] * len(loads) * sum(x * x for x in loads) * (1 - 1e-9):
                return []
        if peak > 1 + 1e-9:
            return []
    return [(1 / peak if peak else math.inf, sum(load[name] for name in parents))]
