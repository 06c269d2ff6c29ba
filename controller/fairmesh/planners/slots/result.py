"""What the slots planner returns."""

from fairmesh.planners.common.result import Plan


class SlotsPlan(Plan):
    """`objective` is the service level: the multiple of its demand that every router can send at once."""

    gateways: list[str] = []
    parents: dict[str, str] = {}
    """The next hop of every router that is not a gateway."""
    power_fraction: dict[str, float] = {}
    """The share of its full power that each of those uses, in all its slots."""
    schedule: list[list[str]] = []
    """For each slot of the frame, the routers that send to their parents."""
