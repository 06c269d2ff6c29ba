"""Terminal and HTML views of networks and plans."""

from dataclasses import replace
from importlib import import_module

from fairmesh.network.model import Network
from fairmesh.network.names import router_names
from fairmesh.planners.common.result import Plan
from fairmesh.planners.skipping import planned_part
from fairmesh.report.view import MapNode, View
from fairmesh.text import some_of


def describe_plan(network: Network, plan: Plan) -> View:
    """What to show of a plan, according to the planner that made it."""
    describe = import_module(f"{__name__}.views.{plan.planner}").describe
    view: View = describe(planned_part(network, plan), plan)
    names = router_names(network)
    if skipped := [router for router in plan.skipped if router in names]:
        left_out = ("Left out", some_of([names[router] for router in skipped]))
        nodes = view.nodes | {router: MapNode("unreachable", note="left out") for router in skipped}
        return replace(view, facts=[*view.facts, left_out], nodes=nodes)
    return view
