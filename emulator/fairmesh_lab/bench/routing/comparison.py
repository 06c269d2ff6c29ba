"""The order of the benchmark. Labs that only wait do so side by side; traffic flows in one at a time."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field, replace

from fairmesh.network import Network
from fairmesh.planners.forest import plan_forest
from fairmesh_lab.bench.peers import FAIRMESH, SETUPS
from fairmesh_lab.bench.routing.recovery import outages_s
from fairmesh_lab.bench.routing.schedule import Schedule
from fairmesh_lab.bench.routing.steady import Trial, carry, observe_idle, observe_pairs, typical
from fairmesh_lab.lab.experiment import Experiment, build
from fairmesh_lab.lab.result import RunResult

_PLANNING_S = 10.0


@dataclass
class Course:
    """One network, and what each daemon did on it."""

    name: str
    network: Network
    trials_each: int
    optimum: float = 0.0
    """The planner's proved bound, which it reaches on both of the benchmark's networks."""
    trials: dict[str, list[Trial]] = field(default_factory=dict)
    online_at_once_s: dict[str, float | None] = field(default_factory=dict)
    loaded: dict[str, RunResult] = field(default_factory=dict)


@dataclass(frozen=True)
class Results:
    courses: list[Course]
    outages_s: dict[str, list[dict[str, float]]]
    """On the first course: by daemon, trial and fault."""


def compare(courses: list[Course], schedule: Schedule) -> Results:
    for course in courses:
        course.optimum = plan_forest(course.network, time_limit_s=_PLANNING_S).bound or 0.0

    main, *others = courses
    for daemon in (*schedule.peers, FAIRMESH):
        with ExitStack() as labs:
            main.online_at_once_s[daemon] = _start(main, daemon, labs, within_s=0).experiment.online_s

    with ExitStack() as labs:
        for daemon in (FAIRMESH, *schedule.peers):  # Tuned babeld last, as it keeps a core busy.
            for course in courses:
                course.trials[daemon] = [
                    _start(course, daemon, labs, schedule.switch_on_s) for _ in range(course.trials_each)
                ]
        time.sleep(schedule.settle_s)
        observe_idle(
            [trial for course in courses for each in course.trials.values() for trial in each], schedule
        )

        for course in (*others, main):
            for daemon, trials in course.trials.items():
                course.loaded[daemon] = carry(typical(trials), schedule)
            if course is not main:
                _finish(course, schedule)
        outages = _break_things(main, schedule)
        _finish(main, schedule)
        return Results(courses, outages)


def _finish(course: Course, schedule: Schedule) -> None:
    trials = [trial for each in course.trials.values() for trial in each]
    observe_pairs(trials, schedule)
    for trial in trials:
        trial.experiment.lab.close()


def _start(course: Course, daemon: str, labs: ExitStack, within_s: float) -> Trial:
    setup = replace(SETUPS[daemon], load=course.optimum)
    experiment = Experiment(labs.enter_context(build(course.network, setup)), setup)
    experiment.start(within_s)
    return Trial(experiment)


def _break_things(course: Course, schedule: Schedule) -> dict[str, list[dict[str, float]]]:
    """fairmesh's labs take turns: after each repair, a whole mesh's search keeps most of a core busy."""
    with (
        ThreadPoolExecutor(len(course.trials) * course.trials_each) as peers,
        ThreadPoolExecutor(1) as in_turn,
    ):
        running = {
            daemon: [
                (in_turn if daemon == FAIRMESH else peers).submit(
                    outages_s, trial.experiment.lab, n, schedule
                )
                for n, trial in enumerate(trials)
            ]
            for daemon, trials in course.trials.items()
        }
        return {daemon: [future.result() for future in futures] for daemon, futures in running.items()}
