"""What a replay saw."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, computed_field

DEFAULT_FRAMES = 50
TOLERANCE = 2e-6
"""Relative. The planners hold rates and signal ratios to 1e-6."""


class Traffic(BaseModel):
    """One router's or one flow's. Slots have no length in a `slots` plan, so its delays are in frames."""

    model_config = ConfigDict(frozen=True)

    id: str
    hops: int
    promised_mbps: float
    delivered_mbps: float
    worst_delay_frames: float
    worst_delay_ms: float | None = None
    promised_delay_ms: float | None = None
    deadline_ms: float | None = None

    @property
    def rate_held(self) -> bool:
        return self.delivered_mbps >= self.promised_mbps * (1 - TOLERANCE)


class Replay(BaseModel):
    model_config = ConfigDict(frozen=True)

    format_version: Literal[1] = 1
    planner: Literal["slots", "deadlines"]
    frames: int = 0
    """As played, with those in which the queues filled. None are, if the plan does not fit the network."""
    lost_transmissions: int = 0
    """The slots of one frame, counted for each link, in which a link is scheduled and nothing arrives."""
    faults: list[str] = []
    traffic: list[Traffic] = []

    @computed_field  # type: ignore[prop-decorator]
    @property
    def held(self) -> bool:
        return not self.faults


def shortfalls(traffic: list[Traffic]) -> list[str]:
    return [
        f"{entry.id} gets {entry.delivered_mbps:.7g} Mbit/s, not the promised {entry.promised_mbps:.7g}"
        for entry in traffic
        if not entry.rate_held
    ]
