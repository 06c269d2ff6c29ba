"""What the slots planner returns."""

from pydantic import Field

from fairmesh.planners.common.result import Plan


class SlotsPlan(Plan):
    """`objective` is the service level: the multiple of its demand that every router can send at once."""

    gateways: list[str] = Field(default_factory=list)
    parents: dict[str, str] = Field(default_factory=dict)
    """The next hop of every router that is not a gateway."""
    power_fraction: dict[str, float] = Field(default_factory=dict)
    """The share of its full power that each of those uses, in all its slots."""
    schedule: list[list[str]] = Field(default_factory=list)
    """For each slot of the frame, the routers that send to their parents."""
