"""`fairmesh design` against its targets, on bare tables of sites."""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fairmesh.network import load_network
from fairmesh.planners.forest import PLANNER, ForestPlan
from fairmesh.report.view import Table
from fairmesh_lab.bench import stopwatch
from fairmesh_lab.bench.planning import figure, measure
from fairmesh_lab.bench.section import Inputs, Section, Target
from fairmesh_lab.bench.villages import Shape, sites_table

Case = tuple[Shape, int, float, float]
"""The shape, the number of sites, their extent in metres, and each one's demand in Mbit/s."""

_SMALL: list[Case] = [
    ("scattered", 40, 1000, 1),
    ("scattered", 40, 3000, 5),
    ("hamlets", 40, 8000, 2),
    ("road", 40, 20_000, 10),
]
_LARGE: list[Case] = [("scattered", 300, 1000, 1), ("hamlets", 300, 15_000, 1), ("road", 300, 10_000, 3)]
_SMALL_LIMIT_S, _LARGE_LIMIT_S, _FOREST_LIMIT_S = 60, 120, 10

_METHOD = f"""\
Each run is `fairmesh design` with its report, in a process of its own, on a generated table of names and
positions with one gateway at a random site. The time limit is {_SMALL_LIMIT_S} s for 40 sites and \
{_LARGE_LIMIT_S} s for 300.
The last column is what `fairmesh plan forest` then finds on the output in {_FOREST_LIMIT_S} s. "Proposed" is
the `relays` planner's answer, in a model where cells do not share the air. No other tool was compared."""


@dataclass(frozen=True)
class _Run:
    case: Case
    design: dict[str, Any]
    wall_s: float
    cpu_s: float
    peak_mib: float
    forest: ForestPlan

    @property
    def served(self) -> bool:
        return self.forest.found and not self.forest.unreachable and (self.forest.service_level or 0) >= 1


def _measure(case: Case, time_limit_s: float, forest_limit_s: float = _FOREST_LIMIT_S) -> _Run:
    shape, count, extent_m, demand_mbps = case
    with tempfile.TemporaryDirectory() as name:
        sites, network, usage = (Path(name, file) for file in ("sites.csv", "network.json", "usage"))
        sites.write_text(sites_table(shape, count, extent_m, seed=count))
        command = [sys.executable, "-m", "fairmesh", "design", str(sites), "--json", "--output", str(network)]
        command += ["--report", str(Path(name, "report.html")), "--demand-mbps", str(demand_mbps)]
        timed = [sys.executable, "-m", stopwatch.__name__, str(usage), *command]
        cpu_before_s = _children_cpu_s()
        done = subprocess.run([*timed, "--time-limit", str(time_limit_s)], capture_output=True, text=True)
        cpu_s = _children_cpu_s() - cpu_before_s
        if not done.stdout:
            raise RuntimeError(f"design failed: {done.stderr}")
        wall_s, peak_mib = map(float, usage.read_text().split())
        forest = measure(PLANNER, load_network(network), time_limit_s=forest_limit_s).plan
    return _Run(case, json.loads(done.stdout), wall_s, cpu_s, peak_mib, forest)


def _children_cpu_s() -> float:
    times = os.times()
    return times.children_user + times.children_system


def run(inputs: Inputs) -> Section:
    if inputs.quick:
        return Section("Design", _METHOD, tables=[_table([_measure(("hamlets", 8, 3000, 1), 2, 1)])])
    small = [_measure(case, _SMALL_LIMIT_S) for case in _SMALL]
    large = [_measure(case, _LARGE_LIMIT_S) for case in _LARGE]
    served = sum(one.served for one in small + large)
    targets = [
        _in_time("40 sites: a design that holds, in 60 s", small, 60),
        _in_time("300 sites: the same in 5 minutes and 2 GiB", large, 300),
        Target(
            "`plan forest` on the output leaves nobody out, at a level of at least 1",
            f"{served} of {len(small + large)}",
            served == len(small + large),
        ),
    ]
    return Section("Design", _METHOD, targets=targets, tables=[_table(small + large)])


def _in_time(wanted: str, runs: list[_Run], most_s: float) -> Target:
    held = sum(one.design["holds"] for one in runs)
    wall_s, peak_mib = max(one.wall_s for one in runs), max(one.peak_mib for one in runs)
    measured = f"{held} of {len(runs)} hold, in at most {wall_s:.0f} s and {peak_mib:.0f} MiB"
    return Target(wanted, measured, held == len(runs) and wall_s <= most_s and peak_mib <= 2048)


def _table(runs: list[_Run]) -> Table:
    def row(one: _Run) -> list[str]:
        shape, count, extent_m, demand_mbps = one.case
        return [
            f"{count} {shape}, {extent_m / 1000:g} km, {demand_mbps:g} Mbit/s",
            figure(one.design["proposed_relays"]),
            str(len(one.design["relays"])),
            str(len(one.design["forest"]["gateways"]) - 1),
            f"{one.wall_s:.0f} ({one.cpu_s:.0f})",
            f"{one.peak_mib:.0f}",
            figure(one.design["forest"]["service_level"], ".2f"),
            figure(one.forest.service_level, ".2f"),
        ]

    columns = ["Sites", "Proposed", "Relays", "New lines", "Time (CPU), s", "MiB", "Service level"]
    return Table("Designs", [*columns, "By `plan forest`"], [row(one) for one in runs])
