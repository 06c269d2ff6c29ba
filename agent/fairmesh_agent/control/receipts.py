"""Whether the controller hears us. No I/O, and no clock.

A broker drops what its ACL forbids without a word, so only an answer from the controller shows that reports
arrive.
"""

import math

from fairmesh_agent.control import wire

ASK_EVERY_INTERVALS = 10
ASK_AGAIN_S = 5.0
MOST_UNANSWERED = 3
PATIENCE_S = MOST_UNANSWERED * ASK_AGAIN_S


class Receipts:
    """For one connection to the broker."""

    def __init__(self, interval_s: float) -> None:
        self.heard: bool | None = None
        """None until we know, and with a controller too old to give receipts."""
        self._interval_s = interval_s
        self._due_at = -math.inf
        self._asked_at = math.inf
        self._first_unanswered = self._unanswered = 0

    @property
    def awaited(self) -> bool:
        return self._unanswered > 0 and self.heard is not False

    def ask(self, sequence: int, challenge: bytes, now: float) -> bool:
        """Whether this report should ask for one."""
        if challenge and not challenge.startswith(wire.GIVES_RECEIPTS):
            self.heard, self._unanswered = None, 0
            return False
        if now < self._due_at:
            return False
        if not self._unanswered:
            self._first_unanswered, self._asked_at = sequence, now
        elif self._unanswered >= MOST_UNANSWERED and now >= self._asked_at + PATIENCE_S:
            self.heard = False
        self._unanswered += 1
        return True

    def take(self, sequence: int, now: float) -> None:
        """One for an earlier report could be a recording."""
        if self._unanswered and sequence >= self._first_unanswered:
            self.heard, self._unanswered = True, 0
            self._due_at = now + ASK_EVERY_INTERVALS * self._interval_s
