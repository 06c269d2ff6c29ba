"""The planners. Each package exports a `PLANNER`; `common` holds what they share."""

from importlib import import_module
from typing import Any

from fairmesh.errors import InputError, did_you_mean
from fairmesh.network.model import PLANNER_NAMES
from fairmesh.planners.common.planner import Planner


def planner_named(name: str) -> Planner[Any, Any]:
    """Load one planner, and not the others' solvers."""
    if name not in PLANNER_NAMES:
        raise InputError(f"unknown planner {name!r}{did_you_mean(name, PLANNER_NAMES)}")
    planner: Planner[Any, Any] = import_module(f"{__name__}.{name}").PLANNER
    return planner
