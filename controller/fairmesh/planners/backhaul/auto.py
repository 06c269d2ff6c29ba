"""The method `auto`: ever dearer ways to a plan and to a bound, until the two meet."""

from collections.abc import Iterator
from itertools import chain, islice

from fairmesh.planners.backhaul.bounds.exhaustive import SMALL_MESH_ROUTERS
from fairmesh.planners.backhaul.bounds.programs import LineProgram, Outcome
from fairmesh.planners.backhaul.context import SearchContext
from fairmesh.planners.backhaul.enumeration import Enumeration
from fairmesh.planners.backhaul.heuristics import deploy, most_reachable, next_of
from fairmesh.planners.backhaul.incumbent import BackhaulIncumbent
from fairmesh.planners.backhaul.problem import Deployment, Problem
from fairmesh.planners.backhaul.site_search import SiteSearch
from fairmesh.planners.backhaul.tidying import tidy
from fairmesh.planners.common.compiled import abandoned_on_expiry
from fairmesh.planners.common.run import Run

# A mixed-integer program gets this share of the time that is left, and at most so many seconds.
_PROGRAM_SHARE, _PROGRAM_MOST_S = 0.25, 10.0
_MOST_LINES_TO_LIST = 7
_HEAD_START_STEPS = 30
_EXHAUSTIVE_EFFORT = 2_000_000


def auto(problem: Problem, best: BackhaulIncumbent, run: Run) -> None:
    best.prove(0.0)
    # The two extremes take a moment, and one of them nearly always gives a first plan.
    for sites, phase in (([], run.phase(0.7)), (problem.new_sites, run)):
        if routing := deploy(problem, sites, lambda _: range(problem.size), next_of([]), phase):
            best.offer(routing)
        if best.settled:
            break
    if not (best.settled or run.expired):
        with abandoned_on_expiry(run):
            for _ in _Stages(SearchContext(problem, best, run)).steps():
                if best.settled or run.expired:
                    break
    tidy(problem, best, run)


class _Stages:
    def __init__(self, context: SearchContext) -> None:
        self._context = context
        self._excluded: list[Deployment] = []
        self._flows_are_solvable = True
        self._new_lines = 0

    def steps(self) -> Iterator[None]:
        context, enumeration = self._context, Enumeration(self._context)
        is_small = context.problem.size <= SMALL_MESH_ROUTERS
        yield from self._relax_and_repair(with_flows=False)

        # Without clients the flow program is quick, and often ends the run before anything is compiled.
        flows = self._relax_and_repair(with_flows=True)
        if is_small or not context.problem.offers:
            yield from flows
        listing = enumeration.list_ahead()
        for _ in listing if is_small else ():
            if enumeration.undecided or context.effort.spent > _EXHAUSTIVE_EFFORT:
                break
            yield
        yield

        # Where lines are the bottleneck, the first relaxation's deployment is easy to route, and optimal.
        sites = SiteSearch(context).steps()
        yield from islice(sites, _HEAD_START_STEPS)
        yield from flows

        shares = {sites: 3.0, context.candidates.anneal_longer(): 1.5}
        if is_small or self._new_lines <= _MOST_LINES_TO_LIST:
            shares |= {listing: 2.5, chain(enumeration.prove(), self._benders(enumeration)): 4.0}
        else:
            shares[self._benders(enumeration)] = 1.5
        yield from context.effort.interleave(shares)

    def _relax_and_repair(self, *, with_flows: bool) -> Iterator[None]:
        """Take a relaxation's bound, and add to its deployment until quickest paths serve everyone."""
        context, problem = self._context, self._context.problem
        deployments, solved = self._relax(with_flows)
        self._flows_are_solvable = solved
        yield
        for deployment in deployments[-1:]:
            self._new_lines = len(deployment) - len(problem.existing)
            context.hints.append(deployment)
            run = context.run.phase(_PROGRAM_SHARE)
            sites, add = problem.wires(deployment), most_reachable(run, until_all_reach_one=True)
            if routing := deploy(problem, sites, lambda _: range(problem.size), add, run):
                context.best.offer(routing)
        yield

    def _benders(self, enumeration: Enumeration) -> Iterator[None]:
        """Where there are too many deployments to list, let the relaxation pick the next one to refute."""
        context, problem = self._context, self._context.problem
        measured: set[int] = set()
        while not enumeration.undecided:
            deployments, solved = self._relax(self._flows_are_solvable)
            self._flows_are_solvable &= solved
            yield
            for site in problem.wires(deployments[-1] if deployments else ()).keys() - measured:
                measured.add(site)
                context.measure_intake(site)
                yield
            context.cuts.require_capacity()
            for deployment in deployments[-1:]:
                if context.refute(deployment, try_hard=solved):
                    self._excluded.append(deployment)
                    continue
                context.hints.append(deployment)
                if solved:
                    return
            yield

    def _relax(self, with_flows: bool) -> Outcome:
        context = self._context
        program = LineProgram(context.problem, context.cuts)
        if with_flows:
            program.add_flows()
        for deployment in self._excluded:
            program.exclude(deployment)
        return program.solve(context.best, context.effort, context.run.phase(_PROGRAM_SHARE, _PROGRAM_MOST_S))
