"""What a replay reads: the two kinds of plan, and their sections of the network file."""

from collections.abc import Mapping
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from fairmesh.errors import InputError, describe_invalid
from fairmesh.network import Link, Network
from fairmesh.network.model import Amount, NodeId, Positive

Hop = tuple[str, str]
M = TypeVar("M", bound=BaseModel)


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class RadioSettings(_Section):
    """`properties.slots`."""

    gateways: int | None = Field(default=None, ge=1)
    slots: int = Field(default=64, ge=1, le=10_000)
    rate_mbps: Positive = 24.0
    sinr_threshold: Positive = 50.0
    tx_power_mw: Positive = 7.5
    noise_mw: Positive = 1.5e-10
    path_loss_exponent: Positive = Field(default=3.0, le=10)
    pair_inequalities: bool = True
    routes: Literal["free", "given"] = "free"


class Request(_Section):
    id: NodeId
    source: NodeId | None = None
    target: NodeId | None = None
    rate_mbps: Positive
    burst_kbit: Amount | None = None
    deadline_ms: Amount | None = None
    path: list[NodeId] | None = None


class FrameSettings(_Section):
    """`properties.deadlines`."""

    slots: int = Field(default=100, ge=1, le=1_000_000)
    frame_ms: Positive = 5.0
    rate_mbps: Positive = 9.6
    interference_hops: int = Field(default=1, ge=1)
    conflicts: list[tuple[tuple[NodeId, NodeId], tuple[NodeId, NodeId]]] = Field(default=[])
    burst_kbit: Amount = 1.0
    deadline_ms: Amount = 60.0
    flows: list[Request] | None = None
    routes: Literal["free", "given"] = "free"


class _PartOfPlan(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Schedule(_PartOfPlan):
    planner: str
    objective: float
    settings: dict[str, Any] = Field(default={})
    skipped: list[NodeId] = Field(default=[])


class SlotSchedule(Schedule):
    objective: Positive
    gateways: list[NodeId]
    parents: dict[str, NodeId]
    power_fraction: dict[str, float]
    schedule: list[list[NodeId]]


class Route(_PartOfPlan):
    id: NodeId
    path: list[NodeId]
    quota_slots: list[float]
    delay_ms: float

    @property
    def hops(self) -> list[Hop]:
        return list(zip(self.path, self.path[1:], strict=False))


class Window(_PartOfPlan):
    source: NodeId
    target: NodeId
    offset_slots: int = Field(gt=-(2**53), lt=2**53)
    duration_slots: int = Field(gt=-(2**53), lt=2**53)

    @property
    def hop(self) -> Hop:
        return self.source, self.target

    @property
    def end_slots(self) -> int:
        return self.offset_slots + self.duration_slots


class WindowSchedule(Schedule):
    deadlines_met: bool | None = None
    flows: list[Route]
    schedule: list[Window]


def read_plan(document: object) -> SlotSchedule | WindowSchedule:
    if not isinstance(document, Mapping) or not {"planner", "status"} <= document.keys():
        raise InputError("this is not a plan: `fairmesh plan ... --output FILE` saves one")
    if (version := document.get("format_version", 1)) != 1:
        raise InputError(f"format_version is {version!r}; this release reads 1")
    if (planner := document["planner"]) not in ("slots", "deadlines"):
        raise InputError(
            f"a {planner!r} plan has no schedule: only slots and deadlines plans can be replayed"
        )
    if document["status"] not in ("optimal", "feasible"):
        raise InputError(f"there is no schedule to replay: the plan's status is {document['status']!r}")
    return _validated(SlotSchedule, document) if planner == "slots" else _validated(WindowSchedule, document)


def rate_of(link: Link | None, default_mbps: float) -> float:
    if link and link.properties.is_dead:
        return 0.0
    return (
        default_mbps
        if link is None or link.properties.capacity_mbps is None
        else link.properties.capacity_mbps
    )


def settings_of(kind: type[M], network: Network, plan: Schedule) -> M:
    """The network's section, overridden by the flags that the plan was made with."""
    section = network.properties.get(plan.planner) or {}
    if not isinstance(section, dict):
        raise InputError(f"the network's properties.{plan.planner}: expected an object of settings")
    try:
        return _validated(kind, section | plan.settings, "settings")
    except InputError:
        _validated(kind, section, f"the network's properties.{plan.planner}")
        raise


def _validated(kind: type[M], document: object, place: str = "") -> M:
    try:
        return kind.model_validate(document)
    except ValidationError as error:
        raise InputError(describe_invalid(error, place, kind.model_fields)) from error
