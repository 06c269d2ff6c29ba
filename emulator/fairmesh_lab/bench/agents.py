"""What the agents achieve with no controller, in the simulator."""

import math
import re
from collections.abc import Callable
from functools import partial
from statistics import fmean, median
from typing import NamedTuple, TypeVar

from pydantic import BaseModel

from fairmesh.network import Network, load_network
from fairmesh.network.generators import generate_mesh
from fairmesh.planners.forest import plan_forest, splittable_service_level
from fairmesh.report.view import Bar, BarChart, Table
from fairmesh.storage import write_whole
from fairmesh_agent import protocol
from fairmesh_lab.bench import peers
from fairmesh_lab.bench.forest import CASES, Case
from fairmesh_lab.bench.planning import figure
from fairmesh_lab.bench.section import Inputs, Section, Target
from fairmesh_lab.evening.schedule import evening
from fairmesh_lab.simulator import SimulatedMesh, Simulation, simulate
from fairmesh_lab.simulator.evening import LEARNING_S, SimulatedEvening, simulate_evening

R = TypeVar("R", bound=BaseModel)

_OPTIMA = {"forest-grid121": 1.5267, "forest-random100": 1.5152}
"""For the other meshes, the forest suite's best known value is the proved optimum."""
_MOST_ROUTERS_AT_EVERY_SEED = 150
_EVENING_SEEDS, _EVENING_LOAD, _EVENING_S = 3, 0.5, 900.0
_WINDOW_S = 10.0

_METHOD = f"""\
`fairmesh-lab simulate`: the agents' own code in virtual time, with each file's loss and constant demands,
until it has settled. Service levels are shares of the proved optimum, and bounds are multiples of the optimum
with splittable traffic. The search is random, so the table gives the number of seeds, which is less above
{_MOST_ROUTERS_AT_EVERY_SEED} routers. Its last three columns are medians. Where shortest paths already reach
1, the mesh hangs on one link and no routing can help. Control traffic is in whole frames, on the busiest
interface in its busiest {_WINDOW_S:g} s of rounds; the first also hold the exchange of all mesh routes.
Changes of parent are counted in simulated evenings of {_EVENING_S:g} s on grid25, at load
{_EVENING_LOAD:g}."""


class _Row(NamedTuple):
    name: str
    runs: list[Simulation]
    shares: list[float]
    shortest_share: float
    bound_ratio: float


def run(inputs: Inputs) -> Section:
    chosen = (
        [Case("diamond", "headroom", 5, 0)] if inputs.quick else [c for c in CASES if "budget" not in c.name]
    )
    networks = {case: load_network(path) for case in chosen if (path := case.path(inputs)) and path.exists()}
    rows = [_headroom(case, net, inputs) for case, net in networks.items() if case.objective == "headroom"]
    flows = {
        case: search(case.name, net, 0, inputs) for case, net in networks.items() if case.objective == "flow"
    }
    mean, worst = fmean(fmean(row.shares) for row in rows), min(min(row.shares) for row in rows)
    loosest = max(row.bound_ratio for row in rows)
    loops = sum(run.loops_seen for run in [*flows.values(), *(run for row in rows for run in row.runs)])
    targets = [
        Target("Service level: on average 0.99 of the optimum", f"{mean:.3f}", mean >= 0.99),
        Target("Service level: 0.95 at worst", f"{worst:.3f} at worst", worst >= 0.95),
        Target("Bound within 15% of the splittable optimum", f"{loosest - 1:.1%} at worst", loosest <= 1.15),
        Target("No loop after any event", f"{loops} seen", loops == 0),
        *(_flow_target(case, run) for case, run in flows.items()),
    ]
    if not inputs.quick:
        grid = load_network(inputs.cases / "grid25.json")
        wanted = "grid25: rounds end, and cost under 2 kB/s an interface"
        targets += [
            Target(wanted, *_round_traffic(SimulatedMesh(grid))),
            _many_gateways(),
            _parent_changes(grid, inputs),
        ]
    bars = [
        Bar(f"{row.name}: {group}", share, group=group)
        for row in rows
        for group, share in (("agents", fmean(row.shares)), ("shortest paths", row.shortest_share))
    ]
    chart = BarChart("Service level, as a share of the optimum", "", bars)
    return Section("Agents alone", _METHOD, targets, [_headroom_table(rows), _flow_table(flows)], [chart])


def _once(title: str, kind: type[R], play: Callable[[], R], inputs: Inputs) -> R:
    """With a folder for results, one that is there from this version of the protocol is not played again."""
    if inputs.results is None:
        return play()
    name = re.sub(r"[^\w.]+", "-", f"simulated {title} {peers.source_checksum(protocol)}")
    if not (path := inputs.results / f"{name}.json").is_file():
        write_whole(path, play().model_dump_json())
    return kind.model_validate_json(path.read_bytes())


def search(name: str, network: Network, seed: int, inputs: Inputs) -> Simulation:
    return _once(f"{name} seed {seed}", Simulation, partial(simulate, network, seed=seed), inputs)


def _headroom(case: Case, network: Network, inputs: Inputs) -> _Row:
    optimum = _OPTIMA.get(case.name) or case.best_known or math.inf
    seeds = max(1, min(inputs.seeds, inputs.seeds * _MOST_ROUTERS_AT_EVERY_SEED // len(network.nodes)))
    runs = [search(case.name, network, seed, inputs) for seed in range(seeds)]
    return _Row(
        case.name,
        runs,
        [(run.service_level or 0) / optimum for run in runs],
        (plan_forest(network, method="shortest").service_level or 0) / optimum,
        max(run.bound or math.inf for run in runs) / (splittable_service_level(network) or 1),
    )


def _headroom_table(rows: list[_Row]) -> Table:
    columns = ["mesh", "seeds", "shortest paths", "agents", "at worst", "loosest bound"]
    return Table(
        "`headroom`",
        [*columns, "rounds", "moves", "settled, virtual s"],
        [
            [
                row.name,
                str(len(row.runs)),
                *(
                    f"{x:.3f}"
                    for x in (row.shortest_share, fmean(row.shares), min(row.shares), row.bound_ratio)
                ),
                f"{median(run.rounds for run in row.runs):.0f}",
                f"{median(run.moves for run in row.runs):.0f}",
                f"{median(run.settled_s or math.inf for run in row.runs):.0f}",
            ]
            for row in rows
        ],
    )


def _fairness(run: Simulation) -> float:
    return min(run.branch_fairness or 0, run.gateway_fairness or 0)


def _flow_target(case: Case, run: Simulation) -> Target:
    if case.best_known is None:
        said = any("not met" in warning for warning in run.warnings)
        measured = f"{len(run.unreachable)} unrouted; status {'says so' if said else 'is silent'}"
        return Target(
            f"{case.name}: all routed, and status says fairness is not met",
            measured,
            said and not run.unreachable,
        )
    most_gap = 0.05 if "grid" in case.name else 0.1
    met = _fairness(run) >= 0.9 - 1e-9 and run.gap is not None and run.gap < most_gap
    measured = f"{_fairness(run):.3f}; {figure(run.gap, '.1%')}"
    return Target(f"{case.name}: fairness at least 0.9; gap under {most_gap:.0%}", measured, met)


def _flow_table(runs: dict[Case, Simulation]) -> Table:
    return Table(
        "`flow`",
        ["mesh", "best known", "total flow", "bound", "branch fairness", "gateway fairness", "rounds"],
        [
            [
                case.name,
                *map(figure, (case.best_known, run.total_flow_mbps, run.bound)),
                *(figure(index, ".3f") for index in (run.branch_fairness, run.gateway_fairness)),
                str(run.rounds),
            ]
            for case, run in runs.items()
        ],
    )


def _round_traffic(mesh: SimulatedMesh) -> tuple[str, bool]:
    """Run until the first search is over. Returns the figures, and whether they are within the limit."""
    segments = [segment for node in mesh.nodes.values() for segment in node.segments.values()]
    first, busiest = mesh.network.gateways[0], list[float]()
    while len(busiest) < 2 or mesh.status(first).rounds_running:
        before = [segment.sent_bytes for segment in segments]
        mesh.run_for(_WINDOW_S)
        sent_bytes = max(now.sent_bytes - then for now, then in zip(segments, before, strict=True))
        busiest.append(sent_bytes / _WINDOW_S)
    return f"{busiest[0]:,.0f} B/s at the start, then {max(busiest[1:]):,.0f}", max(busiest) < 2000


def _many_gateways() -> Target:
    mesh = SimulatedMesh(generate_mesh("grid", 225, gateways=100, uplink_mbps=20))
    traffic, is_within = _round_traffic(mesh)
    gap = mesh.status(mesh.network.gateways[0]).gap
    measured = f"{len(mesh.offline())} offline, proved gap {figure(gap, '.1%')}, {traffic}"
    met = not mesh.offline() and gap is not None and is_within
    return Target("225 routers with 100 gateways: the same", measured, met)


def long_evening(grid: Network, seed: int, inputs: Inputs) -> SimulatedEvening:
    play = partial(simulate_evening, grid, evening(grid, _EVENING_LOAD, seed, _EVENING_S), seed=seed)
    return _once(f"evening seed {seed}", SimulatedEvening, play, inputs)


def _parent_changes(grid: Network, inputs: Inputs) -> Target:
    evenings = [long_evening(grid, seed, inputs) for seed in range(min(inputs.seeds, _EVENING_SEEDS))]
    rates = [each.later_changes_per_router_hour or 0.0 for each in evenings]
    return Target(
        f"After an evening's first {LEARNING_S:g} s: under 4 changes of parent a router an hour",
        ", ".join(f"{rate:.1f}" for rate in rates),
        fmean(rates) < 4,
    )
