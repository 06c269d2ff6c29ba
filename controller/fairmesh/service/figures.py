"""The figures of the whole mesh and of each gateway, from the routers' reports."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, Literal, get_args

from fairmesh.planners.common.result import relative_gap
from fairmesh_agent.control.messages import Exit, Report

Record = dict[str, Any]
GatewayState = Literal["serving", "backup", "failing", "standby", "idle", "draining", "silent"]
GATEWAY_STATES: tuple[GatewayState, ...] = get_args(GatewayState)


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
        "uplinks": sum(report.has_uplink or report.standby for report in live.values()),
        **_use([each for report in live.values() for each in exits_of(report)]),
        "not_keeping_connections": sum(
            report.role != "detached" and not report.keeps_connections for report in live.values()
        ),
        "mesh_routes": max(_known(report.mesh_routes_count for report in live.values()), default=None),
        "reach": _reach(_known(report.routers_reachable for report in live.values())),
    }


def _known(figures: Iterable[float | None]) -> list[float]:
    return [figure for figure in figures if figure is not None]


def _least(figures: Iterable[float | None]) -> float | None:
    return min(_known(figures), default=None)


def _reach(reachable: list[float]) -> float | None:
    """The share of pairs that have a route. Routers also count those that do not report."""
    others = max([len(reachable) - 1, *reachable])
    return sum(reachable) / (len(reachable) * others) if others > 0 else None


def exits_of(report: Report) -> tuple[Exit, ...]:
    """A router that cannot count by gateway sends all up the forest, so its demand stands in."""
    if report.gateway is None or any(each.traffic_mbps is not None for each in report.exits):
        return report.exits
    return (Exit(report.gateway, 1.0, None, report.demand_mbps),)


def _use(exits: list[Exit]) -> Record:
    counts = _known(each.connections for each in exits)
    return {
        "connections": sum(counts) if counts else None,
        "traffic_mbps": sum((each.traffic_mbps or 0.0 for each in exits), 0.0),
    }


def gateway_figures(live: Mapping[str, Report]) -> list[Record]:
    """Those that serve or could, and any other that a router still uses."""
    homes = Counter(report.gateway for report in live.values())
    uses: dict[str, list[Exit]] = defaultdict(list)
    tunnelled_mbps: dict[str, float] = defaultdict(float)
    for report in live.values():
        for each in exits_of(report):
            uses[each.gateway].append(each)
            if each.gateway != report.gateway:
                tunnelled_mbps[each.gateway] += each.traffic_mbps or 0.0
    able = {id_ for id_, r in live.items() if r.role == "gateway" or r.has_uplink or r.standby}
    return [
        {
            "id": id_,
            "state": _state(live.get(id_)),
            "routers": homes[id_],
            **_use(uses[id_]),
            "tunnelled_mbps": tunnelled_mbps[id_],
            "uplink_mbps": live[id_].uplink_mbps if id_ in live else None,
        }
        for id_ in sorted(able | uses.keys())
    ]


def _state(report: Report | None) -> GatewayState:
    if report is None:
        return "silent"
    if report.role == "gateway":
        return "failing" if not report.has_uplink else "backup" if report.backup else "serving"
    return "standby" if report.standby else "idle" if report.has_uplink else "draining"
