"""A relay plan: the stations, and the traffic that shows them to be enough."""

from pydantic import BaseModel, ConfigDict, Field

from fairmesh.planners.common.result import Plan


class _Entry(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Station(_Entry):
    id: str
    channel: int


class Access(_Entry):
    subscriber: str
    station: str
    up_mbps: float
    down_mbps: float


class Backbone(_Entry):
    """Both figures travel from the source to the target."""

    source: str
    target: str
    up_mbps: float
    down_mbps: float


class RelaysPlan(Plan):
    """`objective` counts the relays. `stations` lists the base stations too."""

    objective: int | None = None
    bound: int | None = None
    stations: list[Station] = Field(default=[])
    access: list[Access] = Field(default=[])
    backbone: list[Backbone] = Field(default=[])
    iterations: int | None = None
    """How many placements a Benders method put to its subproblem."""
