"""An address that we have heard, or lost, and that has yet to answer a challenge."""

from typing import TYPE_CHECKING

from fairmesh_agent.protocol.context import Context, Timer
from fairmesh_agent.protocol.quality import LinkQuality

if TYPE_CHECKING:
    from fairmesh_agent.protocol.port import Port

_QUICK_GREETINGS = 30
_QUICK_INTERVAL_S = 0.1
_SLOW_GREETINGS = 90
_SLOW_INTERVAL_S = 0.5
_FORGOTTEN_AFTER_S = 120.0


class Stranger:
    def __init__(
        self, context: Context, port: "Port", address: str, node_id: str, quality: LinkQuality
    ) -> None:
        self._context = context
        self._port = port
        self.address = address
        self.node_id = node_id
        self.quality = quality
        self.nonce = context.rng.randbytes(8)
        self.echo = b""
        self.heard_at = context.now
        self.was_heard = False
        self.greetings = 0
        self.timer = Timer(context, self.greet)

    def heard(self) -> None:
        self.heard_at, self.was_heard = self._context.now, True
        self.timer.within(_QUICK_INTERVAL_S if self.greetings else 0)

    def seek_slowly(self) -> None:
        """A lost neighbour is sought by unicast, which finds it far sooner than beacons over a bad link."""
        self.greetings = _QUICK_GREETINGS
        self.timer.start(_QUICK_INTERVAL_S)

    def greet(self) -> None:
        if self._context.now >= self.heard_at + _FORGOTTEN_AFTER_S:
            self._port.forget(self.address)
            return
        self._port.greet(self.address, self.nonce, self.echo, waiting=True)
        self.greetings += 1
        if self.greetings < _QUICK_GREETINGS:
            self.timer.start(_QUICK_INTERVAL_S)
        else:
            self.timer.start(_SLOW_INTERVAL_S if self.greetings < _SLOW_GREETINGS else _FORGOTTEN_AFTER_S)
