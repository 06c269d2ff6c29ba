"""How new connections are spread over the gateways, given their prices."""

from collections.abc import Mapping

_TUNNEL_SURCHARGE = 1.3
"""A tunnel costs a header and some of the path's MTU, so an idle mesh sends everything up the forest."""
_SPREAD = 0.3
"""A gateway's share falls to nothing as its price rises this far above the best. If all went to the cheapest,
routers would herd: prices are a second or two old, and many routers see the same ones."""
_STEPS = 8
"""Shares come in these steps, so that the kernel's rules are not rewritten for every ripple."""


def shares(prices: Mapping[str, float], home: str | None) -> dict[str, int]:
    charged = {name: price * (1 if name == home else _TUNNEL_SURCHARGE) for name, price in prices.items()}
    best = max(min(charged.values(), default=0.0), 1e-12)
    steps = {
        name: round(_STEPS * (1 - (price / best - 1) / _SPREAD)) for name, price in sorted(charged.items())
    }
    return {name: min(step, _STEPS) for name, step in steps.items() if step > 0}
