"""What is answered: a route for each flow and a window for each link in use."""

from pydantic import BaseModel, ConfigDict, Field

from fairmesh.planners.common.result import Plan

OPTIMAL_WITHIN_MS = 0.001


class RoutedFlow(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    id: str
    path: list[str]
    quota_slots: list[float]
    """The flow's part of each hop's window."""
    delay_ms: float
    """The guaranteed worst case."""


class LinkWindow(BaseModel):
    model_config = ConfigDict(frozen=True)

    source: str
    target: str
    offset_slots: int
    duration_slots: int


class DeadlinesPlan(Plan):
    """`objective` is the largest delay minus deadline, in ms: below zero, every flow has time to spare."""

    deadlines_met: bool | None = None
    flows: list[RoutedFlow] = Field(default_factory=list)
    schedule: list[LinkWindow] = Field(default_factory=list)
