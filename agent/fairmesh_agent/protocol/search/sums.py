"""The figures that are summed over the mesh in each round, by name."""

from collections.abc import Iterable
from itertools import zip_longest
from typing import NamedTuple

from fairmesh_agent.protocol.wire.messages import LARGEST, LARGEST_COUNT, Sums

CHECK_MODULUS = 2**32


class Checks(NamedTuple):
    distances: int = 0
    """Each router adds its distance's token once for each neighbour, and subtracts those that it heard.

    The sum is 0 only if every router is counted once and has heard all its neighbours' final distances. So
    one number proves both that Bellman-Ford has ended and that no report is missing.
    """
    live_loads: int = 0
    shadow_loads: int = 0
    """The same for the loads of each forest: 0 if no move was under way, so that its figures are true."""
    state: int = 0
    """A fingerprint of the topology, capacities and demands. A bound holds for one state only."""


class Totals(NamedTuple):
    routers: float = 0
    priced_cost: float = 0
    """Σ demand × priced distance."""
    prices: float = 0
    priced_resources: float = 0
    squared_subgradient: float = 0
    gateways: float = 0
    gateway_prices: float = 0
    squared_gateway_prices: float = 0
    gateway_prices_by_flow: float = 0
    squared_gateway_flows: float = 0
    demand_mbps: float = 0
    demand_error_mbps: float = 0
    legacy_links: float = 0
    # The forests.
    live_flow_mbps: float = 0
    live_squared_gateway_loads: float = 0
    live_restless: float = 0
    shadow_flow_mbps: float = 0
    shadow_squared_gateway_loads: float = 0
    shadow_detached: float = 0
    routers_on_air: float = 0


class Maxima(NamedTuple):
    distance: float = 0
    live_peak: float = 0
    live_branch_unfairness: float = 0
    shadow_peak: float = 0
    shadow_branch_unfairness: float = 0


def _bounded(value: float) -> float:
    # A small whole number takes a byte or two on the wire, and a floating one nine.
    if -1e9 < value < 1e9:
        return whole if (whole := int(value)) == value else value
    return max(-LARGEST, min(value, LARGEST))


def _summed_counts(rows: Iterable[tuple[int, ...]]) -> tuple[int, ...]:
    sums = tuple(map(sum, zip_longest(*rows, fillvalue=0)))
    return sums if max(sums, default=0) <= LARGEST_COUNT else tuple(min(n, LARGEST_COUNT) for n in sums)


def combine(parts: list[Sums]) -> Sums:
    checks, totals, maxima, capacities, demands = zip(*parts, strict=True)
    return Sums(
        tuple([sum(column) % CHECK_MODULUS for column in zip_longest(*checks, fillvalue=0)]),
        tuple(map(_bounded, map(sum, zip_longest(*totals, fillvalue=0)))),
        tuple(map(_bounded, map(max, zip_longest(*maxima, fillvalue=0)))),
        _summed_counts(capacities),
        _summed_counts(demands),
    )


def named(sums: Sums) -> tuple[Checks, Totals, Maxima]:
    """Figures that a later release has added are left off."""
    return (
        Checks(*sums.checks[: len(Checks._fields)]),
        Totals(*sums.totals[: len(Totals._fields)]),
        Maxima(*sums.maxima[: len(Maxima._fields)]),
    )
