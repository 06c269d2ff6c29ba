"""What moving a subtree would cost.

Every resource has a cost that depends on its own load alone, and each hop a small one in proportion to the
load that crosses it. Their sum over the mesh is a potential. A move is allowed only if it lowers that sum,
so under fixed weights moves come to an end.

    headroom    weight · (utilisation / reference) ^ exponent
    flow        a steep charge for overload, and weight · load² / 2 on each branch and gateway
"""

from collections.abc import Iterable

from fairmesh_agent.protocol.wire.messages import MovePolicy, PathCost, Resource

_OVERLOAD_HOPS = 50.0
"""Under `flow`, a Mbit/s over capacity costs as much as carrying it this much further."""
_LEAST_DEMAND_MBPS = 1e-3
"""Even an idle router prefers a short path."""
_WORST_RATIO = 1e6


def _cost(resource: Resource, level: float, policy: MovePolicy) -> float:
    if resource.is_share:
        return resource.weight * level * level / 2
    if policy.flow:
        return resource.weight * _OVERLOAD_HOPS * max(0.0, level - 1) / max(resource.per_mbps, 1e-9)
    return float(resource.weight * min(level / policy.reference, _WORST_RATIO) ** policy.exponent)


def _apply(
    cost: PathCost, shifts: Iterable[tuple[Resource, float]], demand_mbps: float, policy: MovePolicy
) -> PathCost:
    leaving, length, added, saved, worst_after, worst_before = cost
    for resource, per_mbps in shifts:
        level = max(0.0, resource.level + per_mbps * demand_mbps)
        change = _cost(resource, level, policy) - _cost(resource, resource.level, policy)
        if per_mbps > 0:
            added += change
            worst_after = worst_after if resource.is_share else max(worst_after, level)
        else:
            saved -= change
            worst_before = worst_before if resource.is_share else max(worst_before, resource.level)
    return PathCost(leaving, length, added, saved, worst_after, worst_before)


def charge(
    cost: PathCost, resources: Iterable[Resource], length: float, demand_mbps: float, policy: MovePolicy
) -> PathCost:
    """Add a stretch of the new path.

    What both paths share is struck out rather than added and subtracted: beside a hopeless bottleneck,
    rounding would drown everything else. A radio may hear several stretches, so what is left of its old use
    is kept for the next.
    """
    leaving = {resource.resource_id: resource for resource in cost.leaving}
    shifts = []
    for resource in resources:
        shared = leaving.pop(resource.resource_id, None)
        per_mbps = resource.per_mbps - (shared.per_mbps if shared else 0.0)
        if abs(per_mbps) <= 1e-5 * resource.per_mbps:  # offers are in single precision
            continue
        if per_mbps > 0:
            shifts.append((resource, per_mbps))
        else:
            leaving[resource.resource_id] = resource._replace(per_mbps=-per_mbps)
    cost = cost._replace(leaving=tuple(leaving.values()), length=cost.length + length)
    return _apply(cost, shifts, demand_mbps, policy)


def close(cost: PathCost, demand_mbps: float, policy: MovePolicy) -> PathCost:
    """At the gateway: credit what is left of the old path, and cost the difference in length."""
    cost = _apply(cost, ((left, -left.per_mbps) for left in cost.leaving), demand_mbps, policy)
    detour = cost.length * policy.hop_cost * max(demand_mbps, _LEAST_DEMAND_MBPS)
    return cost._replace(leaving=(), added=cost.added + max(detour, 0), saved=cost.saved - min(detour, 0))


def is_worthwhile(closed: PathCost, demand_mbps: float, policy: MovePolicy) -> bool:
    if closed.worst_after > max(policy.relief * closed.worst_before, policy.harmless):
        return False
    least_gain = policy.least_gain_hops * policy.hop_cost * max(demand_mbps, _LEAST_DEMAND_MBPS)
    return closed.saved - closed.added > policy.margin * abs(closed.saved) + least_gain
