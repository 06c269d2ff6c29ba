"""Sparing the smallest problems the wait for numba."""

from fairmesh.planners.common.compiled import F, interpreted_until_compiled
from fairmesh.planners.common.run import Run
from fairmesh.planners.slots.mesh import Mesh

_MOST_NODES = 10
_MOST_SLOTS = 128
_LONGEST_S = 4.0


def quickest(loop: F, mesh: Mesh, run: Run) -> F:
    """The loop as plain Python, while that may finish sooner than compiling it."""
    is_tiny = mesh.size <= _MOST_NODES and mesh.slots <= _MOST_SLOTS
    return interpreted_until_compiled(loop) if is_tiny and run.elapsed_s < _LONGEST_S else loop
