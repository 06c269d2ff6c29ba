"""On which roofs and channels do the fewest relays meet every subscriber's demand?

After So and Liang, "Optimal Placement and Channel Assignment of Relay Stations in Heterogeneous Wireless
Mesh Networks by Modified Bender's Decomposition".
"""

from collections.abc import Callable, Mapping
from typing import Any, Literal

from fairmesh.network import Network
from fairmesh.planners.common.field_notes import MEDIUM_FIELDS
from fairmesh.planners.common.planner import DEFAULT_TIME_LIMIT_S, Planner
from fairmesh.planners.common.result import Progress
from fairmesh.planners.relays import annealing, auto, benders, milp
from fairmesh.planners.relays.outcome import Method
from fairmesh.planners.relays.result import RelaysPlan
from fairmesh.planners.relays.settings import RelaysSettings
from fairmesh.planners.relays.verify import check

__all__ = ["PLANNER", "RelaysPlan", "RelaysSettings", "plan_relays"]

PLANNER = Planner(
    name="relays",
    question="On which roofs and channels do the fewest relays meet every demand?",
    settings_type=RelaysSettings,
    plan_type=RelaysPlan,
    methods={
        "auto": Method(auto.solve, counts_iterations=True),
        "benders": Method(benders.solve_original, counts_iterations=True),
        "modified-benders": Method(benders.solve_modified, counts_iterations=True),
        "milp": Method(milp.solve),
        "annealing": Method(annealing.solve, exact=False),
    },
    check=check,
    ignores=("install_cost", "relay_mbps", "access_mbps", "tx_power_mw", "noise_mw", *MEDIUM_FIELDS),
)


def plan_relays(
    network: Network,
    *,
    method: str = "auto",
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    seed: int = 0,
    on_progress: Callable[[Progress], None] | None = None,
    channels: int | None = None,
    rates: Literal["links", "geometry"] | None = None,
    interference_m: float | None = None,
    backbone: Mapping[str, Any] | None = None,
    local: Mapping[str, Any] | None = None,
) -> RelaysPlan:
    """The fewest relays found in time, verified. A setting left at None is taken from the network."""
    settings = {
        "channels": channels,
        "rates": rates,
        "interference_m": interference_m,
        "backbone": backbone,
        "local": local,
    }
    overrides = {name: value for name, value in settings.items() if value is not None}
    return PLANNER.plan(
        network, method=method, time_limit_s=time_limit_s, seed=seed, on_progress=on_progress, **overrides
    )
