"""Gateways, routes, powers and a slot schedule under additive interference (Gokbayrak and Yıldırım, 2013)."""

from collections.abc import Callable
from typing import Any

from fairmesh.network.model import Network
from fairmesh.planners.common.field_notes import MEDIUM_FIELDS
from fairmesh.planners.common.planner import DEFAULT_TIME_LIMIT_S, Planner
from fairmesh.planners.common.result import Progress, RouteSource
from fairmesh.planners.slots.methods import METHODS
from fairmesh.planners.slots.result import SlotsPlan
from fairmesh.planners.slots.settings import SlotsSettings
from fairmesh.planners.slots.verify import check

__all__ = ["PLANNER", "SlotsPlan", "SlotsSettings", "plan_slots"]

PLANNER = Planner(
    name="slots",
    question="Which gateways, routes, powers and slots give every router the largest multiple of its demand?",
    settings_type=SlotsSettings,
    plan_type=SlotsPlan,
    methods=METHODS,
    check=check,
    ignores=(
        "install_cost",
        "relay_mbps",
        "access_mbps",
        "backbone_mbps",
        "local_mbps",
        *MEDIUM_FIELDS,
    ),
)


def plan_slots(
    network: Network,
    *,
    method: str = "auto",
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    seed: int = 0,
    on_progress: Callable[[Progress], None] | None = None,
    gateways: int | None = None,
    slots: int | None = None,
    rate_mbps: float | None = None,
    sinr_threshold: float | None = None,
    tx_power_mw: float | None = None,
    noise_mw: float | None = None,
    path_loss_exponent: float | None = None,
    pair_inequalities: bool | None = None,
    routes: RouteSource | None = None,
) -> SlotsPlan:
    """The best verified schedule found in time. A setting that is left out comes from the network."""
    settings: dict[str, Any] = {
        "gateways": gateways,
        "slots": slots,
        "rate_mbps": rate_mbps,
        "sinr_threshold": sinr_threshold,
        "tx_power_mw": tx_power_mw,
        "noise_mw": noise_mw,
        "path_loss_exponent": path_loss_exponent,
        "pair_inequalities": pair_inequalities,
        "routes": routes,
    }
    given = {name: value for name, value in settings.items() if value is not None}
    return PLANNER.plan(
        network, method=method, time_limit_s=time_limit_s, seed=seed, on_progress=on_progress, **given
    )
