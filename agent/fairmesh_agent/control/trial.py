"""Which instructions are in force: an order is tried, then confirmed or undone. No I/O, and no clock."""

import math
from collections import deque

from fairmesh_agent.control.messages import Instructions, Order, Phase, Radio
from fairmesh_agent.control.wire import RefusedError

RECENT_REPORTS = 8
LONGEST_DETACHED_S = 5.0
BEFORE_RETUNING_S = 5.0
"""For the orders of the routers behind us to get through on the old channels."""


class Trial:
    """An order must name this run's session and answer a recent report that no earlier order has answered.

    So a recorded order is worthless, also after a reboot, and nothing needs to be stored.
    """

    def __init__(self, session: bytes) -> None:
        self.session = session
        self.sequence = 0
        self.in_force = self._confirmed = Instructions()
        self.order: Order | None = None
        self.phase: Phase = "confirmed"
        self.why_undone = ""
        self._answerable: deque[int] = deque(maxlen=RECENT_REPORTS)
        self._first_on_trial = self.ends_at = self._detached_at = math.inf
        self._taken_at = -math.inf

    def next_report(self) -> int:
        self.sequence += 1
        self._answerable.append(self.sequence)
        return self.sequence

    def take(self, order: Order, trial_s: float, now: float) -> None:
        if order.session != self.session or order.answers not in self._answerable:
            raise RefusedError("replayed")
        while self._answerable and self._answerable[0] <= order.answers:
            self._answerable.popleft()

        is_known = self.order is not None and (self.order.rollout, self.order.tag) == (
            order.rollout,
            order.tag,
        )
        if order.instructions is None:
            # Only an answer to a report sent after the change shows that both ways still work.
            if is_known and self.phase == "trial" and order.answers >= self._first_on_trial:
                self.phase, self._confirmed = "confirmed", self.in_force
        elif not is_known or self.phase == "undone":
            self.order, self.in_force, self.phase = order, order.instructions, "applying"
            self.ends_at, self._detached_at = now + trial_s, math.inf
            self._taken_at = now

    @property
    def retunes(self) -> bool:
        return self.in_force.radio.channels != self._confirmed.radio.channels

    def may_set_radio(self, now: float) -> bool:
        return not self.retunes or now >= self._taken_at + BEFORE_RETUNING_S

    @property
    def radio_at_exit(self) -> Radio:
        """Confirmed channels outlast the agent, since on its own ones a router would have no neighbours."""
        return Radio(channels=self._confirmed.radio.channels)

    def applied(self) -> None:
        """The kernel and the radio have the instructions."""
        if self.phase == "applying":
            self.phase, self._first_on_trial = "trial", self.sequence + 1

    def review(self, attached: bool, now: float) -> None:
        """Once confirmed, instructions stay, whatever becomes of the controller."""
        if self.phase not in ("applying", "trial"):
            return
        # Radios take their time to meet again on other channels.
        self._detached_at = math.inf if attached or self.retunes else min(self._detached_at, now)
        if now >= self._detached_at + LONGEST_DETACHED_S:
            self.undo("the router lost its path")
        elif now >= self.ends_at:
            self.undo("the controller did not confirm it in time")

    def undo(self, why: str) -> None:
        self.in_force, self.phase, self.why_undone = self._confirmed, "undone", why
