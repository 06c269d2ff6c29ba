"""Whether a link carries full-size frames. One that drops them passes every small packet of the protocol.

The test is a ping, which any neighbour's kernel answers. Only small pings that are answered make a lost large
one mean anything, since a firewall may drop them all.
"""

import math
from collections.abc import Callable

from fairmesh_agent.protocol.base.context import Context, Timer
from fairmesh_agent.protocol.base.effects import NextHop, Ping

_IN_USE_INTERVAL_S = 10.0
"""With the tries that follow, a fault is found within 15 s."""
_BULK_INTERVAL_S, _IDLE_INTERVAL_S = 60.0, 600.0
_BULK_MBPS = 0.1
"""TCP cannot keep up such a rate without full-size frames."""
_RETRY_S = 0.2
_ENOUGH_SMALL_ECHOES = 12
_MOST_TRIES = 24


class FrameCheck:
    def __init__(
        self, context: Context, hop: NextHop, mtu: Callable[[], int], on_change: Callable[[], None]
    ) -> None:
        self._context = context
        self._hop = hop
        self._mtu = mtu
        self._on_change = on_change
        self.drops_full_frames = False
        self._tries = self._small_echoes = 0
        self._ended_at = self._bulk_at = -math.inf
        self._timer = Timer(context, self._try)

    def start(self) -> None:
        self._timer.within(self._context.between(0.5, 1))

    def close(self) -> None:
        self._timer.cancel()

    def carried(self, received_mbps: float) -> None:
        now = self._context.now
        if received_mbps > _BULK_MBPS:
            self._bulk_at = now
        if now > min(
            self._ended_at + _BULK_INTERVAL_S, max(self._ended_at, self._bulk_at) + _IN_USE_INTERVAL_S
        ):
            self._timer.within(_RETRY_S)

    def on_echo(self, full_size: bool) -> None:
        if full_size:
            self._end(dropped=False)
        elif self._tries:
            self._small_echoes += 1

    def _try(self) -> None:
        if self._small_echoes >= _ENOUGH_SMALL_ECHOES or (self._tries > 1 and self.drops_full_frames):
            self._end(dropped=True)
        elif self._tries >= _MOST_TRIES:
            self._end(dropped=False)
            self._ended_at += _IDLE_INTERVAL_S  # pings are not answered at all
        else:
            self._context.emit(Ping(self._hop, self._mtu()))
            if self._tries:
                self._context.emit(Ping(self._hop))
            self._tries += 1
            self._timer.start(_RETRY_S)

    def _end(self, dropped: bool) -> None:
        self._tries = self._small_echoes = 0
        self._ended_at = self._context.now
        self._timer.start(_BULK_INTERVAL_S if dropped else _IDLE_INTERVAL_S)
        if dropped != self.drops_full_frames:
            self.drops_full_frames = dropped
            self._on_change()
