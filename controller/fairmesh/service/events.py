"""What has happened between two looks at the mesh, in words."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from fairmesh.service.controller import Controller, plans_in_words
from fairmesh.text import some_of

_ORIGINS = {"operator": "applied", "replanner": "from the replanner", "rollback": "by a rollback"}


class Event(NamedTuple):
    kind: Literal["fault", "recovery", "rollout", "notice"]
    text: str


@dataclass(frozen=True)
class Snapshot:
    connected: bool = False
    has_heard_all: bool = False
    states: dict[str, str] = field(default_factory=dict)
    """online, detached or silent."""
    uplinks: frozenset[str] = frozenset()
    rollout: int = 0
    begun: str = ""
    failed: frozenset[str] = frozenset()
    stale_plan: str | None = None


def snapshot(controller: Controller, last: Snapshot | None = None) -> Snapshot:
    live, now, campaign = controller.live(), controller.now(), controller.campaign
    known, rollout = controller.inventory.routers, controller.rollout
    plan_states = campaign.states(now) if campaign else {}
    # Silence says nothing of a router while the broker is away, or has only just come back.
    excused = last.states if last and not controller.has_heard_all() else {}
    return Snapshot(
        controller.broker_connected,
        controller.has_heard_all(),
        {id_: excused.get(id_, "silent") for id_ in known}
        | {id_: "detached" if report.role == "detached" else "online" for id_, report in live.items()},
        frozenset(id_ for id_, router in known.items() if router.report.has_uplink or router.report.standby),
        controller.rollout_number,
        f"{plans_in_words(rollout.plans)}, {_ORIGINS[rollout.origin]}" if rollout else "",
        frozenset(id_ for id_, state in plan_states.items() if state == "failed"),
        campaign.staleness.text if campaign and campaign.staleness else None,
    )


def events_between(old: Snapshot, new: Snapshot) -> Iterator[Event]:
    if old.connected and not new.connected:
        yield Event("fault", "Lost the connection to the broker")
    elif new.connected and not old.connected:
        yield Event("recovery", "Connected to the broker")
    yield from _of_routers(old, new)
    yield from _of_plans(old, new)


def _of_routers(old: Snapshot, new: Snapshot) -> Iterator[Event]:
    both = old.states.keys() & new.states.keys()

    def became(state: str) -> set[str]:
        return {id_ for id_ in both if old.states[id_] != state == new.states[id_]}

    for event, routers in (
        (Event("notice", "New"), new.states.keys() - both if new.has_heard_all else set()),
        (Event("fault", "Fell silent"), became("silent")),
        (Event("fault", "Detached"), became("detached")),
        (Event("recovery", "Back online"), became("online")),
        (Event("fault", "Uplink down"), both & old.uplinks - new.uplinks),
        (Event("recovery", "Uplink up"), both & new.uplinks - old.uplinks),
    ):
        if routers:
            yield Event(event.kind, f"{event.text}: {some_of(sorted(routers))}")


def _of_plans(old: Snapshot, new: Snapshot) -> Iterator[Event]:
    is_same = old.rollout == new.rollout
    if not is_same:
        yield Event("rollout", f"Roll-out {new.rollout} began: {new.begun}")
    if failed := new.failed - old.failed if is_same else new.failed:
        yield Event("fault", f"Roll-out {new.rollout} failed on {some_of(sorted(failed))}")
    if new.stale_plan and not old.stale_plan:
        yield Event("fault", new.stale_plan[0].upper() + new.stale_plan[1:])
    elif old.stale_plan and not new.stale_plan and is_same:
        yield Event("recovery", "The plan fits the mesh again")
