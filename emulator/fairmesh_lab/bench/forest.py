"""The `forest` planner and `advise`, against the best known values and the methods of Lin and Wen."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from fairmesh.network import load_network
from fairmesh.planners.channels.advice import advise
from fairmesh.planners.forest import PLANNER, ForestPlan, plan_forest
from fairmesh.planners.forest.generate import generate
from fairmesh.report.view import Bar, BarChart, Table
from fairmesh_lab.bench.planning import Measured, figure, measure
from fairmesh_lab.bench.section import Inputs, Section, Target


@dataclass(frozen=True)
class Case:
    name: str
    objective: str
    best_known: float | None
    """None where no forest is valid."""
    most_gap: float
    """0 where the optimum has to be proved."""
    real: bool = False
    time_limit_s: float = 10.0

    def path(self, inputs: Inputs) -> Path | None:
        folder = inputs.real if self.real else inputs.cases
        return folder / f"{self.name}.json" if folder else None


CASES = (
    Case("forest-grid49", "headroom", 1.5625, 0.05),
    Case("forest-grid121", "headroom", 1.4706, 0.05),
    Case("forest-random100", "headroom", 1.4925, 0.05),
    Case("bremen-27", "headroom", 1.2222, 0, real=True),
    Case("bremen-33", "headroom", 3.2, 0, real=True),
    Case("stuttgart-59", "headroom", 2.0364, 0, real=True),
    Case("leipzig-68", "headroom", 1.64, 0, real=True),
    Case("berlin-141", "headroom", 0.2, 0, real=True),
    Case("ninux-rome-141", "headroom", 0.63, 0, real=True),
    Case("berlin-383", "headroom", 0.1, 0, real=True),
    Case("nyc-907", "headroom", 2.2371, 0.15, real=True, time_limit_s=30),
    Case("forest-flow-grid49", "flow", 377, 0.01),
    Case("forest-flow-grid121", "flow", 1075, 0.01),
    Case("forest-flow-random50", "flow", 330, 0.03),
    Case("forest-flow-infeasible", "flow", None, 0),
    Case("forest-budget7-grid121", "flow", 763, 0.11),
    Case("forest-budget5-random100", "flow", 556, 0.11),
)

_RIVALS = ("shortest", "glbr", "lagrangean", "milp")
_RIVAL_LIMIT_S = 2.0
_PLACEMENTS = {"WBA": "glbr", "lowest id": "lowest-id", "highest degree": "highest-degree"}
_PAPER_BUDGETS = (3, 5, 7)
_BUDGET_LIMIT_S = 10.0
_LARGE_ROUTERS = 10_000
_LARGE_LIMIT_S = 50.0

_METHOD = f"""\
`auto` runs as the command, with a limit of 10 s (30 s for nyc-907), after one run that lets numba compile.
The best known values come from a separate program, with annealing and HiGHS, so `auto` can beat them. The
other methods have {_RIVAL_LIMIT_S:g} s each. A value in brackets belongs to a forest that is not fair enough,
and is followed by its lowest Jain's index. Gateway placements are compared as Lin and Wen do, each routed by
GLBR, beside `auto` with {_BUDGET_LIMIT_S:g} s. Their gaps were 5% on grids, 10% on random graphs and 40% with
a budget."""

Results = dict[Case, Measured[ForestPlan]]


def run(inputs: Inputs) -> Section:
    paths = {case: path for case in CASES[: 1 if inputs.quick else None] if (path := case.path(inputs))}
    networks = {case: load_network(path) for case, path in paths.items()}
    plan_forest(networks[CASES[0]], method="lagrangean")
    results = {
        case: measure(PLANNER, network, time_limit_s=case.time_limit_s) for case, network in networks.items()
    }
    rivals = {
        case: [plan_forest(network, method=method, time_limit_s=_RIVAL_LIMIT_S) for method in _RIVALS]
        for case, network in networks.items()
    }
    section = Section(
        "Forests",
        _METHOD,
        targets=_targets(results),
        tables=[_auto_table(results), _methods_table(results, rivals)],
        charts=[_gain_chart(results, rivals)],
    )
    if not inputs.quick:
        section.targets.append(_large_mesh())
        section.tables.append(
            _placement_table([path for case, path in paths.items() if "budget" in case.name])
        )
    if real := [path for case, path in paths.items() if case.real]:
        target, table = _advice(real)
        section.targets.append(target)
        section.tables.append(table)
    return section


def _share_of_best(case: Case, plan: ForestPlan) -> float:
    """Above 1 where the plan is better than the best known."""
    if case.best_known is None or plan.objective is None:
        return float(case.best_known is None and plan.status == "infeasible")
    return (
        plan.objective / case.best_known if case.objective == "headroom" else case.best_known / plan.objective
    )


def _targets(results: Results) -> list[Target]:
    def plans(wanted: Callable[[Case], bool]) -> dict[Case, ForestPlan]:
        return {case: measured.plan for case, measured in results.items() if wanted(case)}

    targets = []
    for objective, least in (("headroom", 0.99), ("flow", 1 / 1.01)):
        shares = [_share_of_best(case, m.plan) for case, m in results.items() if case.objective == objective]
        if shares:
            measured = f"{min(shares):.4f} to {max(shares):.4f} times as good, on {len(shares)} cases"
            targets.append(
                Target(f"`{objective}` within 1% of the best known", measured, min(shares) >= least)
            )
    if exact := plans(lambda case: not case.most_gap):
        proved = sum(plan.status in ("optimal", "infeasible") for plan in exact.values())
        wanted = "Proved optimal, or infeasible, where that is known"
        targets.append(Target(wanted, f"{proved} of {len(exact)}", proved == len(exact)))
    for case, plan in plans(lambda case: case.most_gap > 0).items():
        met = plan.gap is not None and plan.gap <= case.most_gap
        targets.append(
            Target(f"A gap of at most {case.most_gap:.0%} on {case.name}", figure(plan.gap, ".1%"), met)
        )
    return targets


def _large_mesh() -> Target:
    measured = measure(PLANNER, generate("random", _LARGE_ROUTERS), time_limit_s=_LARGE_LIMIT_S)
    plan = measured.plan
    return Target(
        f"A plan and a bound for {_LARGE_ROUTERS:,} routers in 60 s and 1 GiB",
        f"service level {figure(plan.objective)}, bound {figure(plan.bound)}, "
        f"{measured.wall_s:.0f} s, {measured.peak_mib:.0f} MiB",
        plan.found and plan.bound is not None and measured.wall_s <= 60 and measured.peak_mib <= 1024,
    )


def _value(plan: ForestPlan) -> str:
    if plan.status == "unknown" and (closest := plan.closest):
        fairness = min(closest.branch_fairness or 0, closest.gateway_fairness or 0)
        return f"({figure(closest.total_flow_mbps, '.5g')}; {fairness:.3f})"
    return figure(plan.objective, ".5g") if plan.found else plan.status


def _auto_table(results: Results) -> Table:
    rows = [
        [
            case.name,
            figure(case.best_known, ".5g"),
            figure(measured.plan.objective, ".5g"),
            figure(measured.plan.bound, ".5g"),
            measured.plan.status,
            f"{measured.wall_s:.1f}",
            f"{measured.peak_mib:.0f}",
        ]
        for case, measured in results.items()
    ]
    return Table("`auto`", ["case", "best known", "found", "bound", "status", "s", "MiB"], rows)


def _methods_table(results: Results, rivals: dict[Case, list[ForestPlan]]) -> Table:
    rows = [[case.name, *map(_value, [*plans, results[case].plan])] for case, plans in rivals.items()]
    return Table("Service level or total flow, by method", ["case", *_RIVALS, "auto"], rows)


def _gain_chart(results: Results, rivals: dict[Case, list[ForestPlan]]) -> BarChart:
    bars = [
        Bar(case.name, best / shortest)
        for case, plans in rivals.items()
        if case.objective == "headroom"
        and (best := results[case].plan.objective)
        and (shortest := plans[_RIVALS.index("shortest")].objective)
    ]
    return BarChart("Service level of the planned forest", "times that of shortest paths", bars)


def _placement_table(paths: list[Path]) -> Table:
    rows = []
    for path in paths:
        network = load_network(path)
        for budget in _PAPER_BUDGETS:
            plans = [
                plan_forest(network, method=method, budget=budget, time_limit_s=_BUDGET_LIMIT_S)
                for method in (*_PLACEMENTS.values(), "auto")
            ]
            rows.append([path.stem, str(budget), *map(_value, plans), figure(plans[-1].bound, ".5g")])
    return Table(
        "Total flow, by placement of gateways", ["mesh", "budget", *_PLACEMENTS, "auto", "bound"], rows
    )


def _advice(paths: list[Path]) -> tuple[Target, Table]:
    advices = {path.stem: advise(load_network(path)) for path in paths}
    rows = []
    for name, advice in advices.items():
        levels = [figure(advice.today.service_level), figure(advice.best.service_level)]
        for improvements in (advice.new_gateways, advice.upgrades):
            first = improvements[0] if improvements else None
            levels.append(f"{figure(first.service_level)} ({len(first.changes)})" if first else "–")
        rows.append([name, *levels, f"{advice.seconds:.1f}"])
    slowest_s = max(advice.seconds for advice in advices.values())
    helped = sum(bool(advice.new_gateways and advice.upgrades) for advice in advices.values())
    return (
        Target(
            "`advise` finds a gateway and an upgrade that help, in seconds",
            f"on {helped} of {len(advices)} meshes, in at most {slowest_s:.1f} s",
            helped == len(advices) and slowest_s <= 12,
        ),
        Table(
            "`advise`: service levels, and in brackets the changes needed",
            ["mesh", "shortest paths", "best routing", "new gateways", "upgrades", "s"],
            rows,
        ),
    )
