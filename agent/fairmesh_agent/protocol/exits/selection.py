"""Which gateways can carry a connection, and how new ones are spread over those, given their prices."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

from fairmesh_agent.protocol.base.effects import ANY_SOURCE, ExitRule, Prefix
from fairmesh_agent.protocol.base.prefixes import covers, refused_among, unpack_prefix
from fairmesh_agent.protocol.base.routes import Lines, Refusals
from fairmesh_agent.protocol.base.settings import Grade

NEAREST = 3
"""Further gateways add little room, and each of their connections loads more links."""
_MOST_SOURCES = 8
_TUNNEL_SURCHARGE = 1.15
"""A tunnel costs a header and some of the path's MTU, so an idle mesh sends everything up the forest."""
_SPREAD = 0.3
"""A gateway's share falls to nothing as its price rises this far above the best. If all went to the cheapest,
routers would herd: prices are a second or two old, and many routers see the same ones."""
_STEPS = 8
"""Shares come in these steps, so that the kernel's rules are not rewritten for every ripple."""


class Option(NamedTuple):
    """A gateway that we have a way to."""

    gateway: str
    lines: Lines
    refusals: Refusals
    is_open: bool
    """It takes new connections."""
    price: float | None


class Wishes(NamedTuple):
    announce: tuple[Prefix, ...]
    home: str | None
    pin: str | None
    must_use_home: bool


class _Fit(NamedTuple):
    """Less is better."""

    refuses_us: bool
    grade: int
    width: int
    """A provider's own prefix beats a default for all: another provider would drop its packets."""


@lru_cache(maxsize=1024)
def _fit(lines: Lines, refusals: Refusals, source: Prefix, announce: tuple[Prefix, ...]) -> _Fit | None:
    refused = any(covers(source, own) or covers(own, source) for own in refused_among(announce, refusals))
    carried = ((unpack_prefix(packed), grade) for packed, grade in lines)
    fits = (_Fit(refused, grade, -wide.prefixlen) for wide, grade in carried if wide and covers(wide, source))
    return min(fits, default=None)


@lru_cache(maxsize=1024)
def _own_sources(lines: Lines, announce: tuple[Prefix, ...] | None) -> list[Prefix]:
    sources = (source for packed, _ in lines if (source := unpack_prefix(packed)) and source.prefixlen)
    return [
        s for s in sources if announce is None or any(covers(s, own) or covers(own, s) for own in announce)
    ]


def sources(own_lines: Lines, options: Iterable[Option], announce: tuple[Prefix, ...]) -> list[Prefix]:
    """Those that need a rule each: providers' prefixes that our clients may be numbered from; the rest."""
    found = {
        *_own_sources(own_lines, None),
        *(s for each in options for s in _own_sources(each.lines, announce)),
    }
    return [*sorted(found, key=lambda source: (-source.prefixlen, str(source)))[:_MOST_SOURCES], *ANY_SOURCE]


def rule(source: Prefix, options: list[Option], wishes: Wishes) -> ExitRule:
    """`options` come nearest first."""
    fits = {o.gateway: fit for o in options if (fit := _fit(o.lines, o.refusals, source, wishes.announce))}
    usable = [option for option in options if option.is_open and option.gateway in fits]
    if not usable:
        return ExitRule(source, {}, (), tuple(option.gateway for option in options))
    best = min(fits[option.gateway] for option in usable)
    if wishes.pin in fits and fits[wishes.pin][:2] < (False, Grade.DOUBTFUL):
        best = fits[wishes.pin] if any(option.gateway == wishes.pin for option in usable) else best
    keeps = tuple(gateway for gateway, fit in fits.items() if fit[:2] <= best[:2])
    equal = {option.gateway: option.price for option in usable if fits[option.gateway] == best}
    for ordered in (wishes.pin, wishes.home if wishes.must_use_home else None):
        if ordered in equal:
            return ExitRule(source, {ordered: 1}, (ordered,), keeps)
    if wishes.home in equal and equal[wishes.home] is None:
        return ExitRule(source, {wishes.home: 1}, tuple(equal), keeps)
    near = {*list(equal)[:NEAREST], wishes.home}
    prices = {gateway: price for gateway, price in equal.items() if price is not None and gateway in near}
    return ExitRule(source, _shares(prices, wishes.home) or {next(iter(equal)): 1}, tuple(equal), keeps)


def _shares(prices: Mapping[str, float], home: str | None) -> dict[str, int]:
    charged = {name: price * (1 if name == home else _TUNNEL_SURCHARGE) for name, price in prices.items()}
    best = max(min(charged.values(), default=0.0), 1e-12)
    steps = {
        name: round(_STEPS * (1 - (price / best - 1) / _SPREAD)) for name, price in sorted(charged.items())
    }
    return {name: min(step, _STEPS) for name, step in steps.items() if step > 0}
