"""The two courses that `fairmesh-lab run` can take, with their defaults."""

from fairmesh.network import Network
from fairmesh_lab.evening.schedule import SETTLE_S, evening_with
from fairmesh_lab.lab.evening import Evening, for_evening, settle
from fairmesh_lab.lab.evening_result import EveningResult
from fairmesh_lab.lab.experiment import Experiment, OnProgress, Setup
from fairmesh_lab.lab.result import RunResult
from fairmesh_lab.scenario import Scenario

_LONGEST_SETTLING_S = 180.0
_MEASURE_S = 10.0


class SteadyWorkload:
    def __init__(
        self, setup: Setup, scenario: Scenario | None, settle_s: float | None, duration_s: float | None
    ) -> None:
        self.setup = setup
        self._scenario = scenario
        self._settle_s = _LONGEST_SETTLING_S if settle_s is None else settle_s
        self._duration_s = duration_s or _MEASURE_S

    def run(self, experiment: Experiment, on_progress: OnProgress) -> RunResult:
        experiment.start()
        with experiment.traffic() as traffic:
            if self._scenario:
                experiment.play(self._scenario, traffic)
            else:
                experiment.settle(self._settle_s)
            return experiment.measure(traffic, self._duration_s)


class EveningWorkload:
    def __init__(
        self,
        network: Network,
        setup: Setup,
        scenario: Scenario | None,
        settle_s: float | None,
        duration_s: float | None,
        seed: int,
    ) -> None:
        self.setup = for_evening(setup)
        self._settle_s = SETTLE_S if settle_s is None else settle_s
        self._schedule, self._events = evening_with(network, setup.load, seed, duration_s, scenario)

    def run(self, experiment: Experiment, on_progress: OnProgress) -> EveningResult:
        if self._settle_s:
            experiment.start()
            settle(experiment, self._settle_s, on_progress)
        else:
            experiment.switch_on()
        return Evening(experiment, self._schedule, on_progress).play(self._events)
