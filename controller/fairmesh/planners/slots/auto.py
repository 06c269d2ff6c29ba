"""The method `auto`: one thread searches for plans while another proves bounds.

The proof reads the search's best service level, but the search reads nothing of the proof. So how the two are
scheduled changes when a run ends, and not which plans it finds.
"""

from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

from fairmesh.planners.common.compiled import abandoned_on_expiry, is_compiled
from fairmesh.planners.common.run import Run
from fairmesh.planners.slots.incumbent import SlotsIncumbent
from fairmesh.planners.slots.mesh import Indexes
from fairmesh.planners.slots.proof.choices import ChoiceBounds, can_list_choices
from fairmesh.planners.slots.proof.median import bound_by_median
from fairmesh.planners.slots.search.halving import successive_halving
from fairmesh.planners.slots.search.packing import pack
from fairmesh.planners.slots.sharing import Sharing, study_sharing

_WATCH_EVERY_S = 0.02


def search_and_prove(incumbent: SlotsIncumbent, start: Indexes, run: Run) -> None:
    sharing = study_sharing(incumbent.mesh, run)
    by_products = SlotsIncumbent(incumbent.mesh, incumbent.bound)
    jobs: list[Callable[[Run], None]] = [
        lambda fork: successive_halving(incumbent.mesh, sharing, start, incumbent, fork),
        lambda fork: _prove(incumbent, sharing, by_products, fork),
    ]
    forks = [run.fork() for _ in jobs]
    with ThreadPoolExecutor(len(jobs), thread_name_prefix="slots") as threads:
        futures = [threads.submit(_work, job, fork) for job, fork in zip(jobs, forks, strict=True)]
        try:
            while not (run.expired or incumbent.settled):
                done, pending = wait(futures, _WATCH_EVERY_S, FIRST_EXCEPTION)
                incumbent.report(run)
                if not pending or any(future.exception() for future in done):
                    break
        finally:
            for fork in forks:
                fork.stop()
    for future in futures:
        future.result()
    if not incumbent.settled and by_products.solution:
        incumbent.offer(by_products.solution)
    if not (incumbent.settled or run.interrupted or is_compiled(pack)):
        run.warn(
            "the time ran out before the search was compiled, which happens once: allow 20 s for one run"
        )


def _work(job: Callable[[Run], None], fork: Run) -> None:
    with abandoned_on_expiry(fork):
        job(fork)


def _prove(incumbent: SlotsIncumbent, sharing: Sharing | None, by_products: SlotsIncumbent, run: Run) -> None:
    if sharing is None:
        return
    sharing = sharing.with_sets(incumbent.mesh, run)
    if can_list_choices(incumbent.mesh):
        ChoiceBounds(sharing, incumbent, by_products, run).lower()
    else:
        bound_by_median(incumbent.mesh, sharing, incumbent, run)
