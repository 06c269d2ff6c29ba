"""The `slots` planner, against the best known values and the methods of Gokbayrak and Yıldırım."""

from dataclasses import dataclass

from fairmesh.network import Network, load_network
from fairmesh.planners.slots import PLANNER, SlotsPlan
from fairmesh.planners.slots.generate import generate
from fairmesh.planners.slots.mesh import build_mesh
from fairmesh.planners.slots.proof.closed_form import reception_bound, uplink_bound
from fairmesh.report.view import Bar, BarChart, Table
from fairmesh_lab.bench.planning import Measured, figure, measure
from fairmesh_lab.bench.section import Inputs, Section, Target


@dataclass(frozen=True)
class Case:
    name: str
    reference_level: float
    reference_bound: float
    time_limit_s: float = 60.0
    compared: bool = True


_LITERAL = Case("grid5-literal", 0.681818, 0.681825, compared=False)
_LARGE = Case("grid12", 0.592105, 2.932790, time_limit_s=120.0)
CASES = (
    Case("tiny-line", 3, 3, compared=False),
    Case("tiny-ladder", 4, 4, compared=False),
    _LITERAL,
    Case("grid5", 0.714286, 0.743249),
    Case("grid6", 0.865385, 1.188531),
    Case("grid7", 0.865385, 1.087925),
    _LARGE,
)

_RIVALS = ("milp", "two-stage", "busiest")
_RIVAL_LIMIT_S = 60.0
_SMALL_GRIDS = (9, 12, 16)

_METHOD = f"""\
`auto` runs as the command with free gateways, for up to 60 s (120 s at 144 nodes), after one run that lets
numba compile. It uses two threads. The reference values are what a separate program with annealing,
tabu search and HiGHS reached. The paper's methods have {_RIVAL_LIMIT_S:g} s each, where the paper gave Gurobi
an hour. They start from our first fit for their gateways, whose value is in brackets: where the two agree,
WMN1 added nothing, and the row compares only the choices of gateways. At 144 nodes WMN1 is too large to be
built."""

Results = dict[Case, Measured[SlotsPlan]]


def run(inputs: Inputs) -> Section:
    def network(name: str) -> Network:
        return load_network(inputs.cases / f"slots-{name}.json")

    cases = CASES[1:2] if inputs.quick else CASES
    if not inputs.quick:
        measure(PLANNER, network("grid5"), time_limit_s=60)
    auto = {case: measure(PLANNER, network(case.name), time_limit_s=case.time_limit_s) for case in cases}
    compared = [case for case in cases if case.compared]
    rivals = {
        method: {
            case: measure(PLANNER, network(case.name), method=method, time_limit_s=_RIVAL_LIMIT_S)
            for case in compared
        }
        for method in _RIVALS
    }
    hopeless = measure(PLANNER, network("infeasible"), time_limit_s=30)
    runs = [(result, case.time_limit_s) for case, result in auto.items()]
    runs += [(result, _RIVAL_LIMIT_S) for results in rivals.values() for result in results.values()]

    methods = {"auto": auto, **rivals}
    bars = [
        Bar(f"{case.name}, {method}", results[case].plan.objective or 0.0, group=method)
        for case in compared
        for method, results in methods.items()
    ]
    return Section(
        title="Slots",
        method=_METHOD,
        targets=[*_quality_targets(auto), *_conduct_targets(runs, hopeless)],
        tables=[
            _auto_table(auto, {case: network(case.name) for case in cases}),
            _method_table(methods, compared),
            *([] if inputs.quick else [_inequalities_table()]),
        ],
        charts=[BarChart("Service level by method", "× demand", bars)] if bars else [],
    )


def _level_at(result: Measured[SlotsPlan], seconds: float) -> float:
    return max(
        (step.objective or 0.0 for step in result.plan.history if step.seconds <= seconds), default=0.0
    )


def _bound(result: Measured[SlotsPlan]) -> float:
    return result.plan.bound or float("inf")


def _quality_targets(auto: Results) -> list[Target]:
    small = {case: result for case, result in auto.items() if case is not _LARGE}
    first_s = max(float("inf") if each.first_plan_s is None else each.first_plan_s for each in small.values())
    level = min(_level_at(result, 30) / case.reference_level for case, result in small.items())
    bound = max(_bound(result) / case.reference_bound for case, result in small.items())
    targets = [
        Target("Up to 49 nodes: a first plan in 5 s", f"{first_s:.2f} s at worst", first_s <= 5),
        Target("Up to 49 nodes: 98% of the reference level in 30 s", f"{level:.1%} at worst", level >= 0.98),
        Target(
            "Up to 49 nodes: at most 105% of the reference bound in 60 s",
            f"{bound:.1%} at worst",
            bound <= 1.05,
        ),
    ]
    for case, result in auto.items():
        plan = result.plan
        if case is _LITERAL:
            measured = f"{plan.status} in {plan.seconds:.1f} s"
            targets.append(Target(f"{case.name} proved in 60 s", measured, plan.status == "optimal"))
        if case is _LARGE:
            reached = plan.objective or 0.0
            targets.append(Target("144 nodes: at least 0.59 in 120 s", figure(reached), reached >= 0.59))
        if case.name in ("grid6", _LARGE.name):
            wanted = f"{case.name}: a tighter bound than {case.reference_bound:.4g}"
            targets.append(Target(wanted, figure(plan.bound), _bound(result) < case.reference_bound))
    return targets


def _conduct_targets(
    runs: list[tuple[Measured[SlotsPlan], float]], hopeless: Measured[SlotsPlan]
) -> list[Target]:
    peak_mib = max(result.peak_mib for result, _ in runs)
    over_s = max(0.0, *(result.wall_s - limit_s for result, limit_s in runs))
    verdict = f"{hopeless.plan.status} in {hopeless.plan.seconds:.2f} s"
    return [
        Target("Memory under 2 GiB", f"{peak_mib:.0f} MiB at worst", peak_mib < 2048),
        Target(
            "The time limit is kept to within 2 s", f"{over_s:.1f} s over, start-up included", over_s <= 2
        ),
        Target(
            "45 senders that cannot share 32 slots are refused", verdict, hopeless.plan.status == "infeasible"
        ),
    ]


def _auto_table(auto: Results, networks: dict[Case, Network]) -> Table:
    rows = []
    for case, result in auto.items():
        plan, mesh = result.plan, build_mesh(networks[case], PLANNER.settings(networks[case]))
        found_s = next((step.seconds for step in plan.history if step.objective == plan.objective), None)
        figures = [plan.objective, case.reference_level, plan.bound, case.reference_bound]
        rows.append(
            [
                case.name,
                f"{mesh.size}, {mesh.gateway_count}, {mesh.slots}",
                plan.status,
                *map(figure, [*figures, uplink_bound(mesh), reception_bound(mesh)]),
                figure(found_s, ".1f"),
                figure(plan.seconds, ".1f"),
            ]
        )
    columns = ["Case", "Nodes, gateways, slots", "Status", "Level", "Reference", "Bound", "Reference bound"]
    return Table("auto", [*columns, "Bound (21)", "Bound (27)", "Found at, s", "Ended at, s"], rows)


def _cell(result: Measured[SlotsPlan]) -> str:
    first = next((step.objective for step in result.plan.history if step.objective), None)
    return f"{figure(result.plan.objective)} ({figure(first)}) ≤ {figure(result.plan.bound)}"


def _method_table(methods: dict[str, Results], cases: list[Case]) -> Table:
    rows = [[case.name, *(_cell(results[case]) for results in methods.values())] for case in cases]
    return Table("Service level (first plan) and bound, by method", ["Case", *methods], rows)


def _inequalities_table() -> Table:
    rows = []
    for nodes in _SMALL_GRIDS:
        grid, row = generate("grid", nodes), [str(nodes)]
        for pairs in (True, False):
            settings = grid.properties["slots"] | {"pair_inequalities": pairs}
            network = grid.model_copy(update={"properties": {"slots": settings}})
            result = measure(PLANNER, network, method="milp", time_limit_s=_RIVAL_LIMIT_S)
            row += [_cell(result), figure(result.plan.seconds, ".1f")]
        rows.append(row)
    columns = ["Nodes", "With (29)", "Ended at, s", "Without (29)", "Ended at, s"]
    return Table("`milp` on generated grids: service level (first plan) and bound", columns, rows)
