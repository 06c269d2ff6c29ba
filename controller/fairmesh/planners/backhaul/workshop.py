"""What the searches of the method `auto` share."""

from functools import cached_property

from fairmesh.planners.backhaul.annealing.annealer import Annealer
from fairmesh.planners.backhaul.best import Best
from fairmesh.planners.backhaul.bounds.cuts import Cuts
from fairmesh.planners.backhaul.bounds.refutation import DelayProgram
from fairmesh.planners.backhaul.effort import Effort
from fairmesh.planners.backhaul.problem import Deployment, Problem
from fairmesh.planners.backhaul.race import Race
from fairmesh.planners.backhaul.reach import lone_reach
from fairmesh.planners.common.run import Run


class Workshop:
    def __init__(self, problem: Problem, best: Best, run: Run) -> None:
        self.problem, self.best, self.run = problem, best, run
        self.cuts = Cuts(problem, lone_reach(problem, run.phase(0.3)))
        self.effort = Effort()
        self.annealer = Annealer(problem, self.effort, run)
        self.race = Race(problem, self.annealer, best)
        self.hints: list[Deployment] = []
        """Where the site search should start next, the last first."""

    @cached_property
    def delay_program(self) -> DelayProgram:
        return DelayProgram(self.problem, self.effort)

    def refute(self, deployment: Deployment) -> bool:
        """Try to prove that a deployment cannot work, and learn a cut from it."""
        refuted = self.delay_program.refute(self.problem.wires(deployment), self.cuts, self.run)
        if refuted:
            self.race.withdraw(deployment)
        return refuted

    def measure_intake(self, site: int) -> None:
        """Cut a site's lines down to what can get there in time."""
        lines, line_mbps = self.problem.lines_at[site], self.cuts.line_mbps
        intake_mbps = self.delay_program.intake_mbps(site, line_mbps[lines[-1]], self.run)
        line_mbps[lines] = line_mbps[lines].clip(max=intake_mbps)
