"""The relays planner against its targets, and its methods side by side."""

from statistics import median

from fairmesh.network import Network, load_network
from fairmesh.planners.relays import PLANNER, RelaysPlan
from fairmesh.planners.relays.generate import generate
from fairmesh.report.view import Table
from fairmesh_lab.bench.planning import Measured, figure, measure
from fairmesh_lab.bench.section import Inputs, Section, Target

_PAPER_CASES = ("paper-a", "paper-b", "paper-c")
_TINY_CASES = ("tiny-links", "tiny-geometry")
_GENERATED = 20
_PROOF_LIMIT_S, _LARGE_LIMIT_S, _OTHER_METHODS_LIMIT_S = 10, 30, 15

_METHOD = f"""\
Each run is `fairmesh plan relays` in a process of its own, and its time includes Python's start-up.
The 58-node networks have the size, density, radios and demands of So and Liang's example, for which they
report 22 hours on a 3.06 GHz Xeon. They do not give its coordinates, so these are the three stored cases
and `fairmesh generate --for relays` with a random topology and seeds 1 to {_GENERATED}. The other methods
are cut off at {_OTHER_METHODS_LIMIT_S} s, far short of what the paper gave them. That the exact methods
agree with brute force is a test, `tests/planners/relays/test_against_brute_force.py`."""

Runs = dict[str, Measured[RelaysPlan]]


def run(inputs: Inputs) -> Section:
    def case(name: str) -> Network:
        return load_network(inputs.cases / f"relays-{name}.json")

    def compare(names: tuple[str, ...]) -> Runs:
        return {
            f"{name}, {method}": measure(
                PLANNER, case(name), method=method, time_limit_s=_OTHER_METHODS_LIMIT_S
            )
            for name in names
            for method in PLANNER.methods
        }

    if inputs.quick:
        tiny = {"tiny-links": measure(PLANNER, case("tiny-links"), time_limit_s=_PROOF_LIMIT_S)}
        return Section("Relays", _METHOD, tables=[_table("The default method", tiny)])

    networks = {name: case(name) for name in _PAPER_CASES}
    networks |= {f"seed {seed}": generate("random", seed=seed) for seed in range(1, _GENERATED + 1)}
    small = {
        name: measure(PLANNER, network, time_limit_s=_PROOF_LIMIT_S) for name, network in networks.items()
    }
    large = measure(PLANNER, case("large"), time_limit_s=_LARGE_LIMIT_S)
    methods = compare((*_TINY_CASES, *_PAPER_CASES))
    return Section(
        "Relays",
        _METHOD,
        targets=_targets(small, large, methods),
        tables=[_table("The default method", small | {"large": large}), _table("All methods", methods)],
    )


def _targets(small: Runs, large: Measured[RelaysPlan], methods: Runs) -> list[Target]:
    times_s = [run.wall_s for run in small.values()]
    proved = sum(run.plan.status in ("optimal", "infeasible") for run in small.values())
    relays, bound = large.plan.objective, large.plan.bound
    peak_mib = max(run.peak_mib for run in (*small.values(), large, *methods.values()))
    overrun_s = max(
        max(times_s) - _PROOF_LIMIT_S,
        large.wall_s - _LARGE_LIMIT_S,
        *(run.wall_s - _OTHER_METHODS_LIMIT_S for run in methods.values()),
    )
    return [
        Target(
            "Every 58-node network proved within 10 s",
            f"{proved} of {len(small)}, the slowest in {max(times_s):.1f} s",
            proved == len(small) and max(times_s) <= _PROOF_LIMIT_S,
        ),
        Target("The median within 3 s", f"{median(times_s):.1f} s", median(times_s) <= 3),
        Target(
            "232 nodes in 30 s: at most 36 relays, with a bound of at least 34",
            f"{figure(relays)} relays, bound {figure(bound)}",
            relays is not None and relays <= 36 and (bound or 0) >= 34,
        ),
        Target("Memory under 1 GiB", f"{peak_mib:.0f} MiB at most", peak_mib < 1024),
        Target("The time limit kept to within 2 s", f"{overrun_s:.1f} s over at most", overrun_s <= 2),
    ]


def _table(title: str, runs: Runs) -> Table:
    rows = [
        [
            name,
            run.plan.status,
            *map(figure, (run.plan.objective, run.plan.bound)),
            figure(run.plan.iterations, "d"),
            figure(run.first_plan_s, ".2f"),
            f"{run.wall_s:.1f}",
        ]
        for name, run in runs.items()
    ]
    return Table(title, ["Run", "Status", "Relays", "Bound", "Iterations", "First plan, s", "Time, s"], rows)
