"""The live forest beside a forest planned anew."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fairmesh.network.model import Network
from fairmesh.service.controller import Controller
from fairmesh.service.topology import live_parents
from fairmesh.service.worker import Request, plan_apart
from fairmesh.text import figure
from fairmesh_agent.control.messages import Report


@dataclass(frozen=True)
class Comparison:
    plan: dict[str, Any]
    network: Network
    for_flow: bool
    present: float
    possible: float
    """Both are service levels, or total flows."""
    service_level: float | None
    """The present one, under either objective."""

    @property
    def gain(self) -> float:
        return (self.present / self.possible if self.for_flow else self.possible / self.present) - 1

    def __str__(self) -> str:
        present, possible = figure(self.present, 3), figure(self.possible, 3)
        if self.for_flow:
            return f"the total flow is {present} Mbit/s where {possible} is possible"
        return f"the service level is {present} where {possible} is possible"


async def compare(controller: Controller, time_limit_s: float) -> Comparison | None:
    """None where there is no forest to plan, or nothing limits it."""
    live, in_force = controller.live(), controller.plans_in_force().get("forest", {})
    # The operator's limits still hold, but there is no money to spend on new gateways.
    settings = in_force.get("settings", {}) | {"budget": 0}
    request = Request(planner="forest", time_limit_s=time_limit_s, settings=settings, skip_unreachable=True)
    network = await controller.network()
    return await asyncio.to_thread(_compared, await plan_apart(request, network), network, live)


def _compared(plan: dict[str, Any], network: Network, live: Mapping[str, Report]) -> Comparison | None:
    from fairmesh.planners.forest import PLANNER, assess

    serving = [id_ for id_ in network.gateways if id_ in live and live[id_].role == "gateway"]
    forest = assess(network, live_parents(live), serving)
    for_flow = PLANNER.settings(network, plan["settings"]).objective == "flow"
    present = forest.total_flow_mbps if for_flow else forest.service_level
    if not present or not plan["objective"]:
        return None
    return Comparison(plan, network, for_flow, present, plan["objective"], forest.service_level)
