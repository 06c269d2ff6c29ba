"""Labs at rest and under traffic: their routes, what those carry, and what the daemons cost."""

import time
from dataclasses import dataclass, field
from statistics import median

from fairmesh_lab.bench.routing.schedule import Schedule
from fairmesh_lab.lab import Service
from fairmesh_lab.lab.experiment import Experiment
from fairmesh_lab.lab.result import RunResult
from fairmesh_lab.lab.survey import level_for_all, live_forest

_LOOKS_WHILE_IDLE = 5


@dataclass
class Trial:
    """One lab of one daemon on one network. The lists have an entry for each router."""

    experiment: Experiment
    service_level: float = 0.0
    idle_bytes_per_s: list[float] = field(default_factory=list)
    idle_cpu_share: list[float] = field(default_factory=list)
    resident_mib: list[float] = field(default_factory=list)

    @property
    def daemons(self) -> list[Service]:
        return [
            router.daemons[self.experiment.setup.daemon] for router in self.experiment.lab.routers.values()
        ]


@dataclass(frozen=True)
class _Meters:
    read_at: float
    control_bytes: list[int]
    cpu_s: list[float]

    @staticmethod
    def of(trial: Trial) -> "_Meters":
        sent = list(trial.experiment.lab.control_bytes().values())
        return _Meters(time.monotonic(), sent, [daemon.cpu_s() for daemon in trial.daemons])


def observe_idle(trials: list[Trial], schedule: Schedule) -> None:
    """All at once, which costs no more time than one."""
    before = [_Meters.of(trial) for trial in trials]
    levels: list[list[float]] = [[] for _ in trials]
    for _ in range(_LOOKS_WHILE_IDLE):
        time.sleep(schedule.idle_s / _LOOKS_WHILE_IDLE)
        for trial, seen in zip(trials, levels, strict=True):
            seen.append(level_for_all(live_forest(trial.experiment.lab)))
    for trial, old, seen in zip(trials, before, levels, strict=True):
        new = _Meters.of(trial)
        seconds = new.read_at - old.read_at
        trial.service_level = median(seen)
        trial.idle_bytes_per_s = [
            (b - a) / seconds for a, b in zip(old.control_bytes, new.control_bytes, strict=True)
        ]
        trial.idle_cpu_share = [(b - a) / seconds for a, b in zip(old.cpu_s, new.cpu_s, strict=True)]
        trial.resident_mib = [daemon.resident_mib() for daemon in trial.daemons]


def typical(trials: list[Trial]) -> Trial:
    """The one whose routes have the median service level."""
    return sorted(trials, key=lambda trial: trial.service_level)[len(trials) // 2]


def carry(trial: Trial, schedule: Schedule) -> RunResult:
    experiment = trial.experiment
    with experiment.traffic() as traffic:
        time.sleep(schedule.warm_up_s)
        return experiment.measure(traffic, schedule.traffic_s)
