"""Planning for wireless mesh networks.

    >>> import fairmesh
    >>> plan = fairmesh.plan_forest(fairmesh.load_network("examples/village.json"), time_limit_s=10)
    >>> plan.status
    'optimal'

The names in `__all__` are the public interface. Each is loaded when first used, with its solvers.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from fairmesh_agent import __version__

if TYPE_CHECKING:
    from fairmesh.design.designer import design_network
    from fairmesh.design.result import Design
    from fairmesh.errors import InputError
    from fairmesh.network import (
        Link,
        LinkProperties,
        Network,
        Node,
        NodeProperties,
        load_network,
        save_network,
    )
    from fairmesh.network.generators import generate_mesh
    from fairmesh.planners.backhaul import BackhaulPlan, plan_backhaul
    from fairmesh.planners.channels import ChannelsPlan, plan_channels
    from fairmesh.planners.channels.advice import advise
    from fairmesh.planners.common.result import Plan, Progress
    from fairmesh.planners.deadlines import DeadlinesPlan, plan_deadlines
    from fairmesh.planners.forest import Advice, ForestPlan, assess, plan_forest
    from fairmesh.planners.relays import RelaysPlan, plan_relays
    from fairmesh.planners.slots import SlotsPlan, plan_slots
    from fairmesh.planners.stored import load_plan, save_plan, verify_plan
    from fairmesh.planners.write_back import planned_network
    from fairmesh.report.html import html_report

_NAMES_BY_MODULE = {
    "design.designer": ["design_network"],
    "design.result": ["Design"],
    "errors": ["InputError"],
    "network": [
        "Link",
        "LinkProperties",
        "Network",
        "Node",
        "NodeProperties",
        "load_network",
        "save_network",
    ],
    "network.generators": ["generate_mesh"],
    "planners.backhaul": ["BackhaulPlan", "plan_backhaul"],
    "planners.channels": ["ChannelsPlan", "plan_channels"],
    "planners.channels.advice": ["advise"],
    "planners.common.result": ["Plan", "Progress"],
    "planners.deadlines": ["DeadlinesPlan", "plan_deadlines"],
    "planners.forest": ["Advice", "ForestPlan", "assess", "plan_forest"],
    "planners.relays": ["RelaysPlan", "plan_relays"],
    "planners.slots": ["SlotsPlan", "plan_slots"],
    "planners.stored": ["load_plan", "save_plan", "verify_plan"],
    "planners.write_back": ["planned_network"],
    "report.html": ["html_report"],
}

__all__ = [
    "Advice",
    "BackhaulPlan",
    "ChannelsPlan",
    "DeadlinesPlan",
    "Design",
    "ForestPlan",
    "InputError",
    "Link",
    "LinkProperties",
    "Network",
    "Node",
    "NodeProperties",
    "Plan",
    "Progress",
    "RelaysPlan",
    "SlotsPlan",
    "__version__",
    "advise",
    "assess",
    "design_network",
    "generate_mesh",
    "html_report",
    "load_network",
    "load_plan",
    "plan_backhaul",
    "plan_channels",
    "plan_deadlines",
    "plan_forest",
    "plan_relays",
    "plan_slots",
    "planned_network",
    "save_network",
    "save_plan",
    "verify_plan",
]  # fmt: skip

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
