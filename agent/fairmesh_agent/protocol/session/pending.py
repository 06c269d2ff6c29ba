"""An address that we have heard, or lost, and that has yet to answer a challenge."""

from collections.abc import Callable

from fairmesh_agent.protocol.base.context import Context, Timer
from fairmesh_agent.protocol.session.quality import LinkQuality

_QUICK_CHALLENGES = 30
_QUICK_INTERVAL_S = 0.1
_SLOW_CHALLENGES = 90
_SLOW_INTERVAL_S = 0.5
_FORGOTTEN_AFTER_S = 120.0


class PendingNeighbour:
    def __init__(
        self, context: Context, node_id: str, quality: LinkQuality, on_due: Callable[[], None]
    ) -> None:
        self._context = context
        self.node_id = node_id
        self.quality = quality
        self.nonce = context.rng.randbytes(8)
        self.echo = b""
        self.heard_at = context.now
        self.was_heard = False
        self._challenges = 0
        self._timer = Timer(context, on_due)

    @property
    def is_expired(self) -> bool:
        return self._context.now >= self.heard_at + _FORGOTTEN_AFTER_S

    def heard(self, node_id: str | None, nonce: bytes | None) -> None:
        """A packet has come. With a nonce it was a challenge, whose sender is waiting for the echo."""
        self.node_id, self.heard_at, self.was_heard = node_id or self.node_id, self._context.now, True
        self.echo = self.echo if nonce is None else nonce
        self._timer.within(0 if not self._challenges else _QUICK_INTERVAL_S if nonce is None else 0.01)

    def lost(self) -> None:
        """Seek it by unicast, which finds it far sooner than hellos over a bad link do.

        The first challenge goes at once: if it can still hear us, that is how it learns of the loss.
        """
        self._challenges = _QUICK_CHALLENGES
        self._timer.start(0)

    def challenged(self) -> None:
        self._challenges += 1
        if self._challenges < _QUICK_CHALLENGES:
            self._timer.start(_QUICK_INTERVAL_S)
        else:
            self._timer.start(_SLOW_INTERVAL_S if self._challenges < _SLOW_CHALLENGES else _FORGOTTEN_AFTER_S)

    def close(self) -> None:
        self._timer.cancel()
