"""Plays a `slots` or `deadlines` schedule, and compares what the traffic got with what the plan promised.

Nothing here comes from the planners, not even their settings, so a mistake of theirs is not made twice.
"""

from collections.abc import Mapping
from typing import Any

from fairmesh.errors import InputError
from fairmesh.network import Network
from fairmesh.network.parts import without
from fairmesh.network.radio.links import with_radio_links
from fairmesh_lab.replay.deadlines import play_windows
from fairmesh_lab.replay.documents import SlotSchedule, read_plan
from fairmesh_lab.replay.result import DEFAULT_FRAMES, Replay
from fairmesh_lab.replay.slots import play_slots

__all__ = ["Replay", "replay"]


def replay(network: Network, plan: Mapping[str, Any], *, frames: int = DEFAULT_FRAMES) -> Replay:
    """Play a plan, given as its JSON object. Rates are measured over `frames`, after a warm-up."""
    if frames < 1:
        raise InputError(f"a replay needs at least one frame, not {frames}")
    schedule = read_plan(plan)
    network = with_radio_links(without(network, schedule.skipped))
    if isinstance(schedule, SlotSchedule):
        return play_slots(network, schedule, frames)
    return play_windows(network, schedule, frames)
