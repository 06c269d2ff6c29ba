"""Routes and a TDMA schedule that guarantee each flow's worst-case delay."""

from fairmesh.planners.common.planner import Planner
from fairmesh.planners.deadlines.result import DeadlinesPlan
from fairmesh.planners.deadlines.settings import DeadlinesSettings
from fairmesh.planners.deadlines.verify import check

PLANNER = Planner(
    name="deadlines",
    question="Which routes and slot schedule keep every flow's worst-case delay inside its deadline?",
    settings_type=DeadlinesSettings,
    plan_type=DeadlinesPlan,
    methods={},
    check=check,
)
