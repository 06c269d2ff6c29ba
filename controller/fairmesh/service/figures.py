"""The figures of the whole mesh and of each gateway, from the routers' reports."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from fairmesh.planners.common.result import relative_gap
from fairmesh_agent.control.messages import Report

Record = dict[str, Any]


def mesh_figures(live: Mapping[str, Report]) -> Record:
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


def gateway_figures(live: Mapping[str, Report]) -> list[Record]:
    """Those that serve, and those whose working uplink is idle."""
    homes = Counter(report.gateway for report in live.values())
    return [
        {
            "id": id_,
            "routers": homes[id_],
            "traffic_mbps": report.load_mbps if report.role == "gateway" else 0.0,
            "uplink_mbps": report.uplink_mbps,
        }
        for id_, report in sorted(live.items())
        if report.role == "gateway" or report.has_uplink
    ]
