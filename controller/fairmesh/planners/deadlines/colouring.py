"""The paper's link conflict serialisation (LCS): a least colouring of the conflict graph."""

import numpy as np

from fairmesh.planners.common.run import Run
from fairmesh.planners.common.solver import Program
from fairmesh.planners.deadlines.interference import Indexes, Mask, heavy_clique

_CLIQUE_SEEDS = 50
_TABU_MOVES = 8000
_MOST_ROWS = 200_000


def least_colouring(conflicts: Mask, run: Run) -> tuple[Indexes, bool]:
    """A colour for each link, and whether it is proved that fewer will not do."""
    seeds = np.argsort(-conflicts.sum(axis=1), kind="stable")[:_CLIQUE_SEEDS].tolist()
    clique = max((heavy_clique(conflicts, np.ones(len(conflicts)), seed) for seed in seeds), key=len)
    colours = _greedy(conflicts)
    while (fewer := int(colours.max())) >= len(clique):
        found = _tabu_search(conflicts, colours, fewer, run)
        if found is None:
            found, impossible = _exactly(conflicts, clique, fewer, run)
            if found is None:
                return colours, impossible
        colours = np.unique(found, return_inverse=True)[1]
    return colours, True


def _greedy(conflicts: Mask) -> Indexes:
    """Brélaz's rule: next is the link whose rivals have the most colours."""
    count, degrees = len(conflicts), conflicts.sum(axis=1)
    colours = np.full(count, -1)
    taken = np.zeros((count, degrees.max() + 1), dtype=bool)
    urgency = degrees / count
    for _ in range(count):
        link = np.where(colours < 0, urgency, -1).argmax()
        colours[link] = taken[link].argmin()
        urgency += conflicts[link] & ~taken[:, colours[link]]
        taken[conflicts[link], colours[link]] = True
    return colours


def _tabu_search(conflicts: Mask, start: Indexes, count: int, run: Run) -> Indexes | None:
    """Recolour clashing links, never straight back, until none clash."""
    links = np.arange(len(start))
    colours = np.where(start < count, start, run.rng.integers(count, size=len(start)))
    clashes = np.stack([conflicts[:, colours == colour].sum(axis=1) for colour in range(count)], axis=1)
    barred_until = np.zeros_like(clashes)
    for move in range(1, _TABU_MOVES):
        clashing = np.flatnonzero(clashes[links, colours])
        if not len(clashing):
            return colours
        if run.expired:
            break
        changes = (
            clashes[clashing]
            - clashes[clashing, colours[clashing], None]
            + run.rng.random((len(clashing), count))
        )
        changes[barred_until[clashing] > move] += len(links)
        changes[np.arange(len(clashing)), colours[clashing]] = np.inf
        row, colour = divmod(int(changes.argmin()), count)
        link = clashing[row]
        barred_until[link, colours[link]] = move + len(clashing) // 2 + run.rng.integers(2, 12)
        clashes[conflicts[link], colours[link]] -= 1
        clashes[conflicts[link], colour] += 1
        colours[link] = colour
    return None


def _exactly(conflicts: Mask, clique: list[int], count: int, run: Run) -> tuple[Indexes | None, bool]:
    """A colouring with so many colours, or whether it is proved that there is none."""
    if conflicts.sum() * count > 2 * _MOST_ROWS:
        return None, False
    program = Program()
    has = [[program.binary() for _ in range(count)] for _ in conflicts]
    for colours in has:
        program.equate(dict.fromkeys(colours, 1), 1)
    for one, other in np.argwhere(np.triu(conflicts)).tolist():
        for colour in range(count):
            program.constrain({has[one][colour]: 1, has[other][colour]: 1}, upper=1)
    for colour, link in enumerate(clique):
        program.set_bounds(has[link][colour], 1, 1)
    solution = program.solve(run)
    return (solution.values[has].argmax(axis=1) if solution.found else None), solution.status == "infeasible"
