"""The `relays` section of a network file."""

from typing import Any, Literal

from pydantic import Field

from fairmesh.network.model import Amount, Network, Positive
from fairmesh.network.radio import description
from fairmesh.planners.common.result import Settings

GEOMETRY_INTERFERENCE_M = 4000.0


class Radio(Settings):
    power_dbm: float
    """As received at one metre."""
    exponent: Positive
    steps_dbm_mbps: list[tuple[float, Amount]]
    """The weakest signal at which each rate works."""


class BackboneRadio(Radio):
    """IEEE 802.16 WirelessMAN-SC, 20 MHz."""

    power_dbm: float = 10.0
    exponent: Positive = 2.4
    steps_dbm_mbps: list[tuple[float, Amount]] = Field(default=[(-78.0, 32.0), (-71.0, 64.0), (-62.0, 96.0)])


class LocalRadio(Radio):
    """IEEE 802.16 WirelessMAN-OFDM, 20 MHz, which the channels divide among them."""

    power_dbm: float = 15.0
    exponent: Positive = 2.8
    steps_dbm_mbps: list[tuple[float, Amount]] = Field(
        default=[(-86.0, 16.0), (-84.0, 24.0), (-79.0, 32.0), (-77.0, 48.0), (-72.0, 64.0), (-71.0, 72.0)]
    )


class RelaysSettings(Settings):
    channels: int = Field(default=3, ge=1, description="Local channels that the stations choose from.")
    rates: Literal["links", "geometry"] | None = Field(
        default=None,
        description="Take rates from the listed links, or from distances. Default: links, if any are listed.",
    )
    interference_m: Amount | None = Field(
        default=None,
        description="Stations this close need different channels. "
        "Default: 4000 with geometry; with links, linked stations do.",
    )
    backbone: BackboneRadio = Field(
        default=BackboneRadio(),
        description="With geometry, the radio between stations: power_dbm, exponent, steps_dbm_mbps.",
    )
    local: LocalRadio = Field(
        default=LocalRadio(),
        description="With geometry, the radio to subscribers: power_dbm, exponent, steps_dbm_mbps.",
    )

    def rate_source(self, network: Network) -> Literal["links", "geometry"]:
        return self.rates or ("links" if network.links else "geometry")

    @classmethod
    def implied_by(cls, radio: description.Radio) -> dict[str, Any]:
        return {"channels": len(radio.channels)}
