"""The fields that every planner's result begins with."""

from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict

from fairmesh.network.radio.description import Radio

Status = Literal["optimal", "feasible", "infeasible", "unknown"]


class Progress(NamedTuple):
    """The best plan's value and the proved bound, some time into a run."""

    seconds: float
    objective: float | None
    bound: float | None


class Settings(BaseModel):
    """A planner's section of the network file. Each field is also a flag; its description is the help."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def implied_by(cls, radio: Radio) -> dict[str, Any]:
        """The defaults that the file's radio description replaces."""
        return {}


RouteSource = Literal["free", "given"]


class Plan(BaseModel):
    """A planner's answer. `optimal` and `infeasible` are proved, and so is `bound`, for the full problem."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format_version: Literal[1] = 1
    planner: str = ""
    method: str = ""
    status: Status
    objective: float | None = None
    bound: float | None = None
    seconds: float = 0.0
    seed: int = 0
    settings: dict[str, Any] = {}
    """The settings that overrode the network file's, so that the plan can be verified later."""
    reason: str | None = None
    """Why there is no plan, in the operator's terms."""
    skipped: list[str] = []
    """The routers that `--skip-unreachable` left out. The plan is for the network without them."""
    warnings: list[str] = []
    history: list[Progress] = []

    @property
    def found(self) -> bool:
        return self.status in ("optimal", "feasible")

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.bound)


def relative_gap(objective: float | None, bound: float | None) -> float | None:
    """(upper − lower) / lower, as the papers have it. It means nothing unless both are positive."""
    if objective is None or bound is None:
        return None
    lower, upper = sorted((objective, bound))
    if lower == upper:
        return 0.0
    return (upper - lower) / lower if lower > 0 else None
