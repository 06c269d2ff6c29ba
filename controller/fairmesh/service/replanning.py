"""Plans the forest anew from time to time, and rolls it out when that gains enough."""

import asyncio
import logging

from fairmesh.errors import InputError
from fairmesh.network.model import Network
from fairmesh.service.controller import Controller
from fairmesh.service.topology import live_parents
from fairmesh.service.worker import PlanningError, Request

log = logging.getLogger(__name__)

LONGEST_SEARCH_S = 30.0


async def keep_replanning(controller: Controller, least_gain: float, every_s: float) -> None:
    while True:
        await asyncio.sleep(every_s)
        try:
            await replan(controller, least_gain, min(LONGEST_SEARCH_S, every_s))
        except (InputError, PlanningError) as error:
            log.warning("the forest was not planned anew: %s", error)


async def replan(controller: Controller, least_gain: float, time_limit_s: float) -> bool:
    """Whether a roll-out began."""
    if not _has_a_free_hand(controller):
        return False
    based_on, live = controller.rollout_number, controller.live()
    # It has no money to spend on new gateways.
    plan, network = await controller.plan(
        Request(planner="forest", time_limit_s=time_limit_s, settings={"budget": 0})
    )
    serving = [id_ for id_ in network.gateways if id_ in live and live[id_].role == "gateway"]
    gain = await asyncio.to_thread(_gain, network, live_parents(live), serving, plan["objective"])
    if gain is None or gain < least_gain or controller.rollout_number != based_on:
        return False
    log.info("a new forest gains %.1f%%", 100 * gain)
    controller.begin(await controller.propose(controller.store_plan(plan), network, "replanner"), based_on)
    return True


def _has_a_free_hand(controller: Controller) -> bool:
    """It overrules no rollback, no other planner's routes, and no unfinished roll-out."""
    if (campaign := controller.campaign) is None:
        return bool(controller.live())
    if campaign.rollout.origin == "rollback" or campaign.rollout.plans.keys() - {"forest", "relays"}:
        return False
    return not {"pending", "trial", "waiting"} & set(campaign.states(controller.now()).values())


def _gain(
    network: Network, parents: dict[str, str], gateways: list[str], planned: float | None
) -> float | None:
    from fairmesh.planners.forest import PLANNER, assess

    present = assess(network, parents, gateways).objective
    if not present or not planned:
        return None
    return (present / planned if PLANNER.settings(network).objective == "flow" else planned / present) - 1
