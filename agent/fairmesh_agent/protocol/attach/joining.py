"""Whom a router with no way out asks next."""

import math

from fairmesh_agent.protocol.base.effects import NextHop
from fairmesh_agent.protocol.base.neighbour import Neighbour
from fairmesh_agent.protocol.forest.choice import Choice, Move

_FIRST_PATIENCE_S = 0.12
"""A live path answers within this, so an orphan that has asked a dead one loses little."""
_MOST_PATIENCE_S = 15.0


class Joining:
    """What has been learned since the way out was lost."""

    def __init__(self, began_at: float, gateway: str | None, suspect: int | None) -> None:
        self.began_at = began_at
        self.suspect = suspect
        self.patience_s = _FIRST_PATIENCE_S
        self.wait_until = -math.inf
        self.failures: dict[Neighbour, int] = {}
        self._gateway = gateway
        self._expected: NextHop | None = None

    def expect(self, hop: NextHop | None, until: float) -> None:
        """Ask nobody else before then."""
        self._expected, self.wait_until = hop, until

    def suspect_too(self, suspect: int | None) -> None:
        self.suspect = suspect

    def failed(self, neighbour: Neighbour) -> int:
        self.failures[neighbour] = self.failures.get(neighbour, 0) + 1
        return self.failures[neighbour]

    def forgive(self, neighbour: Neighbour) -> None:
        self.failures.pop(neighbour, None)

    def timed_out(self, neighbour: Neighbour) -> bool:
        """Say whether the request is still worth waiting for: it may just be crossing a bad link."""
        self.failed(neighbour)
        hopeful, self.patience_s = (
            self.patience_s < _MOST_PATIENCE_S,
            min(2 * self.patience_s, _MOST_PATIENCE_S),
        )
        return hopeful

    def is_waiting(self, choice: Choice, now: float) -> bool:
        return now < self.wait_until and all(n.hop != self._expected for n in choice.candidates())

    def choose(self, choice: Choice, asked: Neighbour | None) -> Move | None:
        """None if nobody is more promising than the one who is being asked."""
        candidates = choice.candidates()
        expected = [n for n in candidates if n.hop == self._expected and n not in self.failures]
        if not candidates:
            return None
        best = min(expected or candidates, key=lambda neighbour: self._order(choice, neighbour))
        if asked in candidates and self._setbacks(choice, best) >= self._setbacks(choice, asked):
            return None
        count = len(candidates)
        return Move(best, "it made the only offer" if count == 1 else f"its offer was the best of {count}")

    def _setbacks(self, choice: Choice, neighbour: Neighbour) -> int:
        # If only our link has failed, a path through the silent router keeps our gateway. So it gets one try.
        had_a_try = bool(self.failures or choice.tree.parent)
        doubtful = had_a_try and self.suspect in choice.tree.offers[neighbour].ancestors
        return self.failures.get(neighbour, 0) + 2 * doubtful

    def _order(self, choice: Choice, neighbour: Neighbour) -> tuple[int, object, bool, float]:
        changes_gateway = choice.tree.offers[neighbour].gateway != self._gateway
        setbacks = self._setbacks(choice, neighbour)
        return setbacks, choice.rank(neighbour), changes_gateway, choice.joining_cost(neighbour)
