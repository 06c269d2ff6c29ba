"""The `deadlines` planner, against the best known values and the methods of Cappanera and others."""

import math
from dataclasses import dataclass

from fairmesh.network import Network, load_network
from fairmesh.planners.deadlines import PLANNER, DeadlinesPlan, plan_deadlines
from fairmesh.report.view import Table
from fairmesh_lab.bench.planning import Measured, figure, measure
from fairmesh_lab.bench.section import Inputs, Section, Target


@dataclass(frozen=True)
class Case:
    name: str
    reference_ms: float
    reference_bound_ms: float
    time_limit_s: float
    rival_limit_s: float | None = None


_EXAMPLE = Case("paper-4x4", -12.557471, -12.557483, 30, rival_limit_s=16)
_MEDIUM = Case("grid7", -29.289848, -30.314675, 30, rival_limit_s=4)
_LARGE = Case("grid14", -41.373505, -44.210964, 120)
CASES = (
    Case("tiny-ladder", -2.541667, -2.541667, 10, rival_limit_s=2),
    Case("tiny-ring", -0.875, -0.875, 10),
    _EXAMPLE,
    Case("grid4", -43.463049, -43.674503, 12, rival_limit_s=4),
    Case("paper-5x5", -45.682132, -46.438261, 10),
    Case("grid6-congested", -32.548515, -33.960713, 12, rival_limit_s=4),
    _MEDIUM,
    _LARGE,
)
_RIVALS = ("exact", "reduced", "lagrangean", "cascade")

# Turning and mirroring the 5×5 grid makes each of its 25 places one of these six.
_PLACES = {
    "n12": "the centre",
    "n7": "beside the centre",
    "n6": "diagonal to the centre",
    "n2": "the middle of an edge",
    "n1": "beside a corner",
    "n0": "a corner",
}
_STUDY_RATES_MBPS = (0.1, 0.35)
_STUDY_LIMIT_S = 3.0

_METHOD = f"""\
Values are the worst delay minus deadline in ms, so lower is better. Each run is the command, on one thread.
The reference values are what a separate program with column generation and HiGHS reached in 10 to 70 s.
The paper's methods get the few seconds shown, where the paper gave CPLEX hours; a dash means no plan in that
time. `exact` and `reduced` start from a schedule for the shortest routes, and on the larger cases may
get no further. In the gateway study every other router of a 5×5 grid sends one flow with
a burst of 1 kbit and a deadline of 60 ms, and `auto` has {_STUDY_LIMIT_S:g} s for each place and rate."""

Result = Measured[DeadlinesPlan]


def run(inputs: Inputs) -> Section:
    def network(name: str) -> Network:
        return load_network(inputs.cases / f"deadlines-{name}.json")

    cases = CASES[:1] if inputs.quick else CASES
    auto = {case: measure(PLANNER, network(case.name), time_limit_s=case.time_limit_s) for case in cases}
    runs = [(result, case.time_limit_s) for case, result in auto.items()]
    rows = []
    for case in cases:
        if limit_s := case.rival_limit_s:
            rivals = [
                measure(PLANNER, network(case.name), method=each, time_limit_s=limit_s) for each in _RIVALS
            ]
            runs += [(result, limit_s) for result in rivals]
            values = [_value_at(auto[case], limit_s), *(result.plan.objective for result in rivals)]
            rows.append([case.name, f"{limit_s:g}", *(figure(value, ".2f") for value in values)])

    tables = [
        _auto_table(auto),
        Table("The methods side by side", ["Case", "Seconds", "auto", *_RIVALS], rows),
    ]
    if not inputs.quick:
        tables.append(_gateway_study(network("paper-5x5")))
    hopeless = measure(PLANNER, network("infeasible"), time_limit_s=30)
    return Section("Deadlines", _METHOD, [*_quality_targets(auto), *_conduct_targets(runs, hopeless)], tables)


def _value_at(result: Result, seconds: float) -> float | None:
    values = [step.objective for step in result.plan.history if step.seconds <= seconds]
    return values[-1] if values else None


def _gap_ms(plan: DeadlinesPlan) -> float:
    return math.inf if plan.objective is None or plan.bound is None else plan.objective - plan.bound


def _quality_targets(auto: dict[Case, Result]) -> list[Target]:
    if _LARGE not in auto:
        return []
    medium, example, large = auto[_MEDIUM].plan, auto[_EXAMPLE].plan, auto[_LARGE].plan
    first_s = auto[_MEDIUM].first_plan_s
    behind_ms = math.inf if medium.objective is None else medium.objective - _MEDIUM.reference_ms
    against = f"{abs(behind_ms):.2f} ms {'behind' if behind_ms > 0 else 'better'}"
    proof = f"{example.status} in {example.seconds:.1f} s"
    return [
        Target(
            "7×7: a first plan in 5 s", f"{figure(first_s, '.2f')} s", first_s is not None and first_s <= 5
        ),
        Target("7×7: within 0.2 ms of the reference in 30 s", against, behind_ms <= 0.2),
        Target(
            "7×7: a proved gap of at most 1.5 ms in 30 s", f"{_gap_ms(medium):.2f} ms", _gap_ms(medium) <= 1.5
        ),
        Target("The paper's 4×4 example proved in 30 s", proof, example.status == "optimal"),
        Target("14×14: within 3 ms of its bound in 120 s", f"{_gap_ms(large):.2f} ms", _gap_ms(large) <= 3),
    ]


def _conduct_targets(runs: list[tuple[Result, float]], hopeless: Result) -> list[Target]:
    peak_mib = max(result.peak_mib for result, _ in runs)
    late_s = max(0.0, *(result.wall_s - limit_s for result, limit_s in runs))
    return [
        Target("Memory under 2 GiB", f"{peak_mib:.0f} MiB at worst", peak_mib < 2048),
        Target("The time limit is kept to within 2 s", f"{late_s:.1f} s over, with start-up", late_s <= 2),
        Target(
            "An infeasible problem names its cause",
            hopeless.plan.reason or hopeless.plan.status,
            hopeless.plan.status == "infeasible" and "router" in (hopeless.plan.reason or ""),
        ),
    ]


def _auto_table(auto: dict[Case, Result]) -> Table:
    rows = []
    for case, result in auto.items():
        plan = result.plan
        values = plan.objective, case.reference_ms, plan.bound, case.reference_bound_ms
        times = result.first_plan_s, plan.seconds
        rows.append(
            [
                case.name,
                plan.status,
                *(figure(ms, ".3f") for ms in values),
                *(figure(s, ".1f") for s in times),
            ]
        )
    columns = [
        "Case",
        "Status",
        "Value",
        "Reference",
        "Bound",
        "Reference bound",
        "First plan, s",
        "Ended, s",
    ]
    return Table("auto", columns, rows)


def _gateway_study(grid: Network) -> Table:
    rows = []
    for gateway, place in _PLACES.items():
        row = [place]
        for rate_mbps in _STUDY_RATES_MBPS:
            changes = {
                node.id: {"gateway": node.id == gateway, "demand_mbps": rate_mbps} for node in grid.nodes
            }
            plan = plan_deadlines(grid.with_nodes(changes), time_limit_s=_STUDY_LIMIT_S)
            row += [figure(plan.objective, ".2f"), figure(plan.bound, ".2f")]
        rows.append(row)
    columns = [f"{kind} at {mbps:g} Mbit/s" for mbps in _STUDY_RATES_MBPS for kind in ("Value", "Bound")]
    return Table("Where to put the gateway on a 5×5 grid", ["Gateway", *columns], rows)
