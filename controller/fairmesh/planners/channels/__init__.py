"""Which channel for each radio? Channels and a forest are chosen together, under the air-time model."""

from fairmesh.planners.channels.planner import PLANNER, plan_channels, retuned
from fairmesh.planners.channels.result import ChannelsPlan
from fairmesh.planners.channels.settings import ChannelsSettings

__all__ = ["PLANNER", "ChannelsPlan", "ChannelsSettings", "plan_channels", "retuned"]
