"""A fluid model of traffic: what each router gets of what it wants, over the routes in force."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from itertools import pairwise

from fairmesh_lab.simulator.medium import Medium


def _uses(
    path: list[str], medium: Medium, uplinks_mbps: Mapping[str, float]
) -> Iterator[tuple[Hashable, float]]:
    """Each resource on a path, and its capacity for this path's traffic."""
    for a, b in pairwise(path):
        arc = medium.arcs[a, b]
        yield (a, b), arc.capacity_mbps
        for router, hop in ((a, arc.hop), (b, arc.source)):
            if medium.segments[router][hop.interface].radio:
                yield (router, hop.interface, "radio"), arc.capacity_mbps
    yield path[-1], uplinks_mbps[path[-1]]


def delivered_mbps(
    demands_mbps: Mapping[str, float],
    paths: Mapping[str, list[str]],
    medium: Medium,
    uplinks_mbps: Mapping[str, float],
) -> dict[str, float]:
    """Behind an overloaded resource, every router is throttled by the same factor."""
    uses = {router: list(_uses(path, medium, uplinks_mbps)) for router, path in paths.items()}
    utilisations: dict[Hashable, float] = defaultdict(float)
    for router, used in uses.items():
        for resource, capacity_mbps in used:
            utilisations[resource] += demands_mbps[router] / max(capacity_mbps, 1e-9)
    return {
        router: demands_mbps[router] / max(1.0, *(utilisations[resource] for resource, _ in used))
        for router, used in uses.items()
    }
