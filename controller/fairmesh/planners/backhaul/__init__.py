"""Which routers should get a wired line, and of what size, to meet delay and jitter limits at least cost?

After Wen, Lin, Tzeng and Lee, "Backhaul and Routing Assignments with End-to-End QoS Constraints for
Wireless Mesh Networks" (2009).
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from fairmesh.network.model import Network
from fairmesh.planners.backhaul.methods import METHODS
from fairmesh.planners.backhaul.result import BackhaulPlan
from fairmesh.planners.backhaul.settings import BackhaulSettings
from fairmesh.planners.backhaul.verify import check
from fairmesh.planners.common.planner import DEFAULT_TIME_LIMIT_S, Planner
from fairmesh.planners.common.result import Progress

__all__ = ["PLANNER", "BackhaulPlan", "BackhaulSettings", "plan_backhaul"]

PLANNER = Planner(
    name="backhaul",
    question="Which routers get a wired line, of what size, at least cost?",
    settings_type=BackhaulSettings,
    plan_type=BackhaulPlan,
    methods=METHODS,
    check=check,
    ignores=("tx_power_mw", "noise_mw", "backbone_mbps", "local_mbps"),
)


def plan_backhaul(
    network: Network,
    *,
    method: str = "auto",
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    seed: int = 0,
    on_progress: Callable[[Progress], None] | None = None,
    max_delay_ms: float | None = None,
    max_jitter_ms: float | None = None,
    packet_bytes: float | None = None,
    relay_mbps: float | None = None,
    access_mbps: float | None = None,
    configs: Sequence[Mapping[str, Any]] | None = None,
    clients: Sequence[Mapping[str, Any]] | None = None,
) -> BackhaulPlan:
    """The cheapest backhauls found in time. A setting that is left out comes from the network's file."""
    settings: dict[str, Any] = {
        "max_delay_ms": max_delay_ms,
        "max_jitter_ms": max_jitter_ms,
        "packet_bytes": packet_bytes,
        "relay_mbps": relay_mbps,
        "access_mbps": access_mbps,
        "configs": configs,
        "clients": clients,
    }
    given = {name: value for name, value in settings.items() if value is not None}
    return PLANNER.plan(
        network, method=method, time_limit_s=time_limit_s, seed=seed, on_progress=on_progress, **given
    )
