"""Forests and channel plans over the air: what the model reports, beside what ns-3's 802.11 delivers."""

from statistics import geometric_mean
from typing import Any, NamedTuple

from fairmesh.network import Network
from fairmesh.planners import channels, forest
from fairmesh.planners.channels.generate import generate
from fairmesh.planners.forest.result import Forest
from fairmesh.report.view import Bar, BarChart, Table
from fairmesh_lab.bench.agents import search
from fairmesh_lab.bench.air import ns3
from fairmesh_lab.bench.air.cases import generated_cases, kept_cases
from fairmesh_lab.bench.planning import Measured, figure, measure
from fairmesh_lab.bench.section import Inputs, Section, Target

_TIME_LIMIT_S = 10.0
_ALLOWED, _RADIOS = (36, 40, 44), 2
_LARGE = 1000
_LARGE_LIMIT_S = 50.0

_METHOD = f"""
[Over the air](air.md#method) describes the trials and the cases; those that the suite generates are marked
*new*. The planners had {_TIME_LIMIT_S:g} s. The agents' forests are those on which the simulator settles. For
channels, every router has two radios and there are three channels, so a mesh's `1ch` and `2ch` cases are one
problem: it is planned once, and drawn at random for each.
"""


class Level(NamedTuple):
    reported: float
    measured: float

    @property
    def cells(self) -> list[str]:
        return [figure(self.reported, ".3f"), figure(self.measured, ".3f")]


Levels = dict[str, dict[str, Level]]
"""By case, and by who chose the forest."""


def run(inputs: Inputs) -> Section:
    ns3.program()
    cases = kept_cases(inputs.cases) | {f"{name}, new": mesh for name, mesh in generated_cases().items()}
    if inputs.quick:
        cases = dict([min(cases.items(), key=lambda case: len(case[1].nodes))])
    seconds, limit_s = (1.0, 1.0) if inputs.quick else (ns3.SECONDS, _TIME_LIMIT_S)

    def replayed(network: Network, plan: Forest) -> Level:
        replay = ns3.Replay(network, plan)
        return Level(replay.predicted, replay.service_level(seconds))

    routed: Levels = {}
    tuned: Levels = {}
    planned: dict[str | None, Level] = {}
    for seed, (name, network) in enumerate(cases.items()):
        routed[name] = {
            "shortest paths": replayed(network, forest.plan_forest(network, method="shortest")),
            "planner": replayed(network, forest.plan_forest(network, time_limit_s=limit_s)),
            "agents": replayed(network, search(f"air {name}", network, 0, inputs)),
        }
        if network.label not in planned:
            planned[network.label] = replayed(*_tuned(network, "auto", limit_s, 0))
        drawn = replayed(*_tuned(network, "random", limit_s, seed))
        tuned[name] = {"random": drawn, "planner": planned[network.label]}

    large, rows = _at_scale(*((40, 3.0) if inputs.quick else (_LARGE, _LARGE_LIMIT_S)))
    gains = _gains(routed, "planner", "shortest paths")
    return Section(
        "Over the air, in ns-3",
        _METHOD,
        [*_targets(routed, tuned), *large],
        [
            _table("Routes on the given channels", routed),
            _table("Channels and routes, with two radios and three channels", tuned),
            Table("At scale", ["planner", "service level", "bound", "seconds", "MiB"], rows),
        ],
        [
            BarChart(
                "The planner's forest over shortest paths, measured", "×", [Bar(*g) for g in gains.items()]
            )
        ],
    )


def _tuned(network: Network, method: str, limit_s: float, seed: int) -> tuple[Network, Forest]:
    plan = channels.plan_channels(
        network, method=method, time_limit_s=limit_s, seed=seed, allowed=_ALLOWED, radios=_RADIOS
    )
    return channels.retuned(network, plan), plan


def _gains(levels: Levels, who: str, baseline: str) -> dict[str, float]:
    return {case: level[who].measured / level[baseline].measured for case, level in levels.items()}


def _targets(routed: Levels, tuned: Levels) -> list[Target]:
    forests = {level for levels in (routed, tuned) for case in levels.values() for level in case.values()}
    ratios = [level.reported / level.measured for level in forests]
    targets = [
        Target(
            "the reported service level is 0.75 to 1.35 times the measured one",
            f"{geometric_mean(ratios):.2f} over {len(ratios)} forests, "
            f"from {min(ratios):.2f} to {max(ratios):.2f}",
            0.75 <= geometric_mean(ratios) <= 1.35,
        )
    ]
    for who, whose, wanted in (("planner", "the planner's", 1.25), ("agents", "the agents'", 1.20)):
        gains = _gains(routed, who, "shortest paths")
        mean, worst = geometric_mean(gains.values()), min(gains, key=lambda case: gains[case])
        targets += [
            Target(
                f"{whose} forests carry {wanted:.2f} times what shortest paths do",
                f"{mean:.2f}",
                mean >= wanted,
            ),
            Target(
                f"none of {whose} forests is over 5% below shortest paths",
                f"the least is {gains[worst]:.2f}, on {worst}",
                gains[worst] >= 0.95,
            ),
        ]
    gains = _gains(tuned, "planner", "random")
    mean = geometric_mean(gains.values())
    wanted_text = "planned channels and routes carry 1.25 times what random channels do on shortest paths"
    return [
        *targets,
        Target(wanted_text, f"{mean:.2f}, and at least {min(gains.values()):.2f}", mean >= 1.25),
    ]


def _table(title: str, levels: Levels) -> Table:
    baseline, *others = next(iter(levels.values()))
    gains = {who: _gains(levels, who, baseline) for who in others}
    columns = ["case", f"{baseline}: reported", "measured"]
    columns += [column for who in others for column in (f"{who}: reported", "measured", "gain")]
    rows = [
        [
            case,
            *level[baseline].cells,
            *(cell for who in others for cell in (*level[who].cells, f"{gains[who][case]:.2f}")),
        ]
        for case, level in levels.items()
    ]
    return Table(title, columns, rows)


def _at_scale(routers: int, limit_s: float) -> tuple[list[Target], list[list[str]]]:
    network = generate("random", routers)
    runs: dict[str, Measured[Any]] = {
        "forest": measure(forest.PLANNER, network, time_limit_s=limit_s),
        "channels": measure(channels.PLANNER, network, time_limit_s=limit_s),
    }
    targets, rows = [], []
    for name, done in runs.items():
        rows.append([name, *map(figure, (done.plan.objective, done.plan.bound, done.wall_s, done.peak_mib))])
        targets.append(
            Target(
                f"`{name}` plans {routers:,} routers with channels in 60 s and 1 GiB",
                f"{done.wall_s:.1f} s with a limit of {limit_s:g} s, {done.peak_mib:.0f} MiB",
                done.plan.found and done.wall_s <= min(60.0, 1.1 * limit_s) and done.peak_mib <= 1024,
            )
        )
    return targets, rows
