"""The planner's entry points."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from fairmesh.network.model import Network
from fairmesh.planners.common.field_notes import MEDIUM_FIELDS
from fairmesh.planners.common.planner import DEFAULT_TIME_LIMIT_S, Planner
from fairmesh.planners.common.result import Progress, RouteSource
from fairmesh.planners.common.run import Run
from fairmesh.planners.deadlines.result import DeadlinesPlan
from fairmesh.planners.deadlines.settings import DeadlinesSettings
from fairmesh.planners.deadlines.verify import check


def _solve(method: str, network: Network, settings: DeadlinesSettings, run: Run) -> DeadlinesPlan:
    from fairmesh.planners.deadlines.methods import solve  # Reading or verifying a plan needs no solver.

    return solve(method, network, settings, run)


PLANNER = Planner(
    name="deadlines",
    question="Which routes and slot schedule keep every flow's worst-case delay inside its deadline?",
    settings_type=DeadlinesSettings,
    plan_type=DeadlinesPlan,
    methods={name: partial(_solve, name) for name in ("auto", "exact", "reduced", "lagrangean", "cascade")},
    check=check,
    ignores=(
        "install_cost",
        "relay_mbps",
        "access_mbps",
        "tx_power_mw",
        "noise_mw",
        "backbone_mbps",
        "local_mbps",
        *MEDIUM_FIELDS,
    ),
)


def plan_deadlines(
    network: Network,
    *,
    method: str = "auto",
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    seed: int = 0,
    on_progress: Callable[[Progress], None] | None = None,
    slots: int | None = None,
    frame_ms: float | None = None,
    rate_mbps: float | None = None,
    interference_hops: int | None = None,
    conflicts: Sequence[Sequence[Sequence[str]]] | None = None,
    burst_kbit: float | None = None,
    deadline_ms: float | None = None,
    flows: Sequence[Mapping[str, Any]] | None = None,
    routes: RouteSource | None = None,
) -> DeadlinesPlan:
    """Routes and a schedule with the most time to spare for the worst-off flow.

    A setting that is left out comes from the network's `properties.deadlines`, or else has its default.
    """
    settings: dict[str, Any] = {
        "slots": slots,
        "frame_ms": frame_ms,
        "rate_mbps": rate_mbps,
        "interference_hops": interference_hops,
        "conflicts": conflicts,
        "burst_kbit": burst_kbit,
        "deadline_ms": deadline_ms,
        "flows": flows,
        "routes": routes,
    }
    given = {name: value for name, value in settings.items() if value is not None}
    return PLANNER.plan(
        network, method=method, time_limit_s=time_limit_s, seed=seed, on_progress=on_progress, **given
    )
