"""Sparing the smallest problems the wait for numba."""

from fairmesh.planners.common.compiled import F
from fairmesh.planners.common.run import Run
from fairmesh.planners.slots.mesh import Mesh

_MOST_NODES = 10
_MOST_SLOTS = 128
_LONGEST_S = 4.0


def quickest(loop: F, mesh: Mesh, run: Run) -> F:
    """The loop as plain Python, while that may finish sooner than compiling it. The results are the same."""
    is_tiny = mesh.size <= _MOST_NODES and mesh.slots <= _MOST_SLOTS
    if is_tiny and run.elapsed_s < _LONGEST_S and not is_compiled(loop):
        return getattr(loop, "py_func", loop)
    return loop


def is_compiled(loop: object) -> bool:
    return bool(getattr(loop, "signatures", True))
