"""What the backhaul planner answers."""

from pydantic import BaseModel, ConfigDict, Field

from fairmesh.network.model import Medium
from fairmesh.planners.common.result import Plan

EXISTING = "existing"
"""The config of a router that is a gateway already."""


class Backhaul(BaseModel):
    model_config = ConfigDict(frozen=True)

    id: str
    config: str


class BackhaulPlan(Plan):
    """`objective` is the cost of the new backhauls."""

    backhauls: list[Backhaul] = Field(default_factory=list)
    """Existing gateways included."""
    clients: dict[str, str] = Field(default_factory=dict)
    """Each client's router."""
    routes: dict[str, list[str]] = Field(default_factory=dict)
    """Each router's path, from itself to its backhaul."""
    links: dict[str, list[Medium]] = Field(default_factory=dict)
    """The link of each hop, for the routes that pass two routers with several links between them."""
    worst_delay_ms: float | None = None
    worst_jitter_ms: float | None = None
