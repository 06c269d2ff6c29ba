"""Saving, loading and checking plans of any planner."""

from pathlib import Path

from pydantic import ValidationError

from fairmesh.errors import InputError, describe_invalid
from fairmesh.network.model import PLANNER_NAMES, Network
from fairmesh.network.reading import errors_in, parse_json, read_text
from fairmesh.planners import planner_named
from fairmesh.planners.common.result import Plan
from fairmesh.planners.skipping import planned_part
from fairmesh.storage import write_whole


def load_plan(path: str | Path, planner: str | None = None) -> Plan:
    """A plan of the type that its `planner` field names. With `planner`, no other's plan is accepted."""
    with errors_in(path):
        return parse_plan(parse_json(read_text(path)), planner)


def parse_plan(document: object, planner: str | None = None) -> Plan:
    if not isinstance(document, dict) or "status" not in document:
        raise InputError("this is not a plan: `fairmesh plan ... --output FILE` saves one")
    name = document.get("planner") or planner
    if not isinstance(name, str):
        raise InputError(f"planner: expected one of {', '.join(PLANNER_NAMES)}")
    if planner not in (None, name):
        raise InputError(f"this is a {name!r} plan, and a {planner!r} plan is needed")
    if (version := document.get("format_version", 1)) != 1:
        raise InputError(f"format_version is {version!r}; this release reads 1")
    try:
        plan: Plan = planner_named(name).plan_type.model_validate(document | {"planner": name})
    except ValidationError as error:
        raise InputError(describe_invalid(error)) from error
    return plan


def save_plan(plan: Plan, path: str | Path) -> None:
    write_whole(Path(path), plan_text(plan))


def plan_text(plan: Plan) -> str:
    return plan.model_dump_json(indent=2) + "\n"


def verify_plan(network: Network, plan: Plan) -> list[str]:
    """Every rule that the plan breaks on this network, and every figure that it misstates."""
    return planner_named(plan.planner).verify(planned_part(network, plan), plan)
