"""The best schedule of a run, the bound that holds for the full problem, and the result that they make."""

from fairmesh.planners.common.incumbent import Incumbent
from fairmesh.planners.common.run import Run
from fairmesh.planners.deadlines.problem import ROUNDING
from fairmesh.planners.deadlines.result import OPTIMAL_WITHIN_MS, DeadlinesPlan
from fairmesh.planners.deadlines.timetable import Timetable


class DeadlinesIncumbent(Incumbent[Timetable]):
    """Its value is the lateness in ms."""

    def __init__(self, run: Run) -> None:
        super().__init__(run, absolute_gap=OPTIMAL_WITHIN_MS)

    def offer(self, timetable: Timetable | None) -> None:
        if timetable and timetable.lateness_ms < self.value - ROUNDING:
            self.keep(timetable, timetable.lateness_ms)

    def plan(self, reason_if_none: str) -> DeadlinesPlan:
        if not (timetable := self.solution):
            return DeadlinesPlan(status="unknown", bound=self.stated_bound, reason=reason_if_none)
        # A solver's tolerance can leave the bound a hair above the optimum. More is for the verifier to find.
        is_wrong = self.bound - self.value > 1e-4 + 1e-6 * abs(self.value)
        return DeadlinesPlan(
            status=self.status,
            objective=self.value,
            bound=self.bound if is_wrong else self.stated_bound,
            warnings=timetable.misses(),
            deadlines_met=self.value <= ROUNDING,
            flows=timetable.routed_flows(),
            schedule=timetable.windows(),
        )
