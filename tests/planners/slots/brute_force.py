"""Small random networks, and their true optimum by trying everything. Nothing here comes from the planner."""

import math
from functools import cache
from itertools import combinations, product
from random import Random

import numpy as np
from scipy.optimize import linprog

from fairmesh.network import Network


def network(places, links=(), **settings):
    """`places` maps an id to (x, y) or (x, y, properties). A link is two ids, and maybe a capacity."""
    nodes = [
        {"id": name, "properties": {"x_m": x, "y_m": y, **(rest[0] if rest else {})}}
        for name, (x, y, *rest) in places.items()
    ]
    listed = [
        {"source": source, "target": target, "properties": {"capacity_mbps": rest[0] if rest else None}}
        for source, target, *rest in links
    ]
    return Network.model_validate({"nodes": nodes, "links": listed, "properties": {"slots": settings}})


def random_network(seed):
    """Strung out, so that some links can share a slot, and with every oddity that a file may hold."""
    rng = Random(seed)
    places, x = {}, 0
    for name in "abcdef"[: rng.randint(3, 6)]:
        x += rng.choice([100, 300, 600, 900])
        properties = {
            "demand_mbps": rng.choice([0, 0.3, 1, 1, 2, 2.7]),
            "uplink_mbps": rng.choice([None, None, 45, 45, 45, 9, 9, 0]),
            "tx_power_mw": rng.choice([None, None, None, 2]),
            "noise_mw": rng.choice([None, None, None, 0.5e-10]),
        }
        places[name] = (x, rng.choice([0, 0, 250]), properties)
    names = list(places)
    places[rng.choice(names)][2]["gateway"] = rng.random() < 0.25
    links = []
    if rng.random() < 0.5:
        pairs = [(a, b) for a in names for b in names if 0 < abs(ord(a) - ord(b)) <= 2 and rng.random() < 0.7]
        links = [(a, b, rng.choice([None, None, 6, 13.5, 54, 0])) for a, b in pairs]
    threshold = rng.choice([0.5, 2, 4, 8])
    return network(
        places,
        links,
        gateways=rng.randint(1, 2),
        slots=rng.randint(2, 4),
        sinr_threshold=threshold,
        tx_power_mw=0.2 * threshold,
    )


class BruteForce:
    def __init__(self, network):
        self.settings = network.properties["slots"]
        self.nodes = network.nodes_by_id()
        self.listed = network.arcs()
        self.has_powers = cache(self.has_powers)

    def gain(self, sender, receiver):
        """In units of the signal that the receiver needs against noise alone."""
        a, b = self.nodes[sender], self.nodes[receiver]
        metres = max(1, math.dist((a.x_m, a.y_m), (b.x_m, b.y_m)))
        needed_mw = self.settings["sinr_threshold"] * (b.noise_mw or 1.5e-10)
        return (a.tx_power_mw or self.settings["tx_power_mw"]) / metres**3 / needed_mw

    def rate(self, link):
        capacity = self.listed[link].properties.capacity_mbps if self.listed else None
        return 24 if capacity is None else capacity

    def usable(self, sender):
        others = [name for name in self.nodes if name != sender and self.gain(sender, name) >= 1]
        return [name for name in others if not self.listed or (sender, name) in self.listed]

    def has_powers(self, slots):
        """Whether one power for each sender serves all these slots, each a tuple of links."""
        if any(len({end for link in links for end in link}) < 2 * len(links) for links in slots):
            return False
        shared = [links for links in slots if len(links) > 1]
        if not shared:
            return True
        names, rows = list(self.nodes), []
        for links in slots:
            for sender, receiver in links:
                row = np.zeros(len(names))
                for other, _ in links:
                    factor = -1 if other == sender else self.settings["sinr_threshold"]
                    row[names.index(other)] = factor * self.gain(other, receiver)
                rows.append(row)
        return linprog(np.zeros(len(names)), A_ub=rows, b_ub=-np.ones(len(rows)), bounds=(0, 1)).success

    def forests(self):
        marked = {name for name, node in self.nodes.items() if node.gateway}
        for gateways in combinations(self.nodes, self.settings["gateways"]):
            routers = [name for name in self.nodes if name not in gateways]
            for choice in product(*map(self.usable, routers)) if marked <= set(gateways) else ():
                parents, load = dict(zip(routers, choice, strict=True)), dict.fromkeys(self.nodes, 0)
                for name, node in self.nodes.items():
                    path = [name]
                    while path[-1] in parents and len(path) <= len(self.nodes):
                        path.append(parents[path[-1]])
                    if path[-1] in parents:
                        break
                    for hop in path:
                        load[hop] += node.demand_mbps
                else:
                    yield gateways, parents, load

    def fits(self, counts, slots):
        """Whether these links, each with its count of slots, can be added to the slots."""
        if not counts:
            return True
        (link, count), *rest = counts
        for taken in combinations(range(len(slots)), count):
            fuller = [(*slot, link) if place in taken else slot for place, slot in enumerate(slots)]
            if self.has_powers(frozenset(fuller)) and self.fits(rest, fuller):
                return True
        return False

    def optimum(self):
        """0 if there is no plan, and infinite if nothing limits it."""
        best, frame = 0, self.settings["slots"]
        for gateways, parents, load in self.forests():
            uplinks = [self.nodes[name].uplink_limit_mbps / load[name] for name in gateways if load[name]]
            worth = {
                link: self.rate(link) / frame / load[link[0]] for link in parents.items() if load[link[0]]
            }
            while min(uplinks, default=math.inf) > best and all(worth.values()):
                counts = [(link, math.floor(best / each + 1e-9) + 1) for link, each in worth.items()]
                if not self.fits(counts, [()] * frame):
                    break
                best = min(uplinks + [worth[link] * count for link, count in counts], default=math.inf)
            if best == math.inf:
                break
        return best


@cache
def optimum(seed):
    return BruteForce(random_network(seed)).optimum()
