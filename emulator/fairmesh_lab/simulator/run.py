"""One simulation from start to result."""

import math
import time
from collections.abc import Callable
from typing import Any

from fairmesh.errors import InputError
from fairmesh.network import Network
from fairmesh.planners.forest import PLANNER, ForestPlan
from fairmesh_agent.protocol.status import Status
from fairmesh_lab.scenario import Scenario
from fairmesh_lab.simulator.medium import Conditions
from fairmesh_lab.simulator.mesh import SimulatedMesh
from fairmesh_lab.timeline import Sample

_MOST_SAMPLES = 600
_ATTACH_LIMIT_S = 600.0


class Simulation(ForestPlan):
    """A `forest` result, with `objective` and `bound` as the agents hold them. Times are virtual."""

    attached_s: float | None = None
    settled_s: float | None = None
    moves: int = 0
    gateway_changes: int = 0
    rounds: int = 0
    control_bytes: int = 0
    loops_seen: int = 0
    samples: tuple[Sample, ...] = ()


def simulate(
    network: Network,
    *,
    seed: int = 0,
    scenario: Scenario | None = None,
    conditions: Conditions | None = None,
    prices: bool = True,
    sampled: bool = False,
    on_progress: Callable[[float], None] | None = None,
) -> Simulation:
    """Run the agents until they have settled, or through a scenario. Progress is told in virtual seconds."""
    require_gateway(network)
    started_at = time.monotonic()
    measured = scenario is not None and scenario.measured_demand
    mesh = SimulatedMesh(
        network, seed=seed, conditions=conditions, traffic=bool(scenario), measured=measured, prices=prices
    )
    samples: list[Sample] = []
    if scenario or sampled:
        interval_s = max(0.5, scenario.duration_s / _MOST_SAMPLES) if scenario else 1.0
        mesh.repeat(interval_s, lambda: samples.append(_sample(mesh)))
    if on_progress:
        mesh.repeat(0.5, lambda: on_progress(mesh.now))
    for event in scenario.in_order() if scenario else []:
        mesh.schedule_at(max(event.at_s, 0.1), lambda event=event: event.play(mesh))  # type: ignore[misc]

    limit_s = min(_ATTACH_LIMIT_S, scenario.duration_s if scenario else math.inf)
    mesh.run_for(min(0.1, limit_s))
    attached = (
        mesh.run_until(
            lambda: not mesh.offline(), limit_s - mesh.now, step_s=0.05 if len(mesh.nodes) < 200 else 0.25
        )
        is not None
    )
    attached_s = round(mesh.now, 2) if attached else None
    if scenario:
        mesh.run_for(max(0.0, scenario.duration_s - mesh.now))
        at_rest = all(node.router.at_rest for node in mesh.nodes.values() if node.router)
        settled_s = mesh.last_move_at if at_rest and not mesh.offline() else None
    else:
        settled_s = mesh.run_until_settled()

    return Simulation.model_validate(
        _forest_fields(mesh, settled_s is not None or scenario is not None)
        | {
            "seconds": round(time.monotonic() - started_at, 3),
            "seed": seed,
            "attached_s": attached_s,
            "settled_s": None if settled_s is None else round(settled_s, 2),
            "moves": mesh.count("moves"),
            "gateway_changes": mesh.count("gateway_changes"),
            "rounds": max(node.count("rounds") for node in mesh.nodes.values()),
            "control_bytes": mesh.control_bytes,
            "loops_seen": len(mesh.loops_seen),
            "samples": samples,
        }
    )


def require_gateway(network: Network) -> None:
    if not network.gateways:
        raise InputError("the network has no gateway: mark one in the file, or name one with --gateway")


def _gateway_statuses(mesh: SimulatedMesh) -> list[Status]:
    """One from each part of the mesh, since parts that are not joined hold their own rounds."""
    parts = {}
    for node in mesh.nodes.values():
        if node.router and node.router.live.tree.is_root:
            start = node.router.search.start
            parts[(start.rebalancing, start.leader) if start else (0, id(node))] = node
    return [node.status() for node in parts.values()]


def _as_held(mesh: SimulatedMesh, statuses: list[Status]) -> tuple[float | None, float | None]:
    """The objective and the bound of the whole mesh, from what the agents believe."""
    bounds = [status.bound for status in statuses if status.bound is not None]
    if PLANNER.settings(mesh.network).objective == "flow":
        flows_mbps = [status.total_flow_mbps for status in statuses if status.total_flow_mbps is not None]
        # Fairness within each part is a stricter rule than the whole mesh's, so its bound is of no use.
        return sum(flows_mbps) if flows_mbps else None, bounds[0] if bounds and len(statuses) == 1 else None
    levels = [status.service_level for status in statuses if status.service_level is not None]
    return min(levels, default=None), min(bounds, default=None)


def _sample(mesh: SimulatedMesh) -> Sample:
    forest = mesh.forest()
    flow = PLANNER.settings(mesh.network).objective == "flow"
    return Sample(
        round(mesh.now, 2),
        (forest.total_flow_mbps if flow else forest.service_level) if forest.parents else None,
        _as_held(mesh, _gateway_statuses(mesh))[1],
        mesh.count("moves"),
        mesh.count("gateway_changes"),
        sum(not mesh.is_online(name) for name in mesh.nodes),
    )


def _forest_fields(mesh: SimulatedMesh, finished: bool) -> dict[str, Any]:
    forest, statuses = mesh.forest(), _gateway_statuses(mesh)
    objective, bound = _as_held(mesh, statuses)
    # The agents hold these in single precision. Where they are right, print them without its noise.
    for exact in (forest.service_level, forest.total_flow_mbps):
        if objective and exact and math.isclose(objective, exact, rel_tol=1e-6):
            objective = exact
    warnings = [
        *forest.warnings,
        *dict.fromkeys(problem for status in statuses for problem in status.problems),
    ]
    if not finished:
        warnings.append(f"the mesh had not settled after {mesh.now:.0f} virtual seconds")
    return forest.model_dump() | {
        "planner": "forest",
        "method": "agents",
        "status": "feasible",
        "objective": objective,
        "bound": bound,
        "warnings": warnings,
    }
