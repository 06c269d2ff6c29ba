"""What one neighbour has yet to acknowledge.

Each message has a topic, and a newer one replaces an older one of the same topic. Packets are accepted only
in order, so the neighbour always ends up with the latest of each topic, however many were lost.
"""

from collections.abc import Hashable
from typing import NamedTuple

from fairmesh_agent.protocol.base.neighbour import Priority

Entry = tuple[Hashable, bytes]

_MOST_IN_FLIGHT = 128


class Flight(NamedTuple):
    """A packet that is on its way."""

    entries: list[Entry]
    sent_at: float
    unicast: bool
    attempt: int | None
    """Which try of a streak it was, if it asked for an ack at once."""


class RetransmitQueue:
    def __init__(self) -> None:
        self.pending: dict[Hashable, bytes] = {}
        self.unsent: dict[Hashable, bytes] = {}
        self.flights: dict[int, Flight] = {}
        self._priorities: dict[Hashable, Priority] = {}

    @property
    def urgent(self) -> bool:
        return Priority.URGENT in self._priorities.values()

    @property
    def priority(self) -> Priority:
        """Of the most urgent message that is unsent."""
        return max(map(self._priorities.__getitem__, self.unsent), default=Priority.PIGGYBACK)

    def put(self, topic: Hashable, encoded: bytes, priority: Priority) -> None:
        self.pending[topic] = self.unsent[topic] = encoded
        self._priorities[topic] = max(priority, self._priorities.get(topic, priority))

    def take(self, room_bytes: int) -> list[Entry]:
        """As many unsent messages as fit, in order."""
        entries = []
        for topic, encoded in self.unsent.items():
            room_bytes -= len(encoded)
            if room_bytes < 0:
                break
            entries.append((topic, encoded))
        for topic, _ in entries:
            del self.unsent[topic]
        return entries

    def take_if_unsent(self, topic: Hashable, encoded: bytes) -> bool:
        return self.unsent.get(topic) is encoded and self.unsent.pop(topic) is encoded

    def sent(self, counter: int, flight: Flight) -> None:
        self.flights[counter] = flight
        if len(self.flights) > _MOST_IN_FLIGHT:
            self._give_up(next(iter(self.flights)))

    def acknowledge(self, counters: tuple[int, ...]) -> list[Flight]:
        """Strike off what these packets held, and return them. Any others before the last are lost."""
        flights = [self.flights.pop(counter) for counter in counters if counter in self.flights]
        for flight in flights:
            for topic, encoded in flight.entries:
                if self.pending.get(topic) is encoded:
                    del self.pending[topic], self._priorities[topic]
                    self.unsent.pop(topic, None)
        if flights and self.flights:
            last = max(counters)
            for counter in [counter for counter in self.flights if counter < last]:
                self._give_up(counter)
        return flights

    def send_all_again(self) -> None:
        self.unsent = dict(self.pending)

    def _give_up(self, counter: int) -> None:
        for topic, encoded in self.flights.pop(counter).entries:
            if self.pending.get(topic) is encoded:
                self.unsent[topic] = encoded
