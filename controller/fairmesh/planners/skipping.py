"""Planning for the rest of a mesh when a few routers are unplaced or out of everyone's reach.

Only routers that no plan could serve are left out, never those that are merely hard to serve.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fairmesh.errors import InputError
from fairmesh.network.model import Network
from fairmesh.network.names import router_names
from fairmesh.network.parts import (
    both_ways,
    cut_off,
    hops_from,
    part_numbers,
    unplaced,
    without,
    working_links,
)
from fairmesh.planners.common.planner import Planner, as_planned
from fairmesh.planners.common.result import Plan
from fairmesh.text import counted, some_of

Causes = dict[str, str]
"""By router id, why it is left out, in words that follow "2 routers"."""

NO_POSITION = "without a position"
NO_PATH = "with no path to a gateway"


@dataclass(frozen=True)
class Skipped:
    """The routers to leave out of a network."""

    network: Network
    causes: Causes

    @property
    def phrases(self) -> list[str]:
        """One for each cause: "2 routers without a position: barn, mill"."""
        names = router_names(self.network)
        by_cause: dict[str, list[str]] = {}
        for router, cause in self.causes.items():
            by_cause.setdefault(cause, []).append(names[router])
        return [
            f"{counted(len(some), 'router')} {cause}: {some_of(some)}" for cause, some in by_cause.items()
        ]

    @property
    def hint(self) -> str:
        return f"--skip-unreachable plans for the rest, and leaves out {'; '.join(self.phrases)}"

    @property
    def warnings(self) -> list[str]:
        return [f"left out {phrase}" for phrase in self.phrases]


def unreachable(planner: Planner[Any, Any], network: Network, overrides: Mapping[str, Any]) -> Skipped:
    return Skipped(network, _RULES[planner.name](as_planned(network), planner.settings(network, overrides)))


def plan_reachable(
    planner: Planner[Any, Plan],
    network: Network,
    overrides: Mapping[str, Any],
    *,
    skip_unreachable: bool,
    **search: Any,
) -> Plan:
    """`planner.plan`. Unreachable routers are left out if asked; otherwise a failure names that remedy."""
    if skip_unreachable:
        skipped = unreachable(planner, network, overrides)
        if skipped.causes and len(skipped.causes) == len(network.nodes):
            raise InputError(f"no router is left to plan for: {'; '.join(skipped.warnings)}")
        rest = _reduced(network, planner.name, skipped.causes)
        plan = planner.plan(rest, **search, **_settings_without(overrides, skipped.causes))
        update = {"skipped": list(skipped.causes), "warnings": skipped.warnings + plan.warnings}
        return plan.model_copy(update=update)
    try:
        plan = planner.plan(network, **search, **overrides)
    except InputError as error:
        if "position" in str(error) and (hint := _hint(planner, network, overrides)):
            raise InputError(f"{error}. {hint}") from error
        raise
    if not plan.found and (hint := _hint(planner, network, overrides)):
        return plan.model_copy(update={"reason": f"{(plan.reason or 'no plan').rstrip('.')}. {hint}"})
    return plan


def planned_part(network: Network, plan: Plan) -> Network:
    """The network that a plan was made for: the given one, less the routers that were skipped."""
    return as_planned(_reduced(network, plan.planner, plan.skipped))


def _hint(planner: Planner[Any, Any], network: Network, overrides: Mapping[str, Any]) -> str | None:
    try:
        skipped = unreachable(planner, network, overrides)
    except InputError:
        return None
    return skipped.hint if 0 < len(skipped.causes) < len(network.nodes) else None


def _reduced(network: Network, planner_name: str, routers: Collection[str]) -> Network:
    network, section = without(network, routers), network.properties.get(planner_name)
    if not routers or not isinstance(section, dict):
        return network
    properties = network.properties | {planner_name: _settings_without(section, routers)}
    return network.model_copy(update={"properties": properties})


def _settings_without(settings: Mapping[str, Any], routers: Collection[str]) -> dict[str, Any]:
    """Flows, conflicts and clients go with the routers that they name."""
    gone, kept = set(routers), dict(settings)
    if settings.get("flows"):
        kept["flows"] = [
            flow
            for flow in settings["flows"]
            if not gone & {str(flow[end]) for end in ("source", "target") if flow.get(end) is not None}
        ]
    if settings.get("conflicts"):
        kept["conflicts"] = [
            pair for pair in settings["conflicts"] if not gone & {str(end) for link in pair for end in link}
        ]
    if settings.get("clients"):
        kept["clients"] = []
        for client in settings["clients"]:
            rates = {name: rate for name, rate in client["rates_mbps"].items() if str(name) not in gone}
            if rates or not client["rates_mbps"]:
                kept["clients"].append(client | {"rates_mbps": rates})
    return kept


def _forest(network: Network, settings: Any) -> Causes:
    """A forest leaves out islands by itself, so only the hop limit can stop it."""
    if settings.max_hops is None or settings.budget:
        return {}
    hops = hops_from(network.gateways, both_ways(working_links(network)))
    cause = f"more than {counted(settings.max_hops, 'hop')} from a gateway"
    return {node.id: cause for node in network.nodes if hops.get(node.id, 0) > settings.max_hops}


def _backhaul(network: Network, settings: Any) -> Causes:
    sites = [node.id for node in network.nodes if node.properties.gateway or node.properties.backhaul_site]
    return dict.fromkeys(cut_off(network, sites), "with no path to a gateway or a backhaul_site")


def _deadlines(network: Network, settings: Any) -> Causes:
    if settings.flows is None:
        return dict.fromkeys(cut_off(network) if network.gateways else [], NO_PATH)
    part = part_numbers(network)
    sizes = np.bincount(list(part.values()))
    wired = {part[gateway] for gateway in network.gateways}
    causes: Causes = {}
    for flow in settings.flows:
        match [end for end in (flow.source, flow.target) if end is not None]:
            case [end] if wired and end in part and part[end] not in wired:
                causes[end] = NO_PATH
            case [one, other] if one in part and other in part and part[one] != part[other]:
                stray = min(one, other, key=lambda end: (sizes[part[end]], part[end] in wired))
                causes[stray] = "with no path to the other end of a flow"
    return causes


def _relays(network: Network, settings: Any) -> Causes:
    from fairmesh.planners.relays.problem import Problem

    by_geometry = (settings.rates or ("links" if network.links else "geometry")) == "geometry"
    needs_positions = by_geometry or settings.interference_m is not None
    causes = dict.fromkeys(unplaced(network) if needs_positions else [], NO_POSITION)
    rest = without(network, causes)
    if network.gateways and not rest.gateways:
        gateways = some_of([router_names(network)[gateway] for gateway in network.gateways])
        raise InputError(f"no gateway has a position: give one to {gateways}")
    problem = Problem(rest, settings)
    in_range = np.zeros_like(problem.demand, dtype=np.bool_)
    in_range[problem.access.direction, problem.access.subscriber] = True
    stranded = ~(problem.is_base | problem.is_site) & ((problem.demand > 0) & ~in_range).any(axis=0)
    cause = "out of range of every base station and usable relay site"
    return causes | {rest.nodes[index].id: cause for index in np.flatnonzero(stranded)}


def _slots(network: Network, settings: Any) -> Causes:
    """Gateways that are still to be placed go to the largest groups that need one."""
    from fairmesh.planners.slots.mesh import build_mesh
    from fairmesh.planners.slots.routing import dead_ends

    causes = dict.fromkeys(unplaced(network), NO_POSITION)
    rest = without(network, causes)
    if not rest.nodes:
        return causes
    mesh = build_mesh(rest, settings)
    ids = [node.id for node in rest.nodes]
    groups = sorted(
        (g for g in dead_ends(mesh) if mesh.is_site[g].any() and not mesh.marked[g].any()), key=len
    )
    served = groups[::-1][: mesh.gateway_count - len(rest.gateways)]
    backwards = [(ids[head], ids[tail]) for tail, head in zip(mesh.sender, mesh.receiver, strict=True)]
    reached = hops_from([*rest.gateways, *(ids[group[0]] for group in served)], backwards)
    return causes | {router: NO_PATH for router in ids if router not in reached}


_RULES: dict[str, Callable[[Network, Any], Causes]] = {
    "forest": _forest,
    "channels": lambda network, settings: {},  # it leaves out islands by itself
    "backhaul": _backhaul,
    "relays": _relays,
    "slots": _slots,
    "deadlines": _deadlines,
}
