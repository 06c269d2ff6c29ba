"""The figures that are summed over the mesh in each round, by name."""

from collections.abc import Iterable
from itertools import zip_longest
from typing import NamedTuple

from fairmesh_agent.protocol.messages import LARGEST, Sums

CHECK_MODULUS = 2**48


class Checks(NamedTuple):
    labels: int = 0
    """Each router adds its label's token once for each neighbour, and subtracts the tokens that it heard.

    The sum is 0 only if every router is counted once and has heard all its neighbours' final labels. So one
    number proves both that Bellman-Ford has ended and that no report is missing.
    """
    loads: int = 0
    """The same for the loads of the live forest: 0 if no move was under way, so that its figures are true."""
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
    # The live forest.
    demand_mbps: float = 0
    flow_mbps: float = 0
    squared_gateway_loads: float = 0
    detached: float = 0
    restless: float = 0


class Maxima(NamedTuple):
    distance: float = 0
    peak: float = 0
    branch_unfairness: float = 0


def _bounded(value: float) -> float:
    # A whole zero takes one byte on the wire, and a floating one nine.
    return max(-LARGEST, min(value, LARGEST)) or 0


def _added(rows: Iterable[tuple[float, ...]]) -> tuple[float, ...]:
    return tuple([_bounded(sum(column)) for column in zip_longest(*rows, fillvalue=0)])


def combine(parts: list[Sums]) -> Sums:
    checks, totals, maxima, capacities, demands = zip(*parts, strict=True)
    return Sums(
        tuple([sum(column) % CHECK_MODULUS for column in zip_longest(*checks, fillvalue=0)]),
        _added(totals),
        tuple([_bounded(max(column)) for column in zip_longest(*maxima, fillvalue=0)]),
        _added(capacities),
        _added(demands),
    )


def named(sums: Sums) -> tuple[Checks, Totals, Maxima]:
    """Figures that a later release has added are left off."""
    return (
        Checks(*sums.checks[: len(Checks._fields)]),
        Totals(*sums.totals[: len(Totals._fields)]),
        Maxima(*sums.maxima[: len(Maxima._fields)]),
    )
