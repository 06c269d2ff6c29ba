"""When to probe a neighbour, and when its silence means that it is gone.

A link in use is probed after a quarter of a second without a sign of life, or at once when a steady stream
stops. Traffic that arrives over it is such a sign, so a busy link costs almost no probes. That shows only one
direction to work, but the neighbour watches the other, and resets the session if it fails.
"""

import math

from fairmesh_agent.protocol.base.neighbour import RESUME_GRACE_S
from fairmesh_agent.protocol.session.quality import LinkQuality

BUSY_SILENCE_S = 0.27
"""Just over two samples of the traffic, so that one empty sample costs no probe. With the misses that follow,
a dead link is left well within a second."""
_STEADY_SAMPLES = 8
"""After so many in a row with traffic, an empty one is no mere gap between packets."""
_BUSY_MEMORY_S = 3.0
_QUICKEST_RETRY_S = 0.02
_IDLE_RETRY_S, _SLOWEST_RETRY_S = 0.05, 0.2
_BUSY_CHECK_INTERVAL_S, _IDLE_CHECK_INTERVAL_S = 5.0, 30.0
"""Unicast is tested this often anyway, since it can fail while hellos and some traffic get through."""
_UNSURE_INTERVAL_S = 0.7
_LONGEST_STALL_S = RESUME_GRACE_S
"""While its kernel forwards, a neighbour's agent may be paused or restarting for this long."""


class Liveness:
    def __init__(self, quality: LinkQuality, hello_interval_s: float, now: float) -> None:
        self._quality = quality
        self._hello_interval_s = hello_interval_s
        self._heard_at = self._unicast_at = self._acked_at = now
        self._forwarded_at = self._busy_until = -math.inf
        self._unanswered_since: float | None = None
        self._neighbour_says_in_use = self._doubted = self._lost_by_another = False
        self._samples_with_traffic = 0
        self._has_stopped = False
        self._misses = 0
        """Since the last sign that its kernel works."""
        self.attempts = 0
        """Since the last ack."""

    def in_use(self, now: float) -> bool:
        return self._neighbour_says_in_use or now < self._busy_until

    def is_pressing(self, now: float) -> bool:
        return self._doubted or self.in_use(now)

    # Signs.

    def heard(self, multicast: bool, now: float) -> None:
        self._heard_at = now
        if not multicast:
            self._unicast_at = now

    def heard_hello(self, interval_s: float) -> None:
        self._hello_interval_s = interval_s

    def acked(self, now: float) -> None:
        self._acked_at, self._unanswered_since = now, None
        self._misses = self.attempts = 0
        self._doubted = self._lost_by_another = self._has_stopped = False

    def kernel_works(self, now: float) -> None:
        self._forwarded_at, self._has_stopped = now, False
        if self._unanswered_since is not None and now < self._unanswered_since + _LONGEST_STALL_S:
            self._misses = 0

    def sampled(self, has_received: bool, now: float) -> None:
        if has_received:
            self.kernel_works(now)
        elif self._samples_with_traffic >= _STEADY_SAMPLES:
            self._has_stopped = True
        self._samples_with_traffic = self._samples_with_traffic + 1 if has_received else 0

    def carried(self, now: float) -> None:
        self._busy_until = now + _BUSY_MEMORY_S

    def told_in_use(self, in_use: bool) -> None:
        self._neighbour_says_in_use = in_use

    def doubt(self, lost_by_another: bool) -> bool:
        """Say whether this is news."""
        before = self._doubted, self._lost_by_another
        self._doubted, self._lost_by_another = True, self._lost_by_another or lost_by_another
        return before != (self._doubted, self._lost_by_another)

    # Judging them.

    def probe_due_at(self, now: float) -> float:
        if self._has_stopped:
            return now
        hellos_due_at = self._heard_at + self._quality.silent_intervals * self._hello_interval_s
        unsure = self._quality.is_unsure
        if not self.in_use(now):
            return min(
                hellos_due_at, self._acked_at + (_UNSURE_INTERVAL_S if unsure else _IDLE_CHECK_INTERVAL_S)
            )
        sign_at = self._acked_at if unsure else max(self._unicast_at, self._forwarded_at)
        return min(hellos_due_at, sign_at + BUSY_SILENCE_S, self._acked_at + _BUSY_CHECK_INTERVAL_S)

    def retry_interval_s(self, now: float) -> float:
        quick_s = max(_QUICKEST_RETRY_S, 1.5 * self._quality.round_trip_s)
        if self._has_stopped or (self.is_pressing(now) and now > self._forwarded_at + BUSY_SILENCE_S):
            # Probes may overlap once one is overdue. All together still outlast several round trips.
            return max(_QUICKEST_RETRY_S, self._quality.round_trip_s / 2) if self._misses else quick_s
        # With no traffic being lost there is time to outwait a neighbour that is merely slow.
        return max(quick_s, min(_SLOWEST_RETRY_S, _IDLE_RETRY_S * (1 + self.attempts)))

    @property
    def is_half_lost(self) -> bool:
        return self._misses == self._quality.misses_allowed // 2 and not self._lost_by_another

    def missed(self, now: float) -> bool:
        """Count an unanswered packet, and say whether the neighbour is to be given up."""
        if self._unanswered_since is None:
            self._unanswered_since = now
        self._misses += 1
        self.attempts += 1
        return self._misses >= self._quality.misses_allowed * (0.5 if self._lost_by_another else 1)
