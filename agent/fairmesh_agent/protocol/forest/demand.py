"""A router's long-run demand, from the traffic that it is seen to carry.

Bursts are for the exits to absorb. The forest follows the mean over minutes, and is told how sure it is.
"""

import math
from collections import deque

_BUCKET_S = 5.0
_WINDOW_S = 600.0
_BURST_S = 60.0
"""People stay busy for about this long, so the window holds only one independent sample for each."""
_LEAST_MBPS = 0.05
"""A quiet router still needs a path that will do when it wakes."""
_GUESS_ERROR = 0.2
"""Until traffic comes, all routers are taken to be alike: worth a short search, and no long one."""
_LEAST_CHANGE = 0.1
_CONNECTIONS_LAST_S = 120.0
"""After its last packet, a router may still have connections open."""


class DemandMeter:
    """The estimate moves in steps, and only by more than its own error."""

    def __init__(self, now: float) -> None:
        self.demand_mbps = _LEAST_MBPS
        self.error_mbps = _GUESS_ERROR * _LEAST_MBPS
        self._sampled_at = self._bucket_began_at = now
        self._carried_at = -math.inf
        self._megabits = 0.0
        self._rates_mbps: deque[float] = deque(maxlen=round(_WINDOW_S / _BUCKET_S))

    def has_connections(self, now: float) -> bool:
        return now < self._carried_at + _CONNECTIONS_LAST_S

    def sample(self, rate_mbps: float | None, hold: bool, now: float) -> None:
        """Take in the rate since the last sample, or None if it cannot be measured.

        With `hold`, the estimate stays as it is: a search compares forests under one set of demands.
        """
        if rate_mbps != 0:
            self._carried_at = now
        self._megabits += (rate_mbps or 0.0) * (now - self._sampled_at)
        self._sampled_at = now
        if now < self._bucket_began_at + _BUCKET_S:
            return
        mean_mbps = self._megabits / (now - self._bucket_began_at)
        self._megabits, self._bucket_began_at = 0.0, now
        # The quiet before the first traffic says nothing: the mesh may just have come up.
        if self._rates_mbps or mean_mbps > _LEAST_MBPS:
            self._rates_mbps.append(mean_mbps)
            if not hold:
                self._revise()

    def _revise(self) -> None:
        rates, count = self._rates_mbps, len(self._rates_mbps)
        mean_mbps = sum(rates) / count
        variance = sum((rate - mean_mbps) ** 2 for rate in rates) / count
        self.error_mbps = math.sqrt(variance / max(1.0, count * _BUCKET_S / _BURST_S))
        if abs(mean_mbps - self.demand_mbps) > max(self.error_mbps, _LEAST_CHANGE * self.demand_mbps):
            self.demand_mbps = max(mean_mbps, _LEAST_MBPS)
