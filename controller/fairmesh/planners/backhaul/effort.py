"""Sharing a run among several searches by counted work, not by the clock, so that a seed repeats."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

_LEAST_PER_STEP = 200


@dataclass
class Effort:
    spent: int = 0
    """In moves of the annealer, of about a microsecond each. Other work is estimated in the same unit."""

    def interleave(self, shares: Mapping[Iterator[None], float]) -> Iterator[None]:
        """Step whichever search is furthest behind its share, until all have ended."""
        used = dict.fromkeys(shares, 0.0)
        while used:
            search, before = min(used, key=used.__getitem__), self.spent
            try:
                next(search)
                self.spent = max(self.spent, before + _LEAST_PER_STEP)
                used[search] += (self.spent - before) / shares[search]
            except StopIteration:
                del used[search]
            yield
