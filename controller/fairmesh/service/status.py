"""The mesh and the roll-out, in values that JSON carries. Every figure comes from the routers' reports."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from itertools import islice
from typing import Any

from fairmesh.service.assignments import LEFT_ALONE
from fairmesh.service.controller import Controller, plans_in_words
from fairmesh.service.difference import in_words
from fairmesh.service.figures import exits_of, gateway_figures, mesh_figures
from fairmesh.service.inventory import Router
from fairmesh.service.problems import problems
from fairmesh.service.rollout import STATES, work_to_do
from fairmesh_agent import __version__
from fairmesh_agent.control.messages import Report

MOST_PROBLEMS = 100

Record = dict[str, Any]

_SHOWN = (
    *("role", "parent", "gateway", "hops", "demand_mbps", "load_mbps", "has_uplink", "uplink_mbps"),
    *("link_utilisation", "path_utilisation", "problems", "version"),
    *("standby", "keeps_connections", "mesh_routes_count", "routers_reachable"),
)


def overview(controller: Controller) -> Record:
    inventory, live = controller.inventory, controller.live()
    return {
        "version": __version__,
        "label": controller.file.label,
        "broker_connected": controller.broker_connected,
        "reports": {"accepted": inventory.accepted, "dropped": dict(inventory.refused)},
        "orders_sent": controller.orders_sent,
        "mesh": mesh_figures(live) | {"stale": len(inventory.routers) - len(live)},
        "rollout": _rollout(controller, live),
        "gateways": gateway_figures(live),
        "problems": [problem._asdict() for problem in islice(problems(controller, live), MOST_PROBLEMS)],
    }


def _rollout(controller: Controller, live: Mapping[str, Report]) -> Record | None:
    if (campaign := controller.campaign) is None:
        return None
    rollout, states = campaign.rollout, campaign.states(controller.now())
    counts = Counter(states.values())
    confirmed = (live[id_].progress for id_, state in states.items() if state == "confirmed" and id_ in live)
    return {
        "number": rollout.number,
        "title": plans_in_words(rollout.plans),
        "plans": rollout.plans,
        "origin": rollout.origin,
        "created_at": rollout.created_at,
        "routers": {state: counts[state] for state in STATES},
        "off_plan": sum(not progress.reached for progress in confirmed if progress),
        "finished": bool(live) and not counts["pending"] and not counts["trial"],
        "stale": campaign.staleness is not None,
        "possible_gain": campaign.staleness and campaign.staleness.gain,
        "work": work_to_do(rollout.assignments, live),
    }


def router_summary(controller: Controller, router: Router) -> Record:
    campaign, now = controller.campaign, controller.now()
    is_stale = now >= router.stale_at
    return {
        "id": router.id,
        "stale": is_stale,
        "age_s": round(now - router.heard_at, 1),
        **{name: getattr(router.report, name) for name in _SHOWN},
        "plan_state": campaign and ("absent" if is_stale else campaign.state(router)),
    }


def router_details(controller: Controller, router: Router) -> Record:
    report, campaign = router.report, controller.campaign
    part = campaign.rollout.assignments.get(router.id, LEFT_ALONE) if campaign else LEFT_ALONE
    way_up = "its uplink" if part.instructions.gateway else part.instructions.parent
    return router_summary(controller, router) | {
        "reason": report.reason,
        "uptime_s": report.uptime_s,
        "prefixes": report.prefixes,
        "neighbours": [asdict(neighbour) for neighbour in report.neighbours],
        "exits": [asdict(each) for each in exits_of(report)],
        "acknowledged": campaign and campaign.acknowledged.get(router.id),
        "plan": ({"way up": way_up} if way_up else {}) | in_words(part.instructions),
        "plan_notes": report.progress.notes if report.progress else (),
    }


def scrape_targets(controller: Controller) -> list[Record]:
    """For Prometheus's HTTP service discovery. Silent routers stay listed, so that `up` tells of them."""
    return [
        {"targets": [router.report.metrics_target], "labels": {"router": id_}}
        for id_, router in sorted(controller.inventory.routers.items())
        if router.report.metrics_target
    ]
