"""Which gateway and which path for every router?

After Lin and Wen, "Fair inter-TAP routing and backhaul assignment for wireless mesh networks" (2008).
"""

from fairmesh.planners.forest.advice.adviser import advise
from fairmesh.planners.forest.advice.result import Advice
from fairmesh.planners.forest.planner import PLANNER, assess, plan_forest
from fairmesh.planners.forest.result import ForestPlan
from fairmesh.planners.forest.settings import ForestSettings
from fairmesh.planners.forest.splittable import splittable_service_level

__all__ = [
    "PLANNER",
    "Advice",
    "ForestPlan",
    "ForestSettings",
    "advise",
    "assess",
    "plan_forest",
    "splittable_service_level",
]
