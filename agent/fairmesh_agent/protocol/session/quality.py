"""How well a link delivers, and so how much silence means that it is gone."""

import math

_HELLO_MEMORY = 128
_ENOUGH_SAMPLES = 12
_FALSE_ALARM_CHANCE = 1e-9
_FEWEST_MISSES = 16
"""Enough for a link that has been clean until now and suddenly loses 20% each way."""
_MOST_MISSES = 400
_MISSES_WHILE_UNKNOWN = 200


class LinkQuality:
    def __init__(self) -> None:
        self.loss_out = 0.0
        """Of our multicast, as the neighbour reports it."""
        self.round_trip_s = 0.0
        self.attempts = 1.0
        """Unicast tries for each ack. Only streaks that end in one count, so dying earns no patience."""
        self.delivery = 1.0
        """The share that gets there and back. It changes in steps, so that noise moves no route."""
        self.unicast_delivery = 1.0
        """Below 1 where unicast fares far worse than multicast, which no configured capacity allows for."""
        self._acks = 0
        self._surprised = False
        self._hellos_heard = self._hellos_sent = 0.0
        self._last_seqno: int | None = None

    @property
    def loss_in(self) -> float:
        return 1 - self._hellos_heard / self._hellos_sent if self._hellos_sent else 0.0

    @property
    def is_unsure(self) -> bool:
        """Too little is known of it, or it has just done much worse than was thought."""
        return self._acks < _ENOUGH_SAMPLES or self._surprised

    @property
    def lossy(self) -> bool:
        """Unicast is lost often enough that waiting for a delayed ack would hold things up."""
        return self.attempts > 1.02 or max(self.loss_in, self.loss_out) > 0.25

    @property
    def silent_intervals(self) -> float:
        """How many hello intervals of silence are worth a probe."""
        return 1.6 + 4 * min(self.loss_in, 0.9)

    @property
    def misses_allowed(self) -> float:
        failure = max(1 - 1 / self.attempts, 1e-3)
        fitted = math.log(_FALSE_ALARM_CHANCE) / math.log(min(failure, 0.99))
        return min(_MOST_MISSES, max(_FEWEST_MISSES, fitted, _MISSES_WHILE_UNKNOWN / (1 + self._acks)))

    def restart(self) -> None:
        """A new session: the gap in the hellos is an outage or a reboot, not loss."""
        self._last_seqno = None

    def heard_hello(self, seqno: int) -> None:
        if self._last_seqno is not None:
            if seqno <= self._last_seqno:
                return
            sent = min(seqno - self._last_seqno, _HELLO_MEMORY)
            kept = (1 - 1 / _HELLO_MEMORY) ** sent
            self._hellos_sent = self._hellos_sent * kept + sent
            self._hellos_heard = self._hellos_heard * kept + 1
        self._last_seqno = seqno

    def got_ack(self, attempts: int) -> None:
        self._acks += 1
        again, self._surprised = self._surprised, attempts > 1.5 * self.attempts
        # One bad streak may be a moment's outage. Two in a row say that the link has changed.
        weight = 1 / 8 if again and self._surprised else 1 / 24
        self.attempts += max(1 / self._acks, weight) * (attempts - self.attempts)

    def reported_loss(self, loss: float) -> None:
        self.loss_out = loss

    def timed(self, round_trip_s: float) -> None:
        # One pause of the neighbour's agent must not make the link seem slow for long afterwards.
        round_trip_s = min(round_trip_s, 4 * self.round_trip_s + 0.1)
        self.round_trip_s += (round_trip_s - self.round_trip_s) / (8 if self.round_trip_s else 1)

    def reassess(self) -> bool:
        """Bring the stepped figures up to date, and say whether they changed."""
        before = self.delivery, self.unicast_delivery
        multicast = max((1 - self.loss_in) * (1 - self.loss_out), 0.01)
        if self._hellos_sent >= _ENOUGH_SAMPLES:
            self.delivery = _stepped(self.delivery, multicast)
        # The radio retries unicast, so it should do at least as well as multicast has been seen to.
        # Few hellos may just mean that most are lost.
        seen = multicast * self._hellos_sent / (self._hellos_sent + 1)
        unexplained = 1 / self.attempts / max(seen, 0.01)
        if self._acks >= _ENOUGH_SAMPLES // 2:
            suspicious = unexplained < (0.4 if self.unicast_delivery == 1 else 0.8)
            self.unicast_delivery = _stepped(self.unicast_delivery, unexplained**2) if suspicious else 1.0
        return before != (self.delivery, self.unicast_delivery)


def _stepped(published: float, estimate: float) -> float:
    # The worse a link, the noisier its estimate, and the larger the change that it takes.
    tolerance = 1.15 + 2.5 * (1 - max(published, estimate)) ** 2
    return published if 1 / tolerance < estimate / published < tolerance else estimate
