"""A router's demand, from the traffic that it is seen to carry.

TCP backs off and UDP is dropped upstream, so behind a full link both look content with their share. What they
really want shows only as they are relieved. A guess at it misleads the search, which compares it with true
figures elsewhere. So the guess starts small, and what each relief uncovers is taken up quickly.
"""

from collections import deque
from collections.abc import Iterable

_BUCKET_S = 4.0
_BUCKETS = 5
"""The median of these ignores any burst that touches two or fewer."""
_LONG_BUCKETS = 60
_LEAST_MBPS = 0.05
_SUDDEN_CHANGE = 1.4
_DRIFT = 1.15
_FINE_CHANGE = 1.1
_SURGE_S = 30.0
"""For this long after a rise that lasted, a further one is no burst either."""
_FIRST_HIDDEN_SHARE, _MOST_HIDDEN_SHARE = 0.1, 0.5
_HIDDEN_SHARE_PER_BUCKET = 0.02
_STARVED_GAIN = 4.0


def _differ(a: float, b: float, ratio: float) -> bool:
    return max(a, b) > ratio * min(a, b)


def _trimmed_mean(values: Iterable[float]) -> float:
    """Steadier than the median, and as deaf to a few bursts."""
    kept = sorted(values)[_BUCKETS:-_BUCKETS]
    return sum(kept) / len(kept)


class DemandMeter:
    """The estimate moves in steps, so that ordinary wobble moves no route."""

    def __init__(self, now: float) -> None:
        self.demand_mbps = _LEAST_MBPS
        self.carried_mbps = 0.0
        self._sampled_at = self._bucket_began_at = self._surging_until = now
        self._megabits = 0.0
        self._hidden_share = 0.0
        self._carried: deque[float] = deque(maxlen=_BUCKETS)
        self._since_step: deque[float] = deque(maxlen=_LONG_BUCKETS)
        # A move ends a saturation at once, but the bucket that it falls in was still throttled.
        self._saturations: deque[float] = deque(maxlen=2)

    def sample(self, rate_mbps: float, saturation: float, hold: bool, now: float) -> bool:
        """Take in the rate since the last sample, and say whether the estimates may have changed.

        With `hold`, a fall must show in every bucket: a rebalance's own moves dent the traffic for a while.
        """
        self._megabits += rate_mbps * (now - self._sampled_at)
        self._sampled_at = now
        if now < self._bucket_began_at + _BUCKET_S:
            return False
        self._carried.append(self._megabits / (now - self._bucket_began_at))
        self._megabits, self._bucket_began_at = 0.0, now
        self._saturations.append(saturation)
        self._guess_hidden_share()
        self._revise(hold, now)
        return True

    @property
    def _saturation(self) -> float:
        return max(self._saturations)

    def _guess_hidden_share(self) -> None:
        if self._saturation < 1:
            self._hidden_share = self._saturation * _FIRST_HIDDEN_SHARE
        else:
            grown = max(self._hidden_share, _FIRST_HIDDEN_SHARE) + _HIDDEN_SHARE_PER_BUCKET
            self._hidden_share = min(grown, _MOST_HIDDEN_SHARE)

    def _revise(self, hold: bool, now: float) -> None:
        surging, latest_mbps = now < self._surging_until, self._carried[-1]
        median_mbps = sorted(self._carried)[len(self._carried) // 2]
        self.carried_mbps = max(median_mbps, latest_mbps) if surging else median_mbps
        self._since_step.append(self._wanted_mbps(latest_mbps))

        wanted_mbps = self._wanted_mbps(self.carried_mbps)
        at_most_mbps = self._wanted_mbps(max(self._carried)) if hold or surging else wanted_mbps
        change = _FINE_CHANGE if surging else _SUDDEN_CHANGE
        if wanted_mbps > self.demand_mbps * change:
            self._surging_until = now + _SURGE_S
            self._step_to(wanted_mbps)
        elif at_most_mbps < self.demand_mbps / change:
            self._step_to(at_most_mbps)
        elif len(self._since_step) == _LONG_BUCKETS and not hold:
            usual_mbps = _trimmed_mean(self._since_step)
            if _differ(usual_mbps, self.demand_mbps, _DRIFT):
                self._step_to(usual_mbps)

    def _wanted_mbps(self, carried_mbps: float) -> float:
        # A squeeze is not taken for a fall in demand.
        squeezed_out_mbps = min(self.demand_mbps, _STARVED_GAIN * carried_mbps) - carried_mbps
        hidden_mbps = max(self._hidden_share * carried_mbps, self._saturation * squeezed_out_mbps)
        return max(carried_mbps + hidden_mbps, _LEAST_MBPS)

    def _step_to(self, demand_mbps: float) -> None:
        self.demand_mbps = demand_mbps
        self._since_step.clear()
