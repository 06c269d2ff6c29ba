"""Lagrangean relaxations of the routing on fixed gateways. With prices on the rules, shortest paths remain.

Any prices give a bound, and a forest that is worth trying. The hop limit is left out of the bounds.
"""

import math

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.forest.air import NO_RADIO
from fairmesh.planners.forest.incumbent import ForestIncumbent
from fairmesh.planners.forest.mesh import Floats, Indexes
from fairmesh.planners.forest.routing import Routing, branch_counts, shortest_forest, within_hop_limit

_IDLE_ROUNDS_PER_HALVING = 25
_LEAST_SIGMA = 1e-3
_OVERSHOOT = 1.1
_ROUNDS_PER_TEST = 10
_MARGIN = 1e-4


def relax_routing(incumbent: ForestIncumbent, run: Run, rounds: int) -> None:
    if incumbent.for_flow:
        _price_flow(incumbent, run, rounds)
    else:
        _price_headroom(incumbent, run, rounds)


def _price_headroom(incumbent: ForestIncumbent, run: Run, rounds: int) -> None:
    """A weighted mean of utilisations is at most the peak, and shortest paths make that mean least.

    A router uses one arc, so all its arcs share one weight, which is tighter than a weight for each.
    The weights grow multiplicatively where the priced forest is full.
    """
    mesh = incumbent.mesh
    shares = mesh.sure_shares
    log_weights = np.zeros(mesh.size + shares.shape[1])
    log_weights[mesh.size + NO_RADIO] = -math.inf
    for round_ in range(rounds):
        if run.expired or incumbent.settled:
            return
        weights = np.exp(log_weights - log_weights.max())
        of_router, of_radio = np.split(weights / weights.sum(), [mesh.size])
        lengths = (of_router[mesh.tail] + shares @ of_radio) * mesh.airtime_per_mbps
        lengths[mesh.capacity_mbps == 0] = mesh.highest_peak / mesh.typical_mbps
        routing = shortest_forest(mesh, lengths)
        incumbent.offer(within_hop_limit(routing))
        incumbent.prove(float(lengths[routing.arc] @ routing.load_mbps))

        usage = np.append(
            routing.load_mbps * mesh.airtime_per_mbps[routing.arc], routing.arc_airtime @ shares
        )
        if not usage.any():
            return
        log_weights += usage / usage.max() * 4 / math.sqrt(1 + round_)


def _price_flow(incumbent: ForestIncumbent, run: Run, rounds: int) -> None:
    """Polyak's subgradient steps on prices for capacity and airtime, and on rebates for fairness.

    Fair loads lie in a cone. While the rebates lie in its dual, a fair forest earns at least nothing from
    them, so the least priced flow is a bound.
    """
    mesh = incumbent.mesh
    limits = mesh.limits_mbps(1.0)
    shares, radio_share = mesh.sure_shares, mesh.airtime_per_mbps * mesh.typical_mbps
    counts = branch_counts(mesh, mesh.built)
    members = np.flatnonzero(counts[mesh.head]) if mesh.fairness else np.empty(0, np.int64)
    groups = mesh.head[members]
    # Of parallel arcs only one is loaded, so Jain's index over arcs is that over branches, scaled down.
    fairness = mesh.fairness * (counts[groups] / np.bincount(groups)[groups]).clip(0, 1)
    tolls, rebates, radio_tolls = np.zeros(len(limits)), np.zeros(len(limits)), np.zeros(shares.shape[1])

    def stepped(step: float, load: Floats, airtime: Floats) -> tuple[Floats, Floats, Floats]:
        new_rebates = rebates.copy()
        new_rebates[members] = _onto_dual_cones((rebates - step * load)[members], groups, fairness)
        more_airtime = step * (airtime - 1) * mesh.typical_mbps
        return (tolls + step * (load - limits)).clip(0), new_rebates, (radio_tolls + more_airtime).clip(0)

    def cheapest(hop_cost: float) -> tuple[Routing, Floats, float]:
        lengths = hop_cost * ~mesh.is_uplink + tolls - rebates + shares @ radio_tolls * radio_share
        # Every path has one branch and one uplink, so lifting them all alike changes no choice.
        lifted = lengths.copy()
        lifted[members] += rebates.max(initial=0.0)
        routing = shortest_forest(mesh, lifted.clip(0))
        load = np.bincount(routing.arc, routing.load_mbps, len(limits)).astype(np.float64)
        return routing, load, float(lengths @ load - tolls @ limits - radio_tolls.sum() * mesh.typical_mbps)

    bound, sigma, idle = 0.0, 1.0, 0
    for round_ in range(1, rounds + 1):
        if run.expired or incumbent.settled or sigma < _LEAST_SIGMA:
            return
        routing, load, value = cheapest(1.0)
        incumbent.offer(within_hop_limit(routing))
        # With hops free of charge, a valid forest would cost nothing or less.
        if (
            not incumbent.solution
            and round_ % _ROUNDS_PER_TEST == 0
            and cheapest(0.0)[2] > _MARGIN * abs(value)
        ):
            incumbent.exhaust()
            return
        incumbent.prove(value)
        bound, idle = (value, 0) if value > bound else (bound, idle + 1)
        if idle == _IDLE_ROUNDS_PER_HALVING:
            sigma, idle = sigma / 2, 0

        # The step is sized by the part of the subgradient that survives the projections.
        probe, airtime = 1e-3 / mesh.total_mbps, routing.arc_airtime @ shares
        moved = zip(stepped(probe, load, airtime), (tolls, rebates, radio_tolls), strict=True)
        squared_norm = sum(float(np.square((new - old) / probe).sum()) for new, old in moved)
        if squared_norm < 1e-12 * mesh.typical_mbps**2:
            return
        target = min(incumbent.value, max(bound, mesh.typical_mbps) * _OVERSHOOT)
        tolls, rebates, radio_tolls = stepped(sigma * (target - value) / squared_norm, load, airtime)


def _onto_dual_cones(values: Floats, group: Indexes, fairness: Floats) -> Floats:
    """Project each group's values onto the cone round (1, …, 1) whose half-angle has the sine √α."""
    sine, cosine = np.sqrt(fairness), np.sqrt(1 - fairness)
    size = np.bincount(group)[group]
    mean = np.bincount(group, values)[group] / size
    along = mean * np.sqrt(size)
    across = np.sqrt(np.bincount(group, (values - mean) ** 2))[group]
    slant = (along * cosine + across * sine).clip(0)
    outwards = np.divide(values - mean, across, out=np.zeros(len(values)), where=across > 0)
    on_surface = slant * (cosine / np.sqrt(size) + sine * outwards)
    return np.where(across * cosine <= along * sine, values, on_surface)
