"""What the searches of the method `auto` share."""

from functools import cached_property

from fairmesh.planners.backhaul.annealing.annealer import Annealer
from fairmesh.planners.backhaul.bounds.cuts import Cuts
from fairmesh.planners.backhaul.bounds.refutation import Refuter
from fairmesh.planners.backhaul.candidates import Candidates
from fairmesh.planners.backhaul.effort import Effort
from fairmesh.planners.backhaul.incumbent import BackhaulIncumbent
from fairmesh.planners.backhaul.problem import Deployment, Problem
from fairmesh.planners.backhaul.reach import lone_reach
from fairmesh.planners.common.run import Run

# Into how many steps the budget of delay is divided. Each hop of a path gains up to one of them.
_COARSE_STEPS, _FINE_STEPS = 96, 480


class SearchContext:
    def __init__(self, problem: Problem, best: BackhaulIncumbent, run: Run) -> None:
        self.problem, self.best, self.run = problem, best, run
        self.cuts = Cuts(problem, lone_reach(problem, run.phase(0.3)))
        self.effort = Effort()
        self.annealer = Annealer(problem, self.effort, run)
        self.candidates = Candidates(problem, self.annealer, best)
        self.hints: list[Deployment] = []
        """Where the site search should start next, the last first."""

    @cached_property
    def _quick_refuter(self) -> Refuter:
        return Refuter(self.problem, _COARSE_STEPS, self.effort, self.run)

    @cached_property
    def _fine_refuter(self) -> Refuter:
        return Refuter(self.problem, _FINE_STEPS, self.effort, self.run)

    def refute(self, deployment: Deployment, *, try_hard: bool) -> bool:
        """Try to prove that a deployment cannot work, and learn a cut from it."""
        wires = self.problem.wires(deployment)
        refuted = self._quick_refuter.refute(wires, self.cuts)
        if try_hard and not refuted:
            refuted = self._fine_refuter.refute(wires, self.cuts)
        if refuted:
            self.candidates.discard(deployment)
        return refuted

    def measure_intake(self, site: int) -> None:
        """Cut a site's lines down to what can get there in time."""
        lines, line_mbps = self.problem.lines_at[site], self.cuts.line_mbps
        intake_mbps = self._quick_refuter.intake_mbps(site, line_mbps[lines[-1]])
        line_mbps[lines] = line_mbps[lines].clip(max=intake_mbps)
