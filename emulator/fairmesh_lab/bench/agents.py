"""What the agents achieve with no controller, in the simulator."""

from random import Random
from statistics import fmean
from typing import NamedTuple

from fairmesh.network import Network, load_network
from fairmesh.network.generators import generate_mesh
from fairmesh.planners.forest import plan_forest, splittable_service_level
from fairmesh.report.view import Bar, BarChart, Table
from fairmesh_lab.bench import seed_variance
from fairmesh_lab.bench.forest import CASES, Case
from fairmesh_lab.bench.planning import figure
from fairmesh_lab.bench.section import Inputs, Section, Target
from fairmesh_lab.simulator import SimulatedMesh, Simulation, simulate

_RESEEDED = "forest-grid49"
_WINDOW_S = 10.0
_WOBBLE_S = 3600.0
_WOBBLE_STEP_S = 20.0

_METHOD = f"""\
`fairmesh-lab simulate`, seed 0: the agents' own code in virtual time, with each file's loss, until it has
settled. Service levels are shares of the best known values of the [forest table](#forest), and
bounds are multiples of the optimum with splittable traffic. With prices off, routers still descend the same
potential, but no multiplier is updated. Where shortest paths already reach 1, the mesh hangs on one link and
no routing can help. Control traffic is in whole frames, on the busiest interface in its busiest
{_WINDOW_S:g} s of rounds. In the hour of wobble, each demand of grid25 is drawn afresh within 20% every
{_WOBBLE_STEP_S:g} s, and the agents only measure it.

The search is random, so one of the harder meshes is run at {seed_variance.SEARCH_SEEDS} seeds. Hot spots
are made as in the [routing benchmark](#routing), once the mesh has settled. They count as relieved from when
nothing is overloaded for the rest of {seed_variance.WATCH_S} s."""


class _Row(NamedTuple):
    case: Case
    run: Simulation
    share: float
    unpriced_share: float
    shortest_share: float
    bound_ratio: float


def run(inputs: Inputs) -> Section:
    chosen = (
        [Case("diamond", "headroom", 5, 0)] if inputs.quick else [c for c in CASES if "budget" not in c.name]
    )
    networks = {case: load_network(path) for case in chosen if (path := case.path(inputs)) and path.exists()}
    rows = [_headroom(case, network) for case, network in networks.items() if case.objective == "headroom"]
    flows = {case: simulate(network) for case, network in networks.items() if case.objective == "flow"}
    shares, bounds = [row.share for row in rows], [row.bound_ratio for row in rows]
    loops = sum(run.loops_seen for run in [*flows.values(), *(row.run for row in rows)])
    targets = [
        Target(
            "Service level: on average 0.96 of the best known", f"{fmean(shares):.3f}", fmean(shares) >= 0.96
        ),
        Target("Service level: 0.90 on each mesh", f"{min(shares):.3f} at worst", min(shares) >= 0.9),
        Target(
            "Bound within 15% of the splittable optimum",
            f"{max(bounds) - 1:.1%} at worst",
            max(bounds) <= 1.15,
        ),
        Target("No loop after any event", f"{loops} seen", loops == 0),
        *(
            Target(
                "nyc-907 settles within 60 s of wall time", f"{row.run.seconds:.0f} s", row.run.seconds <= 60
            )
            for row in rows
            if row.case.name == "nyc-907" and row.run.settled_s
        ),
        *(_flow_target(case, run) for case, run in flows.items()),
    ]
    tables = [_headroom_table(rows), _flow_table(flows)]
    if not inputs.quick:
        reseeded = next(case for case in chosen if case.name == _RESEEDED)
        grid = load_network(inputs.cases / "grid25.json")
        targets += [_round_traffic("grid25", grid), _many_gateways(), _wobble(grid)]
        targets.append(seed_variance.search_target(_RESEEDED, networks[reseeded], reseeded.best_known or 0.0))
        tables.append(seed_variance.hot_spot_table({"grid25": grid, _RESEEDED: networks[reseeded]}))
    bars = [
        Bar(f"{row.case.name}: {group}", share, group=group)
        for row in rows
        for group, share in (("agents", row.share), ("shortest paths", row.shortest_share))
    ]
    chart = BarChart("Service level, as a share of the best known", "", bars)
    return Section("Agents alone", _METHOD, targets, tables, [chart])


def _headroom(case: Case, network: Network) -> _Row:
    assert case.best_known
    priced, unpriced = simulate(network), simulate(network, prices=False)
    shortest = plan_forest(network, method="shortest")
    levels = [(plan.service_level or 0) / case.best_known for plan in (priced, unpriced, shortest)]
    ratio = (priced.bound or float("inf")) / (splittable_service_level(network) or 1)
    return _Row(case, priced, levels[0], levels[1], levels[2], ratio)


def _headroom_table(rows: list[_Row]) -> Table:
    columns = ["mesh", "shortest paths", "prices off", "agents", "bound", "rounds", "moves"]
    return Table(
        "`headroom`",
        [*columns, "all online, virtual s", "settled, virtual s", "wall s"],
        [
            [
                row.case.name,
                *(f"{x:.3f}" for x in (row.shortest_share, row.unpriced_share, row.share, row.bound_ratio)),
                *map(str, (row.run.rounds, row.run.moves)),
                *(
                    figure(seconds, ".1f")
                    for seconds in (row.run.attached_s, row.run.settled_s, row.run.seconds)
                ),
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


def _busiest_bytes_per_s(mesh: SimulatedMesh) -> float:
    """Run until the first episode is over."""
    segments = [segment for node in mesh.nodes.values() for segment in node.segments.values()]
    first, busiest = mesh.network.gateways[0], 0
    while mesh.now < _WINDOW_S or mesh.status(first).rounds_running:
        before = [segment.sent_bytes for segment in segments]
        mesh.run_for(_WINDOW_S)
        busiest = max(busiest, *(now.sent_bytes - then for now, then in zip(segments, before, strict=True)))
    return busiest / _WINDOW_S


def _round_traffic(name: str, network: Network) -> Target:
    rate = _busiest_bytes_per_s(SimulatedMesh(network))
    return Target(f"{name}: rounds end, and cost under 2 kB/s an interface", f"{rate:,.0f} B/s", rate < 2000)


def _many_gateways() -> Target:
    mesh = SimulatedMesh(generate_mesh("grid", 225, gateways=100, uplink_mbps=20))
    rate = _busiest_bytes_per_s(mesh)
    gap = mesh.status(mesh.network.gateways[0]).gap
    measured = f"{len(mesh.offline())} offline, proved gap {figure(gap, '.1%')}, {rate:,.0f} B/s"
    return Target(
        "225 routers with 100 gateways: the same",
        measured,
        not mesh.offline() and gap is not None and rate < 2000,
    )


def _wobble(network: Network) -> Target:
    mesh, rng = SimulatedMesh(network, measured=True, probing=False), Random(0)
    mesh.run_for(180)
    before = mesh.count("gateway_changes")
    for _ in range(round(_WOBBLE_S / _WOBBLE_STEP_S)):
        for node in network.nodes:
            mesh.set_demand(node.id, node.properties.demand_mbps * rng.uniform(0.8, 1.2))
        mesh.run_for(_WOBBLE_STEP_S)
    changes = (mesh.count("gateway_changes") - before) / len(network.nodes)
    return Target("An hour of 20% wobble: under one gateway change a router", f"{changes:.2f}", changes < 1)
