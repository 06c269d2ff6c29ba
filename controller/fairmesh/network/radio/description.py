"""`properties.radio`: a preset's name, or a datasheet's figures over a preset."""

import math
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from fairmesh.errors import InputError, describe_invalid, did_you_mean
from fairmesh.network.model import Amount, Network, Positive

DEFAULT_PRESET = "omni-5ghz"
_THERMAL_NOISE_DBM_PER_HZ = -174.0

# Two streams in 20 MHz, with sensitivities typical of outdoor equipment. 802.11ac adds the last rate.
_RATES_MBPS = (14.4, 28.9, 43.3, 57.8, 86.7, 115.6, 130.0, 144.4, 173.3)
_SENSITIVITIES_DBM = (-92, -90, -88, -85, -81, -77, -75, -73, -69)
_AC_RATES = [{"mbps": m, "sensitivity_dbm": s} for m, s in zip(_RATES_MBPS, _SENSITIVITIES_DBM, strict=True)]

# Power and gain add up to Europe's limits. The two 5 GHz presets have no channel in common.
PRESETS: dict[str, dict[str, Any]] = {
    "omni-5ghz": {
        "frequency_mhz": 5540,
        "channels": [100, 104, 108, 112, 116],
        "tx_power_dbm": 20,
        "antenna_gain_dbi": 10,
        "path_loss_exponent": 2.3,
        "rates": _AC_RATES,
    },
    "omni-2.4ghz": {
        "frequency_mhz": 2437,
        "channels": [1, 6, 11],
        "tx_power_dbm": 12,
        "antenna_gain_dbi": 8,
        "path_loss_exponent": 2.3,
        "rates": _AC_RATES[:-1],
    },
    "dish-5ghz": {
        "frequency_mhz": 5650,
        "channels": [120, 124, 128, 132, 136, 140],
        "tx_power_dbm": 7,
        "antenna_gain_dbi": 23,
        "path_loss_exponent": 2.0,
        "rates": _AC_RATES,
    },
}


class _Figures(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Rate(_Figures):
    mbps: Positive
    sensitivity_dbm: float = Field(ge=-200, lt=0)


class Radio(_Figures):
    preset: str
    frequency_mhz: float = Field(ge=30, le=300_000)
    channels: list[Annotated[int, Field(ge=1)]] = Field(min_length=1)
    channel_width_mhz: Positive = 20.0
    tx_power_dbm: float = Field(ge=-50, le=70)
    antenna_gain_dbi: float = Field(ge=-20, le=70)
    cable_loss_db: Amount = 0.0
    """At each end."""
    rates: list[Rate] = Field(min_length=1)
    efficiency: float = Field(default=0.6, gt=0, le=1)
    """The share of a rate that is left for traffic after preambles, acknowledgements and backoff."""
    noise_figure_db: Amount = 6.0
    mast_m: Amount = 10.0
    """The antenna's height above the ground."""
    path_loss_exponent: float = Field(ge=1.5, le=10)
    fade_margin_db: Amount = 10.0
    fresnel_clearance: float = Field(default=0.6, ge=0, le=2)
    """The share of the first Fresnel zone's radius that the ground must leave free."""

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, given: object) -> object:
        figures = {"preset": given} if isinstance(given, str) else given
        if not isinstance(figures, dict):
            raise ValueError("expected the name of a preset, or an object")
        frequency_mhz = figures.get("frequency_mhz")
        low_band = isinstance(frequency_mhz, int | float) and frequency_mhz < 3000
        name = str(figures.get("preset", "omni-2.4ghz" if low_band else DEFAULT_PRESET))
        if name not in PRESETS:
            raise ValueError(f"unknown preset{did_you_mean(name, PRESETS)}: choose from {', '.join(PRESETS)}")
        return {"preset": name} | PRESETS[name] | figures

    @field_validator("channels")
    @classmethod
    def _check_channels(cls, channels: list[int]) -> list[int]:
        if len(set(channels)) < len(channels):
            raise ValueError("a channel is listed twice")
        return channels

    @property
    def noise_dbm(self) -> float:
        return (
            _THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(self.channel_width_mhz * 1e6) + self.noise_figure_db
        )

    @property
    def signal_at_1m_dbm(self) -> float:
        from fairmesh.network.radio.propagation import path_loss_db  # --help need not wait for numpy

        gains_db = 2 * (self.antenna_gain_dbi - self.cable_loss_db)
        return self.tx_power_dbm + gains_db - float(path_loss_db(1.0, self.frequency_mhz))

    @property
    def weakest_signal_dbm(self) -> float:
        return min(rate.sensitivity_dbm for rate in self.rates)

    def capacity_mbps(self, rate: Rate) -> float:
        return float(f"{rate.mbps * self.efficiency:.4g}")

    def sinr_db(self, capacity_mbps: float) -> float:
        """The least signal to interference and noise that gives this capacity, or else the greatest one."""
        wanted_mbps = min(capacity_mbps, max(map(self.capacity_mbps, self.rates)))
        enough = (rate.sensitivity_dbm for rate in self.rates if self.capacity_mbps(rate) >= wanted_mbps)
        return min(enough) - self.noise_dbm


def parse_radio(description: object, place: str) -> Radio:
    try:
        return Radio.model_validate(description)
    except ValidationError as error:
        raise InputError(describe_invalid(error, place, Radio.model_fields)) from error


def radio_of(network: Network) -> Radio | None:
    """The radio on every roof, if the file describes one."""
    description = network.properties.get("radio")
    if description is None:
        return None
    try:
        return parse_radio(description, "properties.radio")
    except InputError:
        # Files from before this key may hold a remark of their own there, and have no need of a radio.
        ours = description in list(PRESETS) or (
            isinstance(description, dict) and description.keys() & Radio.model_fields.keys()
        )
        if network.links and not ours:
            return None
        raise
