"""What one neighbour has yet to confirm.

Each message has a topic, and a newer one replaces an older one of the same topic. Packets are accepted only
in order, so the neighbour always ends up with the latest of each topic, however many were lost.
"""

from collections.abc import Hashable
from enum import IntEnum
from typing import NamedTuple

Entry = tuple[Hashable, bytes]

_MOST_IN_FLIGHT = 128


class Pace(IntEnum):
    LATER = 0
    """With the next packet that goes anyway."""
    SOON = 1
    """With the next batch, if the interface's byte budget allows."""
    PROMPT = 2
    """At once."""
    NOW = 3
    """At once, asking for a receipt at once, and again within moments if none comes."""


class Flight(NamedTuple):
    entries: list[Entry]
    sent_at: float
    unicast: bool
    attempt: int | None
    """Which try of a streak it was, if it asked for a receipt at once."""


class Outbox:
    def __init__(self) -> None:
        self.pending: dict[Hashable, bytes] = {}
        self.unsent: dict[Hashable, bytes] = {}
        self.flights: dict[int, Flight] = {}
        self._paces: dict[Hashable, Pace] = {}

    @property
    def urgent(self) -> bool:
        return Pace.NOW in self._paces.values()

    @property
    def pace(self) -> Pace:
        """Of the most urgent message that is unsent."""
        return max(map(self._paces.__getitem__, self.unsent), default=Pace.LATER)

    def put(self, topic: Hashable, encoded: bytes, pace: Pace) -> None:
        self.pending[topic] = self.unsent[topic] = encoded
        self._paces[topic] = max(pace, self._paces.get(topic, pace))

    def take(self, room_bytes: int) -> list[Entry]:
        """As many unsent messages as fit."""
        entries = []
        for topic, encoded in self.unsent.items():
            room_bytes -= len(encoded)
            if room_bytes < 0:
                break
            entries.append((topic, encoded))
        for topic, _ in entries:
            del self.unsent[topic]
        return entries

    def sent(self, counter: int, flight: Flight) -> None:
        self.flights[counter] = flight
        if len(self.flights) > _MOST_IN_FLIGHT:
            self._give_up(next(iter(self.flights)))

    def confirmed(self, counters: tuple[int, ...]) -> Flight | None:
        """Strike off what these packets held, and return the last. Any others before it are lost."""
        flights = [self.flights.pop(counter) for counter in counters if counter in self.flights]
        if not flights:
            return None
        for flight in flights:
            for topic, encoded in flight.entries:
                if self.pending.get(topic) is encoded:
                    del self.pending[topic], self._paces[topic]
                    self.unsent.pop(topic, None)
        if self.flights:
            last = max(counters)
            for counter in [counter for counter in self.flights if counter < last]:
                self._give_up(counter)
        return flights[-1]

    def send_all_again(self) -> None:
        self.unsent = dict(self.pending)

    def _give_up(self, counter: int) -> None:
        for topic, encoded in self.flights.pop(counter).entries:
            if self.pending.get(topic) is encoded:
                self.unsent[topic] = encoded
