"""A channel plan, as it is stored and shown."""

from pydantic import Field

from fairmesh.network.model import Channel
from fairmesh.planners.common.result import Plan
from fairmesh.planners.forest.result import Forest

Tuning = dict[str, dict[str, Channel]]
"""By router and by the name of its radio."""


class ChannelsPlan(Forest, Plan):
    """The forest's fields hold for the network with its radios on these channels."""

    channels: Tuning = Field(default_factory=dict)
