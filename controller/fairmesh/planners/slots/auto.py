"""The method `auto`: one thread searches for plans while another proves bounds.

The proof reads the search's best service level, but the search reads nothing of the proof. So how the two are
scheduled changes when a run ends, and not which plans it finds.
"""

from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

from fairmesh.planners.common.compiled import abandoned_on_expiry
from fairmesh.planners.common.run import Run
from fairmesh.planners.slots.mesh import Indexes
from fairmesh.planners.slots.proof.choices import Ladder, can_list_choices
from fairmesh.planners.slots.proof.median import press_by_prices
from fairmesh.planners.slots.scoreboard import Scoreboard
from fairmesh.planners.slots.search.packing import pack
from fairmesh.planners.slots.search.race import race
from fairmesh.planners.slots.sharing import Sharing, study_sharing
from fairmesh.planners.slots.warm_up import is_compiled

_WATCH_EVERY_S = 0.02


class _Shift(Run):
    """A thread's part of a run, which can be ended early."""

    def end(self) -> None:
        self._stop.set()


def search_and_prove(board: Scoreboard, start: Indexes, run: Run) -> None:
    sharing = study_sharing(board.mesh, run)
    by_products = Scoreboard(board.mesh, board.bound)
    jobs: list[Callable[[Run], None]] = [
        lambda shift: race(board.mesh, sharing, start, board, shift),
        lambda shift: _prove(board, sharing, by_products, shift),
    ]
    shifts = [_Shift(run.remaining_s, run.seed) for _ in jobs]
    with ThreadPoolExecutor(len(jobs), thread_name_prefix="slots") as threads:
        futures = [threads.submit(_work, job, shift) for job, shift in zip(jobs, shifts, strict=True)]
        try:
            while not (run.expired or board.settled):
                done, pending = wait(futures, _WATCH_EVERY_S, FIRST_EXCEPTION)
                board.report(run)
                if not pending or any(future.exception() for future in done):
                    break
        finally:
            for shift in shifts:
                shift.end()
    for future in futures:
        future.result()
    if not board.settled and by_products.best:
        board.offer(by_products.best)
    if not (board.settled or run.interrupted or is_compiled(pack)):
        board.warnings.append(
            "the time ran out before the search was compiled, which happens once: allow 20 s for one run"
        )


def _work(job: Callable[[Run], None], shift: Run) -> None:
    with abandoned_on_expiry(shift):
        job(shift)


def _prove(board: Scoreboard, sharing: Sharing | None, by_products: Scoreboard, run: Run) -> None:
    if sharing is None:
        return
    sharing = sharing.with_sets(board.mesh, run)
    if can_list_choices(board.mesh):
        Ladder(sharing, board, by_products, run).descend()
    else:
        press_by_prices(board.mesh, sharing, board, run)
