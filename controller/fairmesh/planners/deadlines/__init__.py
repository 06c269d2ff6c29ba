"""Routes and a TDMA schedule that guarantee each flow's worst-case delay.

After Cappanera, Lenzini, Lori, Stea and Vaglini, "Optimal joint routing and link scheduling for real-time
traffic in TDMA Wireless Mesh Networks".
"""

from fairmesh.planners.deadlines.planner import PLANNER, plan_deadlines
from fairmesh.planners.deadlines.result import DeadlinesPlan
from fairmesh.planners.deadlines.settings import DeadlinesSettings

__all__ = ["PLANNER", "DeadlinesPlan", "DeadlinesSettings", "plan_deadlines"]
