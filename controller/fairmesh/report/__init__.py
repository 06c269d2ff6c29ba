"""Terminal and HTML views of networks and plans."""

from importlib import import_module

from fairmesh.network.model import Network
from fairmesh.planners.common.result import Plan
from fairmesh.report.view import View


def describe_plan(network: Network, plan: Plan) -> View:
    """What to show of a plan, according to the planner that made it."""
    view: View = import_module(f"{__name__}.views.{plan.planner}").describe(network, plan)
    return view
