"""The controller's Prometheus metrics. Labels name only gateways, and routers that are cut off."""

from collections import Counter
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from fairmesh.service.controller import Controller
from fairmesh.service.figures import GATEWAY_STATES
from fairmesh.service.problems import cut_off
from fairmesh.service.rollout import STATES
from fairmesh.service.status import overview
from fairmesh_agent.metrics import BYTES_PER_MBIT, Metrics

_METRICS = Metrics("fairmesh_controller_")

_MESH_GAUGES = (
    ("demand_mbps", "demand_bytes_per_second", "The demand of all routers that report.", BYTES_PER_MBIT),
    ("service_level", "service_level_ratio", "The multiple of all demands that the forest carries.", 1),
    ("total_flow_mbps", "total_flow_bytes_per_second", "The sum of the loads of all links.", BYTES_PER_MBIT),
    ("gap", "gap_ratio", "How much better than the live forest the bound is.", 1),
    ("branch_fairness", "branch_fairness_ratio", "Jain's index among the worst gateway's branches.", 1),
    ("gateway_fairness", "gateway_fairness_ratio", "Jain's index among the gateways.", 1),
    ("mesh_routes", "mesh_routes", "The most mesh routes that a router holds.", 1),
    ("reach", "reach_ratio", "The share of pairs of routers that have a mesh route.", 1),
    ("not_keeping_connections", "routers_not_keeping_connections", "A change of gateway breaks theirs.", 1),
)
_GATEWAY_GAUGES = (
    ("connections", "gateway_connections", "Open through each gateway.", 1),
    ("traffic_mbps", "gateway_traffic_bytes_per_second", "Through each uplink.", BYTES_PER_MBIT),
    ("tunnelled_mbps", "gateway_tunnelled_bytes_per_second", "Of routers at home elsewhere.", BYTES_PER_MBIT),
    ("uplink_mbps", "gateway_uplink_bytes_per_second", "What each uplink can carry.", BYTES_PER_MBIT),
)


def registry_for(controller: Controller) -> CollectorRegistry:
    registry = CollectorRegistry(auto_describe=False)
    registry.register(_OverviewCollector(controller))
    ProcessCollector(registry=registry)
    return registry


class _OverviewCollector(Collector):
    def __init__(self, controller: Controller) -> None:
        self._controller = controller

    def collect(self) -> Iterator[Metric]:
        status = overview(self._controller)
        mesh, reports, rollout = status["mesh"], status["reports"], status["rollout"] or {}
        yield _METRICS.gauges("info", "The controller's release.", "version", {status["version"]: 1})
        yield _METRICS.gauge(
            "broker_connected", "1 while connected to the broker.", status["broker_connected"]
        )
        roles = {state: mesh[state] for state in ("gateway", "attached", "detached", "stale")}
        yield _METRICS.gauges("routers", "Routers that have reported.", "state", roles)
        for key, name, text, factor in _MESH_GAUGES:
            if mesh[key] is not None:
                yield _METRICS.gauge(name, text, mesh[key] * factor)
        if (bound := mesh["bound"]) is not None and mesh["objective"] == "flow":
            yield _METRICS.gauge(
                "total_flow_bound_bytes_per_second", "No forest has less.", bound * BYTES_PER_MBIT
            )
        elif bound is not None:
            yield _METRICS.gauge("service_level_bound_ratio", "No forest has a higher service level.", bound)

        detached = dict.fromkeys(cut_off(self._controller, self._controller.live()), 1)
        yield _METRICS.gauges("router_detached", "1 for each router that is cut off.", "router", detached)
        counts = dict.fromkeys(GATEWAY_STATES, 0) | Counter(each["state"] for each in status["gateways"])
        yield _METRICS.gauges("gateways", "Gateways by their state.", "state", counts)
        for key, name, text, factor in _GATEWAY_GAUGES:
            values = {each["id"]: each[key] * factor for each in status["gateways"] if each[key] is not None}
            yield _METRICS.gauges(name, text, "gateway", values)

        yield _METRICS.counter("reports", "Reports accepted.", reports["accepted"])
        yield _METRICS.counters("rejected_reports", "Reports dropped.", "reason", reports["dropped"])
        yield _METRICS.counter("orders", "Orders sent.", status["orders_sent"])

        states = rollout.get("routers") or dict.fromkeys(STATES, 0)
        yield _METRICS.gauge("rollout", "The number of the last roll-out, or 0.", rollout.get("number", 0))
        yield _METRICS.gauges("rollout_routers", "Routers by their state in it.", "state", states)
        yield _METRICS.gauge(
            "off_plan_routers", "Confirmed, but unable to follow it now.", rollout.get("off_plan", 0)
        )
        yield _METRICS.gauge(
            "plan_stale", "1 while the plan no longer fits the mesh.", rollout.get("stale", 0)
        )
