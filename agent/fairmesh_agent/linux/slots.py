"""Which of the kernel's marks stands for which gateway. No I/O."""

import zlib
from collections.abc import Collection, Mapping

from fairmesh_agent.linux.marks import SLOTS


class Slots:
    def __init__(self, inherited: Mapping[int, str]) -> None:
        self.of = {gateway: slot for slot, gateway in inherited.items()}
        self.lost: dict[str, int] = {}
        """Gateways that are gone, while connections may still bear their marks."""
        self.clearing: set[int] = set()

    def assign(self, gateways: Collection[str]) -> None:
        """A gateway that returns before its slot is cleared gets it back, and so its connections."""
        self.lost |= {gateway: slot for gateway, slot in self.of.items() if gateway not in gateways}
        self.of = {gateway: slot for gateway, slot in self.of.items() if gateway in gateways}
        for gateway in gateways:
            if gateway not in self.of and (slot := self.lost.pop(gateway, None) or self._free_slot(gateway)):
                self.of[gateway] = slot

    def start_clearing(self) -> int | None:
        """A lost slot, which stays taken until it is removed from `clearing`."""
        if not self.lost:
            return None
        _, slot = self.lost.popitem()
        self.clearing.add(slot)
        return slot

    def _free_slot(self, gateway: str) -> int | None:
        """By its name if possible, so that marks keep their meaning even where our table was deleted."""
        start = zlib.crc32(gateway.encode()) % len(SLOTS)
        free = [slot for slot in (*SLOTS[start:], *SLOTS[:start]) if slot not in self.of.values()]
        # With none to spare, it takes over some connections of a lost gateway, and the servers reset them.
        spare = (slot for slot in free if slot not in self.clearing and slot not in self.lost.values())
        if (slot := next(spare, None)) is None and free:
            slot = free[0]
            self.lost = {name: other for name, other in self.lost.items() if other != slot}
        return slot
