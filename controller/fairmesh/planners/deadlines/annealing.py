"""Slides windows of fixed length about the frame until conflicting ones overlap as little as they can.

Where two overlap, the cheaper will have to shrink, so the overlap is weighted by that one's price.
"""

import numpy as np

from fairmesh.planners.common.compiled import abandoned_on_expiry, compiled
from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Vector
from fairmesh.planners.deadlines.interference import Indexes, Mask

_STAGES = 24
_MOVES_PER_LINK = 120
_MOST_PAIRS_PER_STAGE = 5_000_000
_COLDEST = 0.002
_TO_OTHER_END, _JUST_BEFORE, _JUST_AFTER, _INTO_ITS_PLACE, _SWAP = range(5)


def anneal_offsets(
    conflicts: Mask, offsets: Vector, durations: Vector, prices: Vector, loose: Mask, slots: int, run: Run
) -> Vector:
    """New offsets for the loose links."""
    links, rivals = np.array(np.nonzero(conflicts))
    first_rival = np.searchsorted(links, np.arange(len(durations) + 1))
    weights = np.minimum(prices[links], prices[rivals])
    pairs = np.flatnonzero(loose[links])
    offsets = offsets.copy()
    if not len(pairs):
        return offsets
    moves = loose.sum() * max(1, min(_MOVES_PER_LINK, _MOST_PAIRS_PER_STAGE // len(pairs)))
    hottest = 0.3 * (weights * np.minimum(durations[links], durations[rivals]))[pairs].max()
    for temperature in np.geomspace(hottest, hottest * _COLDEST, _STAGES):
        if run.expired:
            break
        picks = pairs[run.rng.integers(len(pairs), size=moves)]
        kinds = (run.rng.random(moves) * (_SWAP + loose[rivals[picks]])).astype(np.int64)
        allowances = run.rng.exponential(temperature, size=moves)
        with abandoned_on_expiry(run):
            _slide(
                offsets,
                durations,
                slots,
                first_rival,
                rivals,
                weights,
                links[picks],
                rivals[picks],
                kinds,
                allowances,
            )
    return offsets


@compiled
def _slide(
    offsets: Vector,
    durations: Vector,
    slots: int,
    first_rival: Indexes,
    rivals: Indexes,
    weights: Vector,
    movers: Indexes,
    partners: Indexes,
    kinds: Indexes,
    allowances: Vector,
) -> None:
    """Try each move in turn, and keep it unless it adds more weighted overlap than its allowance."""

    def shift(link: int, wanted: float) -> float:
        old, length = offsets[link], durations[link]
        new = max(0.0, min(wanted, slots - length))
        added = 0.0
        for pair in range(first_rival[link], first_rival[link + 1]):
            start = offsets[rivals[pair]]
            end = start + durations[rivals[pair]]
            added += weights[pair] * max(0.0, min(end, new + length) - max(start, new))
            added -= weights[pair] * max(0.0, min(end, old + length) - max(start, old))
        offsets[link] = new
        return added

    for move in range(len(movers)):
        link, partner, kind = movers[move], partners[move], kinds[move]
        old, partners_old = offsets[link], offsets[partner]
        if kind == _TO_OTHER_END:
            wanted = 0.0 if 2 * old + durations[link] > slots else float(slots)
        elif kind == _JUST_BEFORE:
            wanted = partners_old - durations[link]
        elif kind == _JUST_AFTER:
            wanted = partners_old + durations[partner]
        else:
            wanted = partners_old + (durations[partner] - durations[link] if old < partners_old else 0.0)
        added = shift(link, wanted)
        if kind == _SWAP:
            added += shift(
                partner, old + (0.0 if old < partners_old else durations[link] - durations[partner])
            )
        if added > allowances[move]:
            offsets[link], offsets[partner] = old, partners_old
