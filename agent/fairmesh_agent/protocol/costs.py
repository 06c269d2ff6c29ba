"""What moving a subtree would cost.

Every resource has a cost that depends on its own load alone, and each hop a small one in proportion to the
load that crosses it. Their sum over the mesh is a potential. A move is allowed only if it lowers that sum,
so under fixed weights moves come to an end.

    headroom    weight · (utilisation / reference) ^ exponent
    flow        a steep charge for overload, and weight · load² / 2 on each branch and gateway
"""

from collections.abc import Iterable

from fairmesh_agent.protocol.wire.messages import Ledger, Resource, Terms

_OVERLOAD_HOPS = 50.0
"""Under `flow`, a Mbit/s over capacity costs as much as carrying it this much further."""
_LEAST_DEMAND_MBPS = 1e-3
"""Even an idle router prefers a short path."""
_WORST_RATIO = 1e6


def _cost(resource: Resource, level: float, terms: Terms) -> float:
    if resource.is_share:
        return resource.weight * level * level / 2
    if terms.flow:
        return resource.weight * _OVERLOAD_HOPS * max(0.0, level - 1) / max(resource.per_mbps, 1e-9)
    return float(resource.weight * min(level / terms.reference, _WORST_RATIO) ** terms.exponent)


def _book(
    ledger: Ledger, shifts: Iterable[tuple[Resource, float]], demand_mbps: float, terms: Terms
) -> Ledger:
    leaving, length, added, saved, worst_after, worst_before = ledger
    for resource, per_mbps in shifts:
        level = max(0.0, resource.level + per_mbps * demand_mbps)
        change = _cost(resource, level, terms) - _cost(resource, resource.level, terms)
        if per_mbps > 0:
            added += change
            worst_after = worst_after if resource.is_share else max(worst_after, level)
        else:
            saved -= change
            worst_before = worst_before if resource.is_share else max(worst_before, resource.level)
    return Ledger(leaving, length, added, saved, worst_after, worst_before)


def charge(
    ledger: Ledger, resources: Iterable[Resource], length: float, demand_mbps: float, terms: Terms
) -> Ledger:
    """Add a stretch of the new path.

    What both paths share is struck out rather than added and subtracted: beside a hopeless bottleneck,
    rounding would drown everything else.
    """
    leaving = {resource.tag: resource for resource in ledger.leaving}
    shifts = []
    for resource in resources:
        shared = leaving.pop(resource.tag, None)
        per_mbps = resource.per_mbps - (shared.per_mbps if shared else 0.0)
        if abs(per_mbps) > 1e-5 * resource.per_mbps:  # offers are in single precision
            shifts.append((resource, per_mbps))
    ledger = ledger._replace(leaving=tuple(leaving.values()), length=ledger.length + length)
    return _book(ledger, shifts, demand_mbps, terms)


def close(ledger: Ledger, demand_mbps: float, terms: Terms) -> Ledger:
    """At the gateway: credit what is left of the old path, and cost the difference in length."""
    ledger = _book(ledger, ((left, -left.per_mbps) for left in ledger.leaving), demand_mbps, terms)
    detour = ledger.length * terms.hop_cost * max(demand_mbps, _LEAST_DEMAND_MBPS)
    return ledger._replace(
        leaving=(), added=ledger.added + max(detour, 0), saved=ledger.saved - min(detour, 0)
    )


def is_worthwhile(closed: Ledger, demand_mbps: float, terms: Terms) -> bool:
    if closed.worst_after > max(terms.relief * closed.worst_before, terms.harmless):
        return False
    least_gain = terms.least_gain_hops * terms.hop_cost * max(demand_mbps, _LEAST_DEMAND_MBPS)
    return closed.saved - closed.added > terms.margin * abs(closed.saved) + least_gain
