"""Search loops compiled by numba, within a run's time limit."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.core import event
from numba.extending import register_jitable

from fairmesh.planners.common.numba_cache import ForgivingCache
from fairmesh.planners.common.run import Run

F = TypeVar("F", bound=Callable[..., Any])


# By folder, the files whose functions are compiled into others.
_INNER_SOURCES: defaultdict[Path, set[Path]] = defaultdict(set)


def compiled(function: F) -> F:
    """Compile at the first call, and keep the result on disk where any cache folder can be written."""
    loop = njit(nogil=True)(function)
    with suppress(RuntimeError, OSError):
        loop._cache = ForgivingCache(function, _INNER_SOURCES[Path(function.__code__.co_filename).parent])
    return cast(F, loop)


def is_compiled(loop: Callable[..., Any]) -> bool:
    return bool(getattr(loop, "signatures", True))


def interpreted_until_compiled(loop: F) -> F:
    """For a problem so small that plain Python is done before the compiler. The results are the same."""
    return loop if is_compiled(loop) else getattr(loop, "py_func", loop)


def inner(function: F) -> F:
    """For what only compiled code calls, and which allocates nothing.

    It needs no wrapper for Python, which is most of the time to compile, and counts no references.
    """
    source = Path(function.__code__.co_filename)
    _INNER_SOURCES[source.parent].add(source)
    return cast(F, register_jitable(_nrt=False, error_model="numpy", no_cfunc_wrapper=True)(function))


class _Expired(BaseException):
    """Not an `Exception`, which numba would take for a fault in the code that it compiles."""


@contextmanager
def abandoned_on_expiry(run: Run) -> Iterator[None]:
    """Leave the block, quietly, if the run expires while this thread is compiling."""
    thread = threading.current_thread()

    class Watch(event.Listener):  # type: ignore[misc]
        def on_start(self, _event: Any) -> None:
            if run.expired and threading.current_thread() is thread:
                raise _Expired

        def on_end(self, _event: Any) -> None:
            pass

    with suppress(_Expired), event.install_listener("numba:run_pass", Watch()):
        yield


_FINISHING: dict[Callable[[], None], threading.Thread] = {}


def compiled_in_time(first_call: Callable[[], None], run: Run) -> bool:
    """Whether a call that has numba compile a small loop was done before the run expired.

    If not, a thread finishes it. Otherwise someone who only makes short runs would never get the loop.
    """
    while (thread := _FINISHING.get(first_call)) and thread.is_alive():
        if run.expired:
            return False
        thread.join(0.05)
    with abandoned_on_expiry(run):
        first_call()
        return True
    _FINISHING[first_call] = threading.Thread(target=first_call)
    _FINISHING[first_call].start()
    return False
