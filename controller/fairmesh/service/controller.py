"""What the controller can be asked to do, apart from how it is asked."""

import asyncio
import json
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from fairmesh.errors import InputError
from fairmesh.network.model import Network
from fairmesh.planners.common.result import Plan
from fairmesh.planners.stored import parse_plan, plan_text
from fairmesh.service.assignments import Assignment, merged, replaces
from fairmesh.service.difference import difference, moves
from fairmesh.service.inventory import Inventory, Router
from fairmesh.service.rollout import Campaign, work_to_do
from fairmesh.service.store import Origin, Rollout, Store
from fairmesh.service.topology import NO_FILE, live_network
from fairmesh.service.translation import translate
from fairmesh.service.worker import Request, plan_apart
from fairmesh_agent.control import wire
from fairmesh_agent.control.messages import Order, Report

log = logging.getLogger(__name__)

RECONNECTING_S = 45.0
"""A router's longest pause before it connects to the broker again, and a little more."""


class ConflictError(InputError):
    """What was asked does not fit the present state."""


@dataclass
class Proposal:
    """A roll-out that has not begun."""

    based_on: int
    """The number of the roll-out that it was worked out against."""
    origin: Origin
    plans: dict[str, int]
    previous: int | None
    assignments: dict[str, Assignment]
    warnings: list[str] = field(default_factory=list)
    unstored_plan: Plan | None = None


class Controller:
    def __init__(
        self,
        control_keys: tuple[bytes, ...],
        store: Store,
        file: Network = NO_FILE,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.inventory = Inventory(control_keys)
        self.store = store
        self.file = file
        self.now = clock
        rollout = store.rollout()
        self.campaign = Campaign(rollout, self.inventory, store) if rollout else None
        self.rollout_begun = asyncio.Event()
        self.broker_connected = False
        self.connected_at = clock()
        self.orders_sent = 0
        self._planning = asyncio.Lock()

    @property
    def rollout(self) -> Rollout | None:
        return self.campaign.rollout if self.campaign else None

    @property
    def rollout_number(self) -> int:
        return self.rollout.number if self.rollout else 0

    def has_heard_all(self) -> bool:
        """Whether every router has had the time to report since we connected."""
        return self.broker_connected and self.now() >= self.connected_at + RECONNECTING_S

    def plans_in_force(self) -> dict[str, dict[str, Any]]:
        numbers = self.rollout.plans if self.rollout else {}
        return {planner: self.store.plan(number) or {} for planner, number in numbers.items()}

    def live(self) -> dict[str, Report]:
        return self.inventory.live(self.now())

    def order_for(self, router: Router) -> bytes | None:
        order = self.campaign.order_for(router) if self.campaign else None
        return wire.seal(router.key, "order", order) if order else None

    async def network(self, sites: bool = False) -> Network:
        return await asyncio.to_thread(live_network, self.live(), self.file, sites=sites)

    async def plan(self, request: Request) -> tuple[dict[str, Any], Network]:
        """On the live network, one at a time. Relays can also go where no router is yet."""
        async with self._planning:
            if not self.live():
                raise ConflictError("no router reports to this controller, so there is nothing to plan")
            network = await self.network(sites=request.planner == "relays")
            return await plan_apart(request, network), network

    def store_plan(self, plan: dict[str, Any]) -> int:
        return self.store.add_plan(plan["planner"], json.dumps(plan))

    async def propose(
        self, given: int | dict[str, Any], network: Network | None = None, origin: Origin = "operator"
    ) -> Proposal:
        """A stored plan by its number, or any plan. `network` is what it was made on, if not the live one."""
        document = self.store.plan(given) if isinstance(given, int) else given
        if document is None:
            raise InputError(f"no plan {given} is stored")
        # In threads, since the first use of a planner loads its solvers.
        plan = await asyncio.to_thread(parse_plan, document)
        network = network or await self.network(sites=True)
        reports = {id_: router.report for id_, router in self.inventory.routers.items()}
        translation = await asyncio.to_thread(translate, plan, network, reports)

        old = self.rollout
        kept = {
            name: id_ for name, id_ in (old.plans if old else {}).items() if not replaces(plan.planner, name)
        }
        assignments = merged(old.assignments if old else {}, translation.assignments, plan.planner)
        _check_size(assignments)
        return Proposal(
            based_on=self.rollout_number,
            origin=origin,
            plans=kept | ({plan.planner: given} if isinstance(given, int) else {}),
            previous=old.number if old else None,
            assignments=assignments,
            warnings=translation.warnings,
            unstored_plan=None if isinstance(given, int) else plan,
        )

    def propose_rollback(self, everything: bool = False) -> Proposal:
        current = self.rollout
        if current is None or not (current.plans or current.previous):
            # Routers may still follow the plans of a database that was lost.
            if not (everything and any(report.progress for report in self.live().values())):
                raise ConflictError("no plan is in force, so there is nothing to roll back")
        elif current.previous and not everything and (earlier := self.store.rollout(current.previous)):
            return Proposal(current.number, "rollback", earlier.plans, earlier.previous, earlier.assignments)
        return Proposal(self.rollout_number, "rollback", {}, None, {})

    def preview(self, proposal: Proposal) -> dict[str, Any]:
        live = self.live()
        return {
            "based_on": proposal.based_on,
            "routers": len(proposal.assignments),
            "changes": difference(
                self.rollout.assignments if self.rollout else {}, proposal.assignments, live
            ),
            "moves": moves(proposal.assignments, live),
            "work": work_to_do(proposal.assignments, live),
            "warnings": proposal.warnings,
        }

    def begin(self, proposal: Proposal, based_on: int | None = None) -> Rollout:
        """No order leaves before the roll-out is on the disk."""
        if {based_on, proposal.based_on} - {None, self.rollout_number}:
            raise ConflictError(
                f"roll-out {self.rollout_number} began meanwhile: look at the difference again"
            )
        plans = dict(proposal.plans)
        if plan := proposal.unstored_plan:
            plans[plan.planner] = self.store.add_plan(plan.planner, plan_text(plan))
        if self.campaign:
            self.campaign.save()
        number = self.rollout_number + 1
        rollout = self.store.add_rollout(
            number, proposal.origin, plans, proposal.previous, proposal.assignments
        )
        self.campaign = Campaign(rollout, self.inventory, self.store, self.live())
        self.rollout_begun.set()
        log.info("roll-out %d begins: %s", number, plans_in_words(plans))
        return rollout


def plans_in_words(plans: dict[str, int]) -> str:
    return " and ".join(f"{planner} plan {id_}" for planner, id_ in plans.items()) or "no plan"


def _check_size(assignments: dict[str, Assignment]) -> None:
    for router, part in assignments.items():
        largest = Order(bytes(64), 2**62, 2**62, 2**62, part.instructions)
        if len(wire.seal(b"", "order", largest)) > wire.MOST_BYTES["order"]:
            raise InputError(
                f"the part of {router} is larger than the {wire.MOST_BYTES['order']:,} bytes allowed"
            )
