"""A forest and its figures, as they are stored and shown."""

from collections.abc import Mapping
from typing import Literal

from pydantic import BaseModel, ConfigDict

from fairmesh.network.model import Medium
from fairmesh.planners.common.result import Plan


class Bottleneck(BaseModel):
    """The link from `router` to `parent`, the uplink of `router`, or its `radio`."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    kind: Literal["link", "uplink", "radio"]
    router: str
    parent: str | None = None
    radio: str | None = None
    load_mbps: float
    """For a radio, all that it sends and hears, each link weighed by the share that the radio loses."""
    capacity_mbps: float
    """For a radio, the load that would fill its airtime with the present mix of links."""

    @property
    def name(self) -> str:
        return self.name_with({})

    def name_with(self, labels: Mapping[str, str]) -> str:
        router = labels.get(self.router, self.router)
        if self.parent:
            return f"link {router} → {labels.get(self.parent, self.parent)}"
        return f"radio {self.radio} of {router}" if self.radio else f"uplink of {router}"

    @property
    def service_level(self) -> float:
        return self.capacity_mbps / self.load_mbps


class Forest(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    gateways: list[str] = []
    parents: dict[str, str] = {}
    links: dict[str, Medium] = {}
    """For a router that has several links to its parent, the one that it uses, seen from the router."""
    service_level: float | None = None
    """The factor by which every demand can grow; None if nothing limits it."""
    total_flow_mbps: float | None = None
    branch_fairness: float | None = None
    """Jain's index among the branches of the worst gateway."""
    gateway_fairness: float | None = None
    bottlenecks: list[Bottleneck] = []
    unreachable: list[str] = []


class ForestPlan(Forest, Plan):
    closest: Forest | None = None
    """Where no forest keeps every rule, the one found that comes nearest."""
