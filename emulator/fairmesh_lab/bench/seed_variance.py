"""How far the agents' results depend on the seed, since their search is random."""

import math
from statistics import fmean, median
from typing import NamedTuple

from fairmesh.network import Network
from fairmesh.planners.forest import plan_forest
from fairmesh.report.view import Table
from fairmesh_lab.bench.section import Target
from fairmesh_lab.bench.surge import RELIEF_S, calmed, worst_surge
from fairmesh_lab.lab.survey import level_for_all
from fairmesh_lab.lab.traffic import demands_mbps
from fairmesh_lab.simulator import SimulatedMesh, simulate

SEARCH_SEEDS = 20
HOT_SPOT_SEEDS = 10
WATCH_S = 2 * RELIEF_S
_PLANNING_S = 10.0


class _Relief(NamedTuple):
    after_s: float
    level_at_first: float
    level_at_last: float
    gateway_changes: int


def search_target(name: str, network: Network, best_known: float) -> Target:
    shares = [(simulate(network, seed=seed).service_level or 0) / best_known for seed in range(SEARCH_SEEDS)]
    return Target(
        f"{name}: 0.90 at each of {SEARCH_SEEDS} seeds",
        f"{fmean(shares):.3f} on average, {min(shares):.3f} at worst",
        min(shares) >= 0.9,
    )


def hot_spot_table(networks: dict[str, Network]) -> Table:
    rows = []
    for name, network in networks.items():
        calm = calmed(network, plan_forest(network, time_limit_s=_PLANNING_S).service_level or 0.0)
        reliefs = [_relieve(calm, seed) for seed in range(HOT_SPOT_SEEDS)]
        times_s = [relief.after_s for relief in reliefs]
        rows.append(
            [
                name,
                f"{sum(after_s <= RELIEF_S for after_s in times_s)} of {len(reliefs)}",
                *(f"{s:.0f}" if s <= WATCH_S else f"over {WATCH_S}" for s in (median(times_s), max(times_s))),
                f"{median(relief.level_at_first for relief in reliefs):.2f}",
                f"{median(relief.level_at_last for relief in reliefs):.2f}",
                f"{median(relief.gateway_changes for relief in reliefs) / len(network.nodes):.2f}",
            ]
        )
    columns = ["mesh", f"relieved within {RELIEF_S} s", "after, s", "the slowest, s"]
    return Table(
        f"Hot spots: medians of {HOT_SPOT_SEEDS} seeds",
        [*columns, "service level as it begins", "at the end", "gateway changes a router"],
        rows,
    )


def _relieve(calm: Network, seed: int) -> _Relief:
    mesh = SimulatedMesh(calm, seed=seed, measured=True, probing=False)
    mesh.run_until_settled()
    for name, rate_mbps in demands_mbps(worst_surge(calm, mesh.forest()).network).items():
        mesh.set_demand(name, rate_mbps)
    first, changes, after_s = level_for_all(mesh.forest()), mesh.count("gateway_changes"), math.inf
    for elapsed_s in range(1, WATCH_S + 1):
        mesh.run_for(1)
        after_s = math.inf if level_for_all(mesh.forest()) < 1 else min(after_s, elapsed_s)
    return _Relief(after_s, first, level_for_all(mesh.forest()), mesh.count("gateway_changes") - changes)
