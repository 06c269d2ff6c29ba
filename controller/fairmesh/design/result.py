"""A finished design."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from fairmesh.network.model import Network
from fairmesh.planners.forest.advice.result import Failure
from fairmesh.planners.forest.result import ForestPlan


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Item(_Record):
    """Something to buy. A line also has its `site`, and the name of its `config`."""

    name: Literal["router", "radio", "dish", "line"]
    count: int
    unit_cost: float
    site: str | None = None
    config: str | None = None

    @property
    def cost(self) -> float:
        return self.count * self.unit_cost


class Hop(_Record):
    """The link from a site to its parent."""

    site: str
    parent: str
    radio: str
    parent_radio: str
    directional: bool
    channel: int
    distance_m: float
    bearing_deg: float
    back_bearing_deg: float
    signal_dbm: float
    capacity_mbps: float
    load_mbps: float
    busy: float
    """The share of the time that is taken at the busier end."""
    clearance: float | None = None
    """With terrain: the least room under the ray, in radii of the first Fresnel zone."""


class Step(_Record):
    name: str
    outcome: str
    seconds: float


class Design(_Record):
    format_version: Literal[1] = 1
    holds: bool
    """Whether every site is connected and gets its demand, within the budget."""
    reason: str | None = None
    cost: float
    bill: list[Item]
    relays: list[str]
    proposed_relays: int | None
    """How many the `relays` planner asked for, before cells had to share the air."""
    hops: list[Hop]
    forest: ForestPlan
    failures: list[Failure]
    """The worst first."""
    skipped: list[str]
    steps: list[Step]
    warnings: list[str]
    seconds: float
    network: Network = Field(exclude=True)
