"""A router's demand, from the traffic that it is seen to carry."""

from collections import deque

_BUCKET_S = 4.0
_BUCKETS = 5
"""The median of these ignores any burst that touches two or fewer."""
_LONG_BUCKETS = 30
_LEAST_MBPS = 0.05
_SUDDEN_CHANGE = 1.4
_DRASTIC_CHANGE = 2.5
_DRIFT = 1.15
_THROTTLED_GAIN = 1.5
_STARVED_GAIN = 4.0


def _differ(a: float, b: float, ratio: float) -> bool:
    return max(a, b) > ratio * min(a, b)


class DemandMeter:
    """The estimate moves in steps, so that ordinary wobble moves no route."""

    def __init__(self, now: float) -> None:
        self.demand_mbps = _LEAST_MBPS
        self.carried_mbps = 0.0
        self._sampled_at = self._bucket_began_at = now
        self._megabits = 0.0
        self._carried: deque[float] = deque(maxlen=_BUCKETS)
        self._since_step: deque[float] = deque(maxlen=_LONG_BUCKETS)

    def sample(self, rate_mbps: float, saturation: float, hold: bool, now: float) -> bool:
        """Take in the rate since the last sample, and say whether the estimates may have changed.

        With `hold`, only a drastic fall is taken up: a rebalance's own moves dent the traffic for a while.
        """
        self._megabits += rate_mbps * (now - self._sampled_at)
        self._sampled_at = now
        if now < self._bucket_began_at + _BUCKET_S:
            return False
        self._carried.append(self._megabits / (now - self._bucket_began_at))
        self._megabits, self._bucket_began_at = 0.0, now
        self.carried_mbps = sorted(self._carried)[len(self._carried) // 2]

        self._since_step.append(self._wanted_mbps(self._carried[-1], saturation))
        wanted_mbps = self._wanted_mbps(self.carried_mbps, saturation)
        falls = wanted_mbps < self.demand_mbps
        if _differ(wanted_mbps, self.demand_mbps, _DRASTIC_CHANGE if hold and falls else _SUDDEN_CHANGE):
            self._step_to(wanted_mbps)
        elif len(self._since_step) == _LONG_BUCKETS and not hold:
            usual_mbps = sorted(self._since_step)[_LONG_BUCKETS // 2]
            if _differ(usual_mbps, self.demand_mbps, _DRIFT):
                self._step_to(usual_mbps)
        return True

    def _wanted_mbps(self, carried_mbps: float, saturation: float) -> float:
        # TCP backs off and UDP is dropped upstream, so behind a full link both look content with their share.
        # Assume that they want more, and do not take a squeeze for a fall in demand.
        throttled_mbps = max(
            _THROTTLED_GAIN * carried_mbps, min(self.demand_mbps, _STARVED_GAIN * carried_mbps)
        )
        return max(carried_mbps + saturation * (throttled_mbps - carried_mbps), _LEAST_MBPS)

    def _step_to(self, demand_mbps: float) -> None:
        self.demand_mbps = demand_mbps
        self._since_step.clear()
