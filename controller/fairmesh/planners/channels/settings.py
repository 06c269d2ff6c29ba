"""What an operator may ask of a channel plan."""

import re
from typing import Annotated

from pydantic import BeforeValidator, Field

from fairmesh.network.model import Channel, NodeId, channel_of
from fairmesh.planners.common.result import Settings

MOST_CHANNELS = 64
MOST_RADIOS = 8


def _channels(given: object) -> object:
    """A list, or the words of "36,40,44"."""
    if given is None:
        return None
    words = re.split(r"[,;\s]+", given.strip()) if isinstance(given, str) else given
    channels = [channel_of(word) for word in (words if isinstance(words, list | tuple) else [words])]
    if not channels or None in channels:
        raise ValueError("expected channels such as 36,40,44")
    if len(channels) > MOST_CHANNELS:
        raise ValueError(f"expected at most {MOST_CHANNELS} channels")
    if twice := [channel for channel in channels if channels.count(channel) > 1]:
        raise ValueError(f"channel {twice[0]} is listed twice")
    return channels


def _radios(given: object) -> object:
    counts = given.values() if isinstance(given, dict) else [] if given is None else [given]
    if not all(type(count) is int and 1 <= count <= MOST_RADIOS for count in counts):
        raise ValueError(f'expected a number from 1 to {MOST_RADIOS}, or one by router such as {{"hall": 2}}')
    return given


class ChannelsSettings(Settings):
    allowed: Annotated[list[Channel] | None, BeforeValidator(_channels)] = Field(
        default=None,
        description="The channels to choose from, such as 36,40,44. They must not overlap.  "
        "[default: those of properties.radio, or else those in use]",
    )
    radios: Annotated[int | dict[NodeId, int] | None, BeforeValidator(_radios)] = Field(
        default=None,
        description='How many radios every router has in a band, or some routers: {"hall": 2}.  '
        "[default: as many as its links use]",
    )
