"""The `design` section of a network file."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from fairmesh.errors import InputError, describe_invalid
from fairmesh.network.model import Amount, Network

if TYPE_CHECKING:
    from fairmesh.network.radio.description import Radio

DEFAULT_TIME_LIMIT_S = 60.0
_PLACE = "properties.design"
_DISH_PRESET = "dish-5ghz"


class DesignSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    budget: Amount | None = Field(
        default=None, description="The most that routers, radios, dishes and new lines may cost in all."
    )
    spare_airtime: float = Field(
        default=0.2, ge=0, le=0.95, description="The share of every radio's time to leave free."
    )
    router_cost: Amount = Field(default=100.0, description="Price of a router with its mast and cables.")
    radio_cost: Amount = Field(default=60.0, description="Price of the radio that talks to neighbours.")
    dish_cost: Amount = Field(default=80.0, description="Price of one dish with its radio.")
    line_cost: Amount = Field(
        default=2000.0, description="Price of a new line at a site without install_cost."
    )
    dish: str | dict[str, Any] = Field(
        default=_DISH_PRESET, description="The radio between relays, described as for --radio."
    )

    def dish_beside(self, local: "Radio") -> "Radio":
        """The dishes' radio, on those of its channels that the local radio does not use."""
        from fairmesh.network.radio.description import parse_radio  # with numpy, which `--help` need not load

        given = self.dish if isinstance(self.dish, str) else {"preset": _DISH_PRESET} | self.dish
        dish = parse_radio(given, f"{_PLACE}.dish")
        channels = [channel for channel in dish.channels if channel not in local.channels]
        if not channels:
            raise InputError(
                f"{_PLACE}.dish.channels: the dishes need a channel that the radio does not list"
            )
        return dish.model_copy(update={"channels": channels})


def design_settings(network: Network, overrides: Mapping[str, Any]) -> DesignSettings:
    section = network.properties.get("design") or {}
    if not isinstance(section, dict):
        raise InputError(f"{_PLACE}: expected an object of settings")
    try:
        return DesignSettings.model_validate({**section, **overrides})
    except ValidationError as error:
        raise InputError(describe_invalid(error, _PLACE, DesignSettings.model_fields)) from error
