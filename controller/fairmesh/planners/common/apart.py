"""Running a job in a process of its own, which can be ended at any moment.

On a large model HiGHS can go for many seconds without looking at its time limit or at Ctrl-C.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, TypeVar

from fairmesh.planners.common.run import Run

News = TypeVar("News")
Job = Callable[[Run, Callable[[News], None]], None]
"""It hands each result to the callback as soon as it has it. The job and the results must pickle."""

_WATCH_EVERY_S = 0.05
_ENDED = object()


def run_apart(job: Job[News], run: Run, on_news: Callable[[News], None]) -> bool:
    """Until the job ends or the run expires. False if its process died, as when memory runs out."""
    if run.expired:
        return True
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    order = pickle.dumps((job, run.remaining_s, run.seed))
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        start_new_session=True,  # Ctrl-C is for us to handle
    ) as child:
        courier = threading.Thread(target=_carry, args=(order, child.stdin, child.stdout, inbox))
        courier.start()
        try:
            while not (run.expired and inbox.empty()):
                with suppress(queue.Empty):
                    if (news := inbox.get(timeout=_WATCH_EVERY_S)) is _ENDED:
                        return child.wait() == 0
                    if isinstance(news, Warning):
                        run.warn(str(news))
                    else:
                        on_news(news)
        finally:
            child.kill()
            courier.join()
    return True


def _carry(order: bytes, to_child: IO[bytes], from_child: IO[bytes], inbox: "queue.SimpleQueue[Any]") -> None:
    with suppress(EOFError, OSError, pickle.UnpicklingError), to_child:
        to_child.write(order)
        to_child.flush()
        while True:
            inbox.put(pickle.load(from_child))
    inbox.put(_ENDED)


def _serve() -> None:
    job, time_limit_s, seed = pickle.load(sys.stdin.buffer)
    # The solver may print, so the results get the pipe to themselves.
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def send(news: object) -> None:
        pickle.dump(news, results)
        results.flush()

    def follow_parent() -> None:
        os.read(0, 1)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    job(run := Run(time_limit_s, seed), send)
    for warning in run.warnings:
        send(Warning(warning))
    # At once, so that the parent learns the status together with the end of the results.
    os._exit(0)


if __name__ == "__main__":
    _serve()
