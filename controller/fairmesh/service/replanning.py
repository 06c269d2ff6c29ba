"""Plans the forest anew from time to time, and rolls it out when that gains enough."""

import asyncio
import logging

from fairmesh.errors import InputError
from fairmesh.service.assignments import RADIO_PLANNERS
from fairmesh.service.comparison import compare
from fairmesh.service.controller import Controller
from fairmesh.service.worker import PlanningError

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
    based_on = controller.rollout_number
    better = await compare(controller, time_limit_s)
    if better is None or better.gain < least_gain or controller.rollout_number != based_on:
        return False
    log.info("a new forest gains %.1f%%", 100 * better.gain)
    proposal = await controller.propose(controller.store_plan(better.plan), better.network, "replanner")
    controller.begin(proposal, based_on)
    return True


def _has_a_free_hand(controller: Controller) -> bool:
    """It overrules no rollback, no other planner's routes, and no unfinished roll-out."""
    if (campaign := controller.campaign) is None:
        return bool(controller.live())
    if campaign.rollout.origin == "rollback" or campaign.rollout.plans.keys() - {"forest", *RADIO_PLANNERS}:
        return False
    return not {"pending", "trial", "waiting"} & set(campaign.states(controller.now()).values())
