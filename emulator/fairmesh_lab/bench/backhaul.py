"""The backhaul planner against its targets, and against the paper's four algorithms."""

import math
from statistics import median

from fairmesh.network import Network, load_network
from fairmesh.network.generators import Topology
from fairmesh.planners.backhaul import PLANNER, BackhaulPlan
from fairmesh.planners.backhaul.generate import generate
from fairmesh.report.view import Bar, BarChart, Table
from fairmesh_lab.bench.planning import Measured, figure, measure
from fairmesh_lab.bench.section import Inputs, Section, Target

_BEST_KNOWN_COST = {"paper-hex": 451, "paper-grid": 452, "paper-random": 356}
_TOPOLOGIES: tuple[Topology, ...] = ("random", "grid", "hexagonal")
_PAPER_METHODS = ("lagrangean", "mrfa", "greedy", "random")
_PAPER_ROUTERS, _GENERATED = 49, 10
_PAPER_SCALE_S, _LARGE_S, _COMMUNITY_S, _COMPARISON_S = 60, 120, 30, 8

_METHOD = f"""\
Each figure is one run of `fairmesh plan backhaul`, in a process of its own, with seed 0. A gap is
(cost − bound) / bound, as in the paper, whose own gaps reach 31% on instances that it does not publish.
Seconds include Python's start. The best known costs are the lowest that any run has found.

The generated meshes come from `fairmesh generate --for backhaul`, taking the three shapes in turn.
Where the methods are compared, each has {_COMPARISON_S} s; `lagrangean` has a table of its own, with
{_PAPER_SCALE_S} s. Community meshes are planned as they are: every new backhaul costs 1.
"""

Runs = dict[str, Measured[BackhaulPlan]]


class _Bench:
    def __init__(self) -> None:
        self.overruns_s: list[float] = []
        self.peaks_mib: list[float] = []

    def run(self, network: Network, time_limit_s: float, method: str = "auto") -> Measured[BackhaulPlan]:
        measured = measure(PLANNER, network, method=method, time_limit_s=time_limit_s)
        self.overruns_s.append(measured.wall_s - time_limit_s)
        self.peaks_mib.append(measured.peak_mib)
        return measured

    def limits(self) -> list[Target]:
        peak_mib, overrun_s = max(self.peaks_mib), max(0, *self.overruns_s)
        return [
            Target("Memory under 1 GiB", f"at most {peak_mib:.0f} MiB", peak_mib < 1024),
            Target("The time limit is kept to within 2 s", f"at most {overrun_s:.1f} s over", overrun_s <= 2),
        ]


def run(inputs: Inputs) -> Section:
    bench = _Bench()

    def case(name: str, time_limit_s: float) -> Measured[BackhaulPlan]:
        return bench.run(load_network(inputs.cases / f"backhaul-{name}.json"), time_limit_s)

    cases = {name: case(name, _PAPER_SCALE_S) for name in ("tiny-clients", "infeasible")}
    refusal = cases["infeasible"].plan
    explained = Target("An infeasible problem says why", refusal.reason or "", refusal.status == "infeasible")
    if inputs.quick:
        return Section("Backhaul planning", _METHOD, [explained, *bench.limits()], [_table("Cases", cases)])

    cases |= {name: case(name, _PAPER_SCALE_S) for name in _BEST_KNOWN_COST}
    cases["large"] = case("large", _LARGE_S)
    shapes = [(_TOPOLOGIES[index % 3], index // 3) for index in range(_GENERATED)]
    generated = {
        f"{topology}, seed {seed}": bench.run(generate(topology, _PAPER_ROUTERS, seed), _PAPER_SCALE_S)
        for topology, seed in shapes
    }
    files = sorted(inputs.real.glob("*.json")) if inputs.real else []
    community = {path.stem: bench.run(load_network(path), _COMMUNITY_S) for path in files}
    comparison, chart = _compare_methods(bench)
    meshes = {name: load_network(inputs.cases / f"backhaul-{name}.json") for name in _BEST_KNOWN_COST}
    meshes |= {
        f"{topology}, seed {seed}": generate(topology, _PAPER_ROUTERS, seed) for topology, seed in shapes[:3]
    }
    relaxed = {name: bench.run(mesh, _PAPER_SCALE_S, "lagrangean") for name, mesh in meshes.items()}

    tables = [_table("Cases", cases), _table(f"Generated meshes of {_PAPER_ROUTERS} routers", generated)]
    tables += [_table("Community meshes", community)] if community else []
    tables.append(_table(f"`lagrangean` at {_PAPER_ROUTERS} routers", relaxed))
    gap = max(_gap(measured.plan) for measured in relaxed.values())
    wanted = f"`lagrangean`, {_PAPER_ROUTERS} routers, {_PAPER_SCALE_S} s: no gap above the paper's 31%"
    targets = [*_quality_targets(cases, generated), Target(wanted, f"at most {gap:.1%}", gap <= 0.31)]
    targets += [*_community_target(community), explained, *bench.limits()]
    return Section("Backhaul planning", _METHOD, targets, [*tables, comparison], [chart])


def _quality_targets(cases: Runs, generated: Runs) -> list[Target]:
    excess = max(
        (cases[name].plan.objective or math.inf) / cost - 1 for name, cost in _BEST_KNOWN_COST.items()
    )
    gaps = [_gap(measured.plan) for measured in generated.values()]
    large_gap = _gap(cases["large"].plan)
    scale = f"{_PAPER_ROUTERS} routers, {_PAPER_SCALE_S} s"
    return [
        Target(f"{scale}: cost within 2% of the best known", f"at most {excess:.1%} above", excess <= 0.02),
        Target(f"{scale}: median gap of ten meshes at most 2%", f"{median(gaps):.1%}", median(gaps) <= 0.02),
        Target(f"{scale}: no gap of the ten above 20%", f"at most {max(gaps):.1%}", max(gaps) <= 0.2),
        Target(f"196 routers, {_LARGE_S} s: gap at most 16%", f"{large_gap:.1%}", large_gap <= 0.16),
    ]


def _community_target(community: Runs) -> list[Target]:
    if not community:
        return []
    optimal = sum(measured.plan.status == "optimal" for measured in community.values())
    slowest_s = max(measured.wall_s for measured in community.values())
    outcome = f"{optimal} of {len(community)} proved optimal, the slowest in {slowest_s:.1f} s"
    return [Target("A plan for every community mesh", outcome, all(m.plan.found for m in community.values()))]


def _compare_methods(bench: _Bench) -> tuple[Table, BarChart]:
    rows, bars = [], []
    for topology in _TOPOLOGIES:
        for routers in (25, _PAPER_ROUTERS):
            network = generate(topology, routers)
            plans = {m: bench.run(network, _COMPARISON_S, m).plan for m in ("auto", *_PAPER_METHODS)}
            costs = (figure(plan.objective) for plan in plans.values())
            bounds = (figure(plans[method].bound) for method in ("auto", "lagrangean"))
            rows.append([topology, str(routers), *costs, *bounds])
            if routers == _PAPER_ROUTERS:
                bars += [
                    Bar(f"{topology}: {m}", p.objective, group=m) for m, p in plans.items() if p.objective
                ]
    columns = ["Mesh", "Routers", "auto", *_PAPER_METHODS, "Bound of auto", "Bound of lagrangean"]
    chart = BarChart(f"Cost by method at {_PAPER_ROUTERS} routers", "", bars)
    return Table("Cost by method", columns, rows), chart


def _table(title: str, runs: Runs) -> Table:
    rows = [
        [
            name,
            measured.plan.status,
            figure(measured.plan.objective),
            figure(measured.plan.bound),
            figure(measured.plan.gap, ".1%"),
            figure(measured.wall_s, ".1f"),
            figure(measured.peak_mib, ".0f"),
        ]
        for name, measured in runs.items()
    ]
    return Table(title, ["Mesh", "Status", "Cost", "Bound", "Gap", "Seconds", "MiB"], rows)


def _gap(plan: BackhaulPlan) -> float:
    return math.inf if plan.gap is None else plan.gap
