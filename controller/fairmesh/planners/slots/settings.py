"""The `properties.slots` section of a network file."""

from pydantic import Field

from fairmesh.errors import InputError
from fairmesh.network.model import Network
from fairmesh.network.routes import given_parents, given_routes
from fairmesh.planners.common.result import RouteSource, Settings


class SlotsSettings(Settings):
    gateways: int | None = Field(
        default=None, ge=1, description="Gateways to place, the marked ones included. Default: those, or 1."
    )
    slots: int = Field(default=64, ge=1, le=10_000, description="Slots in a frame.")
    rate_mbps: float = Field(default=24.0, gt=0, description="Rate of a link without capacity_mbps.")
    sinr_threshold: float = Field(
        default=50.0, gt=0, description="Least signal to interference and noise: a plain ratio, not dB."
    )
    tx_power_mw: float = Field(default=7.5, gt=0, description="Full power, as measured at 1 m.")
    noise_mw: float = Field(default=1.5e-10, gt=0, description="Noise at a receiver.")
    path_loss_exponent: float = Field(
        default=3.0, gt=0, le=10, description="Power falls with distance to this exponent."
    )
    pair_inequalities: bool = Field(
        default=True, description="For the paper's methods: add its inequalities (29) to the model WMN1."
    )
    routes: RouteSource = Field(
        default="free", description="given: each router keeps the parent that properties.routes gives it."
    )


def fixed_parents(network: Network, settings: SlotsSettings) -> dict[str, str]:
    if settings.routes == "free":
        return {}
    if not given_routes(network):
        raise InputError("routes is 'given', but the network has no properties.routes")
    return given_parents(network)
