"""Notices when the plan in force no longer fits the mesh, since routers do not balance away from it."""

import asyncio
import logging
import math
from collections.abc import Collection, Mapping

from fairmesh.errors import InputError
from fairmesh.service.assignments import RADIO_PLANNERS, Assignment
from fairmesh.service.comparison import compare
from fairmesh.service.controller import Controller
from fairmesh.service.rollout import Staleness
from fairmesh.service.worker import PlanningError
from fairmesh.text import some_of
from fairmesh_agent.control.messages import Report

log = logging.getLogger(__name__)

LEAST_GAIN = 0.1
AMPLE_SERVICE_LEVEL = 2.0
"""Above this, a shift of demand alone is no fault: an idle mesh always has a forest that looks better."""
SEARCH_S = 10.0
REVIEW_EVERY_S = 300.0
SETTLE_S = 10.0
LOOK_EVERY_S = 2.0


class Schedule:
    """A review is due once a change has settled, and from time to time for the sake of the demands."""

    def __init__(self) -> None:
        self._seen: object = None
        self._reviewed: object = None
        self._changed_at, self._due_at = -math.inf, math.inf

    def is_due(self, subject: object, now: float) -> bool:
        if subject != self._seen:
            self._seen, self._changed_at = subject, now
        self._due_at = min(self._due_at, now + REVIEW_EVERY_S)
        if now < self._due_at and (subject == self._reviewed or now < self._changed_at + SETTLE_S):
            return False
        self._reviewed, self._due_at = subject, now + REVIEW_EVERY_S
        return True


async def keep_reviewing(controller: Controller) -> None:
    schedule = Schedule()
    while True:
        await asyncio.sleep(LOOK_EVERY_S)
        campaign, live = controller.campaign, controller.live()
        if campaign is None or not live or campaign.is_under_way(controller.now()):
            continue
        uplinks = {id_: report.has_uplink for id_, report in live.items()}
        subject = campaign.rollout.number, uplinks, _lost_links(campaign.rollout.assignments, live)
        if schedule.is_due(subject, controller.now()):
            try:
                await review(controller)
            except (InputError, PlanningError) as error:
                log.warning("whether the plan is stale is not known: %s", error)


async def review(controller: Controller, time_limit_s: float = SEARCH_S) -> None:
    """A forest is judged by what a new one gains. Other plans have aims of their own, so by changes alone."""
    plans = {name: plan for name, plan in controller.plans_in_force().items() if name not in RADIO_PLANNERS}
    if (campaign := controller.campaign) is None or not plans:
        return
    ((planner, plan),) = plans.items()
    parts, skipped = campaign.rollout.assignments, plan.get("skipped", ())
    changes = _changes(parts, controller.live(), skipped, uses_every_uplink=planner == "forest")
    gain, is_stale = None, bool(changes)
    if planner == "forest":
        comparison = await compare(controller, time_limit_s)
        is_tight = comparison and (comparison.service_level or math.inf) < AMPLE_SERVICE_LEVEL
        gain = comparison.gain if comparison else 0.0
        is_stale = gain >= LEAST_GAIN and bool(changes or is_tight)
        changes.insert(0, str(comparison))
    text = (
        f"{planner} plan {campaign.rollout.plans[planner]} is stale: {'; '.join(changes)}. Plan again "
        f"(`fairmesh plan {planner} --live`), or let the routers balance (`fairmesh rollback --all`)"
    )
    campaign.staleness = Staleness(text, gain) if is_stale else None


def _changes(
    parts: Mapping[str, Assignment],
    live: Mapping[str, Report],
    skipped: Collection[str],
    uses_every_uplink: bool,
) -> list[str]:
    """What the mesh has gained or lost since the plan was made."""
    placed = {id_ for id_, part in parts.items() if part.instructions.gateway is not None}
    # A plan that only pins flows has no need of every router.
    new = sorted(live.keys() - placed - set(skipped)) if placed else []
    unused = {
        id_ for id_ in placed & live.keys() if uses_every_uplink and not parts[id_].instructions.gateway
    }
    found = {
        "it does not use the uplink of": [id_ for id_ in sorted({*new, *unused}) if live[id_].has_uplink],
        "it leaves out": [id_ for id_ in new if not live[id_].has_uplink],
        "it uses links that are down:": _lost_links(parts, live),
    }
    return [f"{words} {some_of(names)}" for words, names in found.items() if names]


def _lost_links(parts: Mapping[str, Assignment], live: Mapping[str, Report]) -> list[str]:
    lost = []
    for id_ in sorted(parts.keys() & live.keys()):
        wanted = parts[id_].instructions
        used = {pin.via for pin in wanted.pins} | ({wanted.parent} if wanted.parent else set())
        lost += [f"{id_} → {far}" for far in sorted(used - {n.node_id for n in live[id_].neighbours})]
    return lost
