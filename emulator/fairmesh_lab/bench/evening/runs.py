"""Playing many evenings: each in a process of its own, side by side, and only once if results are kept."""

import multiprocessing
import re
import time
import zlib
from collections import Counter
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import ValidationError

from fairmesh.cli.output import note
from fairmesh.network import Network
from fairmesh.storage import write_whole
from fairmesh_lab.bench import peers
from fairmesh_lab.bench.evening.cases import Case
from fairmesh_lab.bench.section import Inputs
from fairmesh_lab.evening.schedule import SETTLE_S, Schedule, link_cuts
from fairmesh_lab.lab.evening import Evening, for_evening
from fairmesh_lab.lab.evening_result import EveningResult
from fairmesh_lab.lab.experiment import Experiment, Setup, build
from fairmesh_lab.scenario import Event

_CORES_A_ROUTER = {"fairmesh": 0.02, "babeld": 0.004}
"""With its traffic, as measured on a server's core."""
_START_S_A_ROUTER = {"fairmesh": 0.4, "babeld": 0.1}
"""Daemons start one after another, or they would take the processor from the labs beside them."""
_QUICK_DURATION_S = 4.0
_MOST_DELAY_SHARE = 0.02
"""Of the mean download time. Downloads start at random times, so their delays sample the wait for a core."""
_TRIES = 3


@dataclass(frozen=True, eq=False)
class Run:
    title: str
    file_name: str
    """Another traffic or another version of the daemon gives another name, so nothing stale is reused."""
    network: Network
    setup: Setup
    schedule: Schedule
    events: list[Event]
    settle_s: float | None
    """None: the traffic begins as the daemons do."""

    @staticmethod
    def of(case: Case, daemon: str, seed: int, quick: bool = False) -> "Run":
        duration_s = _QUICK_DURATION_S if quick else case.duration_s
        schedule = case.draw(seed, duration_s)
        events = link_cuts(case.mesh.network, seed, duration_s) if case.cuts else []
        traffic = zlib.crc32(repr((schedule, [(event.at_s, event.title) for event in events])).encode())
        name = f"{case.title} {peers.version_of(daemon)} seed {seed} {traffic:08x}"
        return Run(
            f"{case.title}, seed {seed}, under {daemon}",
            re.sub(r"[^\w.]+", "-", name) + ".json",
            case.mesh.network,
            replace(for_evening(peers.SETUPS[daemon]), load=case.load, scale=case.mesh.scale),
            schedule,
            events,
            None if case.from_start else 0 if quick else SETTLE_S,
        )

    @property
    def cores(self) -> float:
        return len(self.network.nodes) * _CORES_A_ROUTER[self.setup.daemon]

    @property
    def start_s(self) -> float:
        return len(self.network.nodes) * _START_S_A_ROUTER[self.setup.daemon]

    def play(self) -> tuple[EveningResult, str]:
        """With the daemons' logs."""
        with build(self.network, self.setup) as lab:
            experiment = Experiment(lab, self.setup)
            if self.settle_s is None:
                experiment.switch_on()
            else:
                experiment.switch_on(self.start_s)
                settled_at = time.monotonic() + self.settle_s
                lab.online(timeout_s=SETTLE_S)
                time.sleep(max(0.0, settled_at - time.monotonic()))
            result = Evening(experiment, self.schedule).play(self.events)
            logs = {name: router.daemons[self.setup.daemon].log() for name, router in lab.routers.items()}
        return result, "".join(f"{name}: {line}\n" for name, log in logs.items() for line in log.splitlines())


def play_all(runs: list[Run], inputs: Inputs) -> dict[Run, EveningResult]:
    """A run that was short of processor time is played again, since daemons take delay for loss."""
    results = {run: kept for run in runs if (kept := _kept(run, inputs.results))}
    waiting, tries = [run for run in runs if run not in results], Counter[Run]()
    playing: dict[Future[tuple[EveningResult, str]], Run] = {}
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(max(1, len(waiting)), context, max_tasks_per_child=1) as pool:
        while waiting or playing:
            spare = inputs.cores - sum(run.cores for run in playing.values())
            if run := next((run for run in waiting if run.cores <= spare or not playing), None):
                note(f"Playing {run.title}; {len(results)} of {len(runs)} are done.")
                waiting.remove(run)
                tries[run] += 1
                playing[pool.submit(run.play)] = run
                time.sleep(run.start_s)
                continue
            for done in wait(playing, return_when=FIRST_COMPLETED).done:
                run, (result, logs) = playing.pop(done), done.result()
                if _was_starved(result) and tries[run] < _TRIES:
                    note(
                        f"The machine was {result.mean_start_delay_s:.3f} s behind during {run.title}, in "
                        f"which {len(result.failures)} calls and downloads failed."
                    )
                    waiting.insert(0, run)
                    continue
                results[run] = result
                if inputs.results:
                    write_whole(inputs.results / run.file_name, result.model_dump_json())
                    write_whole((inputs.results / run.file_name).with_suffix(".log"), logs)
    return results


def _was_starved(result: EveningResult) -> bool:
    took = result.download_time
    return took is not None and result.mean_start_delay_s > _MOST_DELAY_SHARE * took.mean_s


def _kept(run: Run, folder: Path | None) -> EveningResult | None:
    if folder is None or not (path := folder / run.file_name).is_file():
        return None
    try:
        return EveningResult.model_validate_json(path.read_bytes())
    except ValidationError:
        note(f"{path} holds no evening's result, so that is played again.")
        return None
