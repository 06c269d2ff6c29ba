"""Labs at rest and under traffic: their routes, what those carry, and what the daemons cost."""

import math
import time
from dataclasses import dataclass, field
from statistics import median

from fairmesh_lab.bench.routing.schedule import Schedule
from fairmesh_lab.lab import Lab
from fairmesh_lab.lab.experiment import Experiment
from fairmesh_lab.lab.layout import FAMILIES
from fairmesh_lab.lab.meters import Cost, Meters
from fairmesh_lab.lab.result import RunResult
from fairmesh_lab.lab.survey import level_for_all, live_forest

_LOOKS_WHILE_IDLE = 5


@dataclass
class Trial:
    """One lab of one daemon on one network."""

    experiment: Experiment
    service_level: float = 0.0
    idle: list[Cost] = field(default_factory=list)
    pairs_share: float = 0.0
    """Of the ordered pairs of routers, in both families, those between which a packet arrives."""
    pairs_share_without_uplinks: float = 0.0


def observe_idle(trials: list[Trial], schedule: Schedule) -> None:
    """All at once, which costs no more time than one."""
    meters = [Meters(trial.experiment.lab, trial.experiment.setup.daemon) for trial in trials]
    levels: list[list[float]] = [[] for _ in trials]
    for _ in range(_LOOKS_WHILE_IDLE):
        time.sleep(schedule.idle_s / _LOOKS_WHILE_IDLE)
        for trial, seen in zip(trials, levels, strict=True):
            seen.append(level_for_all(live_forest(trial.experiment.lab)))
    for trial, meter, seen in zip(trials, meters, levels, strict=True):
        trial.service_level = median(seen)
        trial.idle = list(meter.read().values())


def observe_pairs(trials: list[Trial], schedule: Schedule) -> None:
    """The labs are left without uplinks."""

    def share(lab: Lab) -> float:
        pairs = len(FAMILIES) * math.perm(len(lab.routers), 2)
        return 1 - len(lab.unreachable_pairs(timeout_s=schedule.pairs_s)) / pairs

    for trial in trials:
        lab = trial.experiment.lab
        lab.online(timeout_s=schedule.patience_s)
        trial.pairs_share = share(lab)
        for gateway in lab.network.gateways:
            lab.faults.cut_uplink(gateway)
    time.sleep(schedule.without_uplinks_s)
    for trial in trials:
        trial.pairs_share_without_uplinks = share(trial.experiment.lab)


def typical(trials: list[Trial]) -> Trial:
    """The one whose routes have the median service level."""
    return sorted(trials, key=lambda trial: trial.service_level)[len(trials) // 2]


def carry(trial: Trial, schedule: Schedule) -> RunResult:
    experiment = trial.experiment
    with experiment.traffic() as traffic:
        time.sleep(schedule.warm_up_s)
        return experiment.measure(traffic, schedule.traffic_s)
