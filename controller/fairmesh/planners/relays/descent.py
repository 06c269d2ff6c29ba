"""Section 4.5: a descent on the master's objective, by adding, removing, retuning and moving relays."""

from collections.abc import Iterator

import numpy as np

from fairmesh.planners.relays.channels import Colouring
from fairmesh.planners.relays.cuts import Cut
from fairmesh.planners.relays.deadline import check_time
from fairmesh.planners.relays.nodesets import members
from fairmesh.planners.relays.search import PENALTY, Search

_MOST_STEPS = 200


def descend(search: Search, cuts: list[Cut], start: Colouring) -> Colouring | None:
    """A placement that meets every cut and (31), or None if the descent stops short of one."""
    descent = _Descent(search, cuts)
    colouring = start
    for _ in range(_MOST_STEPS):
        check_time(search.run)
        if (better := descent.step(colouring)) is None:
            break
        colouring = better
    return colouring if descent.is_candidate(colouring) else None


class _Descent:
    def __init__(self, search: Search, cuts: list[Cut]) -> None:
        self._search, self._problem = search, search.problem
        self._needs = np.array([cut.need for cut in cuts])
        self._gains = np.array([cut.gains for cut in cuts]).reshape(len(cuts), self._problem.size)
        self._allowed_relays = range(search.fewest, search.to_beat)

    def is_candidate(self, colouring: Colouring) -> bool:
        stations = sum(colouring)
        unmet = self._needs - self._gains @ self._problem.flags(stations)
        return bool((unmet <= 0).all()) and self._problem.relays_in(stations) in self._allowed_relays

    def step(self, colouring: Colouring) -> Colouring | None:
        """The first better neighbour, trying each relay's removal in random order, and then none."""
        problem, stations = self._problem, sum(colouring)
        relays = problem.relays_in(stations)
        unmet = self._needs - self._gains @ problem.flags(stations)
        score = relays + PENALTY * unmet.max(initial=0) if relays in self._allowed_relays else np.inf
        closed = np.flatnonzero(problem.flags(problem.sites & ~stations))

        for leaving in [*self._search.run.rng.permutation(list(members(stations & problem.sites))), None]:
            check_time(self._search.run)
            kept = colouring if leaving is None else [users & ~(1 << int(leaving)) for users in colouring]
            count = problem.relays_in(sum(kept))
            left_unmet = unmet if leaving is None else unmet + self._gains[:, leaving]
            if count in self._allowed_relays and count + PENALTY * left_unmet.max(initial=0) < score:
                return kept
            if count + 1 in self._allowed_relays:
                scores = (
                    count
                    + 1
                    + PENALTY * (left_unmet[:, None] - self._gains[:, closed]).max(axis=0, initial=0)
                )
                for site in closed[
                    np.argsort(scores, kind="stable")[: np.count_nonzero(scores < score - 1e-9)]
                ]:
                    if added := next(self._additions(kept, int(site)), None):
                        return added
        return None

    def _additions(self, colouring: Colouring, site: int) -> Iterator[Colouring]:
        """On a free channel, or on one that a single neighbour can give up.

        A change of channel alone never lowers the objective, so it is made only to let a relay in.
        """
        interference = self._problem.interference
        for channel, users in enumerate(colouring):
            added = [
                *colouring[:channel],
                (users & ~interference[site]) | 1 << site,
                *colouring[channel + 1 :],
            ]
            in_the_way = users & interference[site]
            if not in_the_way:
                yield added
            elif in_the_way.bit_count() == 1:
                for other, neighbours in enumerate(added):
                    if not neighbours & interference[in_the_way.bit_length() - 1]:
                        yield [*added[:other], neighbours | in_the_way, *added[other + 1 :]]
