"""The subgradient method with the whole mesh in hand. It shares no code with the agents."""

import heapq
import math

import numpy as np

UPLINK = None


def single(value):
    return float(np.float32(value))


class Central:
    def __init__(self, network):
        nodes = network.nodes_by_id()
        self.demands = {name: node.demand_mbps for name, node in nodes.items()}
        self.gateways = network.gateways
        self.capacities = {
            arc: link.properties.capacity_limit_mbps
            for arc, link in network.arcs().items()
            if arc[0] not in self.gateways
        }
        self.capacities |= {(g, UPLINK): nodes[g].uplink_limit_mbps for g in self.gateways}
        self.limited = [arc for arc, capacity in self.capacities.items() if capacity < math.inf]
        self.bound = None

    def priced_tree(self, gateway_distance, extend):
        """Dijkstra, with ties broken by hops and then the parent's id. Gives distances and flows."""
        queue = [(gateway_distance(g), 0, "", g) for g in self.gateways]
        distances, parents = {g: distance for distance, _, _, g in queue}, dict.fromkeys(self.gateways)
        queue = [(extend(distances[v], u, v), 1, v, u) for u, v in self.capacities if v in self.gateways]
        heapq.heapify(queue)
        while queue:
            distance, hops, parent, router = heapq.heappop(queue)
            if router not in distances:
                distances[router], parents[router] = distance, parent
                for u, v in self.capacities:
                    if v == router:
                        heapq.heappush(queue, (extend(distance, u, v), hops + 1, v, u))
        loads, flows = dict(self.demands), dict.fromkeys(self.capacities, 0.0)
        for router, parent in reversed(parents.items()):
            flows[router, parent] = loads[router]
            if parent:
                loads[parent] += loads[router]
        return distances, flows


class Headroom(Central):
    def __init__(self, network):
        super().__init__(network)
        self.prices = dict.fromkeys(self.limited, 1.0)
        self.top = 0.0

    def length(self, u, v):
        return self.prices.get((u, v), 0.0) * (1 / self.capacities[u, v])

    def round(self, number, live_peak):
        distances, flows = self.priced_tree(
            lambda g: self.length(g, UPLINK), lambda d, u, v: d + self.length(u, v)
        )
        used = {arc: flows[arc] * (1 / self.capacities[arc]) for arc in self.limited}
        total = sum(self.prices.values())
        mean = sum(self.prices[arc] * used[arc] for arc in used) / total
        self.bound = min(self.bound or math.inf, 1 / mean, *self.cut_bounds(distances, number))

        variance = sum(self.prices[arc] * (used[arc] / mean - 1) ** 2 for arc in used) / total
        size = single(min(0.2, 4 * max(0, live_peak / mean - 1) / max(variance, 1e-9)))
        scale, pivot = single(len(used) / total), single(self.bound)
        self.top = single(max(distances.values()) * scale)
        self.prices = {
            arc: max(1e-9, price * scale * (1 + size * (used[arc] * pivot - 1)))
            for arc, price in self.prices.items()
        }

    def cut_bounds(self, distances, number):
        for level in range(14 if self.top else 0):
            threshold = self.top * 2 ** -(level + number * 0.618 % 1)
            inside = {router for router, distance in distances.items() if distance >= threshold}
            if demand := sum(self.demands[router] for router in inside):
                yield (
                    sum(c for (u, v), c in self.capacities.items() if u in inside and v not in inside)
                    / demand
                )


class Flow(Central):
    """For meshes whose capacities never bind, so that only the fairness constraints have prices."""

    def __init__(self, network, fairness):
        super().__init__(network)
        self.fairness = single(fairness)
        self.branches = {(u, v): 0.0 for u, v in self.capacities if v in self.gateways}
        self.gateway_prices = dict.fromkeys(self.gateways, 0.0)

    def round(self, number, target):
        distances, flows = self.priced_tree(
            self.gateway_prices.get, lambda d, u, v: d + self.branches.get((u, v), 0.0) + 1
        )
        total, prices = sum(self.demands.values()), np.array(list(self.gateway_prices.values()))
        radius = total * math.sqrt((1 / self.fairness - 1) / len(prices))
        value = sum(self.demands[router] * distance for router, distance in distances.items())
        value -= total * prices.mean() + radius * np.linalg.norm(prices - prices.mean())
        self.bound = max(self.bound or -math.inf, value)

        loads = np.array([flows[g, UPLINK] for g in self.gateways])
        squared = sum(flows[arc] ** 2 for arc in self.branches) + loads @ loads
        size = single(2 * 0.99**number * max(0, target - value) / squared)
        for gateway in self.gateways:
            arcs = [arc for arc in self.branches if arc[1] == gateway]
            raised = np.array([self.branches[arc] + size * flows[arc] for arc in arcs])
            self.branches |= zip(arcs, raised - self.onto_cone(raised), strict=True)  # Moreau
        raised = prices + size * loads
        spread = np.linalg.norm(raised - raised.mean())
        scale = single(max(0, 1 - size * radius / spread)) if spread else 0
        self.gateway_prices = dict(zip(self.gateways, scale * (raised - single(raised.mean())), strict=True))

    def onto_cone(self, point):
        """The nearest point whose Jain's index is at least the fairness."""
        axis = np.ones(len(point)) / math.sqrt(len(point))
        along, off = point @ axis, point - (point @ axis) * axis
        if along >= math.sqrt(self.fairness) * np.linalg.norm(point):
            return point
        edge = math.sqrt(self.fairness) * axis + math.sqrt(1 - self.fairness) * off / np.linalg.norm(off)
        return max(0, point @ edge) * edge
