"""The mesh and the roll-out, in values that JSON carries. Every figure comes from the routers' reports."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

from fairmesh.planners.common.result import relative_gap
from fairmesh.service.assignments import LEFT_ALONE
from fairmesh.service.controller import Controller, plans_in_words
from fairmesh.service.difference import in_words
from fairmesh.service.inventory import Router
from fairmesh.service.rollout import STATES, work_to_do
from fairmesh_agent import __version__
from fairmesh_agent.control.messages import Report

MOST_PROBLEMS = 100

Record = dict[str, Any]

_SHOWN = (
    *("role", "parent", "gateway", "hops", "demand_mbps", "load_mbps", "has_uplink", "uplink_mbps"),
    *("link_utilisation", "path_utilisation", "problems", "version"),
)


def overview(controller: Controller) -> Record:
    inventory, live = controller.inventory, controller.live()
    return {
        "version": __version__,
        "label": controller.file.label,
        "broker_connected": controller.broker_connected,
        "reports": {"accepted": inventory.accepted, "dropped": dict(inventory.refused)},
        "orders_sent": controller.orders_sent,
        "mesh": _mesh(live) | {"stale": len(inventory.routers) - len(live)},
        "rollout": _rollout(controller, live),
        "problems": _problems(controller, live),
    }


def _mesh(live: Mapping[str, Report]) -> Record:
    roles = Counter(report.role for report in live.values())
    gateways = [report for report in live.values() if report.role == "gateway"]
    for_flow = any(report.objective == "flow" for report in gateways)
    peak = max((report.path_utilisation or 0.0 for report in live.values()), default=0.0)
    level = 1 / peak if peak > 1e-12 else None
    flow_mbps = sum(report.load_mbps for report in live.values() if report.role == "attached")

    # Parts of a mesh that do not hear each other prove bounds of their own. The least holds for the whole.
    bound = _least(report.bound for report in gateways)
    value = flow_mbps if for_flow else level
    if bound and value and (value / bound if for_flow else bound / value) < 1 - 1e-3:
        bound = None  # proved for demands or links that have changed since
    return {
        "routers": len(live),
        **{role: roles[role] for role in ("gateway", "attached", "detached")},
        "demand_mbps": sum(report.demand_mbps for report in live.values()),
        "objective": "flow" if for_flow else "headroom",
        "service_level": level,
        "total_flow_mbps": flow_mbps,
        "bound": bound,
        "gap": relative_gap(value, bound),
        "branch_fairness": _least(report.branch_fairness for report in gateways),
        "gateway_fairness": _least(report.gateway_fairness for report in gateways),
    }


def _least(figures: Iterable[float | None]) -> float | None:
    return min((figure for figure in figures if figure is not None), default=None)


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
        "work": work_to_do(rollout.assignments, live),
    }


def _problems(controller: Controller, live: Mapping[str, Report]) -> list[Record]:
    found, now = [], controller.now()
    for id_, router in sorted(controller.inventory.routers.items()):
        report = router.report
        if id_ not in live:
            texts = [f"silent for {now - router.heard_at:,.0f} s"]
        else:
            texts = [f"detached: {report.reason}"] if report.role == "detached" else []
            texts += report.problems
            if report.progress and report.progress.phase in ("confirmed", "undone"):
                texts += report.progress.notes
        found += [{"router": id_, "text": text} for text in texts]
    return found[:MOST_PROBLEMS]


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
