"""One flow on its way: a greedy leaky-bucket source, and a first-in first-out queue at each hop.

Traffic is a fluid, so a bit is known by how many kbit came before it. Mbit/s × ms is kbit.
"""

from fairmesh_lab.replay.windows import Turn

_DUST_KBIT = 1e-9


class Pipeline:
    def __init__(
        self, turns: list[Turn], hops: int, frame_ms: float, rate_mbps: float, burst_kbit: float
    ) -> None:
        self._turns, self._frame_ms = sorted(turns), frame_ms
        self._rate_mbps, self._burst_kbit = rate_mbps, burst_kbit
        # The burst comes at the worst moment: just as the flow's turn on its first link ends.
        self._starts_ms = max((turn.end_ms for turn in turns if turn.hop == 0), default=0.0)
        self._passed_kbit = [0.0] * hops
        self._worst_delivered_ms = 0.0
        self.frames = 0

    @property
    def delivered_kbit(self) -> float:
        return self._passed_kbit[-1]

    @property
    def burst_delivered(self) -> bool:
        return self.delivered_kbit > self._burst_kbit

    @property
    def worst_delay_ms(self) -> float:
        """A bit that is still queued counts with the time that it has waited so far."""
        return max(
            self._worst_delivered_ms, self.frames * self._frame_ms - self._arrival_ms(self.delivered_kbit)
        )

    def play(self, frames: int) -> None:
        for frame in range(self.frames, self.frames + frames):
            for turn in self._turns:
                self._send(turn, frame * self._frame_ms)
        self.frames += frames

    def _send(self, turn: Turn, frame_starts_ms: float) -> None:
        start_ms, end_ms = frame_starts_ms + turn.start_ms, frame_starts_ms + turn.end_ms
        arrived_kbit = self._passed_kbit[turn.hop - 1] if turn.hop else self._emitted_kbit(end_ms)
        first = self._passed_kbit[turn.hop]
        last = min(arrived_kbit, first + turn.rate_mbps * (turn.end_ms - turn.start_ms))
        self._passed_kbit[turn.hop] = last
        if turn.hop == len(self._passed_kbit) - 1 and last > first + _DUST_KBIT:
            # The delay is linear between these bits, so one of them has the worst.
            for bit in (first, min(max(self._burst_kbit, first), last), last):
                delay_ms = start_ms + (bit - first) / turn.rate_mbps - self._arrival_ms(bit)
                self._worst_delivered_ms = max(self._worst_delivered_ms, delay_ms)

    def _emitted_kbit(self, time_ms: float) -> float:
        running_ms = time_ms - self._starts_ms
        return self._burst_kbit + self._rate_mbps * running_ms if running_ms > 0 else 0.0

    def _arrival_ms(self, bit_kbit: float) -> float:
        return self._starts_ms + max(bit_kbit - self._burst_kbit, 0) / self._rate_mbps
