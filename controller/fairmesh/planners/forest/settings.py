"""What an operator may ask of a forest."""

from typing import Literal

from pydantic import Field

from fairmesh.planners.common.result import Settings

Objective = Literal["headroom", "flow"]


class ForestSettings(Settings):
    objective: Objective = Field(
        default="headroom",
        description="headroom: the greatest service level. flow: the least total flow that is fair and fits.",
    )
    fairness: float = Field(
        default=0.9,
        ge=0,
        le=1,
        description="For flow: the least Jain's index among a gateway's branches, and among the gateways.",
    )
    budget: float = Field(
        default=0.0, ge=0, description="What new gateways may cost in all, each at its install_cost."
    )
    max_hops: int | None = Field(
        default=None, ge=0, description="The most links between a router and its gateway."
    )
